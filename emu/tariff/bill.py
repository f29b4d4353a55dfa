"""The one bill. The plan, a replay, the audit, the demo and the live savings all reckon by it."""

from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from emu.config import Config
from emu.config.tariff import USUAL_IMPORT_PRICE, PeakConfig
from emu.schedule import DAY_S, month_of, month_start_s
from emu.series import Floats, Registers
from emu.tariff.peak import MonthPeak

WS_PER_KWH = 3.6e6
# Of the usual import price. Cells mostly age by the calendar, so a cycle costs only part of them.
USUAL_WEAR_SHARE = 0.05
Amount = TypeVar("Amount", float, Floats, NDArray[np.float32])


@dataclass(frozen=True)
class Rates(Generic[Amount]):
    """The prices per kWh of one interval, or of many."""

    import_price: Amount
    export_price: Amount
    interval_s: float
    max_export_w: float  # export beyond this earns nothing

    def cost(self, import_w: Amount, export_w: Amount) -> Amount:
        least: Any = min if isinstance(export_w, float) else np.minimum  # numpy is slow on one
        paid_w = least(export_w, self.max_export_w)
        per_kw = import_w * self.import_price - paid_w * self.export_price
        cost: Amount = per_kw * (self.interval_s / WS_PER_KWH)
        return cost

    def net_cost(self, grid_w: Amount) -> Amount:
        """Where power flows one way throughout each interval."""
        import_w = (grid_w + abs(grid_w)) / 2
        return self.cost(import_w, import_w - grid_w)


class Bill(NamedTuple):
    """In the tariff's currency."""

    energy: float  # import less export
    peaks: float = 0.0  # what the months' peaks of import cost
    stored: float = 0.0  # the worth of what the battery holds at the end, beyond what it began with
    wear: float = 0.0  # of the battery, which no supplier bills

    @property
    def paid(self) -> float:
        """To the supplier."""
        return self.energy + self.peaks

    @property
    def settled(self) -> float:
        """With the battery's charge counted, without which a few days would mislead."""
        return self.paid - self.stored


def bill(
    config: Config,
    start_s: Floats,
    interval_s: float,
    meter: Registers,
    prices: tuple[Floats, Floats],
    *,
    stored_wh: float = 0.0,
    given_wh: float = 0.0,
) -> Bill:
    """For the intervals that begin at `start_s`, at their prices of import and of export."""
    rates = Rates(*prices, interval_s, config.limits.export_cap_w)
    peak = config.tariff.peak
    months = monthly_peaks(config, peak, start_s, interval_s, meter.import_w) if peak else []
    return Bill(
        energy=float(rates.cost(*meter).sum()),
        peaks=sum(peak.cost(month.peak_w) * month.share for month in months) if peak else 0.0,
        stored=stored_wh / 1000 * float(rates.import_price.mean()),
        wear=given_wh / 1000 * wear_price(config),
    )


def wear_price(config: Config) -> float:
    """For each kWh that the battery gives."""
    usual = USUAL_WEAR_SHARE * USUAL_IMPORT_PRICE * config.tariff.per_euro
    return usual if config.battery.wear_price is None else config.battery.wear_price


class Month(NamedTuple):
    peak_w: float
    share: float  # of the month that the intervals cover, and so of its fee


def monthly_peaks(
    config: Config, tariff: PeakConfig, start_s: Floats, interval_s: float, import_w: Floats
) -> list[Month]:
    schedule = config.schedule()
    days, day_of_row = np.unique(schedule.local_times_s(start_s) // DAY_S, return_inverse=True)
    month_of_row = np.array([month_of(int(day)) for day in days])[day_of_row]
    months = []
    for month in np.unique(month_of_row).tolist():
        rows, peak = month_of_row == month, MonthPeak(tariff, schedule)
        for at_s, watts in zip(start_s[rows].tolist(), import_w[rows].tolist(), strict=True):
            peak.add(at_s + interval_s, interval_s, watts)
        month_s = month_start_s(month + 1) - month_start_s(month)
        months.append(Month(peak.peak_w, float(rows.sum()) * interval_s / month_s))
    return months
