"""Weiss' event matcher, which the paper is judged by.

It learns the appliance's steps up and down on the meter without a battery, and never adapts.
"""

import math
from typing import NamedTuple

import numpy as np
from sklearn.cluster import KMeans

from emu.audit.appliances.attackers.interface import ApplianceAttacker, Guesses
from emu.audit.appliances.readings import LabelledReadings, Mask, Rows
from emu.series import Floats

MIN_STEP_W = 200
STEADY_W = 40  # the most that the filtered power changes from row to row within a level
MAX_EVENT_ROWS = 10
LEVEL_ROWS = 2  # a level's power is the mean of so many rows at its start, or at its end
LENGTH_SHARE = 0.2
OSCILLATION_SHARE = 0.2
HIT_ROWS = 5
MIN_CLUSTER_SHARE = 0.3


class Events(NamedTuple):
    rows: Rows
    step: Floats  # events by real and, where there is any, reactive power
    oscillation_w: Floats


class Weiss(ApplianceAttacker):
    name = "weiss"

    def __init__(self, readings: LabelledReadings) -> None:
        super().__init__(readings)
        self._labelled = find_events(readings, readings.house_w)
        self._seen = find_events(readings, readings.meter_w)

    def sought(self) -> Rows:
        """The appliance's switches, on and off."""
        readings = self.readings
        return np.flatnonzero((readings.on != readings.was_on) & ~readings.opens & readings.scored)

    def guess(self, train: Mask, test: Mask) -> Guesses:
        signatures = self.signatures(train)
        events = self._seen
        matches = np.zeros(len(events.rows), dtype=bool)
        if len(signatures):
            distances = np.linalg.norm(events.step[:, None] - signatures, axis=2)
            lengths = np.linalg.norm(signatures, axis=1)[distances.argmin(axis=1)]
            reach = LENGTH_SHARE * lengths + OSCILLATION_SHARE * events.oscillation_w
            matches = test[events.rows] & (distances.min(axis=1) < reach)
        ones = np.ones(matches.sum())
        return Guesses(events.rows[matches], ones, self._hits(events, matches)[matches], ones)

    def signatures(self, train: Mask) -> Floats:
        """The centres of the larger clusters among the appliance's steps up, and down."""
        events = self._labelled
        steps = events.step[self._hits(events, train[events.rows])]
        centres = [np.empty((0, steps.shape[1]))]
        for alike in (steps[steps[:, 0] > 0], steps[steps[:, 0] < 0]):
            if len(alike):
                clusters = math.ceil(math.sqrt(len(np.unique(alike.round(), axis=0)) / 2))
                fit = KMeans(clusters, n_init=3, random_state=0).fit(alike)
                shares = np.bincount(fit.labels_, minlength=clusters) / len(alike)
                centres.append(fit.cluster_centers_[shares >= min(MIN_CLUSTER_SHARE, shares.max())])
        return np.concatenate(centres)

    def _hits(self, events: Events, among: Mask) -> Mask:
        """Give each switch the nearest free event that goes its way, if one is near enough."""
        hits = np.zeros(len(among), dtype=bool)
        switches = self.sought()
        first, last = self.readings.stretch(switches)
        begins = np.searchsorted(events.rows, np.maximum(switches - HIT_ROWS, first))
        ends = np.searchsorted(events.rows, np.minimum(switches + HIT_ROWS, last), side="right")
        for switch, begin, end in zip(switches, begins, ends, strict=True):
            near = [
                (abs(events.rows[at] - switch), at)
                for at in range(begin, end)
                if among[at] and not hits[at]
                if (events.step[at, 0] > 0) == self.readings.on[switch]
            ]
            if near:
                hits[min(near)[1]] = True
        return hits


def find_events(readings: LabelledReadings, watts: Floats) -> Events:
    """The steps between steady levels."""
    steady = np.zeros(len(watts), dtype=np.int8)  # from this row to the next
    for rows in readings.stretches():
        steady[rows][:-1] = np.abs(np.diff(_filtered(watts[rows]))) <= STEADY_W
    changes = np.diff(steady, prepend=0)
    starts, ends = np.flatnonzero(changes == 1), np.flatnonzero(changes == -1)
    before, after = ends[:-1], starts[1:]

    power = np.column_stack([p for p in (watts, readings.reactive_var) if p is not None])
    within = np.arange(LEVEL_ROWS)
    step = power[after[:, None] + within].mean(axis=1) - power[before[:, None] - within].mean(1)
    is_event = (
        (np.abs(step[:, 0]) > MIN_STEP_W)
        & (after - before < MAX_EVENT_ROWS)
        & (after <= readings.stretch(before)[1])
    )

    def oscillation_w(level: int) -> float:
        return float(watts[starts[level] : ends[level] + 1].std())

    events: list[int] = np.flatnonzero(is_event).tolist()
    oscillations_w = [max(map(oscillation_w, (at, at + 1))) for at in events]
    return Events(((before + after + 1) // 2)[is_event], step[is_event], np.array(oscillations_w))


def _filtered(watts: Floats) -> Floats:
    """A mean, then a median, over three rows."""
    for average in (np.mean, np.median):
        padded = np.pad(watts, 1, "edge")
        watts = average([padded[:-2], watts, padded[2:]], axis=0)
    return watts
