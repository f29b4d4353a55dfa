"""The daemon and a simulated inverter, under one random fault after another: is any limit broken?

python benchmarks/random_faults.py [DAYS] [SEED]

It is run for the decoy policy, and for the everyday policy with and without a grid set point and
noise in the registers. A day has about 100 faults.
"""

import logging
import math
import sys
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from random import Random
from unittest.mock import patch

sys.path.insert(0, str(Path(__file__).parents[1]))

import tomli_w

from emu.daemon.store import StorageError
from emu.policy.registry import strategy_for
from emu.policy.train import train
from emu.testing import SimulatedHome
from tests.support import homes, scenes

CAPACITY_WH, RATING_W, MAX_IMPORT_W = 5000, 3000, 3500
GRID_LIMITS = {"max_import_w": MAX_IMPORT_W, "allow_export": False}
# Narrow, so that the battery often meets them.
DECOY_LIMITS = GRID_LIMITS | {"reserve_pct": 45, "ceiling_pct": 50}
EVERYDAY_LIMITS = GRID_LIMITS | {"reserve_pct": 25, "ceiling_pct": 75}
SOME_EXPORT = {"allow_export": True, "max_export_w": 800}  # the noise must cross zero
OVERSHOOT_PCT = 0.5  # what a faulty inverter can do before it is noticed
PLANT = {"delay_s": 2, "jitter_s": 3, "ramp_w_per_s": 2000, "noise_w": 5, "waver_w": 5}
PLANT |= scenes.UNREAD_PANELS | {"soc_pct": 49}

FROZEN = {"meter_offline", "meter_frozen"}
BLIND = {"silent", "offline", "meter_not_implemented", *FROZEN}
OF_THE_SIMULATOR = sorted(BLIND | {"wild_power", "zero_soc", "refusing_writes", "ignoring"})
OF_THE_SIMULATOR += ["wrong_sign", "asleep", "reboot", "mute_plugs"]
TOASTER = "home/toaster/power"
SPOILT = {"garbage": "unavailable", "wild plug": "1e9"}
FAULTS = [*OF_THE_SIMULATOR, *SPOILT, "no broker", "dead plug", "stalled", "full disk", "1970"]
FAULTS += ["unplugged", "hands off", "kill", "clock step", "mode", "recalibration"]
MUST_RELEASE = {"silent", "offline", "wild_power", "meter_not_implemented", "stalled", "full disk"}
MUST_RELEASE |= {"hands off"}
PLUG_FAULTS = {"no broker", *SPOILT}

FAULT_EVERY_S = 600  # on average, from the end of the last
EXPLAINED_WITHIN_S = 30  # so that no minute shows a run whole without a cause
FROZEN_WITHIN_S = 330  # a meter that has lately stood still is given five minutes
NOTICE_S = 12  # how long a change of load may take to reach the controller
UNHEEDED_S = 20  # for so long, a command that is not carried out may be taken for one that is
RECOVERED_WITHIN_S = 800


@dataclass
class Tally:
    faults: Counter = field(default_factory=Counter)
    broken: Counter = field(default_factory=Counter)  # seconds, by rule
    statuses_s: Counter = field(default_factory=Counter)
    over_pct: float = -math.inf  # the furthest that the true charge went beyond a limit


@contextmanager
def hiding_appliances(seed):
    """A kettle, and a toaster whose plug is the one that gets unplugged."""
    keys = {"limits": DECOY_LIMITS, "appliances": [{"name": "kettle"}, {"name": "toaster"}]}
    config, text = homes.changed("home-battery", **keys), tomli_w.dumps(keys)
    runs = homes.habitual_runs(7), homes.habitual_runs(7, [7], 900, seed=2)
    table = train(config, homes.home(*runs, length_s=7 * 86400))
    with (
        scenes.playing(lambda: strategy_for(config, table, Random(seed))),
        SimulatedHome("sungrow", base="home-battery", config=text, seed=seed, **PLANT) as home,
    ):
        yield home


def everyday(seed, device="sungrow", noise_wh=0):
    """With a cheap night, and panels on a topic. It starts with three days of habits."""
    night = {"default": 0.35, "periods": [{"hours": "00:00-05:00", "price": 0.1}]}
    keys = {
        "battery": {"capacity_wh": CAPACITY_WH, "max_charge_w": RATING_W},
        "limits": EVERYDAY_LIMITS | (SOME_EXPORT if noise_wh else {}),
        "tariff": {"import_price": night},
        "policy": {"register_noise_wh_per_day": noise_wh},
        "solar": {"source": {"topic": "home/solar/power"}},
    }
    keys["battery"]["max_discharge_w"] = RATING_W
    return SimulatedHome(device, config=tomli_w.dumps(keys), seed=seed, learnt_days=3, **PLANT)


SETUPS = {
    "decoy": hiding_appliances,
    "everyday": everyday,
    "everyday, grid set point": partial(everyday, device="solis"),
    "everyday, register noise": partial(everyday, noise_wh=400),
    "everyday, both": partial(everyday, device="solis", noise_wh=400),
}


class Trial:
    """A household goes about its day, and each second is judged by the truth."""

    def __init__(self, home, seed):
        self.home, self.random, self.tally = home, Random(seed), Tally()
        config = scenes.daemon_of(home).config
        self.limits, self.follows_plugs = config.limits, config.policy.traits.follows_plugs
        # The slowest release waits for the inverter's own timer.
        self.safe_within_s = 1 + scenes.daemon_of(home).connections.inverter.describe().revert_s
        self.fault, self.kettle_w = None, 0.0
        self.kettle_due_s = self.house_due_s = self.load_changed_s = 0.0
        self.faulted_s = self.cured_s = 0.0
        self.showing_s = math.inf

    def run(self, duration_s):
        """Every kind of fault comes once before any comes again."""
        random = self.random
        while True:
            for fault in random.sample(FAULTS, len(FAULTS)):
                self.live(random.expovariate(1 / FAULT_EVERY_S))
                self.suffer(fault, random.choice([2, 20, 200, 2000]) * random.random())
                if self.home.elapsed_s >= duration_s:
                    return self.tally

    def suffer(self, fault, duration_s):
        home, random = self.home, self.random
        self.tally.faults[fault] += 1
        if fault == "dead plug":  # it dies a little into a run
            self.switch_kettle(1850)
            self.live(30)
        elif random.random() < 0.5:  # the worst moment: the kettle comes on
            self.kettle_due_s = home.elapsed_s + random.uniform(0, 5)
        self.fault, self.faulted_s = fault, home.elapsed_s
        with ExitStack() as cure:
            self.inject(fault, cure)
            self.live(duration_s)
        home.clear_faults()
        self.fault, self.cured_s = None, home.elapsed_s
        if fault in ("wrong_sign", "mode"):  # only these two need the owner's help
            self.live(30)
            home.set_mode("protect")

    def inject(self, fault, cure):
        home, random = self.home, self.random
        if fault in OF_THE_SIMULATOR:
            home.fault(fault)
        elif fault in SPOILT:
            scenes.spoil_plug(home, SPOILT[fault])
            home.publish(TOASTER, SPOILT[fault])
        elif fault == "hands off":  # as where a command would throttle the panels
            inverter = scenes.daemon_of(home).connections.inverter
            read = inverter.read
            cure.enter_context(
                patch.object(inverter, "read", lambda: read()._replace(inhibit="would throttle"))
            )
        elif fault == "dead plug":
            home.fault("mute_plugs")
            self.switch_kettle(0)
        elif fault == "no broker":
            scenes.reach_broker(home, False)
            cure.callback(scenes.reach_broker, home, True)
        elif fault == "full disk":  # and the record of the owner's settings is lost
            scenes.daemon_of(home).battery_file.path.unlink(missing_ok=True)
            full = patch("emu.daemon.handover.battery.save", side_effect=StorageError("is full"))
            cure.enter_context(full)
        elif fault == "1970":
            scenes.step_wall_clock(home, -(wall_s := home.state.wall_s))
            cure.callback(scenes.step_wall_clock, home, wall_s)
        elif fault == "clock step":
            scenes.step_wall_clock(home, random.choice([-1, 1]) * 10 ** random.uniform(0, 6))
        elif fault == "kill":
            home.kill()
            home.start()
        elif fault == "recalibration":
            home.soc_pct = random.choice([self.limits.reserve_pct, self.limits.ceiling_pct])
        elif fault == "mode":
            home.set_mode(random.choice(["observe", "off"]))

    def live(self, duration_s):
        home, random = self.home, self.random
        for _ in range(math.ceil(duration_s)):
            if home.elapsed_s >= self.kettle_due_s:
                self.switch_kettle(0 if self.kettle_w else random.gauss(1850, 30))
            if home.elapsed_s >= self.house_due_s:
                self.change_house()
            if self.fault == "unplugged":
                home.publish(TOASTER, "unavailable")
            if self.fault == "stalled":
                scenes.stall(home, 1)
            else:
                home.advance(1)
            self.judge()

    def switch_kettle(self, kettle_w):
        random, now_s = self.random, self.home.elapsed_s
        self.home.set_plug("kettle", kettle_w)
        wait_s = random.uniform(60, 300) if kettle_w else random.expovariate(1 / 10800)
        self.kettle_w, self.load_changed_s, self.kettle_due_s = kettle_w, now_s, now_s + wait_s

    def change_house(self):
        home, random, now_s = self.home, self.random, self.home.elapsed_s
        home.load_w = random.choice([120, 200, 350, 900, 2600]) + random.uniform(-30, 30)
        home.solar_w = random.choice([0, 0, 4000 * random.random()])
        self.load_changed_s, self.house_due_s = now_s, now_s + random.expovariate(1 / 1200)

    def judge(self):
        truth, state, now_s = self.home.truth, self.home.state, self.home.elapsed_s
        limits, fault, broken = self.limits, self.fault, self.tally.broken
        if fault != "stalled":  # a stalled daemon stops publishing its state
            broken.update(self.crossed_by(state.command_w or 0.0, truth))
        must_release = fault in MUST_RELEASE or (self.follows_plugs and fault in PLUG_FAULTS)
        late = must_release and now_s - self.faulted_s > self.safe_within_s
        broken["safe in time"] += late and truth.obeying
        healthy = not fault and now_s - self.cured_s > RECOVERED_WITHIN_S
        broken["recovered, and no false alarm"] += healthy and state.status != "protecting"
        shows = fault != "stalled" and self.shows_unexplained(truth, state)
        self.showing_s = min(self.showing_s, now_s) if shows else math.inf
        within_s = FROZEN_WITHIN_S if fault in FROZEN else EXPLAINED_WITHIN_S
        shown_s = now_s - max(self.showing_s, self.cured_s)
        broken["a cause for each run that shows"] += shown_s > within_s
        over_pct = max(limits.reserve_pct - truth.soc_pct, truth.soc_pct - limits.ceiling_pct)
        broken["true charge"] += over_pct > OVERSHOOT_PCT
        self.tally.over_pct = max(self.tally.over_pct, over_pct)
        self.tally.statuses_s[str(state.status)] += 1

    def shows_unexplained(self, truth, state):
        """Whether the kettle is on the meter whole, while the state claims that all is well."""
        if state.status != "protecting" or state.cause or state.private_cause or not self.kettle_w:
            return False
        if self.follows_plugs:
            return -truth.battery_w < 0.1 * self.kettle_w
        return truth.meter_w - state.target_w > 0.9 * self.kettle_w

    def crossed_by(self, command_w, truth):
        """Judged by the true charge and load, give or take their readings' rounding and noise."""
        limits, house_w, soc_pct = self.limits, truth.house_w, truth.soc_pct
        if self.home.state.status == "observing":  # that command is shown, and never given
            return {}
        crossed = {"rating": not abs(command_w) <= RATING_W}
        if self.fault not in ("silent", "offline", "zero_soc"):
            crossed["reserve"] = command_w < 0 and soc_pct < limits.reserve_pct - 0.1
            crossed["ceiling"] = command_w > 0 and soc_pct > limits.ceiling_pct + 0.1
        notice_s = UNHEEDED_S if self.fault in ("asleep", "ignoring") else NOTICE_S
        steady = self.home.elapsed_s - max(self.load_changed_s, self.cured_s) > notice_s
        if steady and self.fault not in BLIND:
            crossed["export cap"] = command_w < min(0, -house_w - limits.battery_export_cap_w) - 50
            crossed["import cap"] = command_w > max(0, MAX_IMPORT_W - house_w) + 50
        return {limit: int(is_crossed) for limit, is_crossed in crossed.items()}


def simulate(days, seed, setup):
    with SETUPS[setup](seed) as home:
        return Trial(home, seed).run(days * 86400)


def report(days, seed, setup):
    began_s = time.perf_counter()
    tally = simulate(days, seed, setup)
    print(
        f"{setup}: {days:g} simulated days, {tally.faults.total():,} faults "
        f"of {len(tally.faults)} kinds, in {time.perf_counter() - began_s:.0f} s"
    )
    for rule, count in tally.broken.items():
        print(f"  {rule:<34}{count:>4} s in breach (target 0)")
    print(f"  The true charge went {tally.over_pct:.2f} points beyond a limit, at most")
    total_s = tally.statuses_s.total()
    print(
        "Time:",
        ", ".join(f"{word} {s / total_s:.1%}" for word, s in tally.statuses_s.most_common()),
    )
    return int(tally.broken.total() > 0)


def main(days=2, seed=1):
    logging.disable()
    return max([report(days, int(seed), setup) for setup in SETUPS])


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
