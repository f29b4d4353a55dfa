"""The record and the plan, as the page shows them: today, yesterday, tomorrow and the week."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from itertools import groupby
from statistics import fmean
from typing import NamedTuple
from zoneinfo import ZoneInfo

from markupsafe import Markup

from emu.schedule import QUARTER_S
from emu.web.charts import Curve, chart, scale, steps
from emu.web.messages import HeardPlan
from emu.web.record import Quarter

LEAST_TOP_KW = 0.5


class Day(NamedTuple):
    date: date
    span_s: tuple[float, float]
    quarters: list[Quarter]

    def total(self, name: str) -> float | None:
        """One of the daemon's totals for the day, as it was last heard."""
        values = (getattr(each, name) for each in reversed(self.quarters))
        return next((value for value in values if value is not None), None)

    def curve(self, name: str, filled: bool = False) -> Curve:
        powers_w = [(each.start_s, getattr(each, f"{name}_w")) for each in self.quarters]
        powers_kw = [(at_s, watts and watts / 1000) for at_s, watts in powers_w]
        return Curve(name, steps(powers_kw, QUARTER_S), filled)


class Spell(NamedTuple):
    """A stretch of the plan with one action."""

    start: datetime
    action: str
    soc_pct: float  # at its end


def week(quarters: Sequence[Quarter], today: date, zone: ZoneInfo) -> list[Day]:
    """Today first."""
    days = []
    for day in (today - timedelta(back) for back in range(7)):
        start_s, end_s = (
            datetime.combine(each, time(), zone).timestamp() for each in (day, day + timedelta(1))
        )
        within = [each for each in quarters if start_s <= each.start_s < end_s]
        days.append(Day(day, (start_s, end_s), within))
    return days


def week_total(days: Sequence[Day], name: str) -> float | None:
    known = [value for day in days if (value := day.total(name)) is not None]
    return sum(known) if known else None


def shown_pct(days: Sequence[Day]) -> float | None:
    """The share of the time that was not hidden, as while emu was off. Days weigh by length."""
    known = [day for day in days if day.total("covered_pct") is not None]
    shares_pct = [100 - (day.total("covered_pct") or 0) for day in known]
    lengths_s = [day.quarters[-1].start_s + QUARTER_S - day.span_s[0] for day in known]
    return fmean(shares_pct, lengths_s) if known else None


def day_charts(days: Sequence[Day], zone: ZoneInfo) -> list[Markup | None]:
    """All on one scale. None for a day of which nothing is known."""
    curves = [
        [day.curve("solar", True), day.curve("load", True), day.curve("meter")] for day in days
    ]
    marks = scale([value for each in curves for value in _values(each)], LEAST_TOP_KW)
    return [
        chart(f"The house and the meter on {day.date:%A}", each, day.span_s, zone, marks, "kW")
        if _values(each)
        else None
        for day, each in zip(days, curves, strict=True)
    ]


def plan_charts(plan: HeardPlan, zone: ZoneInfo) -> dict[str, Markup]:
    if not (plan.slots and plan.slot_s):
        return {}
    length_s, starts_s = plan.slot_s, [slot.start.timestamp() for slot in plan.slots]
    span_s = (starts_s[0], starts_s[0] + length_s * len(starts_s))

    def curve(css_class: str, name: str, divisor: float = 1, filled: bool = False) -> Curve:
        values = [getattr(slot, name) / divisor for slot in plan.slots]
        return Curve(css_class, steps(list(zip(starts_s, values, strict=True)), length_s), filled)

    powers = [
        curve("solar", "solar_w", 1000, filled=True),
        curve("load", "load_w", 1000, filled=True),
        curve("meter", "target_w", 1000),
    ]
    prices = [curve("sell", "export_price"), curve("buy", "import_price")]
    ends = [(slot.start.timestamp() + length_s, slot.soc_pct) for slot in plan.slots]
    charge = [Curve("battery", ends, filled=True), Curve("battery", ends)]
    power_marks, price_marks = scale(_values(powers), LEAST_TOP_KW), scale(_values(prices), 0.1)
    return {
        "power": chart("The planned sun, load and meter", powers, span_s, zone, power_marks, "kW"),
        "charge": chart("The planned charge", charge, span_s, zone, [0, 50, 100], "%", 105),
        "price": chart("The prices", prices, span_s, zone, price_marks, height=105),
    }


def spells(plan: HeardPlan, zone: ZoneInfo) -> list[Spell]:
    runs = (list(slots) for _, slots in groupby(plan.slots, lambda slot: slot.action))
    return [Spell(run[0].start.astimezone(zone), run[0].action, run[-1].soc_pct) for run in runs]


def _values(curves: Sequence[Curve]) -> list[float]:
    return [value for curve in curves for _, value in curve.points if value is not None]
