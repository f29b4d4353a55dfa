"""The appliance audit's plots."""

from datetime import datetime
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MultipleLocator

from emu.audit.appliances.findings import ApplianceFindings
from emu.audit.appliances.readings import Mask, Rows
from emu.audit.appliances.report.words import POLICIES, headline
from emu.audit.appliances.scenario import Scenario
from emu.audit.appliances.scoring import Estimate
from emu.audit.report.svg import WIDTH_IN, styled, to_svg
from emu.audit.report.wording import duration
from emu.battery import Battery
from emu.series import Floats
from emu.simulator.trace import Trace

# Okabe and Ito's colours, which stay apart for colour-blind readers; the markers differ too.
LOOKS = {
    "none": ("#D55E00", "s"),
    "protected": ("#0072B2", "o"),
    "floor": ("#666666", "_"),
    "paper": ("#CC79A7", "D"),
    "self-consumption": ("#000000", "X"),
    "best-effort": ("#009E73", "^"),
    "nill": ("#E69F00", "v"),
    "lazy-stepping": ("#56B4E9", "P"),
}
HOUSE, METER = LOOKS["none"][0], LOOKS["protected"][0]


@styled
def day(scenario: Scenario, trace: Trace, rows: Rows, on: Mask, decoy: Mask) -> str:
    """House against meter, the battery's power and its charge, with runs and decoys shaded."""
    figure = Figure((WIDTH_IN, 4.8), layout="constrained")
    power, battery, charge = figure.subplots(3, sharex=True, height_ratios=[2, 1, 1])
    # Hours since the local midnight, running on through a change of the clocks.
    start = datetime.fromtimestamp(trace.start_s[rows[0]], scenario.config.zone)
    start_h = start.hour + start.minute / 60
    steps = np.round((trace.start_s[rows] - trace.start_s[rows[0]]) / scenario.interval_s).astype(
        int
    )
    edges_h = start_h + np.arange(steps[-1] + 2) * scenario.interval_s / 3600

    def with_gaps(values: Floats | Mask) -> Floats:
        spread = np.full(steps[-1] + 1, np.nan)
        spread[steps] = values[rows]
        return spread

    def clock(hours: float, _: int) -> str:
        moment_s = start.timestamp() + round((hours - start_h) * 3600)
        return f"{datetime.fromtimestamp(moment_s, scenario.config.zone):%H:%M}"

    for label, shaded, colour in (("Decoy", decoy, "#c5e3f6"), ("Real run", on, "#f3d876")):
        for axes in (power, battery, charge) if shaded[rows].any() else ():
            axes.stairs(
                np.nan_to_num(with_gaps(shaded)),
                edges_h,
                fill=True,
                color=colour,
                transform=axes.get_xaxis_transform(),
                label=label,
            )
    line: Any = {"edges": edges_h, "baseline": None, "linewidth": 1}
    power.stairs(with_gaps(trace.house_w / 1000), color=HOUSE, label="House", **line)
    power.stairs(with_gaps(trace.meter_w / 1000), color=METER, label="Meter", **line)
    power.set_ylabel("Power, kW")
    battery.stairs(with_gaps(trace.battery_w / 1000), color="#333333", **line)
    battery.set_ylabel("Battery, kW")
    charge.plot(edges_h[1:], with_gaps(trace.soc_pct), color="#333333", linewidth=1)
    charge.set(ylabel="Charge, %", xlim=edges_h[[0, -1]])
    tick_h = next(h for h in (0.25, 0.5, 1, 2, 3, 6) if edges_h[-1] - edges_h[0] <= 5 * h)
    charge.xaxis.set(major_locator=MultipleLocator(tick_h), major_formatter=FuncFormatter(clock))
    figure.legend(*power.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.align_ylabels()
    return to_svg(figure)


@styled
def privacy_against_loss(findings: ApplianceFindings, load: str) -> str:
    figure, axes = _privacy_axes("Loss, Wh a day", height_in=3.8)
    best = findings.best_rivals(load)
    for result in (findings.no_battery, findings.protected, *best):
        _draw(axes, result.policy, [result.loss_wh_per_day.value], [result.privacy[load].f], "")
    for result in findings.rivals:
        if result not in best:
            colour, marker = LOOKS[result.policy]
            place = (result.loss_wh_per_day.value, result.privacy[load].f.value)
            axes.plot(*place, marker, color=colour, markerfacecolor="none", clip_on=False)
    _level(axes, "floor", findings.floor.privacy[load].f)
    figure.legend(loc="outside upper center", ncols=3)
    return to_svg(figure)


@styled
def privacy_by_soc(findings: ApplianceFindings, load: str) -> str:
    figure, axes = _privacy_axes("Charge as each window opens, %")
    charges_pct = [result.soc_pct or 0 for result in findings.by_soc]
    _level(axes, "none", findings.no_battery.privacy[load].f)
    _level(axes, "floor", findings.floor.privacy[load].f)
    _draw(axes, "protected", charges_pct, [result.privacy[load].f for result in findings.by_soc])
    axes.set_xticks(np.round(charges_pct))
    figure.legend(loc="outside upper center", ncols=3)
    return to_svg(figure)


@styled
def privacy_by_interval(findings: ApplianceFindings, load: str) -> str:
    figure, axes = _privacy_axes("The meter is read every")
    intervals_s = list(findings.protected.privacy[load].f_by_interval_s)
    for nudge, result in zip((-0.05, 0, 0.05), headline(findings), strict=True):
        scores = list(result.privacy[load].f_by_interval_s.values())
        _draw(axes, result.policy, [place + nudge for place in range(len(scores))], scores)
    axes.set_xticks(range(len(intervals_s)), list(map(duration, intervals_s)))
    axes.set_xlim(-0.4, len(intervals_s) - 0.6)
    figure.legend(loc="outside upper center", ncols=3)
    return to_svg(figure)


@styled
def models(battery: Battery) -> str:
    """A minute at each power, from half full, by both models."""
    figure = Figure((WIDTH_IN, 4), layout="constrained")
    both, apart = figure.subplots(2, sharex=True)
    half_wh, pct_per_wh = battery.capacity_wh / 2, 100 / battery.capacity_wh
    powers_w = np.union1d(np.linspace(*battery.power_bounds_w(half_wh, 60), 41), [0])
    real_pct, lossless_pct = (
        np.array([after_wh(half_wh, watts, 60) - half_wh for watts in powers_w]) * pct_per_wh
        for after_wh in (battery.energy_after_wh, battery.lossless_energy_after_wh)
    )
    both.plot(powers_w / 1000, lossless_pct, "--", color=HOUSE, label="Lossless")
    both.plot(powers_w / 1000, real_pct, color=METER, label="Three-circuit")
    both.set_ylabel("Change of charge, %")
    apart.plot(powers_w / 1000, lossless_pct - real_pct, color="#333333")
    apart.set(ylabel="Difference, %", xlabel="Battery power, kW (charging is positive)")
    figure.legend(loc="outside upper center", ncols=2)
    figure.align_ylabels()
    return to_svg(figure)


@styled
def drift(days: Floats, drift_pct: Floats) -> str:
    figure = Figure((WIDTH_IN, 2.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(days, drift_pct, color=HOUSE)
    axes.set(xlabel="Days replayed", ylabel="Drift, % of capacity", xlim=0, ylim=0)
    return to_svg(figure)


def _privacy_axes(label: str, height_in: float = 3.1) -> tuple[Figure, Axes]:
    figure = Figure((WIDTH_IN, height_in), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=label, ylabel="Detectability (F-score)", ylim=(0, 1.03))
    return figure, axes


def _draw(
    axes: Axes, policy: str, places: list[float], scores: list[Estimate], line: str = "-"
) -> None:
    colour, marker = LOOKS[policy]
    axes.vlines(places, [f.low for f in scores], [f.high for f in scores], colour, linewidth=1)
    values = [f.value for f in scores]
    axes.plot(places, values, marker + line, color=colour, label=POLICIES[policy])


def _level(axes: Axes, policy: str, f: Estimate) -> None:
    colour = LOOKS[policy][0]
    axes.axhspan(f.low, f.high, color=colour, alpha=0.12, linewidth=0)
    axes.axhline(f.value, color=colour, linestyle="--", linewidth=1, label=POLICIES[policy])
