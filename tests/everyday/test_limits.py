"""The owner's limits under the everyday policy, and the inverter's loss while awake."""

from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emu.control.controller import Controller
from emu.control.messages import Snapshot
from emu.policy.registry import strategy_for
from emu.simulator.bills import describe_bills
from emu.simulator.replay import replay
from emu.tariff import ReplayForecast
from tests.everyday.households import (
    CHEAP_NIGHTS,
    configured,
    hours,
    household,
    lively_load_w,
    run,
    self_consumption,
    sun_w,
    trained,
)
from tests.support.homes import MIDNIGHT, changed, home, play, shipped_table

LIMITS = st.fixed_dictionaries(
    {
        "reserve_pct": st.sampled_from([0, 20, 45]),
        "ceiling_pct": st.sampled_from([100, 80, 55]),
        "max_import_w": st.sampled_from([None, 0, 1500, 4000]),
        "max_export_w": st.sampled_from([None, 0, 800]),
        "allow_export": st.booleans(),
    }
)


@settings(max_examples=30)
@given(
    limits=LIMITS,
    privacy=st.sampled_from([0, 5, 10]),
    capacity_wh=st.sampled_from([1000, 10_000]),
    lag_s=st.sampled_from([0, 2, 6]),
    awake_w=st.sampled_from([0, 30]),
    noise_wh=st.sampled_from([0, 1000]),
    seed=st.integers(0, 1000),
)
def test_no_limit_is_crossed(limits, privacy, capacity_wh, lag_s, awake_w, noise_wh, seed):
    """Wild prices tempt the policy to every end. Only a load that has just changed may show."""
    random = np.random.default_rng(seed)
    buy = np.repeat(random.uniform(-0.2, 0.9, 12), 4)
    history = household(2 * lively_load_w(1, seed), sun_w([5000]), buy, buy - 0.03)
    past = household(2 * lively_load_w(4, seed), sun_w([5000, 1000, 4000, 3000]))
    battery = {"capacity_wh": capacity_wh, "awake_loss_w": awake_w}
    both_ways = limits["allow_export"] and 0 not in (limits["max_export_w"], limits["max_import_w"])
    policy = {"register_noise_wh_per_day": noise_wh * both_ways}
    config = configured(privacy, battery, limits=limits, policy=policy)
    outcome = replay(config, history, trained(config, history, past), lag_s=lag_s, seed=seed)

    assert outcome.soc_pct.min() >= limits["reserve_pct"] - 1e-6
    assert outcome.soc_pct.max() <= limits["ceiling_pct"] + 1e-6
    trace = outcome.trace(2)
    settled = (trace.start_s - MIDNIGHT) % 1800 >= lag_s
    house_w, meter_w = trace.house_w[settled], trace.meter_w[settled]
    assert np.abs(trace.battery_w).max() <= 5000.1 + awake_w
    if limits["max_import_w"] is not None:
        assert (meter_w - np.maximum(house_w + awake_w, limits["max_import_w"])).max() < 0.1
    export_w = limits["max_export_w"] if limits["allow_export"] else 0
    if export_w is not None:
        beyond_w = np.minimum(house_w, -export_w) - meter_w
        # The simulated inverter stops its own draw at once, and its discharge only after the lag.
        assert beyond_w.max() < 0.1 + awake_w
        assert (beyond_w > 0.1).sum() * 2 <= 10 * lag_s


@pytest.mark.parametrize(("surplus_w", "stored_w"), [(50, 0), (70, 40), (100, 70)])
def test_waking_does_not_take_the_room_that_the_battery_woke_for(surplus_w, stored_w):
    """With no import allowed, the inverter's own 30 W come out of a small surplus."""
    config = configured(battery={"awake_loss_w": 30}, limits={"max_import_w": 0})
    history = household(np.full(2, 200.0), np.full(2, 200.0 + surplus_w))
    battery_w = run(config, history, interval_s=1, lag_s=2).battery_w[60:]
    assert battery_w == pytest.approx(stored_w + 30 * bool(stored_w), abs=0.1)


def test_the_plan_allows_for_the_limit_on_import():
    """At 2 kW the battery needs all four cheap hours, and not just the cheapest two."""
    hour = hours(2)
    buy = np.select([hour < 2, hour < 4], [0.12, 0.10], 0.40)
    history = household(np.full(96, 350.0), buy=buy)
    config = configured(0, {"initial_soc_pct": 0}, limits={"max_import_w": 2000})
    trace = run(config, history, household(np.full(4 * 48, 350.0)))
    assert trace.meter_w[:8] == pytest.approx(2000, abs=1)


def test_solar_beyond_the_limit_on_export_finds_room_in_the_battery():
    history = household(np.full(3 * 48, 400.0), sun_w([4000] * 3))
    trace = run(configured(0, limits={"max_export_w": 1500}), history, history)
    today_w, _ = self_consumption(history.house_w)  # full before noon
    assert trace.curtailed_w.sum() < (-today_w - 1500).clip(0).sum() / 3


def test_the_loss_while_awake_is_drawn_from_the_battery_and_counted():
    config = configured(battery={"awake_loss_w": 30})
    trace = run(config, household(np.full(20, 270.0)))
    assert trace.meter_w == pytest.approx(0, abs=0.5)
    assert trace.soc_pct[-1] == pytest.approx(50 - 10 * 300 / 0.95 / 100, abs=0.01)
    assert trace.loss_wh.sum() == pytest.approx(10 * (300 / 0.95 - 270), abs=0.5)


def test_an_empty_battery_sleeps():
    config = configured(battery={"awake_loss_w": 30, "initial_soc_pct": 2})
    trace = run(config, household(np.full(20, 270.0)))
    assert trace.meter_w[3:] == pytest.approx(270)


def test_the_plan_leaves_the_inverter_asleep_where_waking_costs_more_than_it_earns():
    """A kWh for a 60 W load costs 0.11 from the battery, but 0.33 with 120 W of loss."""
    history = household(np.full(3 * 48, 60.0))
    moved_wh = []
    for awake_w in (0, 120):
        battery = {"awake_loss_w": awake_w, "initial_soc_pct": 0}
        trace = run(configured(0, battery, tariff=CHEAP_NIGHTS), history, history)
        moved_wh.append(-trace.battery_w.clip(max=0).sum() / 2)
    assert moved_wh[0] > 0.9 * 3 * 19 * 60
    assert moved_wh[1] < 0.05 * moved_wh[0]


def test_the_bills_include_the_loss_while_awake():
    """A day of 470 W and 30 W of loss empties 4.75 kWh in 9.5 hours. The other 14.5 are bought."""
    config, history = configured(battery={"awake_loss_w": 30}), household(np.full(48, 470.0))
    outcome = replay(config, history, trained(config, history))
    bills = describe_bills(config, outcome, ReplayForecast(config, history))[0]
    with_emu, today, bare = (float(word) for word in bills.split() if word[0].isdigit())
    assert [with_emu, today] == pytest.approx([14.5 * 0.47 * 0.30] * 2, abs=0.011)
    assert bare == pytest.approx(24 * 0.47 * 0.30, abs=0.005)


@pytest.mark.parametrize(("name", "window_h"), [("paper", 1), ("morning", 1), ("all-day", 24)])
def test_the_other_policies_count_the_loss_while_awake_too(name, window_h):
    losses_wh, counted_wh = [], []
    for awake_w in (0, 30):
        config = changed(name, battery={"awake_loss_w": awake_w})
        losses_wh.append(play(config, shipped_table(name), home([])).lost_wh[-1])
        controller = Controller(config, strategy_for(config, shipped_table(name), Random(1)))
        for now_s in MIDNIGHT + np.arange(8 * 3600, 8.5 * 3600 + 1, 60):
            controller.step(Snapshot(now_s, now_s, (0.0,), 0.0, 200.0, 50.0))
        counted_wh.append(controller.loss_wh)
    assert np.diff(losses_wh) == pytest.approx(30 * window_h, rel=0.05)
    assert np.diff(counted_wh) == pytest.approx(15)
