"""Habits, the memory of them, and solves that are slow or fail."""

import json
import math
import threading
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from emu.control.controller import Controller
from emu.control.messages import Snapshot
from emu.policy.everyday import privacy_weight
from emu.policy.everyday.load_forecast import LoadForecaster
from emu.policy.everyday.solar_forecast import SKY_CHANCES, SolarForecaster
from emu.simulator.replay import replay
from emu.tariff import ReplayForecast
from tests.everyday.households import (
    CHEAP_NIGHTS,
    DAY_S,
    bill,
    configured,
    household,
    lively_load_w,
    run,
    sun_w,
    trained,
)
from tests.support.homes import MIDNIGHT

PAST = household(lively_load_w(7, seed=1), sun_w([1500, 500, 1200, 900, 1500, 300, 1000]))
TODAY = household(lively_load_w(1), sun_w([1000]))
CONFIG = configured(tariff=CHEAP_NIGHTS)


def step(controller, hour, soc_pct=10.0):
    now_s = MIDNIGHT + 3600 * hour
    return controller.step(Snapshot(now_s, now_s, (), 0.0, 300.0, soc_pct, 0.0))


def remembered():
    return json.loads(json.dumps(trained(CONFIG, TODAY, PAST).remember(), allow_nan=False))


def meter_after_recalling(memory):
    strategy = trained(CONFIG, TODAY)
    Controller(CONFIG, strategy).recall(memory)
    return replay(CONFIG, TODAY, strategy).trace(1800).meter_w


def test_it_says_that_it_is_learning_for_two_days():
    for days, learning in ((1, True), (3, False)):
        history = household(lively_load_w(days))
        strategy = trained(CONFIG, history)
        replay(CONFIG, history, strategy)
        assert (strategy.learning, "learning" in strategy.cause) == (learning, learning)
        assert bool(strategy.planned()) != learning


def test_habits_outlive_a_restart():
    before_w = run(CONFIG, TODAY, PAST).meter_w
    assert meter_after_recalling(remembered()) == pytest.approx(before_w, abs=2)
    assert np.abs(meter_after_recalling({}) - before_w).max() > 500


def test_the_memory_does_not_grow():
    longer = household(lively_load_w(35), sun_w([1000] * 35))
    sizes = [
        {
            (name, key): np.size(values)
            for name, part in trained(CONFIG, TODAY, past).remember().items()
            for key, values in part.items()
        }
        for past in (PAST, longer)
    ]
    assert sizes[0] == sizes[1]


DAMAGE = {
    "empty": lambda values: [],
    "short": lambda values: values[1:] if isinstance(values, list) else [values],
    "text": lambda values: "x",
    "not a number": lambda values: np.full(np.shape(values), math.nan).tolist(),
    "infinite": lambda values: np.full(np.shape(values), math.inf).tolist(),
    "huge": lambda values: np.full(np.shape(values), 1e200).tolist(),
    "far below zero": lambda values: np.full(np.shape(values), -1e200).tolist(),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_field_costs_its_own_part_and_no_other(damage):
    def after_recalling(memory):
        (strategy := trained(CONFIG, TODAY)).recall(memory)
        return strategy.remember()

    memory = remembered()
    for name, part in memory.items():
        without = after_recalling({other: memory[other] for other in memory.keys() - {name}})
        for key, values in part.items():
            damaged = memory | {name: part | {key: DAMAGE[damage](values)}}
            assert after_recalling(damaged) == without, (name, key)


def planned_import_wh(config, past):
    """What the plan buys in 24 hours, less what it leaves in the battery."""
    controller = Controller(config, trained(config, TODAY, past))
    step(controller, 0, soc_pct=50.0)
    plan = controller.strategy.planned()
    bought_wh = sum(slot.grid_w * slot.length_s / 3600 for slot in plan)
    return bought_wh - (plan[-1].soc_pct - 50) * 100


@pytest.mark.parametrize(
    ("before", "after"), [((300, 0), (900, 0)), ((600, 2000), (600, 400)), ((600, 0), (600, 1500))]
)
def test_the_plan_follows_a_change_of_season(before, after):
    loads_w, peaks_w = np.repeat([before, after], [20, 30], axis=0).T.astype(float)
    past = household(np.repeat(loads_w, 48), sun_w(peaks_w))
    # The sun's shape gives six hours of its peak.
    assert planned_import_wh(configured(), past) == pytest.approx(
        24 * after[0] - 6 * after[1], abs=1200
    )


def test_it_learns_that_one_day_of_the_week_is_busier():
    habits, start_s = LoadForecaster(), 1800 * np.arange(48 * 7 * 20)
    for time_s in start_s.tolist():
        day, hour = divmod(time_s / 3600, 24)
        habits.observe(time_s + 900, 1800, 400 + 1000 * (day % 7 == 2 and 8 <= hour < 20))
    daily_kwh = habits.forecast(start_s[: 48 * 7] + 900).mean_w.reshape(7, 48).sum(axis=1) / 2000
    # That day uses 12 kWh more, and emu trusts most of it.
    assert 9 < daily_kwh[2] - np.delete(daily_kwh, 2).max() < 12
    assert np.ptp(np.delete(daily_kwh, 2)) < 1.5


def test_a_car_that_is_no_longer_charged_leaves_no_forecast_of_a_load_below_zero():
    habits, start_s = LoadForecaster(), 1800 * np.arange(48 * 7 * 22)
    for time_s in start_s.tolist():
        day, hour = divmod(time_s / 3600, 24)
        charging = day < 7 * 20 and day % 7 < 5 and hour < 4
        habits.observe(time_s + 900, 1800, 250 + 7000 * charging)
    assert habits.forecast(start_s[: 48 * 7] + 900).mean_w.min() > 50


def test_it_learns_that_most_mornings_are_foggy():
    sun, days_w = SolarForecaster(), sun_w([2000] * 14).reshape(14, 48)
    days_w[3:, :24] *= 0.3
    for number, watts in enumerate(days_w.ravel().tolist()):
        sun.observe(1800 * number + 900, 1800, watts)
    expected_w = sun.forecast_w(1800.0 * np.arange(48), np.full(48, np.nan)) @ SKY_CHANCES
    assert expected_w == pytest.approx(days_w.mean(axis=0))


def test_habits_saved_without_the_week_or_the_savings_are_used():
    older = remembered()["habits.load"]
    del older["weekly_w"]
    strategy = trained(CONFIG, TODAY)
    strategy.recall({"habits.load": older})
    assert not strategy.learning
    assert strategy.remember()["habits.load"].items() >= older.items()


@pytest.mark.parametrize("peak_w", [1200, 3000])
def test_it_learns_what_the_battery_saves(peak_w):
    days, config = 12, configured(privacy=0)
    load_w, solar_w = np.full(48 * days, 900.0), sun_w([peak_w] * days)
    history = household(load_w, solar_w)
    strategy = trained(config, history, history)
    replay(config, history, strategy)
    share, weight_days = strategy.remember()["habits.savings"].values()
    learnt = (share * weight_days - privacy_weight.ASSUMED_DAYS) / (
        weight_days - privacy_weight.ASSUMED_DAYS
    )
    stored_kwh = (solar_w - load_w).clip(0)[:48].sum() / 2000
    saved = stored_kwh * (0.30 * 0.95**2 - 0.08)
    assert learnt * privacy_weight.USUAL_SAVINGS_KWH * 0.30 == pytest.approx(saved, abs=0.2)


def test_a_home_that_saves_little_pays_less_for_privacy():
    history = household(lively_load_w(7), sun_w([2600] * 7))
    config, bills = configured(), []
    for share in (1.0, 0.5):
        strategy = trained(config, history, history)
        strategy.recall({"habits.savings": {"share": share, "days": 365}})
        outcome = replay(config, history, strategy)
        bills.append(bill(outcome.priced_trace(1800, ReplayForecast(config, history))))
    assert bills[1] < bills[0]


def test_a_solar_reading_that_has_gone_is_not_counted_twice():
    """With the sensor taken out, the meter alone holds the sun."""
    seen = household(np.full(20 * 48, 600.0), sun_w([1500] * 20))
    unseen = replace(household(np.full(35 * 48, 600.0), sun_w([1500] * 35)), solar_w=None)
    config = configured()
    strategy = trained(config, household(np.zeros(1), start_s=MIDNIGHT - 35 * DAY_S), seen)
    back_s = 35 * DAY_S
    strategy.learn(replace(unseen, start_s=unseen.start_s - back_s, end_s=unseen.end_s - back_s))
    Controller(config, strategy).step(Snapshot(MIDNIGHT, MIDNIGHT, (), 0.0, 600.0, 50.0))
    plan = strategy.planned()
    bought_wh = sum(slot.grid_w * slot.length_s / 3600 for slot in plan)
    assert bought_wh - (plan[-1].soc_pct - 50) * 100 == pytest.approx(24 * 600 - 6 * 1500, abs=1200)


class ByHand(Executor):
    """Solves end only when, and as, the test says."""

    def __init__(self):
        self.waiting = []

    def submit(self, function, *arguments):
        self.waiting.append((Future(), lambda: function(*arguments)))
        return self.waiting[-1][0]

    def finish(self):
        future, solve = self.waiting.pop()
        future.set_result(solve())

    def fail(self):
        self.waiting.pop()[0].set_exception(MemoryError())


@pytest.fixture
def planning():
    """A controller whose first table has just arrived."""
    executor = ByHand()
    controller = Controller(CONFIG, trained(CONFIG, TODAY, PAST, executor=executor))
    step(controller, 0)
    executor.finish()
    step(controller, 0.01)
    return controller, executor


def test_a_step_does_not_wait_for_a_solve():
    free = threading.Event()
    with ThreadPoolExecutor(1) as executor:
        busy = executor.submit(free.wait, 30)
        controller = Controller(CONFIG, trained(CONFIG, TODAY, PAST, executor=executor))
        meanwhile_w = [step(controller, hour).battery_w for hour in (3, 3.25, 3.5)]
        assert not busy.done()
        free.set()
    assert meanwhile_w == [-300] * 3  # self-consumption
    assert step(controller, 4).battery_w > 0  # the cheap hours


def test_a_solve_that_ends_during_a_pause_counts_within_the_same_quarter():
    executor = ByHand()
    controller = Controller(CONFIG, trained(CONFIG, TODAY, PAST, executor=executor))
    assert step(controller, 4).battery_w == -300
    controller.pause()
    executor.finish()
    assert step(controller, 4.01).battery_w > 0  # the cheap hours


def test_a_slow_solve_leaves_the_last_table_and_has_no_queue_behind_it(planning):
    controller, executor = planning
    commands_w = [step(controller, hour).battery_w for hour in np.arange(12, 28.1, 0.25)]
    assert commands_w[-1] > 0
    assert len(executor.waiting) == 1


def test_a_failed_solve_leaves_the_last_table_and_a_cause(planning, caplog):
    controller, executor = planning
    for hour in (26, 27, 28):
        decision = step(controller, hour)
        executor.fail()
    assert decision.battery_w > 0
    assert "plan could not be made" in controller.strategy.cause
    assert len(caplog.records) == 1
    step(controller, 28.25)
    executor.finish()
    step(controller, 28.26)
    assert controller.strategy.cause == ""


def test_a_table_that_has_run_out_gives_way_to_self_consumption_and_a_cause(planning):
    controller, _ = planning
    assert [step(controller, 24 * day + 4).battery_w for day in (5, 6)] == [-300, -300]
    assert controller.strategy.planned() == ()
    assert controller.strategy.cause


def test_an_executor_that_refuses_the_solve_does_not_stop_the_controller():
    executor = ThreadPoolExecutor(1)
    executor.shutdown()
    controller = Controller(CONFIG, trained(CONFIG, TODAY, PAST, executor=executor))
    assert step(controller, 3).battery_w == -300
    assert "plan could not be made" in controller.strategy.cause
