"""Prices and the solar forecast, as a policy sees them, and the money that a battery saves."""

from emu.tariff.forecasts import Forecasts
from emu.tariff.outlook import Feed, Outlook
from emu.tariff.replay import ReplayOutlook
from emu.tariff.savings import Savings

__all__ = ["Feed", "Forecasts", "Outlook", "ReplayOutlook", "Savings"]
