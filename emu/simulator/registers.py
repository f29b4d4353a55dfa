"""What a meter that counts import and export apart would have read in a replay."""

from typing import NamedTuple

import numpy as np

from emu.history.series import Floats, History
from emu.simulator.trace import Outcome


class Registers(NamedTuple):
    """Mean powers, by interval. Both are positive where power flowed both ways."""

    import_w: Floats
    export_w: Floats


def without_battery(history: History, start_s: Floats, interval_s: float) -> Registers:
    edges_s = np.union1d(history.start_s, history.end_s)
    return _read(edges_s, _house_w(history, edges_s), start_s, interval_s)


def with_battery(outcome: Outcome, start_s: Floats, interval_s: float) -> Registers:
    edges_s = np.union1d(outcome.time_s, outcome.history.start_s)
    taken_wh = np.diff(np.interp(edges_s, outcome.time_s, outcome.taken_wh))
    meter_w = _house_w(outcome.history, edges_s) + taken_wh * 3600 / np.diff(edges_s)
    return _read(edges_s, meter_w, start_s, interval_s)


def _house_w(history: History, edges_s: Floats) -> Floats:
    return history.house_w[np.searchsorted(history.start_s, edges_s[:-1], side="right") - 1]


def _read(edges_s: Floats, meter_w: Floats, start_s: Floats, interval_s: float) -> Registers:
    """`meter_w` is steady between the edges. No interval may reach into a gap of the history."""

    def mean_w(one_way_w: Floats) -> Floats:
        total_ws = np.r_[0, np.cumsum(one_way_w * np.diff(edges_s))]
        before_ws, after_ws = np.interp([start_s, start_s + interval_s], edges_s, total_ws)
        return np.asarray((after_ws - before_ws) / interval_s)

    return Registers(mean_w(meter_w.clip(0)), mean_w((-meter_w).clip(0)))
