"""Calendars of days by hours, one for each meter.

Each is an image with one pixel a reading. Its labels are HTML, so they stay readable at any width.
"""

import base64
import io
from html import escape

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.image import imsave

from emu.audit.presence.audit import PresenceAudit
from emu.audit.presence.calendar import Calendar
from emu.audit.presence.findings import MeterName, PresenceFindings
from emu.audit.report import html
from emu.series import Floats

# Export, zero and import. Blue against orange stays apart for colour-blind readers.
COLOURS = LinearSegmentedColormap.from_list(
    "grid", ["#08457e", "#3d87c0", "#9ecae1", "#ffffff", "#fdc67a", "#d9540e", "#4a1004"]
).with_extremes(bad="#b8b8b8")
MOST_LABELS = 13
HEIGHT_REM, DAY_REM = 26, 2.2  # the most, of a calendar and of a day in it


def calendars(audit: PresenceAudit) -> str:
    findings, calendar = audit.findings, audit.exposure.calendar
    pictured = _pictured(findings)
    bare_w = np.abs(audit.meters_w["no_battery"])
    full_w = float(f"{max(np.nanquantile(bare_w, 0.98), 100):.1g}")
    panels = [
        f"<div>{html.text('h3', title)}<figure>"
        f"{_calendar(calendar, audit.meters_w[name], full_w, title)}"
        f"{html.text('figcaption', caption)}</figure></div>"
        for name, (title, caption) in pictured.items()
    ]
    exports = any((audit.meters_w[name] < -0.01 * full_w).any() for name in pictured)
    gaps = " Grey has no reading." if np.isnan(bare_w).any() else ""
    how = f"Each row is a day, from midnight to midnight. White is a meter at zero.{gaps}"
    return (
        f"<section>{html.text('h2', 'Your meter, day by day')}"
        f"{html.text('p', how, 'small')}{_legend(full_w, exports)}"
        f'<div class="calendars">{"".join(panels)}</div></section>'
    )


def _pictured(findings: PresenceFindings) -> dict[MeterName, tuple[str, str]]:
    conditions = findings.conditions
    battery = f"simulated battery of {conditions.capacity_wh / 1000:g} kWh"
    if findings.today == "recorded":
        home = "an estimate of your home" if conditions.unseen_battery else "your home"
        pictured: dict[MeterName, tuple[str, str]] = {
            "no_battery": ("With no battery", "Your use, less any solar power."),
            "recorded": ("As your supplier sees it now", "Your meter, with your battery."),
            "emu": ("With emu", f"A {battery} in {home}, run by emu."),
        }
        if conditions.unseen_battery:
            del pictured["no_battery"]
        return pictured
    if conditions.measured == "meter":
        source = "Your meter's readings."
    else:
        source = f"Your use{', less solar,' if conditions.solar_known else ''} with no battery."
    if conditions.export_known:
        alone = f"A {battery} holds the meter at zero until it is full or empty."
    else:
        alone = f"A {battery} has no solar power to store, so it stands idle."
    return {
        "no_battery": ("As your supplier sees it now", source),
        "self_consumption": ("With self-consumption", alone),
        "emu": ("With emu", "The same battery, run by emu."),
    }


def _calendar(calendar: Calendar, meter_w: Floats, full_w: float, title: str) -> str:
    # The square root lets a lamp show beside an oven.
    shade = np.sign(meter_w) * np.sqrt(np.abs(meter_w) / full_w)
    png = io.BytesIO()
    imsave(png, shade, vmin=-1, vmax=1, cmap=COLOURS, format="png")
    days = "".join(
        f'<span style="top: {100 * (day + 0.5) / calendar.days:.2f}%">{label}</span>'
        for day, label in _day_labels(calendar).items()
    )
    hours = "".join(f"<span>{hour:02}</span>" for hour in range(0, 25, 6))
    return (
        f'<div class="calendar" style="--height: {min(HEIGHT_REM, DAY_REM * calendar.days):g}rem">'
        f'<div class="hours">{hours}</div><div class="days">{days}</div>'
        f'<img alt="{escape(title)}: the meter, by day and hour" '
        f'src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"></div>'
    )


def _day_labels(calendar: Calendar) -> dict[int, str]:
    """Every day, every Monday or every month, whichever fits."""
    dates = dict(enumerate(map(calendar.date, range(calendar.days))))
    for labels in (
        {day: f"{date:%a} {date.day}" for day, date in dates.items()},
        {day: f"{date.day} {date:%b}" for day, date in dates.items() if date.weekday() == 0},
    ):
        if len(labels) <= MOST_LABELS:
            return labels
    months = [(day, date) for day, date in dates.items() if date.day == 1]
    every = -(-len(months) // MOST_LABELS)
    return {day: f"{date:%b}" if every == 1 else f"{date:%b %y}" for day, date in months[::every]}


def _legend(full_w: float, exports: bool) -> str:
    shades = np.linspace(-1 if exports else 0, 1, 7 if exports else 4)
    stops = ", ".join(to_hex(COLOURS((shade + 1) / 2)) for shade in shades)
    most, quarter = f"{full_w / 1000:g}", f"{full_w / 4000:.2g}"
    labels = [f"export {most} kW", "0"] if exports else ["0", quarter]
    spans = "".join(f"<span>{label}</span>" for label in [*labels, f"import {most} kW"])
    return (
        f'<div class="legend"><div style="background: linear-gradient(90deg, {stops})"></div>'
        f"{spans}</div>"
    )
