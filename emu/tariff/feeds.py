"""From a feed's payload to values by quarter, with nonsense refused; and the fees on top."""

from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from emu.config import Config
from emu.config.tariff import PER_EURO, ForecastConfig, PriceConfig, TariffConfig
from emu.schedule import QUARTER_S
from emu.tariff.forecast import FixedPrice, price_table
from emu.tariff.payload import Series, Unreadable, read_series
from emu.tariff.quarters import Floats, Quarters, quantile
from emu.tariff.shapes import PRICE_SHAPES, SOLAR_SHAPES

# In euros a kWh. Australia's market is capped near 12, and no day of Europe's has averaged 1.
HIGHEST_SPIKE, HIGHEST_FOR_HOURS, LOWEST_PEAK = 15.0, 2.5, 0.0005
HIGHEST_SOLAR_W = 200_000
# In quarters. No market stays at exactly 0 this long, and only a polar night is this dark.
BLANK_RUN = 4 * 21
_MINUTES = QUARTER_S // 60


def read_prices(payload: object, config: Config, side: PriceConfig, first: int, end: int) -> Floats:
    """The feed's own price per kWh in each of these quarters, or NaN."""
    series = read_series(payload, PRICE_SHAPES, config.zone, side.path, side.area, side.unit)
    prices = _by_quarter(series, first, end)
    _check_prices(prices[~np.isnan(prices)], series.currency, config.tariff, side)
    return prices


def blanks(values: Floats) -> NDArray[np.bool_]:
    """Where a feed has put zeros in place of what it could not get."""
    zero = values == 0
    runs = np.cumsum(~zero)
    return np.asarray(zero & (np.bincount(runs, weights=zero)[runs] >= BLANK_RUN))


def with_fees(sent: Quarters, side: PriceConfig, zone: ZoneInfo) -> Quarters:
    """What the owner pays or gets."""
    gross = sent.values * (1 + side.markup_pct / 100) + _fees(sent, side, zone)
    return Quarters(sent.first, gross * (1 + side.tax_pct / 100))


def without_fees(paid: Quarters, side: PriceConfig, zone: ZoneInfo) -> Quarters:
    net = paid.values / (1 + side.tax_pct / 100) - _fees(paid, side, zone)
    return Quarters(paid.first, (net / ((1 + side.markup_pct / 100) or 1)).round(9))


def _fees(prices: Quarters, side: PriceConfig, zone: ZoneInfo) -> Floats:
    if not len(prices.values):
        return prices.values
    return FixedPrice(zone, price_table(side.periods, side.fees)).between(prices.first, prices.end)


def read_solar_w(
    payload: object, config: Config, forecast: ForecastConfig, first: int, end: int
) -> Floats:
    series = read_series(payload, SOLAR_SHAPES, config.zone, forecast.path, unit=forecast.unit)
    if any(not -100 <= row.value <= HIGHEST_SOLAR_W for row in series.rows):
        raise Unreadable(f'it is below 0 or above {HIGHEST_SOLAR_W // 1000} kW. Set unit = "W"')
    return np.maximum(_by_quarter(series, first, end), 0.0)


def _by_quarter(series: Series, first: int, end: int) -> Floats:
    middles_s = (np.arange(first * _MINUTES, end * _MINUTES) + 0.5) * 60
    minutes = np.full(len(middles_s), np.nan)
    if series.shape and series.shape.instants and series.rows:
        times_s, _, values = zip(*series.rows, strict=True)
        minutes = np.interp(middles_s, times_s, values, left=np.nan, right=np.nan)
    else:
        for row in series.rows:
            start, stop = np.searchsorted(middles_s, (row.start_s, row.end_s))
            minutes[start:stop] = row.value
    known = (~np.isnan(minutes)).reshape(-1, _MINUTES).sum(axis=1)
    if series.rows and not known.any():
        raise Unreadable("none of it is for this week. Check the sender, and this computer's clock")
    with np.errstate(over="ignore", invalid="ignore"):
        sums = np.nansum(minutes.reshape(-1, _MINUTES), axis=1)
    return np.asarray(sums / np.where(known, known, np.nan)).round(9)


def _check_prices(
    prices: Floats, currency: str | None, tariff: TariffConfig, side: PriceConfig
) -> None:
    if not len(prices):
        return
    currency = (currency or "").upper()
    if tariff.currency and currency in PER_EURO and currency != tariff.currency:
        raise Unreadable(
            f"it is in {currency}, and tariff.currency is {tariff.currency}. Make them the same"
        )
    per_euro, sizes = PER_EURO.get(currency, tariff.per_euro), np.abs(prices)
    too_high = sizes.max() > (tariff.max_price or HIGHEST_SPIKE * per_euro)
    if too_high or (not tariff.max_price and quantile(sizes, 0.75) > HIGHEST_FOR_HOURS * per_euro):
        raise Unreadable(
            "its prices are too high for a kWh. If they are in cents or per MWh, set "
            'unit = "cents_per_kwh" or "per_mwh". If they are right, set tariff.'
            + ("max_price" if tariff.currency or tariff.max_price else "currency")
        )
    if side.unit and side.unit != "per_kwh" and 0 < sizes.max() < LOWEST_PEAK * per_euro:
        raise Unreadable(
            f'with unit = "{side.unit}", its prices are next to nothing. Take unit out'
        )
