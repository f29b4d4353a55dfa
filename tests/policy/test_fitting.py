from dataclasses import replace
from random import Random

import numpy as np
import pytest

from emu.config import load_config
from emu.errors import EmuError
from emu.policy.chain import Chain
from emu.policy.train import fit_model
from emu.runs import find_runs, typical_runs
from tests.support.homes import MIDNIGHT, changed, habitual_runs, home

EIGHT = 8 * 3600


def test_the_chain_is_counted_within_windows_and_never_across_a_gap():
    # On in minutes 58 and 59 of the first window, and in 10 of the second; 11 to 19 are missing.
    history = home([(EIGHT + 3480, 120, 1800), (86400 + EIGHT + 600, 60, 700)], length_s=2 * 86400)
    gap_s = MIDNIGHT + 86400 + EIGHT + 660
    history = history.within([(MIDNIGHT, gap_s), (gap_s + 540, MIDNIGHT + 2 * 86400)])
    model = fit_model(load_config("paper"), history)
    assert model.initial == pytest.approx([108 / 111, 3 / 111])
    from_off = 58 + 10 + 39
    assert np.array(model.transition) == pytest.approx(
        np.array([[1 - 2 / from_off, 0], [2 / from_off, 1]])
    )
    assert (
        pytest.approx(np.array([[1, 0, 0, 0], [0, 1 / 3, 0, 2 / 3]])) == np.array(model.emission).T
    )


def test_two_appliances_make_four_hypotheses_each_by_its_own_threshold():
    config = changed("paper", appliances=[{"name": "kettle"}, {"name": "oven", "on_w": 100}])
    history = home([(EIGHT, 180, 600), (EIGHT + 900, 60, 400)], [(EIGHT + 120, 360, 150)])
    assert fit_model(config, history).initial == pytest.approx([52 / 60, 2 / 60, 5 / 60, 1 / 60])


def test_solar_makes_the_papers_load_negative():
    config = changed("paper", policy={"protect": "house", "paper": {"min_load_w": -1000}})
    model = fit_model(config, home([(EIGHT + 60, 60, 1800)], rest=[(0, -700)]))
    assert Chain.from_model(model).levels_w.tolist() == [-1000, -500, 0, 500, 1000, 1500]
    assert np.array(model.emission).argmax(axis=0).tolist() == [0, 4]


CHAIN = Chain(
    500,
    0,
    np.array([0.9, 0.1]),
    np.array([[1, 0.4], [0, 0.6]]),
    np.array([[0.8, 0], [0.2, 0.5], [0, 0.5], [0, 0]]),
)


@pytest.mark.parametrize(
    ("belief", "level", "expected"),
    [
        ([0.5, 0.5], 1, [0.14 / 0.29, 0.15 / 0.29]),  # Bayes' rule
        ([1, 0], 2, [0, 1]),  # the chain forbids the switch, but only "on" explains the reading
        ([0.5, 0.5], 3, [0.7, 0.3]),  # nothing explains it
    ],
)
def test_the_belief_survives_the_impossible(belief, level, expected):
    assert CHAIN.update(np.array(belief), level) == pytest.approx(expected)


def test_minute_means_give_back_the_true_length_and_power():
    history = home([(1000, 215, 2000), (5005, 45, 2000), (9050, 30, 2000)]).means(60)
    runs = find_runs(history, 0, 500, 0)
    assert [run.length_s for run in runs] == pytest.approx([215, 45, 30], abs=0.01)
    assert [run.power_w for run in runs] == pytest.approx([2000] * 3)


def test_inrush_and_runs_cut_by_the_historys_edge_are_no_runs():
    history = home([(0, 100, 2000), (1000, 2, 900), (2000, 90, 2000), (86300, 100, 2000)])
    assert [run.start_s - MIDNIGHT for run in find_runs(history, 0, 500, 0)] == [2000]


def test_a_pause_keeps_a_dishwashers_phases_in_one_shape():
    phases = [(0, 600, 2000), (600, 1800, 100), (2400, 600, 2000)]
    runs = [(day * 86400 + 70000 + when, *rest) for day in range(5) for when, *rest in phases]
    config = changed("home-battery", appliances=[{"name": "dishwasher", "pause_s": 3600}])
    (model,) = fit_model(config, home(runs, length_s=5 * 86400)).runs
    assert np.array(typical_runs(model)[0]) == pytest.approx(
        np.array([[600, 2000], [1800, 100], [600, 2000]])
    )


def test_the_hours_follow_the_household_and_none_is_empty():
    history = home(habitual_runs(40, hours=(6, 21)), length_s=40 * 86400)
    rates = fit_model(load_config("all-day"), history).runs[0].starts_per_hour
    assert sum(rates) == pytest.approx(2, rel=0.01)
    assert min(rates[6], rates[21]) > 0.75
    assert 0 < rates[13] < 0.02


def test_runs_that_come_only_when_the_house_is_busy_raise_its_factor():
    random, runs, rest = Random(3), [], [(0, 200)]
    for day in range(30):
        start_s = day * 86400 + random.randrange(360, 1300) * 60
        rest += [(start_s + minute * 60, 200 + 80 * (minute % 2)) for minute in range(21)]
        runs.append((start_s + 900, 150, 1840))
    history = home(runs, rest=rest, length_s=30 * 86400)
    factors = fit_model(load_config("all-day"), history).runs[0].activity_factors
    assert factors[-1] > 10 * factors[0]
    without_mains = fit_model(load_config("all-day"), replace(history, mains_w=None))
    assert without_mains.runs[0].activity_factors == [1]


def test_a_history_in_kilowatts_is_explained():
    with pytest.raises(EmuError, match=r'"kettle".*1\.84 W.*kW.*in watts'):
        fit_model(load_config("all-day"), home(habitual_runs(1, watts=1.84)))


def test_a_history_outside_the_windows_is_explained():
    with pytest.raises(EmuError, match=r"policy\.windows"):
        fit_model(load_config("paper"), home([(60, 120, 1800)], length_s=3600))
