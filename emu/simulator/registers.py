"""What a meter that counts import and export apart would have read in a replay."""

import numpy as np

from emu.series import Floats, History, Registers
from emu.simulator.trace import Outcome


def without_battery(history: History, start_s: Floats, interval_s: float) -> Registers:
    edges_s = np.union1d(history.start_s, history.end_s)
    return Registers.counting(edges_s, _house_w(history, edges_s), start_s, interval_s)


def with_battery(outcome: Outcome, start_s: Floats, interval_s: float) -> Registers:
    edges_s = np.union1d(outcome.time_s, outcome.history.start_s)
    taken_wh = np.diff(np.interp(edges_s, outcome.time_s, outcome.taken_wh))
    meter_w = _house_w(outcome.history, edges_s) + taken_wh * 3600 / np.diff(edges_s)
    return Registers.counting(edges_s, meter_w, start_s, interval_s)


def _house_w(history: History, edges_s: Floats) -> Floats:
    return history.house_w[np.searchsorted(history.start_s, edges_s[:-1], side="right") - 1]
