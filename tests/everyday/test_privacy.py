"""What the meter may depend on, and what it may not."""

from dataclasses import replace

import numpy as np
import pytest

from tests.everyday.households import (
    PER_DAY,
    STEP_S,
    configured,
    household,
    lively_load_w,
    market_prices,
    run,
    sun_w,
)

DAYS = 5
BUY = market_prices(DAYS)
HOME = household(lively_load_w(DAYS), sun_w([2000, 900, 2500, 1500, 2000]), BUY, BUY / 3)


@pytest.fixture(scope="module")
def unchanged_w():
    return run(configured(), HOME).battery_w


def from_row(row, values, new):
    return np.where(np.arange(len(values)) >= row, new, values)


@pytest.mark.parametrize("row", [3 * PER_DAY + 1, 3 * PER_DAY + 23])
@pytest.mark.parametrize("what", ["load", "sun"])
def test_the_future_load_and_sun_change_nothing_before_they_come(unchanged_w, what, row):
    load_w = from_row(row, HOME.load_w, HOME.load_w + 700 * (what == "load"))
    solar_w = from_row(row, HOME.solar_w, HOME.solar_w + 700 * (what == "sun"))
    battery_w = run(configured(), household(load_w, solar_w, BUY, BUY / 3)).battery_w
    assert np.array_equal(battery_w[:row], unchanged_w[:row])
    assert battery_w[row] != unchanged_w[row]


@pytest.mark.parametrize(("side", "price"), [("import_price", 2.0), ("export_price", 2.0)])
def test_tomorrows_prices_change_nothing_until_they_are_published(unchanged_w, side, price):
    midnight, published = 4 * PER_DAY, 3 * PER_DAY + 26  # 13:00
    history = replace(HOME, **{side: from_row(midnight, getattr(HOME, side), price)})
    battery_w = run(configured(), history).battery_w
    assert np.array_equal(battery_w[:published], unchanged_w[:published])
    assert not np.allclose(battery_w[published:midnight], unchanged_w[published:midnight])


@pytest.mark.parametrize("lag_s", [0, 2])
def test_far_from_its_ends_the_battery_keeps_the_load_off_the_meter(lag_s):
    """The same energy in each half hour, drawn evenly or by a kettle."""
    past = household(lively_load_w(7, seed=1))
    even_w = np.full(8 * 60, 400.0)
    kettle_w = np.tile(np.r_[np.full(5, 200), np.full(3, 2200), np.full(22, 200.0)], 16)
    config = configured(policy={"supplier_interval_s": 60})
    even, kettle = (
        run(config, household(load_w, step_s=60), past, interval_s=60, lag_s=lag_s)
        for load_w in (even_w, kettle_w)
    )
    assert 10 < kettle.soc_pct.min() < kettle.soc_pct.max() < 90
    assert even.meter_w.max() > 100  # more than a meter held at zero
    # But for the first kettle, by which emu finds its lag. Unpaid, the lag shows 67 W.
    assert kettle.meter_w[10:] == pytest.approx(even.meter_w[10:], abs=10)


def test_an_evening_out_shows_nothing_while_it_lasts():
    past = household(lively_load_w(7, seed=1))
    load_w = lively_load_w(1)[36:42]
    start_s = past.start_s[0] + 36 * STEP_S
    config = configured(battery={"capacity_wh": 40_000})
    at_home, out = (
        run(config, household(each, start_s=start_s), past) for each in (load_w, 0 * load_w + 100)
    )
    assert out.meter_w == pytest.approx(at_home.meter_w, abs=3)


def test_the_noise_differs_with_the_seed():
    history = household(lively_load_w(3))
    first, again, other = (run(configured(), history, history, seed).meter_w for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert np.abs(first - other).mean() > 10
