"""What a 10 s meter shows when the inverter holds a grid set point, and when emu's own loop does.

The inverter answers a change of load after a dead time and then settles, as in the simulator. In
emu's own loop it gets the change only at the next poll. The battery never reaches a limit.

| Dead and settling time | Who holds the meter | A boil's peak | Wh a day off | F, watts | F, Wh |
|---|---|---|---|---|---|
| No battery | | 1747 W | 3329 | 0.94 | 0.84 |
| 0.6 s, 2.8 s (Kostal Plenticore) | The inverter | 244 W | 25 | 0.73 | 0.50 |
| | emu, polling every 1 s | 351 W | 35 | 0.74 | 0.66 |
| | emu, polling every 5 s | 546 W | 92 | 0.64 | 0.67 |
| 1.6 s, 3.8 s (Siemens Junelight) | The inverter | 417 W | 42 | 0.76 | 0.74 |
| | emu, every 1 s | 503 W | 51 | 0.76 | 0.74 |
| | emu, every 5 s | 594 W | 104 | 0.71 | 0.71 |
| 1.6 s, 14.2 s (Fronius GEN24) | The inverter | 750 W | 87 | 0.76 | 0.77 |
| | emu, every 1 s | 823 W | 95 | 0.73 | 0.78 |
| | emu, every 5 s | 1058 W | 136 | 0.71 | 0.71 |
| No delay at all | | 0 W | 0 | 0.01 | 0.01 |

F, the F-score, is 1 if the attacker finds every reading with the kettle on and no other, and near
0 if it only guesses. With 20 boils in the data, differences under about 0.1 mean little.

It plays one week of ECO house 2 (ETH Zurich, CC BY 4.0) at 1 s, against a steady target of 300 W
that is missed by 3 W, with a battery that never reaches a limit. The times are those that HTW
Berlin measured in self-consumption; only those times are taken from the three systems. emu's loop
is modelled as an exact command, 0.2 s after each poll. The attacker is gradient boosting, trained
on other days of the same meter. The last column is for a meter that gives only its count of
energy.
"""

import os
from pathlib import Path

import numpy as np
from scipy.signal import lfilter
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import precision_recall_curve

from emu.simulator.flow import TIME_CONSTANTS_TO_SETTLE, Response

FILE = "eco-house2-week-1hz.csv.gz"
# From HTW Berlin's storage inspection, which also found misses of up to 3 W at a steady load.
INVERTERS = {
    "Kostal Plenticore": Response(0.6, 2.8),
    "Siemens Junelight": Response(1.6, 3.8),
    "Fronius GEN24": Response(1.6, 14.2),
}
STEADY_MISS_W = 3
STEPS_PER_S, METER_S = 5, 10
POLLS_S, COMMAND_S = (1, 5), 0.2
TARGET_W, BOILING_W = 300, 500
REACHES = (1, 2, 3, 6, 12, 18, 30)  # readings that the attacker sums, on either side
FOLDS = 3


def delayed(power_w: np.ndarray, delay_s: float) -> np.ndarray:
    steps = round(delay_s * STEPS_PER_S)
    return np.concatenate([np.full(steps, power_w[0]), power_w[: len(power_w) - steps]])


def polled(load_w: np.ndarray, poll_s: int) -> np.ndarray:
    """Polls fall in the middle of a second, so a change waits about half a poll on average."""
    every = poll_s * STEPS_PER_S
    held_w = np.repeat(load_w[::every], every)[: len(load_w)]
    return delayed(held_w, COMMAND_S + 0.4)


def answered(load_w: np.ndarray, response: Response) -> np.ndarray:
    time_constant_s = (response.settling_s - response.dead_s) / TIME_CONSTANTS_TO_SETTLE
    left = np.exp(-1 / STEPS_PER_S / time_constant_s)
    change_w = delayed(load_w, response.dead_s) - load_w[0]
    return load_w[0] + lfilter([(1 - left) / 2] * 2, [1, -left], change_w)


def means(power_w: np.ndarray, count: int) -> np.ndarray:
    return power_w.reshape(-1, count).mean(axis=1)


def in_whole_wh(meter_w: np.ndarray) -> np.ndarray:
    """As from a meter that gives only its register of energy."""
    return np.diff(np.floor(np.cumsum(meter_w) * METER_S / 3600), prepend=0) * 3600 / METER_S


def f_score(meter_w: np.ndarray, boiling: np.ndarray) -> float:
    """Of an attacker who trains on other days of this meter, at its best threshold."""
    far = max(REACHES)
    level_w = meter_w - meter_w.mean()
    sums = np.cumsum(np.pad(level_w, far))
    now = np.arange(len(meter_w)) + far
    seen = np.column_stack(
        [level_w, *(sums[now + way * reach] - sums[now] for reach in REACHES for way in (-1, 1))]
    )
    fold = np.arange(len(meter_w)) * METER_S // 86400 % FOLDS
    score = np.zeros(len(meter_w))
    for held_out in range(FOLDS):
        test = fold == held_out
        model = HistGradientBoostingClassifier(
            max_iter=60, l2_regularization=1, early_stopping=False, random_state=0
        )
        score[test] = model.fit(seen[~test], boiling[~test]).predict_proba(seen[test])[:, 1]
    precision, recall, _ = precision_recall_curve(boiling, score)
    return float(np.max(2 * precision * recall / (precision + recall + 1e-12)))


def read_week(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The kettle and the house, each second. A missing reading repeats the one before."""
    table = np.genfromtxt(path, delimiter=",", skip_header=1, usecols=(1, 3))
    last = np.maximum.accumulate(np.arange(len(table))[:, None] * ~np.isnan(table))
    kettle_w, load_w = np.nan_to_num(np.take_along_axis(table, last, axis=0)).T
    return kettle_w, load_w


def main() -> None:
    beside = Path(__file__).resolve().parents[2].glob(f"*/data/{FILE}")
    path = Path(os.environ["EMU_DATA"], FILE) if "EMU_DATA" in os.environ else next(beside, None)
    if path is None:
        print(f"Skipped: needs {FILE}. Set EMU_DATA to its folder.")
        return
    kettle_w, seconds_w = read_week(path)
    boiling = means(kettle_w, METER_S) >= BOILING_W
    starts = np.flatnonzero(boiling[1:] & ~boiling[:-1]) + 1
    load_w = np.repeat(seconds_w, STEPS_PER_S)
    miss_w = np.random.default_rng(0).normal(0, STEADY_MISS_W, len(boiling))
    print(f"{len(starts)} boils. F is for the kettle, read in watts and in whole Wh.")
    print(f"{'':40} peak at a boil  off target  F, W  F, Wh")

    def report(name: str, shown_w: np.ndarray) -> None:
        shown_w = means(shown_w, METER_S * STEPS_PER_S)
        peak_w = np.median([shown_w[at - 1 : at + 2].max() for at in starts])
        daily_wh = 24 * np.abs(shown_w).mean()
        meter_w = TARGET_W + shown_w + miss_w
        scores = [f_score(each, boiling) for each in (meter_w.round(), in_whole_wh(meter_w))]
        print(
            f"{name:40} {peak_w:12.0f} W {daily_wh:6.0f} Wh/d {scores[0]:5.2f} {scores[1]:6.2f}",
            flush=True,
        )

    report("No battery", load_w - load_w.mean())
    report("A perfect loop", 0 * load_w)
    for name, response in INVERTERS.items():
        report(f"{name}, grid set point", load_w - answered(load_w, response))
        for poll_s in POLLS_S:
            late_w = answered(polled(load_w, poll_s), response)
            report(f"{name}, emu polls every {poll_s} s", load_w - late_w)


if __name__ == "__main__":
    main()
