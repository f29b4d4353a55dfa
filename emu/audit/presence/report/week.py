"""One typical week of the meter, without and with emu."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from emu.audit.presence.audit import PresenceAudit
from emu.audit.presence.findings import MeterName
from emu.audit.report.svg import WIDTH_IN, styled, to_svg
from emu.audit.typical import most_typical

TITLES: dict[MeterName, str] = {
    "no_battery": "The meter with no battery",
    "recorded": "With your battery as it runs today",
    "self_consumption": "With a battery on self-consumption",
    "emu": "With the same battery run by emu",
}
SHOWN, SHOWN_BEHIND, HIDDEN = "#D55E00", "#fbe6d5", "#4d5966"
WIDE_IN = 9


def typical_week(audit: PresenceAudit) -> range:
    """The week nearest to the middle in the hours that show, without and with emu."""
    calendar = audit.exposure.calendar
    mondays = [day for day in range(calendar.days - 6) if calendar.weekday[day] == 0]
    weeks = [range(day, min(day + 7, calendar.days)) for day in mondays or [0]]
    readings = [np.isfinite(audit.meters_w["emu"][week]).sum() for week in weeks]
    weeks = [w for w, count in zip(weeks, readings, strict=True) if count >= 0.9 * max(readings)]
    shown = (
        audit.exposure.uncovered(audit.meters_w[name]) for name in (audit.findings.today, "emu")
    )
    return weeks[most_typical(*([each[week].sum() for week in weeks] for each in shown))]


@styled
def inline_svg(audit: PresenceAudit, wide: bool) -> str:
    return to_svg(_figure(audit, WIDE_IN if wide else WIDTH_IN))


@styled
def picture(audit: PresenceAudit, format: str, caption: str) -> bytes:
    """A file of its own, as "svg" or "png"."""
    figure = _figure(audit, WIDE_IN)
    days, calendar = typical_week(audit), audit.exposure.calendar
    footer = (
        f"A typical week, from {calendar.date(days[0])}. Below zero is export. "
        f"The battery is simulated. {caption}"
    )
    # Escaped, or a dollar sign would begin a formula.
    footer = "".join(filter(str.isprintable, footer)).replace("$", r"\$")
    figure.supxlabel(footer, fontsize=8, color="#555555", wrap=True)
    data = io.BytesIO()
    figure.savefig(data, format=format, dpi=130, metadata={"Date": None})
    return data.getvalue()


def _bars(axes: Axes, edges: ArrayLike, heights: ArrayLike, **style: Any) -> None:
    """As `Axes.stairs` draws them, in a fraction of its time."""
    steps = np.append(np.nan_to_num(heights), 0)
    axes.fill_between(edges, steps, step="post", linewidth=0, **style)


def _figure(audit: PresenceAudit, width_in: float) -> Figure:
    calendar, days = audit.exposure.calendar, typical_week(audit)
    figure = Figure((width_in, 5), layout="constrained")
    edges = np.arange(len(days) * calendar.per_day + 1) / calendar.per_day
    names: tuple[MeterName, ...] = ("no_battery", audit.findings.today, "emu")
    for axes, name in zip(figure.subplots(3, sharex=True, sharey=True), names, strict=True):
        meter_kw = audit.meters_w[name][days].ravel() / 1000
        shown = audit.exposure.uncovered(audit.meters_w[name])[days].ravel()
        _bars(axes, edges, shown, color=SHOWN_BEHIND, transform=axes.get_xaxis_transform())
        _bars(axes, edges, meter_kw * shown, color=SHOWN, label="The house shows")
        _bars(axes, edges, meter_kw * ~shown, color=HIDDEN, label="The battery covers it")
        axes.axhline(0, color="#555555", linewidth=0.5)
        axes.set_title(TITLES[name], loc="left", fontsize=10, fontweight="bold")
        if width_in == WIDE_IN:
            hours = shown.sum() / calendar.per_hour
            axes.set_title(f"the house shows for {hours:.0f} hours", loc="right", fontsize=10)
        axes.set(ylabel="kW", xlim=(0, len(days)))
        axes.set_xticks(range(len(days) + 1), [])
        labels = [f"{calendar.date(day):%a}" for day in days]
        axes.set_xticks(np.arange(len(days)) + 0.5, labels, minor=True)
        axes.tick_params(which="minor", length=0)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure
