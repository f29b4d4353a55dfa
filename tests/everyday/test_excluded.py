"""A car, named or not: the battery is not spent on it, and the rest of the house stays hidden."""

from dataclasses import replace

import numpy as np
import pytest

from emu.errors import EmuError
from emu.history.read import read_history
from emu.policy.warm_start import learn_habits
from tests.everyday.households import (
    bill,
    configured,
    hours,
    household,
    lively_load_w,
    run,
    share_shown,
    sun_w,
)
from tests.everyday.test_goals import NIGHTS

NAMED = [{"name": "car"}]


def sessions_w(days, from_h, to_h, power_w=7000, on=(1, 4, 8), every=10):
    hour, day = hours(days), np.arange(days * 48) // 48
    return power_w * 1.0 * (np.isin(day % every, on) & (hour > from_h) & (hour < to_h))


def with_car(load_w, car_w, solar_w=None, named=True):
    return replace(household(load_w + car_w, solar_w), excluded_w=car_w if named else None)


def fed_wh(trace, load_w, car_w):
    """What the battery gave beyond the rest of the house, while the car charged."""
    return ((-trace.battery_w - load_w).clip(0) * (car_w > 0)).sum() / 2


@pytest.mark.parametrize("learnt", [True, False], ids=["planning", "learning"])
def test_little_is_spent_on_a_car_that_nobody_named(learnt):
    days = 10 if learnt else 2
    load_w, car_w = lively_load_w(days), sessions_w(days, 1, 5.5, on=(0, 4, 8))
    past = with_car(lively_load_w(20, 9), sessions_w(20, 1, 5.5), named=False) if learnt else None
    trace = run(configured(tariff=NIGHTS), with_car(load_w, car_w, named=False), past)
    assert fed_wh(trace, load_w, car_w) / (3 if learnt else 1) < 500


def test_an_oven_and_a_kettle_are_still_covered_also_beside_that_car():
    minute = np.arange(360)
    oven_w = 2800.0 * (((minute >= 20) & (minute < 80)) | ((minute >= 200) & (minute < 240)))
    kettle_w = 2000.0 * np.isin(minute, (40, 41, 42, 43, 100, 101, 300, 301))
    car_w = 7000.0 * ((minute >= 150) & (minute < 330))
    history = household(150 + oven_w + kettle_w + car_w, step_s=60)
    trace = run(configured(), history, interval_s=60, soc_pct=100)
    settled = (minute < 150) | (minute > 153)
    assert trace.meter_w[settled] == pytest.approx((car_w + 150 * (car_w > 0))[settled], abs=30)


def test_under_a_limit_on_import_it_charges_before_the_car_may_come():
    config = configured(tariff=NIGHTS, limits={"max_import_w": 8000}, excluded_loads=NAMED)
    past = with_car(lively_load_w(20, 9), sessions_w(20, 0.5, 5.5))
    load_w, car_w = lively_load_w(10), sessions_w(10, 0.5, 5.5)
    trace = run(config, with_car(load_w, car_w), past)
    assert trace.soc_pct.reshape(10, 48)[[1, 4, 8], 10].min() >= 60
    assert trace.meter_w.max() <= 8001
    assert fed_wh(trace, load_w, car_w) < 30


def test_beside_a_named_car_the_rest_is_hidden_and_billed_as_with_no_car():
    def home(days, seed):
        heat_pump_w = 600.0 * (np.random.default_rng(seed).random(days * 48) < 0.4)
        solar_w = sun_w(np.random.default_rng(seed).uniform(1000, 5000, days))
        car_w = sessions_w(days, 19, 21.5, 11000, on=(0, 2, 5), every=7)
        return lively_load_w(days, seed) + heat_pump_w, car_w, solar_w

    (load_w, car_w, solar_w), past = home(14, 0), home(14, 9)
    bare = run(configured(), household(load_w, solar_w), household(past[0], past[2]))
    trace = run(configured(excluded_loads=NAMED), with_car(load_w, car_w, solar_w), with_car(*past))
    rest = replace(trace, house_w=trace.house_w - car_w)
    assert share_shown(rest) == pytest.approx(share_shown(bare), abs=0.02)
    assert bill(rest) == pytest.approx(bill(bare), abs=0.2)


def test_the_sun_goes_to_the_car_first_and_the_meter_does_not_show_the_house():
    load_w, solar_w = lively_load_w(1), sun_w([5000])
    car_w = 3700.0 * ((hours(1) > 9) & (hours(1) < 15))
    trace = run(configured(excluded_loads=NAMED), with_car(load_w, car_w, solar_w))
    on = car_w > 0
    assert trace.meter_w[on] == pytest.approx((car_w - solar_w).clip(0)[on], abs=5)


def test_a_car_takes_the_room_under_the_months_peak():
    peak = {"tiers": [[5000, 10], [10000, 100]]}
    config = configured(0, tariff=NIGHTS | {"peak": peak}, excluded_loads=NAMED)
    past = with_car(lively_load_w(20, 9), sessions_w(20, 0.5, 5.5, 3700))
    load_w, car_w = lively_load_w(5), sessions_w(5, 0.5, 5.5, 3700)
    trace = run(config, with_car(load_w, car_w), past)
    assert trace.meter_w.max() <= 5000
    assert fed_wh(trace, load_w, car_w) < 30


def test_a_cars_column_is_read_and_is_no_part_of_the_habits(tmp_path):
    load_w, car_w = lively_load_w(5), sessions_w(5, 18, 22, 2300)
    times = np.datetime64("2026-03-02T00:00") + 30 * np.arange(len(load_w))
    rows = [f"{t},{w + c},{c}" for t, w, c in zip(times, load_w, car_w, strict=True)]
    (path := tmp_path / "home.csv").write_text("\n".join(["time,load_w,car_w", *rows]))
    config = configured(excluded_loads=NAMED)
    history = read_history(config, [path])
    assert history.means(1800).excluded_w == pytest.approx(car_w)
    bare = replace(history, mains_w=history.mains_w - history.excluded_w, excluded_w=None)
    assert learn_habits(config, history)["habits.load"] == learn_habits(config, bare)["habits.load"]

    notes = []
    read_history(configured(excluded_loads=[{"name": "van"}]), [path], note=notes.append)
    assert any("van_w" in note for note in notes)


def test_two_loads_with_one_source_are_refused():
    source = {"preset": "evcc"}
    with pytest.raises((EmuError, ValueError), match="two share"):
        configured(excluded_loads=[{"name": name, "source": source} for name in ("car", "van")])
