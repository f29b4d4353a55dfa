"""A change of prices, of the forecast or of the clock moves the target at once."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from emu.control.controller import Controller
from emu.control.messages import Snapshot
from emu.tariff import LiveForecast
from tests.everyday.households import DAY_S, configured, household, sun_w, trained
from tests.support.broker import wait_until
from tests.support.homes import MIDNIGHT
from tests.tariff.test_prices import send

LOAD_W = 800
NIGHTS = {"default": 0.40, "periods": [{"hours": "03:00-05:00", "price": 0.05}]}
FORECAST = {"forecast": {"topic": "sun"}}


class Live:
    """A controller at privacy 0, with a battery that is nearly empty and two weeks learnt."""

    def __init__(self, import_price, peak_w=0, executor=None, **sections):
        tariff = {"import_price": import_price, "export_price": 0.02}
        config = configured(0, tariff=tariff, **sections)
        past = household(np.full(14 * 48, float(LOAD_W)), sun_w([peak_w] * 14))
        self.forecast = LiveForecast(config)
        self.strategy = trained(config, past, past, forecast=self.forecast, executor=executor)
        self._controller, self._now_s = Controller(config, self.strategy), 0

    def send(self, values):
        send(self.forecast, MIDNIGHT, values)

    def command_w(self, hour, after_s=1, solar_w=0.0):
        self._now_s += after_s
        house_w = LOAD_W - (solar_w or 0)
        now = Snapshot(MIDNIGHT + 3600 * hour, self._now_s, (), 0.0, house_w, 10.0, solar_w)
        return self._controller.step(now).battery_w


@pytest.mark.parametrize("threaded", [False, True])
def test_corrected_prices_stop_the_charging_within_the_quarter_hour(threaded):
    with ThreadPoolExecutor(1) as executor:
        live = Live({"topic": "buy"}, executor=executor if threaded else None)
        live.send([0.05] + [0.4] * 47)
        wait_until(lambda: live.command_w(0.01, after_s=0.01) > 4000)
        live.send([0.9] + [0.4] * 47)
        wait_until(lambda: live.command_w(0.02, after_s=0.01) <= 0)


def test_a_step_of_the_clock_past_the_cheap_hours_stops_the_charging():
    live = Live(NIGHTS)
    assert live.command_w(4 + 46 / 60) > 4000
    assert live.command_w(5 + 46 / 60) <= 0


def test_nothing_is_bought_on_a_clock_in_1970():
    live = Live(NIGHTS)
    same_night_h = 4.5 - MIDNIGHT // DAY_S * 24
    assert live.command_w(same_night_h) <= 0
    assert live.command_w(4.5) > 4000


def test_nothing_is_sold_on_a_feed_of_zeros():
    live = Live({"topic": "buy"})
    live.send([0] * 37)
    assert -LOAD_W <= live.command_w(0.01) <= 0


def test_a_forecast_of_zeros_after_sunny_weeks_buys_no_more_than_no_forecast():
    plain, failed, dull = (Live(NIGHTS, 9000, solar=FORECAST) for _ in range(3))
    failed.send([0] * 48)
    dull.send(([0] * 8 + [50] * 8 + [0] * 8) * 2)
    assert failed.command_w(3) == plain.command_w(3)
    assert failed.strategy.planned() == plain.strategy.planned()
    dull.command_w(3)
    assert dull.strategy.planned()[3].soc_pct > plain.strategy.planned()[3].soc_pct + 20


@pytest.mark.parametrize(("forecast_w", "set_aside"), [(50, True), (2500, False)])
def test_a_forecast_is_set_aside_once_the_panels_give_far_more(forecast_w, set_aside):
    live = Live(NIGHTS, 9000, solar=FORECAST)
    live.send(([0] * 8 + [forecast_w] * 8 + [0] * 8) * 2)
    for quarter in range(40, 45):
        live.command_w(quarter / 4, after_s=900, solar_w=4000.0)
    assert ("far more than it says" in live.strategy.cause) == set_aside
    if set_aside:
        assert max(slot.soc_pct for slot in live.strategy.planned()[:10]) > 95


def test_a_forecast_that_cannot_be_used_without_a_solar_reading_is_named():
    live = Live(NIGHTS, solar=FORECAST)
    live.send(([0] * 8 + [3000] * 8 + [0] * 8) * 2)
    for hour in (1, 1.25):
        live.command_w(hour, after_s=900, solar_w=None)
    assert "Set solar.source" in live.strategy.cause


def test_a_forecast_is_used_before_any_sun_has_been_measured():
    live = Live(NIGHTS, solar=FORECAST)
    live.send(([0] * 8 + [6000] * 8 + [0] * 8) * 2)
    live.command_w(6)
    assert max(slot.soc_pct for slot in live.strategy.planned()[:20]) > 95
