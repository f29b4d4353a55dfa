"""A config's markup, fees and tax, for a history whose prices are the market's."""

from dataclasses import replace

import numpy as np

from emu.audit.presence.findings import Fees
from emu.config import Config
from emu.config.tariff import PriceConfig
from emu.series import Floats, History
from emu.tariff.feeds import with_fees
from emu.tariff.quarters import Quarters, slot_means

BELOW_FEES_SHARE = 0.15  # of the time; a final price is that low only while the market is negative


def with_configs_fees(config: Config, history: History) -> tuple[History, Fees | None]:
    """They are added where the history's prices are too low to hold them already."""
    buy, sell = config.tariff.import_price, config.tariff.export_price
    if history.import_price is None or not _has_fees(buy):
        return history, None

    def billed(side: PriceConfig, market: Floats) -> Floats:
        sent = Quarters.from_rows(history.start_s, history.end_s, market)
        paid = with_fees(sent, side, config.zone)
        return slot_means(paid.between, history.start_s, history.end_s[0] - history.start_s[0])

    fees_alone = billed(buy, np.zeros(len(history.start_s)))
    if np.mean(history.import_price < fees_alone) < BELOW_FEES_SHARE:
        return history, "left_out"
    history = replace(history, import_price=billed(buy, history.import_price))
    if history.export_price is not None and _has_fees(sell):
        history = replace(history, export_price=billed(sell, history.export_price))
    return history, "added"


def _has_fees(side: PriceConfig) -> bool:
    return side.dynamic and bool(side.markup_pct or side.fees or side.tax_pct or side.periods)
