"""What a meter that counts import and export apart would have read in a replay."""

from typing import NamedTuple

import numpy as np

from emu.series import Floats, History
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
    """No interval may reach into a gap of the history."""
    return Registers(
        interval_means(edges_s, meter_w.clip(0), start_s, interval_s),
        interval_means(edges_s, (-meter_w).clip(0), start_s, interval_s),
    )


def interval_means(edges_s: Floats, values: Floats, start_s: Floats, interval_s: float) -> Floats:
    """Of a series that is steady between its edges."""
    total = np.r_[0, np.cumsum(values * np.diff(edges_s))]
    before, after = np.interp([start_s, start_s + interval_s], edges_s, total)
    return np.asarray((after - before) / interval_s)
