"""What a table can do for its owner, in plain words."""

import math

import numpy as np

from emu.config import Config
from emu.policy.decoy.exposure import Exposure, exposure
from emu.policy.decoy.problem import cover_loss_wh, problem_for, suggested_budget_wh
from emu.policy.table import PolicyTable

FEW_RUNS = 20
GOOD_DECOYS_PER_RUN = 3
SPARE_POWER = 1.5  # a battery this much stronger than a run pays its lag back within seconds
SPARE_ENERGY = 4  # from the middle, room for two long runs or decoys either way


def describe(config: Config, table: PolicyTable, days: float | None = None) -> list[str]:
    battery, forecast = config.battery.build(), table.forecast
    min_w, max_w = battery.rated_bounds_w()
    usable_wh = config.usable_wh[1] - config.usable_wh[0]
    said = []
    problem = problem_for(config, table.model)
    budget_wh, covering_wh = forecast.budget_wh, cover_loss_wh(problem, -min_w)
    peaks_w = []
    for load, model, runs, decoys in zip(
        table.header.protected, table.model.runs, forecast.runs, forecast.decoys, strict=True
    ):
        seen = exposure(model, battery, -min_w, problem.lag_s)
        peak_w = float(np.quantile(seen.peak_w, 0.9))
        peaks_w.append(peak_w)
        sentences = [
            f"{load.name}: about {np.median(seen.peak_w):.0f} W for {_duration(seen.length_s)}, "
            f"{runs:.1f} times a day within the windows.",
            _about_power(seen, peak_w, -min_w, max_w),
            "But not on so little energy: see below."
            if covering_wh > budget_wh
            else _about_decoys(seen, runs, decoys, forecast.budget_binds),
            _about_energy(float(np.quantile(seen.run_wh, 0.9)), usable_wh),
        ]
        if model.plug_scale != 1:
            sentences.append(f"The meter shows {model.plug_scale:g} times what its plug reads.")
        if days and sum(model.starts_per_hour) * days < FEW_RUNS:
            sentences.append("The history holds few of its runs: train again when you have more.")
        said.append(" ".join(filter(None, sentences)))
    if len(peaks_w) > 1 and sum(peaks_w) > -min_w:
        said.append(f"When they run together they draw up to {sum(peaks_w):.0f} W, and that shows.")

    said += _about_limits(config)
    if covering_wh > budget_wh:
        said.append(
            f"policy.loss_wh_per_day = {budget_wh:g} is too little: covering the runs alone loses "
            f"{covering_wh:.0f} Wh a day. So the battery takes only {forecast.cover_w:.0f} W off "
            f"each run, which hides little. Set it to about {suggested_budget_wh(problem)}."
        )
    else:
        budget = "is unset, so emu chose" if config.policy.loss_wh_per_day is None else "allows"
        said.append(
            f"Expected loss: {forecast.loss_wh:.0f} Wh a day; policy.loss_wh_per_day {budget} "
            f"{budget_wh:g}. "
            + (
                f"Covering the runs takes {covering_wh:.0f} Wh of that."
                if round(covering_wh) <= round(forecast.loss_wh)
                else "The battery will often be too empty to cover a run."
            )
        )
    return said


def _about_limits(config: Config) -> list[str]:
    said = []
    if not config.limits.allow_export:
        said.append(
            "Without export, the battery cannot cover a run while solar supplies the house, "
            "and decoys stop once they have filled it."
        )
    if config.limits.max_import_w is not None:
        said.append("No decoy starts while it would take the meter past limits.max_import_w.")
    if said:
        said.append("The figures here leave that out; emu audit shows what it gives away.")
    return [" ".join(said)] if said else []


def _about_power(seen: Exposure, peak_w: float, gives_w: float, takes_w: float) -> str:
    better = f"A battery that gives {_round_up(SPARE_POWER * peak_w, 100)} W"
    left_w = float(np.median(seen.peak_w)) - gives_w
    if peak_w <= gives_w:
        if seen.hidden < 0.5:
            return (
                f"The battery can hide it, with little to spare for lag. {better} would do better."
            )
        return "The battery can hide it; only the seconds of lag at each edge show."
    if left_w <= 0:
        return f"The battery can hide most runs, but not the strongest. {better} would hide all."
    if left_w <= takes_w:
        return (
            f"The battery cannot hide it, since {left_w:.0f} W stay on the meter; "
            f"it can only imitate that. {better} would hide it."
        )
    return (
        f"The battery can neither hide nor imitate it: {left_w:.0f} W stay on the meter, more than "
        f"a decoy can draw. Imitating takes {_round_up(peak_w / 2, 100)} W each way. "
        f"{better} would hide it."
    )


def _about_decoys(seen: Exposure, runs: float, decoys: float, budget_binds: bool) -> str:
    if not seen.imitable or not runs:
        return ""
    ratio = decoys / runs
    said = f"It gets {decoys:.1f} decoys a day, {ratio:.1f} for each real run."
    if budget_binds and ratio < GOOD_DECOYS_PER_RUN and seen.hidden < 0.5:
        said += " That is few: raise policy.loss_wh_per_day for more."
    return said


def _about_energy(run_wh: float, usable_wh: float) -> str:
    if SPARE_ENERGY * run_wh <= usable_wh:
        return ""
    return (
        f"A long run takes {run_wh:.0f} Wh, so the battery will at times be too empty or too "
        f"full. One that holds {_round_up(SPARE_ENERGY * run_wh, 100)} Wh would do better."
    )


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 300 else f"{seconds / 60:.0f} min"


def _round_up(value: float, step: int) -> int:
    return math.ceil(value / step) * step
