"""Money, shares, times and dates as the presence audit writes them."""

from datetime import date

from emu.audit.presence.findings import PresenceFindings, Shown
from emu.clamp import clamp

NONE = "\u2013"


def whole(amount: float) -> str:
    return f"{round(amount):,}".replace("-", "\u2212")


def yearly(findings: PresenceFindings, amount: float) -> str:
    """A sum always has its currency and its period."""
    currency = findings.conditions.currency
    return f"{whole(amount)} {f'{currency} a year' if currency else 'a year in your currency'}"


def kilowatts(watts: float) -> str:
    return f"{watts / 1000:.1f}\u00a0kW"


def percent(part: float) -> str:
    return f"{clamp(part, 0, 1) * 100:.0f}\u00a0%"


def share(events: Shown) -> str:
    return percent(events.shown / events.of) if events.of else NONE


def clock(hours: float) -> str:
    hour, minute = divmod(round(hours * 60), 60)
    return f"{hour % 24:02}:{minute:02}"


def dates(first_date: str, last_date: str) -> str:
    first, last = date.fromisoformat(first_date), date.fromisoformat(last_date)
    end = f"{last.day} {last:%B %Y}"
    if first.year != last.year:
        return f"{first.day} {first:%B %Y} to {end}"
    if first.month != last.month:
        return f"{first.day} {first:%B} to {end}"
    return end if first == last else f"{first.day} to {end}"


def prices(span: tuple[float, float]) -> str:
    return " to ".join(dict.fromkeys(f"{price:.3f}".removesuffix("0") for price in span))
