"""An appliance's runs: finding them in a history, and making new ones from a model."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from emu.config.model import RunsConfig
from emu.series import Floats, History

Steps = list[tuple[float, float]]  # each step's seconds and watts
STANDBY_SHARE = 0.05  # of an appliance's threshold; a reading below that counts as nothing
SHORTEST_RUN_S = 5  # a motor's inrush is no run


@dataclass(frozen=True)
class Run:
    start_s: float
    steps_s: Floats
    steps_w: Floats
    power_w: float  # while it is above its threshold

    @property
    def length_s(self) -> float:
        return float(self.steps_s.sum())


def spans_on(watts: Floats, rows: slice, on_w: float) -> NDArray[np.intp]:
    """For each spell at `on_w` or more within `rows`, its first row and the one after its last."""
    edges = np.flatnonzero(np.diff(watts[rows] >= on_w, prepend=False, append=False))
    return np.asarray(edges + rows.start).reshape(-1, 2)


def find_runs(history: History, column: int, on_w: float, pause_s: float) -> list[Run]:
    """The runs of one appliance that the history holds from start to end."""
    watts = history.appliance_w[:, column]
    spans = []
    for rows in history.stretches():
        starts, stops = spans_on(watts, rows, on_w).T
        if not len(starts):
            continue
        apart = history.start_s[starts[1:]] - history.end_s[stops[:-1] - 1] > pause_s
        joined = zip(starts[np.r_[True, apart]], stops[np.r_[apart, True]], strict=True)
        spans += [
            (start, stop) for start, stop in joined if rows.start < start and stop < rows.stop
        ]
    seconds = history.end_s - history.start_s
    whole_sample_s = 2.5 * history.resolution_s  # a run this long fills at least one sample
    peaks_w = [watts[a:b].max() for a, b in spans if seconds[a:b].sum() > whole_sample_s]
    usual_peak_w = float(np.median(peaks_w)) if peaks_w else 0.0

    def sharpened(start: int, stop: int) -> Run:
        # A sample that holds the start or the end shows a mean. Give it the power beside it,
        # for as long as its energy lasts.
        def partly_on(row: int) -> bool:
            return bool(watts[row] > STANDBY_SHARE * on_w and seconds[row] < whole_sample_s)

        brief = seconds[start:stop].sum() <= whole_sample_s
        start, stop = start - partly_on(start - 1), stop + partly_on(stop)
        steps_s, steps_w = seconds[start:stop].copy(), watts[start:stop].copy()
        if brief:
            level_w = max(usual_peak_w, steps_w.max())
            steps_s, steps_w = np.array([steps_s @ steps_w / level_w]), np.array([level_w])
        elif len(steps_w) > 1:
            for edge, beside in ((0, 1), (-1, -2)):
                if steps_s[edge] < whole_sample_s and steps_w[edge] < steps_w[beside]:
                    steps_s[edge] *= steps_w[edge] / steps_w[beside]
                    steps_w[edge] = steps_w[beside]
        on = steps_w >= on_w
        power_w = float(np.average(steps_w[on], weights=steps_s[on]))
        return Run(float(history.start_s[start]), steps_s, steps_w, power_w)

    runs = (sharpened(start, stop) for start, stop in spans)
    return [run for run in runs if run.length_s >= SHORTEST_RUN_S]


def quantile(quantiles: list[float], rank: float) -> float:
    place = rank * (len(quantiles) - 1)
    below = int(place)
    above = min(below + 1, len(quantiles) - 1)
    return quantiles[below] + (quantiles[above] - quantiles[below]) * (place - below)


def make_run(model: RunsConfig, length_rank: float, power_rank: float) -> Steps:
    """The run at these ranks, each from 0 up to 1, among the model's lengths and powers."""
    shape = model.shapes[int(length_rank * len(model.shapes))]
    length_s = quantile(model.length_s, length_rank) / sum(share for share, _ in shape)
    power_w = quantile(model.power_w, power_rank)
    return [(length_s * length_share, power_w * power_share) for length_share, power_share in shape]


def typical_runs(model: RunsConfig) -> list[Steps]:
    """An even spread of the model's runs, for taking means."""
    return [make_run(model, (a + 0.5) / 24, (b + 0.5) / 7) for a in range(24) for b in range(7)]
