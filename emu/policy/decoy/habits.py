"""Fitting when an appliance runs and what its runs look like, in figures that a config can hold."""

from itertools import pairwise
from typing import Any

import numpy as np

from emu.clamp import clamp
from emu.config.model import RunsConfig
from emu.runs import Run
from emu.schedule import Schedule
from emu.series import Floats

AGAIN_WITHIN_S = 600
ENOUGH_RUNS = 15  # to describe the windows' runs by themselves
MAX_SHAPES = 8
MAX_STEPS = 10
SHAPE_TOLERANCE = 0.004  # of the run's power
PRIOR_RUNS = 3  # how many runs' worth of trust goes to a broader average
ACTIVITY_RANKS = (0.3, 0.55, 0.75, 0.9)
STILL = 0.02  # activity fades without ever reaching nothing


def fit_habits(
    runs: list[Run], slot_start_s: Floats, activity: Floats, schedule: Schedule
) -> RunsConfig:
    """`activity` is the house's as each slot of the history begins, and NaN where unknown."""
    starts_s = np.array([run.start_s for run in runs])
    pauses_s = np.array([b.start_s - a.start_s - a.length_s for a, b in pairwise(runs)] + [np.inf])
    inside = schedule.places(starts_s) >= 0
    chosen = inside if inside.sum() >= ENOUGH_RUNS else np.ones(len(runs), dtype=bool)
    again_s = pauses_s[chosen & (pauses_s < AGAIN_WITHIN_S)].clip(1)

    slot_hours = _hours(slot_start_s, schedule)
    starts_per_hour = _starts_per_hour(
        np.bincount(_hours(starts_s, schedule), minlength=24).astype(float),
        np.bincount(slot_hours, minlength=24) * schedule.slot_s / 3600,
    )
    first = np.r_[True, pauses_s[:-1] >= AGAIN_WITHIN_S]
    first_slots = (np.searchsorted(slot_start_s, starts_s[first], side="right") - 1).clip(0)
    chances = starts_per_hour[slot_hours]
    return RunsConfig(
        starts_per_hour=_rounded(starts_per_hour),
        again_share=round(min(len(again_s) / int(chosen.sum()), 0.8), 3),
        again_after_s=_quantiles(again_s, 7) if len(again_s) else [60],
        **_looks([run for run, keep in zip(runs, chosen, strict=True) if keep]),
        **_activity(activity, first_slots, chances, schedule.places(slot_start_s) >= 0),
    )


def _hours(wall_s: Floats, schedule: Schedule) -> np.ndarray[Any, np.dtype[np.int64]]:
    return (schedule.local_times_s(wall_s) // 3600 % 24).astype(np.int64)


def _starts_per_hour(counts: Floats, watched_h: Floats) -> Floats:
    """Each hour's rate, drawn toward its neighbours': no hour is so quiet as to need no decoys."""

    def blurred(values: Floats) -> Floats:
        return np.asarray(values / 2 + (np.roll(values, 1) + np.roll(values, -1)) / 4)

    overall = counts.sum() / watched_h.sum()
    prior = 0.92 * blurred(blurred(counts)) / blurred(blurred(watched_h)).clip(1) + 0.08 * overall
    rates = (counts + PRIOR_RUNS) / (watched_h + PRIOR_RUNS / prior)
    return np.asarray((rates * counts.sum() / (rates @ watched_h)).clip(0, 60))


def _activity(
    activity: Floats, start_slots: Any, chances: Floats, inside: Any
) -> dict[str, list[float]]:
    known = ~np.isnan(activity)
    if not (known & inside).any() or not known[start_slots].any():
        return {}
    edges = np.unique(np.quantile(activity[known], ACTIVITY_RANKS).round(3).clip(STILL))
    levels = np.searchsorted(edges, activity)
    found = np.bincount(levels[start_slots][known[start_slots]], minlength=len(edges) + 1)
    expected = np.bincount(levels[known], chances[known], minlength=len(edges) + 1)
    factors = (found + PRIOR_RUNS / 2) / (expected * found.sum() / expected.sum() + PRIOR_RUNS / 2)
    # They move decoys about within the windows, and add none.
    factors /= np.average(factors[levels[known & inside]], weights=chances[known & inside])
    return {"activity_edges": edges.tolist(), "activity_factors": _rounded(factors.clip(0, 100))}


def _looks(runs: list[Run]) -> dict[str, Any]:
    """Lengths, powers and shapes. Runs of about one length share a shape and its mean power."""
    runs = sorted(runs, key=lambda run: run.length_s)
    count = clamp(len(runs) // 4, 1, MAX_SHAPES)
    overall_w = float(np.median([run.power_w for run in runs]))
    shapes, powers_w = [], []
    for group in np.array_split(np.arange(len(runs)), count):
        members = [runs[place] for place in group]
        group_w = float(np.median([run.power_w for run in members]))
        profiles = np.array([_profile(run) for run in members])
        # The most central member, since a mean would smear out phases that differ in their timing.
        central = profiles[np.abs(profiles - np.median(profiles, axis=0)).sum(axis=1).argmin()]
        shapes.append(_as_steps(central * group_w / overall_w))
        powers_w += [run.power_w * overall_w / group_w for run in members]
    return {
        "length_s": _quantiles([run.length_s for run in runs], 21),
        "power_w": _quantiles(powers_w, 11),
        "shapes": shapes,
    }


def _profile(run: Run, points: int = 100) -> Floats:
    energy = np.r_[0, np.cumsum(run.steps_s * run.steps_w)]
    at_s = np.linspace(0, run.length_s, points + 1)
    means_w = np.diff(np.interp(at_s, np.r_[0, np.cumsum(run.steps_s)], energy)) / at_s[1]
    return np.asarray(means_w / run.power_w)


def _as_steps(profile: Floats) -> list[tuple[float, float]]:
    """Join the neighbours that differ least, until few steps are left."""
    sizes, levels = [1] * len(profile), profile.tolist()
    while len(sizes) > 1:
        harms = [
            a * b / (a + b) * (left - right) ** 2
            for (a, b), (left, right) in zip(pairwise(sizes), pairwise(levels), strict=True)
        ]
        at = int(np.argmin(harms))
        if len(sizes) <= MAX_STEPS and harms[at] > len(profile) * SHAPE_TOLERANCE**2 / MAX_STEPS:
            break
        level = float(np.average(levels[at : at + 2], weights=sizes[at : at + 2]))
        sizes[at : at + 2], levels[at : at + 2] = [sum(sizes[at : at + 2])], [level]
    steps = zip(sizes, levels, strict=True)
    return [(size / len(profile), round(max(level, 0.0), 3)) for size, level in steps]


def _quantiles(values: Any, count: int) -> list[float]:
    # Short of the extremes, or one freak run would stretch a whole share of the decoys.
    return _rounded(np.quantile(values, np.linspace(0.01, 0.99, count)).clip(0.1, 1e6))


def _rounded(values: Floats) -> list[float]:
    return [float(f"{value:.4g}") for value in values]
