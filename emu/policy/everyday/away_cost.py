"""What a day of a stand-in household costs, and whether its energy can be spent."""

from typing import NamedTuple

import numpy as np

from emu.config import Config
from emu.control.strategy import AwayOutlook, Means
from emu.series import Floats

IDLE_QUANTILE = 0.1  # of a home's load, for what it draws when empty
QUIET_QUANTILE = 0.2  # of its days, for a quiet one
FEWEST_DAYS = 5  # to draw on, however small the budget
# A disguise hides nothing unless it comes near to a quiet day at home.
LEAST_SPENT, LEAST_PAID = 0.85, 0.5
OUTING_SHARE = 0.25  # of a quiet day's energy


class Season(NamedTuple):
    """What the last weeks were like. Each row is a day, in any number of equal steps."""

    loads_w: Floats
    solar_w: Floats  # one row of zeros where there are no panels
    import_price: float
    export_price: float


class AwayCost:
    def __init__(self, config: Config, season: Season) -> None:
        self._season, self._hours = season, 24 / season.loads_w.shape[1]
        self._usable_wh = config.usable_wh[1] - config.usable_wh[0]
        battery = config.battery.build()
        self._efficiency = battery.charge_efficiency * battery.discharge_efficiency
        self._most_export_w = config.limits.export_cap_w
        budget = config.away.budget_per_day if config.away else None
        self._budget = np.inf if budget is None else budget
        self.idle_w = float(np.quantile(season.loads_w, IDLE_QUANTILE))
        self._costs = self.of_days(season.loads_w)

    def of_days(self, loads_w: Floats) -> Floats:
        """What each of these days adds to the bill of the empty house, in the season's weather."""
        empty_w = np.full((1, loads_w.shape[1]), self.idle_w)
        return np.asarray(self._bills(np.maximum(loads_w, self.idle_w)) - self._bills(empty_w))

    def affordable(self) -> list[int]:
        """The days that fit the budget, from the quietest up."""
        cheapest = np.argsort(self._costs)[: max((self._costs <= self._budget).sum(), FEWEST_DAYS)]
        return sorted(cheapest.tolist(), key=lambda day: self._season.loads_w[day].sum())

    def within_budget(self, load_w: Floats) -> Floats:
        cost = float(self.of_days(load_w[None])[0])
        share = self._budget / cost if cost > self._budget else 1.0
        return np.asarray(self.idle_w + share * (load_w - self.idle_w))

    def outlook(self, means: Means) -> AwayOutlook:
        season, hours = self._season, self._hours
        played_w = np.array([self.within_budget(season.loads_w[day]) for day in self.affordable()])
        quiet_wh = float(np.quantile(self._added_wh(season.loads_w), QUIET_QUANTILE))
        spendable_wh = 24 * means.load_w + means.curtails * hours * season.solar_w.sum(axis=1)
        spent_wh = float(np.minimum(spendable_wh, quiet_wh).mean())
        paid = self._budget >= LEAST_PAID * float(np.quantile(self._costs, QUIET_QUANTILE))
        energy_wh = float(self._added_wh(played_w).mean())
        spare_wh = hours * (season.solar_w - played_w.mean(axis=0)).clip(0).sum(axis=1)
        return AwayOutlook(
            cost_per_day=float(self.of_days(played_w).mean()),
            energy_wh=energy_wh,
            spendable_wh=float(np.minimum(spendable_wh, energy_wh).mean()),
            within_budget=paid,
            hides_days=paid and spent_wh >= LEAST_SPENT * quiet_wh,
            hides_outings=paid and spent_wh + means.storage_wh >= OUTING_SHARE * quiet_wh,
            spare_solar_wh=means.curtails * float(np.quantile(spare_wh, QUIET_QUANTILE)),
        )

    def _added_wh(self, loads_w: Floats) -> Floats:
        return np.asarray(self._hours * (loads_w - self.idle_w).clip(0).sum(axis=1))

    def _bills(self, loads_w: Floats) -> Floats:
        """Each load's mean bill over the days of sun, with the battery cycled once a day."""
        season = self._season
        house_w = loads_w[:, None] - season.solar_w
        short_wh = self._hours * house_w.clip(0).sum(axis=2)
        spare_wh = self._hours * (-house_w).clip(0).sum(axis=2)
        stored_wh = np.minimum(spare_wh, short_wh / self._efficiency).clip(max=self._usable_wh)
        exportable_wh = self._hours * (-house_w).clip(0, self._most_export_w).sum(axis=2)
        bills = season.import_price * (short_wh - self._efficiency * stored_wh)
        bills -= season.export_price * np.minimum(spare_wh - stored_wh, exportable_wh)
        return np.asarray(bills.mean(axis=1) / 1000)
