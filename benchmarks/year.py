"""A simulated year of the daemon's supervisor with random faults: is any limit broken?

python benchmarks/year.py [DAYS] [SEED]

It is run for the decoy policy, and for the everyday policy with and without a grid set point and
noise in the registers.
"""

import math
import sys
import time
from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from random import Random

sys.path.insert(0, str(Path(__file__).parents[1]))

from emu.policy.train import train
from tests.support.homes import changed, habitual_runs, home
from tests.support.rig import Rig, strategy_maker

CAPACITY_WH, RATING_W, MAX_IMPORT_W = 5000, 3000, 3500
GRID_LIMITS = {"max_import_w": MAX_IMPORT_W, "allow_export": False}
# Narrow, so that the battery often meets them.
DECOY_LIMITS = GRID_LIMITS | {"reserve_pct": 45, "ceiling_pct": 50}
EVERYDAY_LIMITS = GRID_LIMITS | {"reserve_pct": 25, "ceiling_pct": 75}
SOME_EXPORT = {"allow_export": True, "max_export_w": 800}  # the noise must cross zero
OVERSHOOT_PCT = 0.5  # what a faulty inverter can do before it is noticed
PLANT = {"delay_s": 2, "jitter_s": 3, "ramp_w_per_s": 2000, "noise_w": 5}
LASTING = ("no broker", "garbage", "wild plug", "mute plug", "silent", "wild power", "zero charge")
LASTING += (
    "refusing",
    "ignoring",
    "reversed",
    "asleep",
    "no meter",
    "zero meter",
    "frozen meter",
    "stalled",
    "1970",
    "unplugged",
    "dead plug",
    "full disk",
    "hands off",
    "no solar",
)
SUDDEN = ("kill", "clock step", "mode", "recalibration")
MUST_RELEASE = {"silent", "wild power", "no meter", "stalled", "full disk", "hands off"}
PLUG_FAULTS = {"no broker", "garbage", "wild plug"}
EXPLAINED_WITHIN_S = 30  # so that no minute shows a run whole without a cause
FROZEN_WITHIN_S = 330  # a meter that has lately stood still is given five minutes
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
    over_pct: float = -math.inf  # the furthest that the true charge went beyond a limit


def hiding_appliances(seed):
    """A kettle, and a toaster whose plug is the one that gets unplugged."""
    config = changed(
        "home-battery", limits=DECOY_LIMITS, appliances=[{"name": "kettle"}, {"name": "toaster"}]
    )
    week = home(habitual_runs(7), habitual_runs(7, [7], 900, seed=2), length_s=7 * 86400)
    return Rig(config, strategy_maker(config, train(config, week), seed), soc_pct=49, **PLANT)


def everyday(seed, takes_grid=False, noise_wh=0):
    """With solar and a cheap night. It starts with three days of habits, and learns the rest."""
    night = {"default": 0.35, "periods": [{"hours": "00:00-05:00", "price": 0.1}]}
    battery = {"capacity_wh": CAPACITY_WH, "max_charge_w": RATING_W, "max_discharge_w": RATING_W}
    config = changed(
        "everyday",
        battery=battery,
        limits=EVERYDAY_LIMITS | (SOME_EXPORT if noise_wh else {}),
        tariff={"import_price": night},
        policy={"register_noise_wh_per_day": noise_wh},
    )
    make = strategy_maker(config, None, seed)
    rig, learner = Rig(config, make, soc_pct=49, takes_grid=takes_grid, **PLANT), make()
    learner.learn(home(habitual_runs(3), length_s=3 * 86400))
    rig.supervisor.learn(learner.remember())
    return rig


SETUPS = {
    "decoy": hiding_appliances,
    "everyday": everyday,
    "everyday, grid set point": partial(everyday, takes_grid=True),
    "everyday, register noise": partial(everyday, noise_wh=400),
    "everyday, both": partial(everyday, takes_grid=True, noise_wh=400),
}


def simulate(days, seed, fault_every_s=7200, setup="decoy"):
    random, rig = Random(seed), SETUPS[setup](seed)
    limits = rig.config.limits
    must_release = MUST_RELEASE | (PLUG_FAULTS if rig.config.policy.traits.follows_plugs else set())
    tally, memory = Tally(), rig.remember()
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
                if not rig.config.policy.traits.follows_plugs:
                    sun = -math.cos(2 * math.pi * now_s / 86400)
                    rig.solar_w = max(0.0, 2500 * sun * random.random())
                load_changed_s, wait_s = now_s, random.expovariate(1 / 1200)
            elif event == "save":
                memory, wait_s = rig.remember(), 900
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
        late = rig.faults & must_release and now_s - faulted_s > SAFE_WITHIN_S
        tally.broken["safe in time"] += bool(late and rig.held_w is not None)
        healthy = due_s["cure"] == math.inf and now_s - cured_s > RECOVERED_WITHIN_S
        tally.broken["recovered, and no false alarm"] += healthy and rig.status != "protecting"
        showing_s = min(showing_s, now_s) if _shows_unexplained(rig) else math.inf
        shown_s = now_s - max(showing_s, cured_s)
        frozen = rig.faults & {"zero meter", "frozen meter"}
        within_s = FROZEN_WITHIN_S if frozen else EXPLAINED_WITHIN_S
        tally.broken["a cause for each run that shows"] += shown_s > within_s
        over_pct = max(limits.reserve_pct - soc_pct, soc_pct - limits.ceiling_pct)
        tally.broken["true charge"] += over_pct > OVERSHOOT_PCT
        tally.over_pct = max(tally.over_pct, over_pct)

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
        rig.plant.energy_wh = random.choice(rig.config.usable_wh)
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
    if "stalled" in rig.faults or not rig.kettle_w:
        return False
    if rig.config.policy.traits.follows_plugs:
        return -rig.plant.power_w < 0.1 * rig.kettle_w
    return rig.meter_w - state.target_w > 0.9 * rig.kettle_w


def _broken_by(command_w, rig, steady):
    """Judged by the true charge and load, give or take their readings' rounding and noise."""
    house_w, soc_pct = rig.house_w, rig.plant.soc_pct
    broken = {"rating": not abs(command_w) <= RATING_W}
    if not rig.faults & {"silent", "zero charge"}:
        broken["reserve"] = command_w < 0 and soc_pct < rig.config.limits.reserve_pct - 0.1
        broken["ceiling"] = command_w > 0 and soc_pct > rig.config.limits.ceiling_pct + 0.1
    if steady and not rig.faults & {"silent", "no meter", "zero meter", "frozen meter"}:
        most_export_w = rig.config.limits.battery_export_cap_w
        broken["export cap"] = command_w < min(0, -house_w - most_export_w) - 50
        broken["import cap"] = command_w > max(0, MAX_IMPORT_W - house_w) + 50
    return {limit: int(crossed) for limit, crossed in broken.items()}


def main(days=365, seed=1):
    return max(report(days, seed, setup) for setup in SETUPS)


def report(days, seed, setup):
    began_s = time.perf_counter()
    tally = simulate(days, seed, setup=setup)
    print(
        f"{setup}: {days} simulated days, {tally.steps:,} steps, {tally.faults.total():,} faults "
        f"of {len(tally.faults)} kinds, in {time.perf_counter() - began_s:.0f} s"
    )
    for rule, count in tally.broken.items():
        print(f"  {rule:<34}{count:>4} steps in breach (target 0)")
    print(f"  The true charge went {tally.over_pct:.2f} points beyond a limit, at most")
    shares = (f"{word} {s / days / 864:.2f} %" for word, s in tally.statuses_s.most_common())
    print("Time:", ", ".join(shares))
    return int(tally.broken.total() > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
