"""Fitting the decoy policy's model: each protected load's runs, and the house around them."""

from dataclasses import replace

import numpy as np

from emu.clamp import clamp
from emu.config import Config
from emu.config.model import ModelConfig, RunsConfig
from emu.policy.decoy import protected_loads
from emu.policy.decoy.habits import fit_habits
from emu.policy.decoy.plug_calibration import plug_scale
from emu.policy.decoy.surroundings import Activity, Baseline
from emu.policy.fit import fit_markov_model
from emu.policy.plausibility import no_run
from emu.policy.table import Protected
from emu.runs import STANDBY_SHARE, find_runs
from emu.series import Floats, History

MAX_BELIEF_LEVELS = 32


def fit(config: Config, history: History) -> ModelConfig:
    policy = config.policy
    slots = history.means(policy.slot_s)
    if policy.traits.follows_meter:
        history = above_baseline(history, slots, policy.slot_s, policy.house_on_w)
        slots = history.means(policy.slot_s)
    runs = _fit_runs(config, history, slots)
    load_w = slots.appliance_w.sum(axis=1)
    level_w = min(load.on_w for load in protected_loads(config))
    range_w = (0, clamp(load_w.max(), level_w, MAX_BELIEF_LEVELS * level_w))
    model = fit_markov_model(config, history, load_w, level_w, range_w)
    return model.model_copy(update={"runs": runs})


def _fit_runs(config: Config, history: History, slots: History) -> list[RunsConfig]:
    loads, whole_house = protected_loads(config), config.policy.traits.follows_meter
    scales = [plug_scale(slots, column, load.on_w) for column, load in enumerate(loads)]
    history, slots = (replace(h, appliance_w=h.appliance_w * scales) for h in (history, slots))
    activity = _activity(history, slots, loads, config.policy.slot_s)
    seconds = history.end_s - history.start_s
    fitted = []
    for column, load in enumerate(loads):
        runs = find_runs(history, column, load.on_w, load.pause_s)
        watts = history.appliance_w[:, column]
        if not runs:
            key = "policy.house_on_w" if whole_house else "its on_w"
            raise no_run(config, load.name, key, load.on_w, watts)
        counted = whole_house or watts > STANDBY_SHARE * load.on_w
        in_runs_ws = sum(float(run.steps_s @ np.abs(run.steps_w)) for run in runs)
        idle_w = max(0.0, (np.abs(watts) * counted) @ seconds - in_runs_ws) / seconds.sum()
        habits = fit_habits(runs, slots.start_s, activity, config.schedule())
        measured = {"idle_w": round(float(idle_w), 2), "plug_scale": scales[column]}
        fitted.append(habits.model_copy(update=measured))
    return fitted


def _peaks_w(history: History, watts: Floats, slots: History) -> Floats:
    """The highest reading in each slot."""
    first = np.searchsorted(history.end_s, slots.start_s, side="right")
    stop = np.searchsorted(history.start_s, slots.end_s, side="left")
    bounds = np.column_stack([first, stop]).ravel()
    return np.asarray(np.maximum.reduceat(np.r_[watts, -np.inf], bounds)[::2])


def _after_gap(slots: History) -> list[bool]:
    return [True, *(slots.start_s[1:] > slots.end_s[:-1]).tolist()]


def _activity(history: History, slots: History, loads: list[Protected], slot_s: float) -> Floats:
    """The house's activity as each slot begins."""
    values = np.full(len(slots.start_s), np.nan)
    # A coarse mains spreads each run over the time around it, which would pass for activity.
    if slots.mains_w is None or history.mains_is_coarse:
        return values
    running = np.zeros(len(values), dtype=bool)
    for column, load in enumerate(loads):
        running |= _peaks_w(history, history.appliance_w[:, column], slots) >= load.on_w
    rest_w = (slots.mains_w - slots.appliance_w.sum(axis=1)).tolist()
    for place, after_gap in enumerate(_after_gap(slots)):
        if after_gap:
            activity = Activity(slot_s)
        if activity.value is not None:
            values[place] = activity.value
        activity.observe(None if running[place] else rest_w[place])
    return values


def above_baseline(history: History, slots: History, slot_s: float, on_w: float) -> History:
    """The house less its baseline, as one appliance. It has no mains: nothing is left around it."""
    means_w, peaks_w = slots.house_w.tolist(), _peaks_w(history, history.house_w, slots).tolist()
    levels_w = np.empty(len(means_w))
    for place, after_gap in enumerate(_after_gap(slots)):
        if after_gap:
            baseline = Baseline(slot_s, means_w[place])
        levels_w[place] = baseline.level_w
        baseline.observe(means_w[place], peaks_w[place] - baseline.level_w >= on_w)
    slot_of_row = (np.searchsorted(slots.start_s, history.start_s, side="right") - 1).clip(0)
    excess_w = history.house_w - levels_w[slot_of_row]
    return replace(history, names=("house",), appliance_w=excess_w[:, None], mains_w=None)
