"""What it would cost to hide a trip from this home, month by month. It is emu's own estimate."""

import numpy as np

from emu.audit.presence.calendar import Calendar
from emu.audit.presence.findings import TripMonth
from emu.audit.presence.simulation import Simulation
from emu.control.strategy import Means
from emu.policy.everyday.away_cost import FEWEST_DAYS, AwayCost, Season

HEATER_W = 2000


def trip_months(
    simulation: Simulation, calendar: Calendar, days_away: list[str]
) -> list[TripMonth]:
    """Those with enough whole days at home."""
    config, history = simulation.config, simulation.history
    excluded_w = 0.0 if history.excluded_w is None else history.excluded_w
    loads_w = calendar.grid(history.load_w - excluded_w)
    solar_w = calendar.grid(history.load_w - history.house_w).clip(0)
    buy, sell = calendar.grid(simulation.import_price), calendar.grid(simulation.export_price)
    usable = np.isfinite(loads_w).all(axis=1)
    usable &= ~np.isin([str(calendar.date(day)) for day in range(calendar.days)], days_away)
    if history.away is not None:
        usable &= ~(calendar.grid(history.away) > 0).any(axis=1)
    own = Means.of(config.away.curtail_solar, config.dump_loads) if config.away else None
    months = []
    for month in calendar.months():
        days = np.arange(calendar.days)[month][usable[month]]
        if len(days) < FEWEST_DAYS:
            continue
        prices = max(float(buy[days].mean()), 0.0), float(sell[days].clip(0).mean())
        cost = AwayCost(config, Season(loads_w[days], solar_w[days], *prices))
        curtailing = cost.outlook(Means(curtails=True))
        months.append(
            TripMonth(
                month=f"{calendar.date(days[0]):%Y-%m}",
                cost_per_day=curtailing.cost_per_day,
                energy_kwh=curtailing.energy_wh / 1000,
                curtailing_suffices=curtailing.hides_days,
                with_heater_suffices=cost.outlook(Means(True, HEATER_W)).hides_days,
                own_means_suffice=cost.outlook(own).hides_days if own else None,
            )
        )
    return months
