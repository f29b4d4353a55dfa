"""The live loop on real loads, through each kind of plumbing, beside an ideal follower.

python benchmarks/loop.py [DAYS]

The ideal follower has the same inverter, and is told the true load as late as the meter is. The
target is zero, the noise in the registers is off, and the loop is told no delay.
"""

import csv
import gzip
import os
import sys
from pathlib import Path
from random import Random
from typing import NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from emu.policy.everyday.strategy import EverydayStrategy
from emu.series import History
from emu.simulator.plant import Plant
from emu.simulator.spenders import Spenders
from emu.simulator.supervised import Metering, play_supervised
from emu.supervision.messages import Timing
from emu.supervision.supervisor import Supervisor
from emu.tariff import LiveForecast
from tests.support.homes import MIDNIGHT, changed

CONFIG = changed(
    "everyday",
    battery={"capacity_wh": 1e6, "max_charge_w": 12_000, "max_discharge_w": 12_000},
    policy={"register_noise_wh_per_day": 0},
)
STEP_W, SETTLED_W = 2000, 100


class Plumbing(NamedTuple):
    meter_late_s: float
    read_every_s: float
    settles_s: float  # the inverter, of which the first second or two are dead time

    def plant(self, start_s):
        dead_s = 1 if self.settles_s < 5 else 2
        battery = CONFIG.battery.build()
        return Plant(battery, 90, now_s=start_s, delay_s=dead_s, settling_s=self.settles_s - dead_s)


PLUMBINGS = [
    Plumbing(*each)
    for each in [(0, 1, 1), (0, 1, 3), (5, 1, 3), (10, 1, 3), (0, 10, 3), (0, 1, 15), (10, 10, 15)]
]


class HoldingZero(EverydayStrategy):
    def plan(self, slot):
        super().plan(slot._replace(house_w=None))  # it never learns, and so never leaves zero


def history_of(watts, start_s=MIDNIGHT):
    times_s = start_s + np.arange(len(watts) + 1.0)
    return History((), times_s[:-1], times_s[1:], np.zeros((len(watts), 0)), np.asarray(watts), 1)


def meter_of(history, moves):
    """The moments at which the meter changes, and its power in between."""
    times_s, taken_wh = np.array(list(moves)).T
    edges_s = np.union1d(times_s.round(4), history.start_s)
    battery_w = np.diff(np.interp(edges_s, times_s, taken_wh)) * 3600 / np.diff(edges_s)
    rows = np.searchsorted(history.start_s, edges_s[:-1], side="right") - 1
    return edges_s, history.house_w[rows] + battery_w


def with_emu(history, plumbing, seed=1):
    def make_strategy():
        return HoldingZero(CONFIG, Random(seed), LiveForecast(CONFIG))

    supervisor = Supervisor(CONFIG, make_strategy, Timing(meter_polled=False))
    plant, metering = plumbing.plant(history.start_s.item(0)), Metering(*plumbing[1::-1])
    steps = play_supervised(supervisor, plant, Spenders(CONFIG), history, metering, Random(seed))
    return meter_of(history, ((plant.now_s, plant.taken_wh) for _ in steps))


def with_ideal_follower(history, plumbing, seed=1):
    start_s, end_s = history.start_s.item(0), history.end_s.item(-1)
    plant, loads_w = plumbing.plant(start_s), history.house_w.tolist()

    def moves():
        yield start_s, 0.0
        for moment_s in Metering(*plumbing[1::-1]).moments_s(start_s, Random(seed)):
            while plant.now_s < (until_s := min(moment_s + plumbing.meter_late_s, end_s)):
                plant.advance(min(until_s, plant.next_change_s))
                yield plant.now_s, plant.taken_wh
            if plant.now_s >= end_s:
                return
            plant.command(-loads_w[int(moment_s - start_s)])

    return meter_of(history, moves())


def crossing_wh(edges_s, meter_w):
    return float(np.abs(meter_w) @ np.diff(edges_s)) / 3600


def worst_quarter_wh(edges_s, meter_w):
    total_wh = np.r_[0, np.cumsum(meter_w * np.diff(edges_s))] / 3600
    quarters_s = np.arange(np.ceil(edges_s[0] / 900), edges_s[-1] / 900) * 900
    return float(np.abs(np.diff(np.interp(quarters_s, edges_s, total_wh))).max())


def step_response(plumbing):
    """Seconds until the meter stays near zero, and how far it overshoots, for a first kettle."""
    random = Random(1)
    history = history_of([600 + random.uniform(-8, 8) + STEP_W * (s >= 120) for s in range(400)])
    edges_s, meter_w = with_emu(history, plumbing)
    after = edges_s[:-1] >= MIDNIGHT + 120
    last_s = edges_s[1:][after & (np.abs(meter_w) > SETTLED_W)].max()
    return last_s - MIDNIGHT - 120, -meter_w[after].min()


def measured(name, column, most_s):
    with gzip.open(Path(os.environ["EMU_DATA"]) / name, "rt") as file:
        watts, last_w = [], 0.0
        for row, _ in zip(csv.DictReader(file), range(most_s), strict=False):
            watts.append(last_w := float(row[column] or last_w))
    return history_of(watts)


def main(days=7):
    loads = {
        "RAE": measured("rae-house1-1hz.csv.gz", "load_w", 18_000),
        "ECO": measured("eco-house2-week-1hz.csv.gz", "plugs_w", round(days * 86400)),
    }
    print("Meter late, read every, inverter settles (s) | settles s, overshoot W | for each load:")
    print("Wh that cross the meter, those of the ideal follower, their ratio, worst quarter hour")
    for plumbing in PLUMBINGS:
        cells = [
            "{:3} {:3} {:3}".format(*plumbing),
            "{:3.0f} {:4.0f}".format(*step_response(plumbing)),
        ]
        for name, history in loads.items():
            ours = with_emu(history, plumbing)
            ours_wh, ideal_wh = (
                crossing_wh(*ours),
                crossing_wh(*with_ideal_follower(history, plumbing)),
            )
            ratio, worst_wh = ours_wh / ideal_wh, worst_quarter_wh(*ours)
            cells.append(f"{name} {ours_wh:5.0f} {ideal_wh:5.0f} {ratio:4.2f} {worst_wh:4.1f}")
        print(" | ".join(cells), flush=True)


if __name__ == "__main__":
    if "EMU_DATA" not in os.environ:
        sys.exit("Set EMU_DATA to the folder that holds the RAE and ECO files.")
    main(*map(float, sys.argv[1:]))
