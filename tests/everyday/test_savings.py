"""What the policy saves and hides, in each kind of home."""

from dataclasses import replace

import numpy as np
import pytest

from emu.tariff import ReplayForecast
from tests.everyday.households import (
    CHEAP_NIGHTS,
    PER_DAY,
    bill,
    configured,
    hours,
    household,
    lively_load_w,
    market_prices,
    run,
    self_consumption,
    share_kept,
    share_shown,
    sun_w,
    usual_load_w,
)
from tests.support.homes import at

PEAKS_W = [2600, 900, 3000, 2200, 1200, 2800, 2500]
DAYS = len(PEAKS_W)


def home(seed, solar=True, market=False, scale=1):
    solar_w = scale * sun_w(np.roll(PEAKS_W, seed)) if solar else None
    buy = market_prices(DAYS, seed) if market else None
    return household(scale * lively_load_w(DAYS, seed), solar_w, buy)


def test_with_nothing_learnt_it_is_self_consumption():
    history = household(2 * lively_load_w(2), sun_w([7000, 1000]), market_prices(2))
    expected_w, _ = self_consumption(history.house_w)
    assert expected_w.min() < -1000 and expected_w.max() > 1000  # it gets full, and empty
    assert run(configured(), history).meter_w == pytest.approx(expected_w, abs=15)


def test_at_privacy_0_on_a_flat_tariff_it_is_self_consumption():
    trace = run(configured(0), home(0), home(1))
    expected_w, end_pct = self_consumption(trace.house_w)
    assert bill(trace) == pytest.approx(bill(trace, expected_w, end_pct), abs=0.02)
    assert trace.meter_w == pytest.approx(expected_w, abs=30)


@pytest.mark.parametrize("peak_w", [0, 1200])
def test_at_privacy_0_it_is_near_the_optimum_of_a_repeating_day(peak_w):
    history = household(usual_load_w(6), sun_w([peak_w] * 6))
    assert 0.96 < share_kept(run(configured(0, tariff=CHEAP_NIGHTS), history, history)) < 1.001


@pytest.mark.parametrize(("solar", "market"), [(True, False), (False, True), (True, True)])
def test_it_keeps_the_savings_and_shows_less_than_self_consumption(solar, market):
    trace = run(configured(), home(0, solar, market), home(1, solar, market))
    assert share_kept(trace) > 0.85
    assert share_shown(trace) < 0.5 * share_shown(trace, self_consumption(trace.house_w)[0])


def test_with_nothing_to_earn_it_hides_for_less_than_the_round_trips_loss():
    trace = run(configured(), home(0, solar=False), home(1, solar=False))
    assert share_shown(trace) < 0.1
    assert bill(trace) < bill(trace, trace.house_w) * (1 + (1 / 0.95**2 - 1) / 2)


def test_with_nothing_to_earn_or_to_hide_the_battery_rests():
    trace = run(configured(0), home(0, solar=False), home(1, solar=False))
    assert np.abs(trace.battery_w[2 * PER_DAY :]).max() < 1


def test_more_privacy_shows_less_and_costs_more():
    open_, hidden = (run(configured(each), home(0), home(1)) for each in (0, 10))
    assert share_shown(hidden) < share_shown(open_) / 4
    assert bill(hidden) > bill(open_)


def test_solar_that_emu_cannot_read_is_still_stored():
    history, past = (replace(home(seed), solar_w=None) for seed in (0, 1))
    trace = run(configured(), history, past)
    assert share_kept(trace) > 0.8
    assert share_shown(trace) < share_shown(trace, self_consumption(trace.house_w)[0])


def test_a_solar_forecast_lowers_the_bill():
    history = household(usual_load_w(6), sun_w([3000, 200, 200, 3000, 200, 3000]))
    config = configured(0, tariff=CHEAP_NIGHTS)

    class Forecast(ReplayForecast):
        def solar_w(self, start_s, slot_s):
            middles_s = (history.start_s + history.end_s) / 2
            return np.interp(start_s + slot_s / 2, middles_s, history.solar_w, right=np.nan)

    told = share_kept(run(config, history, history, forecast=Forecast(config, history)))
    assert told > max(0.93, share_kept(run(config, history, history)) + 0.02)


def test_it_buys_in_the_cheap_quarter_of_each_hour():
    cheap = np.arange(3 * 96) % 4 == 1
    history = household(usual_load_w(3, 900), buy=np.where(cheap, 0.10, 0.40), step_s=900)
    trace = run(configured(), history, history, interval_s=900)
    assert trace.meter_w[cheap].sum() > 0.95 * trace.meter_w.clip(0).sum()


@pytest.mark.parametrize("privacy", [0, 5])
def test_it_fills_the_battery_while_it_is_paid_to(privacy):
    paid = (hours(2) > 12) & (hours(2) < 15)
    history = household(usual_load_w(2), buy=np.where(paid, -0.20, 0.30), sell=-0.25 * paid)
    trace = run(configured(privacy), history, household(usual_load_w(4)))
    assert trace.soc_pct.reshape(2, -1)[:, 29].min() > 93  # at 15:00
    assert trace.meter_w[~paid].clip(0).sum() < 0.05 * trace.meter_w[paid].sum()


@pytest.mark.parametrize(("eve", "length_h"), [("2026-03-28", 23), ("2026-10-24", 25)])
def test_the_cheap_hours_follow_the_clock_when_it_changes(eve, length_h):
    tariff = {"import_price": {"default": 0.3, "periods": [{"hours": "04:00-07:00", "price": 0.1}]}}
    load_w = np.full(2 * (48 + length_h), 350.0)
    history = household(load_w, start_s=at(f"{eve} 00:00"))
    trace = run(configured(tariff=tariff), history, history)
    cheap = np.zeros(len(load_w), dtype=bool)
    for first_h in (4, length_h + 4, length_h + 28):
        cheap[2 * first_h : 2 * first_h + 6] = True
    assert trace.import_price == pytest.approx(np.where(cheap, 0.1, 0.3))
    assert trace.meter_w[cheap].sum() > 0.95 * trace.meter_w.clip(0).sum()


@pytest.mark.parametrize(
    ("capacity_wh", "power_w", "scale"), [(1000, 800, 1), (2500, 800, 1), (60_000, 20_000, 6)]
)
def test_small_and_large_batteries_keep_their_savings(capacity_wh, power_w, scale):
    battery = {"capacity_wh": capacity_wh, "max_charge_w": power_w, "max_discharge_w": power_w}
    trace = run(configured(battery=battery), home(0, scale=scale), home(1, scale=scale))
    today_w, _ = self_consumption(trace.house_w, capacity_wh, power_w)
    assert share_kept(trace, capacity_wh, power_w) > 0.8
    assert share_shown(trace) < share_shown(trace, today_w)
    assert np.abs(trace.battery_w).max() <= power_w + 0.01
