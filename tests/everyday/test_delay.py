"""The answer to a busy or a quiet spell comes late, but it comes."""

from random import Random

import numpy as np
import pytest

from emu.policy.everyday import delay
from emu.policy.everyday.delay import Delay
from emu.policy.everyday.load_forecast import LoadForecaster
from tests.everyday.households import configured, household, lively_load_w, run, usual_load_w

PAST = household(lively_load_w(14, seed=1))


def bought_for_a_busy_spell_wh(config, seed):
    """By each half hour from 11:00, when four hours at 400 W more begin."""
    usual_w = lively_load_w(2, seed)
    busy_w = usual_w + 400 * np.isin(np.arange(96), range(22, 30))
    usual, busy = (run(config, household(each), PAST, seed).meter_w for each in (usual_w, busy_w))
    return np.cumsum(busy - usual)[22:] / 2


def test_less_of_a_busy_spell_is_bought_while_it_lasts_and_the_rest_later(monkeypatch):
    def mean_wh():
        return np.mean([bought_for_a_busy_spell_wh(configured(), n) for n in range(16)], axis=0)

    late_wh = mean_wh()
    monkeypatch.setattr(delay, "ACTIVE_SHARE", 0)
    prompt_wh = mean_wh()
    assert late_wh[:9].mean() < 0.9 * prompt_wh[:9].mean()
    assert late_wh[-24:].mean() == pytest.approx(prompt_wh[-24:].mean(), rel=0.1)
    assert late_wh[-24:].mean() > 4 * 400


def test_a_plain_cost_optimiser_puts_nothing_off(monkeypatch):
    config = configured(privacy=0)
    history = household(lively_load_w(2), buy=np.tile(np.linspace(0.1, 0.4, 24), 4))
    before_w = run(config, history, PAST).meter_w
    monkeypatch.setattr(delay, "ACTIVE_SHARE", 100)
    assert np.array_equal(run(config, history, PAST).meter_w, before_w)


def put_off_wh(activity, step_s):
    """At each hour of a spell of two hours and the day after it, in a home of 800 W."""
    late, hourly_wh = Delay(1), []
    for hour in range(26):
        for _ in range(3600 // step_s):
            late.observe(step_s, activity if hour < 2 else 0)
        hourly_wh.append(late.look_up_wh(5000, (0, 10_000), 800) - 5000)
    return np.array(hourly_wh)


def test_what_is_put_off_grows_with_the_spell_and_is_met_within_a_day():
    busy_wh = put_off_wh(1, 900)
    assert 0 < busy_wh[0] < busy_wh[1] < 2 * 800  # never more than the house used meanwhile
    assert (np.diff(busy_wh[1:]) < 0).all()
    assert busy_wh[2] > 0.75 * busy_wh[1]  # or the answer would mark the spell's end
    assert 0 < busy_wh[-1] < 0.05 * busy_wh[1]


def test_it_is_alike_at_any_step_and_for_a_quiet_spell():
    assert put_off_wh(1, 60) == pytest.approx(put_off_wh(1, 1800))
    assert put_off_wh(-1, 900) == pytest.approx(-put_off_wh(1, 900))


def test_an_end_of_the_battery_is_never_hidden_from_the_table():
    random, late = Random(1), Delay(2)
    for _ in range(500):
        late.observe(random.uniform(0, 20_000), random.choice([-1, 1]))
        assert 1000 <= late.look_up_wh(random.uniform(1000, 9000), (1000, 9000), 5000) <= 9000
        for energy_wh in (500, 1000, 9000, 9500):
            assert late.look_up_wh(energy_wh, (1000, 9000), 5000) == energy_wh


@pytest.mark.parametrize(
    ("hour", "load_w", "unusual"), [(19, 1000, 0), (19, 50, -1), (3, 50, 0), (3, 1000, 1)]
)
def test_activity_counts_only_where_it_is_not_the_habit(hour, load_w, unusual):
    habits = LoadForecaster()
    for number, watts in enumerate(usual_load_w(20).tolist()):
        habits.observe(1800 * number + 900, 1800, watts - 100 * (number % 48 < 12))
    assert habits.unusual_activity(3600 * hour, load_w) == pytest.approx(unusual, abs=0.05)
