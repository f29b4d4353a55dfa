"""The battery's wear, and charge that must be there by a time."""

import numpy as np
import pytest

from emu.control.order import ChargeGoal
from emu.simulator.replay import replay
from tests.everyday.households import (
    DAY_S,
    bill,
    configured,
    hours,
    household,
    lively_load_w,
    run,
    sun_w,
    trained,
)
from tests.support.homes import MIDNIGHT

NIGHTS = {
    "import_price": {"default": 0.28, "periods": [{"hours": "23:30-05:30", "price": 0.08}]},
    "export_price": 0.05,
}
PAST = household(lively_load_w(14, seed=9))


def cycles_a_day(trace):
    return -trace.battery_w.clip(max=0).mean() * 24 / 10_000


@pytest.mark.parametrize("wear_price", [0.02, None])
def test_it_does_not_cycle_for_a_spread_that_the_wear_would_eat(wear_price):
    buy = (0.10 + np.random.default_rng(0).uniform(-0.004, 0.004, 4 * 48)).round(4)
    history = household(lively_load_w(4), buy=buy, sell=buy + 0.015)
    free, priced = (
        run(configured(battery={"wear_price": each}), history, PAST) for each in (0, wear_price)
    )
    assert cycles_a_day(free) > 2
    assert cycles_a_day(priced) <= 1


def test_wear_does_not_keep_it_from_a_spread_that_pays():
    history = household(lively_load_w(4))
    free, priced = (
        run(configured(0, {"wear_price": each}, tariff=NIGHTS), history, PAST) for each in (0, 0.02)
    )
    assert bill(priced) == pytest.approx(bill(free), rel=0.03)


def full_days(trace):
    return np.unique(np.flatnonzero(trace.soc_pct >= 99.5) // 48)


@pytest.mark.slow
def test_it_is_full_as_often_as_asked_on_days_that_follow_no_rhythm_and_at_little_cost():
    history, past = household(lively_load_w(57) * 0.3), household(lively_load_w(14, 9) * 0.3)
    never, asked = (
        run(configured(battery={"full_every_days": each}, tariff=NIGHTS), history, past)
        for each in (None, 14)
    )
    assert len(full_days(never)) < len(full_days(asked))
    gaps = np.diff([0, *full_days(asked), 56])
    assert gaps.max() <= 14
    assert len(set(gaps[1:-1][gaps[1:-1] > 1])) > 1
    assert bill(asked) < bill(never) + 1.0


def test_the_day_of_the_next_full_charge_outlasts_a_restart():
    config = configured(battery={"full_every_days": 4}, tariff=NIGHTS)
    past, full = household(lively_load_w(14, 9) * 0.3), []
    memory = trained(config, past, past).remember()
    for day in range(5):
        history = household(np.full(48, 100.0), start_s=MIDNIGHT + day * DAY_S)
        (strategy := trained(config, history, seed=day)).recall(memory)
        full.append(replay(config, history, strategy, soc_pct=20).soc_pct.max() >= 99.5)
        memory = strategy.remember()
    assert not full[0]
    assert any(full)


@pytest.mark.parametrize("privacy", [0, 5])
def test_a_raised_reserve_is_reached_in_the_cheap_hours(privacy):
    cheap = {"default": 0.28, "periods": [{"hours": "07:00-11:00", "price": 0.08}]}
    config = configured(
        privacy, {"initial_soc_pct": 70}, limits={"reserve_pct": 90}, tariff={"import_price": cheap}
    )
    trace = run(config, household(lively_load_w(2)), PAST)
    assert trace.soc_pct[:14] == pytest.approx(70, abs=3)
    assert trace.soc_pct[21:].min() >= 89.9


@pytest.mark.parametrize("privacy", [0, 5])
@pytest.mark.parametrize("solar", [False, True])
def test_a_goal_is_met_by_its_time_in_the_cheapest_hours_and_then_ends(privacy, solar):
    hour = hours(2)
    buy = np.where((hour > 2) & (hour < 5), 0.27, 0.30)
    solar_w = sun_w([3000] * 2) if solar else None
    history = household(lively_load_w(2), solar_w, buy=buy)
    past = household(lively_load_w(14, 9), sun_w([3000] * 14) if solar else None)
    config = configured(privacy, {"initial_soc_pct": 10})
    strategy = trained(config, history, past)
    strategy.require("storm", ChargeGoal(80, MIDNIGHT + 7 * 3600, MIDNIGHT + 9 * 3600))
    trace = replay(config, history, strategy).trace(1800)
    assert trace.soc_pct[13:18].min() >= 80
    assert trace.soc_pct[9] - trace.soc_pct[3] > 50
    assert trace.soc_pct[48:].min() < 50


def test_a_goal_at_one_flat_price_is_met_too_and_one_that_is_dropped_is_not():
    config, history = configured(0, {"initial_soc_pct": 10}), household(lively_load_w(1))
    for dropped in (False, True):
        strategy = trained(config, history, PAST)
        strategy.require("storm", ChargeGoal(100, MIDNIGHT + 3 * 3600))
        if dropped:
            strategy.require("storm", None)
        soc_pct = replay(config, history, strategy).trace(1800).soc_pct[5]
        assert soc_pct < 10 if dropped else soc_pct > 99


def test_where_charging_from_the_grid_is_banned_only_the_sun_charges():
    config = configured(tariff=NIGHTS, limits={"allow_grid_charging": False})
    history = household(lively_load_w(4), sun_w([1500] * 4))
    trace = run(config, history, history)
    assert (trace.battery_w <= (-trace.house_w).clip(0) + 0.01).all()
    assert trace.battery_w.max() > 500
