"""Prices and the solar forecast, as a policy sees them, and the money that a battery saves."""

from emu.tariff.forecast import Forecast
from emu.tariff.live import Feed, LiveForecast
from emu.tariff.replay import ReplayForecast
from emu.tariff.savings import Savings

__all__ = ["Feed", "Forecast", "LiveForecast", "ReplayForecast", "Savings"]
