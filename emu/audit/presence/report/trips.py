"""What hiding a trip would cost, in sentences."""

from collections.abc import Iterator
from datetime import date

from emu.audit.presence.findings import PresenceFindings, TripMonth
from emu.audit.presence.hiding_trips import HEATER_W
from emu.audit.presence.report.formats import kilowatts
from emu.audit.report.wording import listed


def hiding_trips(findings: PresenceFindings) -> Iterator[str]:
    months = findings.hiding_trips
    if not months:
        return
    costs = sorted(month.cost_per_day for month in months)
    span = " to ".join(dict.fromkeys(f"{cost:.2f}" for cost in (costs[0], costs[-1])))
    currency = findings.conditions.currency
    kwh = sum(month.energy_kwh for month in months) / len(months)
    yield (
        f"emu can make the meter of an empty house look lived in, if you turn that on. A day away "
        f"would then cost about {span} {currency or 'in your currency'} more, as some "
        f"{kwh:.0f} kWh are curtailed or burnt. That is an estimate, and no part of the bills here."
    )
    if months[0].own_means_suffice is not None:
        own = [month for month in months if month.own_means_suffice]
        yield f"The means and the budget in your config suffice {_when(own, months)}."
        return
    heater = f"a heater of {kilowatts(HEATER_W)}"
    with_heater = _when([month for month in months if month.with_heater_suffices], months)
    if findings.conditions.solar_known:
        alone = _when([month for month in months if month.curtailing_suffices], months)
        yield f"Curtailing alone would suffice {alone}. With {heater} too, {with_heater}."
    else:
        yield f"With no solar power to curtail, {heater} would suffice {with_heater}."


def _when(some: list[TripMonth], months: list[TripMonth]) -> str:
    if len(some) in (0, len(months)):
        return f"in {'each' if some else 'none'} of these months"
    fewer = some if 2 * len(some) <= len(months) else [m for m in months if m not in some]
    names = dict.fromkeys(f"{date.fromisoformat(f'{month.month}-01'):%B}" for month in fewer)
    return f"{'only' if fewer is some else 'except'} in {listed(list(names))}"
