"""What the informed attacker looks at, before and after each reading."""

from collections.abc import Iterator

import numpy as np

from emu.audit.appliances.readings import LabelledReadings, Rows
from emu.schedule import DAY_S
from emu.series import Floats

NEAR_ROWS = 5
SPANS_S = (10, 30, 120, 600, 1800, 5400)
EDGE_SHARES = (0.2, 0.8, 2.0, 3.0)  # of the appliance's threshold
FAR_S = 7200  # an edge further off than this counts as none


def describe(readings: LabelledReadings, rows: Rows) -> Floats:
    """Rows by features. None of them looks across a gap, or at the truth."""
    meter = _Signal(readings, readings.meter_w, rows)
    columns = [readings.local_s[rows] % DAY_S, *meter.shape(), *meter.surroundings()]
    for share in EDGE_SHARES:
        columns += meter.bump(share * readings.on_w)
    if readings.reactive_var is not None:
        reactive = _Signal(readings, readings.reactive_var, rows)
        columns += [*reactive.shape(), *reactive.bump(EDGE_SHARES[0] * readings.on_w)]
    return np.column_stack(columns)


class _Signal:
    def __init__(self, readings: LabelledReadings, watts: Floats, rows: Rows) -> None:
        self._readings, self._watts, self._rows = readings, watts, rows
        self._first, self._last = readings.stretch(rows)
        self._now_w = watts[rows]
        self._steps_w = np.where(readings.opens, 0, np.diff(watts, prepend=watts[0]))

    def shape(self) -> Iterator[Floats]:
        """The nearest readings: their height over the base load, and their steps."""
        near_w = self._at(self._rows + np.arange(-NEAR_ROWS, NEAR_ROWS + 1)[:, None])
        usual_w = np.empty(len(self._watts))
        for rows in self._readings.stretches():
            usual_w[rows] = np.median(self._watts[rows])
        yield self._now_w
        yield from near_w[NEAR_ROWS - 2 : NEAR_ROWS + 3] - usual_w[self._rows]
        yield from np.diff(near_w, axis=0)
        for reach in (2, NEAR_ROWS):
            before_w = near_w[NEAR_ROWS - reach : NEAR_ROWS]
            after_w = near_w[NEAR_ROWS + 1 : NEAR_ROWS + reach + 1]
            low_before_w, low_after_w = before_w.min(axis=0), after_w.min(axis=0)
            yield self._now_w - low_before_w
            yield self._now_w - low_after_w
            yield self._now_w - np.maximum(low_before_w, low_after_w)
            yield np.maximum(before_w, after_w).max(axis=0) - np.minimum(low_before_w, low_after_w)
        yield self._now_w - near_w.min(axis=0)

    def surroundings(self) -> Iterator[Floats]:
        """The mean and the unrest over longer and longer spans, on either side."""
        sums_w = np.cumsum(np.append(0, self._watts))
        # Clipped, so that a load's own tremor shows beside the large steps.
        unrest_w = np.cumsum(np.append(0, np.minimum(np.abs(self._steps_w), 50)))
        for span_s in SPANS_S:
            reach = int(span_s // self._readings.interval_s)
            if reach > NEAR_ROWS:
                begin = np.maximum(self._rows - reach, self._first)
                end = np.minimum(self._rows + reach, self._last) + 1
                for a, b in ((begin, self._rows + 1), (self._rows, end)):
                    yield self._now_w - (sums_w[b] - sums_w[a]) / (b - a)
                yield (unrest_w[end] - unrest_w[begin]) / (end - begin)

    def bump(self, edge_w: float) -> list[Floats]:
        """The length and the height of the bump from the last rise to the next fall."""
        rises = np.flatnonzero(self._steps_w >= edge_w)
        falls = np.flatnonzero(self._steps_w <= -edge_w)
        rise, since = self._nearest(rises, after=False)
        fall, until = self._nearest(falls, after=True)
        return [
            since,
            until,
            since + until,
            # Where lag leaves only spikes, their order tells whether a run is under way.
            self._nearest(falls, after=False)[1] - since,
            self._nearest(rises, after=True)[1] - until,
            self._at(rise) - self._at(rise - 2),
            self._at(fall - 1) - self._at(fall + 1),
        ]

    def _nearest(self, edges: Rows, *, after: bool) -> tuple[Rows, Floats]:
        """The nearest of these edges on one side, and how many seconds off it is."""
        fenced = np.concatenate([[-1], edges, [len(self._watts)]])
        edge = fenced[np.searchsorted(edges, self._rows, side="right") + after]
        apart_s = np.abs(edge - self._rows) * self._readings.interval_s
        found = (self._first <= edge) & (edge <= self._last) & (apart_s < FAR_S)
        return np.where(found, edge, self._rows), np.where(found, apart_s, FAR_S)

    def _at(self, rows: Rows) -> Floats:
        return np.asarray(self._watts[np.clip(rows, self._first, self._last)])
