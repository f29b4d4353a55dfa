"""A simulated year of the daemon's supervisor with random faults: is any limit broken?

python benchmarks/year.py [DAYS] [SEED]
"""

import math
import sys
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from random import Random

sys.path.insert(0, str(Path(__file__).parents[1]))

from emu.policy.train import train
from tests.support.homes import changed, habitual_runs, home
from tests.support.rig import Rig, strategy_maker

CAPACITY_WH, RATING_W, MAX_IMPORT_W = 5000, 3000, 3500
RESERVE_PCT, CEILING_PCT = 45, 50  # narrow, so that the battery often meets them
LIMITS = {
    "reserve_pct": RESERVE_PCT,
    "ceiling_pct": CEILING_PCT,
    "max_import_w": MAX_IMPORT_W,
    "allow_export": False,
}
PLANT = {"delay_s": 2, "jitter_s": 3, "ramp_w_per_s": 2000, "noise_w": 5}
LASTING = ("no broker", "garbage", "wild plug", "mute plug", "silent", "wild power", "zero charge")
LASTING += (
    "refusing",
    "ignoring",
    "reversed",
    "asleep",
    "no meter",
    "zero meter",
    "stalled",
    "1970",
    "unplugged",
    "dead plug",
    "full disk",
    "hands off",
    "no solar",
)
SUDDEN = ("kill", "clock step", "mode", "recalibration")
MUST_RELEASE = {"no broker", "garbage", "wild plug", "silent", "wild power", "no meter", "stalled"}
MUST_RELEASE |= {"full disk", "hands off"}
EXPLAINED_WITHIN_S = 30  # so that no minute shows a run whole without a cause
SAFE_WITHIN_S = 16  # the slowest of those waits for the inverter's own timer
NOTICE_S = 12  # how long a change of load may take to reach the controller
BUSY_S = 20  # after any change, time goes second by second for this long
RECOVERED_WITHIN_S = 800


@dataclass
class Tally:
    steps: int = 0
    faults: Counter = field(default_factory=Counter)
    broken: Counter = field(default_factory=Counter)
    statuses_s: Counter = field(default_factory=Counter)
    least_pct: float = 100
    most_pct: float = 0


def hiding_appliances(seed):
    """A kettle, and a toaster whose plug is the one that gets unplugged."""
    config = changed(
        "home-battery", limits=LIMITS, appliances=[{"name": "kettle"}, {"name": "toaster"}]
    )
    week = home(habitual_runs(7), habitual_runs(7, [7], 900, seed=2), length_s=7 * 86400)
    return Rig(config, strategy_maker(config, train(config, week), seed), soc_pct=49, **PLANT)


def simulate(days, seed, fault_every_s=7200):
    random = Random(seed)
    rig = hiding_appliances(seed)
    tally, memory = Tally(), {}
    due_s = dict.fromkeys(("kettle", "other", "fault", "save"), 0.0)
    due_s["cure"] = due_s["owner"] = due_s["die"] = math.inf
    load_changed_s = changed_s = faulted_s = cured_s = last_w = 0.0
    showing_s = math.inf
    while (now_s := rig.now_s) < days * 86400:
        while due_s[event := min(due_s, key=due_s.get)] <= now_s:
            changed_s = now_s
            if event == "kettle":
                rig.kettle_w, load_changed_s = 0 if rig.kettle_w else random.gauss(1850, 30), now_s
                wait_s = random.uniform(60, 300) if rig.kettle_w else random.expovariate(1 / 10800)
            elif event == "other":
                rig.other_w = random.choice(
                    [-2500, -1500, 120, 200, 350, 900, 2600]
                ) + random.gauss(0, 20)
                load_changed_s, wait_s = now_s, random.expovariate(1 / 1200)
            elif event == "save":
                memory, wait_s = rig.supervisor.remember(), 900
            elif event == "fault":
                _inject(rig, fault := random.choice(LASTING + SUDDEN), memory, random)
                tally.faults[fault] += 1
                faulted_s, wait_s = now_s, random.expovariate(1 / fault_every_s)
                due_s["cure"] = now_s + random.choice([2, 20, 200, 2000]) * random.random()
                if fault == "dead plug":  # it dies a little into the next run
                    rig.kettle_w, due_s["kettle"], due_s["die"] = 0, now_s, now_s + 30
                    due_s["cure"] += 30
                elif random.random() < 0.5:  # the worst moment: the kettle comes on
                    due_s["kettle"] = now_s + random.uniform(0, 5)
            elif event == "die":
                if "dead plug" in rig.faults:
                    rig.faults.add("mute plug")
                rig.kettle_w, load_changed_s, wait_s = 0, now_s, math.inf
            elif event == "owner":
                rig.supervisor.set_mode("protect")
                wait_s = math.inf
            else:
                if "reversed" in rig.faults or rig.supervisor.mode != "protect":
                    due_s["owner"] = now_s + 30  # only these two need help
                rig.faults.clear()
                cured_s, wait_s = now_s, math.inf
            due_s[event] = now_s + wait_s

        soc_pct = rig.plant.soc_pct
        verdict = rig.step(0)
        command_w = verdict.command_w or 0.0
        if abs(command_w - last_w) > 20:
            changed_s, last_w = now_s, command_w
        if "stalled" not in rig.faults:
            steady = now_s - max(load_changed_s, cured_s) > NOTICE_S
            tally.broken.update(_broken_by(command_w, rig, steady))
        late = rig.faults & MUST_RELEASE and now_s - faulted_s > SAFE_WITHIN_S
        tally.broken["safe in time"] += bool(late and rig.held_w is not None)
        healthy = due_s["cure"] == math.inf and now_s - cured_s > RECOVERED_WITHIN_S
        tally.broken["recovered, and no false alarm"] += healthy and rig.status != "protecting"
        showing_s = min(showing_s, now_s) if _shows_unexplained(rig) else math.inf
        tally.broken["a cause for each run that shows"] += now_s - showing_s > EXPLAINED_WITHIN_S
        tally.least_pct, tally.most_pct = (
            min(tally.least_pct, soc_pct),
            max(tally.most_pct, soc_pct),
        )

        stride_s = 1 if now_s - changed_s < BUSY_S else 5 if rig.faults else 60
        next_s = min(now_s + stride_s, *due_s.values())
        if verdict.wake_s > now_s:
            next_s = min(next_s, verdict.wake_s + 1e-3)
        tally.statuses_s[str(rig.status)] += next_s - now_s
        tally.steps += 1
        rig.plant.advance(next_s)
    return tally


def _inject(rig, fault, memory, random):
    if fault == "kill":
        rig.restart(memory)
    elif fault == "clock step":
        rig.wall_offset_s += random.choice([-1, 1]) * 10 ** random.uniform(0, 6)
    elif fault == "recalibration":
        rig.plant.energy_wh = random.choice([RESERVE_PCT, CEILING_PCT]) / 100 * CAPACITY_WH
    elif fault == "mode":
        rig.supervisor.set_mode(random.choice(["observe", "off"]))
    else:
        rig.faults.add(fault)


def _shows_unexplained(rig):
    """Whether the kettle is on the meter whole, while the state claims that all is well."""
    state = rig.verdict.state
    if state.status != "protecting" or state.cause or state.private_cause:
        return False
    # A stalled daemon stops publishing its state.
    return "stalled" not in rig.faults and 0 < 0.1 * rig.kettle_w > -rig.plant.power_w


def _broken_by(command_w, rig, steady):
    """Judged by the true charge and load, give or take their readings' rounding and noise."""
    house_w, soc_pct = rig.house_w, rig.plant.soc_pct
    broken = {"rating": not abs(command_w) <= RATING_W}
    if not rig.faults & {"silent", "zero charge"}:
        broken["reserve"] = command_w < 0 and soc_pct < RESERVE_PCT - 0.1
        broken["ceiling"] = command_w > 0 and soc_pct > CEILING_PCT + 0.1
    if steady and not rig.faults & {"silent", "no meter", "zero meter"}:
        broken["no export"] = command_w < min(0, -house_w) - 50
        broken["import cap"] = command_w > max(0, MAX_IMPORT_W - house_w) + 50
    return {limit: int(crossed) for limit, crossed in broken.items()}


def main(days=365, seed=1):
    began_s = time.perf_counter()
    tally = simulate(days, seed)
    print(
        f"{days} simulated days, {tally.steps:,} steps, {tally.faults.total():,} faults "
        f"of {len(tally.faults)} kinds, in {time.perf_counter() - began_s:.0f} s"
    )
    for rule, count in tally.broken.items():
        print(f"  {rule:<34}{count:>4} steps in breach (target 0)")
    print(
        f"True charge: {tally.least_pct:.2f} to {tally.most_pct:.2f} % "
        f"(limits {RESERVE_PCT} and {CEILING_PCT}; a faulty inverter can overshoot them)"
    )
    shares = (f"{word} {s / days / 864:.2f} %" for word, s in tally.statuses_s.most_common())
    print("Time:", ", ".join(shares))
    return int(tally.broken.total() > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
