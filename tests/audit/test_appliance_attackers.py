"""The attackers and their scoring, on meters whose answer is known by construction."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import precision_recall_curve

from emu.audit.appliances.attackers import informed
from emu.audit.appliances.attackers.bayes import Bayesian
from emu.audit.appliances.attackers.features import describe
from emu.audit.appliances.attackers.informed import Informed
from emu.audit.appliances.attackers.interface import ApplianceAttacker, Guesses
from emu.audit.appliances.attackers.weiss import Weiss, find_events
from emu.audit.appliances.readings import LabelledReadings
from emu.audit.appliances.scoring import Attack, can_judge, ratio, risk_as_in_paper, risk_on_meter

DAYS, ROWS = 9, 240  # four hours of minutes a day


def spells(length, places, seed):
    """On each day, one spell at a random moment in each of these 40-minute parts."""
    random = np.random.default_rng(seed)
    on = np.zeros((DAYS, ROWS), dtype=bool)
    for day in on:
        for place in places:
            start = 40 * place + random.integers(6, 20)
            day[start : start + length] = True
    return on.ravel()


ON = spells(4, (0, 2, 4), seed=1)
OTHER = spells(4, (1, 3, 5), seed=2)


def meter(meter_w, on=ON, house_w=None, reactive_var=None):
    day, minute = np.divmod(np.arange(DAYS * ROWS), ROWS)
    return LabelledReadings(
        interval_s=60,
        local_s=day * 86400.0 + minute * 60,
        opens=minute == 0,
        scored=np.ones(len(day), dtype=bool),
        day=day,
        meter_w=meter_w + 100.0,
        house_w=(meter_w if house_w is None else house_w) + 100.0,
        reactive_var=reactive_var,
        on=on,
        on_w=500,
    )


def f_score(kind, readings):
    return Attack(kind(readings)).f_score().value


@pytest.mark.parametrize("kind", [Weiss, Bayesian, Informed])
def test_every_attacker_finds_a_bare_appliance(kind):
    assert f_score(kind, meter(1840 * ON)) == 1


def test_only_the_attackers_that_adapt_find_a_clipped_bump():
    readings = meter(965 * ON, house_w=1840 * ON)
    assert [f_score(kind, readings) for kind in (Weiss, Bayesian, Informed)] == [0, 1, 1]


def test_weiss_learns_one_signature_each_way():
    signatures = Weiss(meter(1840 * ON + 700 * OTHER)).signatures(np.ones(len(ON), dtype=bool))
    assert signatures.tolist() == [[1840], [-1840]]


@pytest.mark.parametrize(("watts", "expected"), [(1840 * 0.81, 1), (1840 * 0.79, 0)])
def test_weiss_matches_within_a_fifth_of_the_signature(watts, expected):
    assert f_score(Weiss, meter(watts * ON, house_w=1840 * ON)) == expected


def test_weiss_tells_a_motor_from_a_heater_by_reactive_power_alone():
    alike_w = 1840 * (ON | OTHER)
    assert f_score(Weiss, meter(alike_w)) == pytest.approx(2 / 3)  # every second guess is false
    assert f_score(Weiss, meter(alike_w, reactive_var=900.0 * OTHER)) == 1


def test_weiss_sees_no_event_in_a_small_step_a_slow_ramp_or_a_gap():
    watts = np.zeros((DAYS, ROWS))
    watts[0, 50:] = 150
    watts[1, 50:] = np.minimum(np.arange(ROWS - 50) * 100, 2000)
    watts[2, 100:] = 300
    readings = meter(watts.ravel())
    events = find_events(readings, readings.meter_w)
    assert (events.rows.tolist(), events.step.tolist()) == ([2 * ROWS + 100], [[300]])


def test_informed_attacker_tells_decoys_by_their_length():
    long_runs, decoys = spells(14, (0, 2, 4), seed=1), spells(18, (1, 3, 5), seed=2)
    readings = meter(965 * (long_runs | decoys), on=long_runs)
    assert f_score(Informed, replace(readings, local_s=0 * readings.local_s)) > 0.97


def test_informed_attacker_uses_reactive_power():
    assert f_score(Informed, meter(0 * ON, reactive_var=300.0 * ON)) == 1


def test_informed_attacker_learns_nothing_from_noise():
    random = np.random.default_rng(3)
    on = random.random(len(ON)) < 0.05
    # Guessing "on" throughout scores 2 p / (1 + p) = 0.095.
    assert f_score(Informed, meter(random.normal(0, 300, len(ON)), on=on)) < 0.16


def test_a_weighted_sample_scores_like_all_rows(monkeypatch):
    readings = meter(
        965 * (ON | np.roll(ON, 10)) + np.random.default_rng(4).normal(0, 400, len(ON))
    )
    whole = f_score(Informed, readings)
    monkeypatch.setattr(informed, "MAX_TRIED", 900)
    monkeypatch.setattr(informed, "MAX_LEARNT", 600)
    assert 0.3 < whole < 0.95
    assert f_score(Informed, readings) == pytest.approx(whole, abs=0.08)


def test_features_see_neither_other_days_nor_the_truth():
    readings = meter(1840 * ON)
    rows = np.flatnonzero(readings.day == 4)
    others = replace(readings, meter_w=np.where(readings.day == 4, readings.meter_w, 7777), on=~ON)
    assert np.allclose(describe(readings, rows), describe(others, rows))


class Told(ApplianceAttacker):
    """Has its confidence handed to it, and notes the days that it was shown."""

    def __init__(self, readings, confidence):
        super().__init__(readings)
        self.confidence, self.shown = confidence, []

    def guess(self, train, test):
        self.shown.append((set(self.readings.day[train]), set(self.readings.day[test])))
        rows = np.flatnonzero(test)
        return Guesses(rows, self.confidence[rows], self.readings.on[rows], np.ones(len(rows)))


def test_each_date_is_tested_once_and_never_learnt_from_for_that():
    once = meter(0 * ON)
    attacker = Told(replace(once, day=once.day % 4), 1.0 * ON)  # as if dates were replayed again
    Attack(attacker)
    assert all(train.isdisjoint(test) and train for train, test in attacker.shown)
    assert sorted(day for _, test in attacker.shown for day in test) == [0, 1, 2, 3]


def test_two_days_with_runs_fall_in_different_folds():
    day = meter(0 * ON).day
    on = ON & np.isin(day, (0, 3))
    assert f_score(Informed, meter(1840 * on, on=on)) == 1
    assert not can_judge(meter(0 * ON, on=ON & (day == 0)))


def test_f_score_is_the_best_on_scikit_learns_curve():
    confidence = (ON + np.random.default_rng(5).normal(0, 0.5, len(ON))).round(1)
    precision, recall, _ = precision_recall_curve(ON, confidence)
    f = Attack(Told(meter(0 * ON), confidence)).f_score()
    assert f.value == pytest.approx(np.max(2 * precision * recall / (precision + recall)))
    assert f.low < f.value < f.high


def test_range_across_days_is_that_of_a_mean():
    values = np.random.default_rng(6).normal(10, 2, 200)
    estimate = ratio(values, np.ones(200))
    half = 1.645 * values.std() / np.sqrt(200)
    expected = (values.mean() - half, values.mean() + half)
    assert (estimate.low, estimate.high) == pytest.approx(expected, abs=0.03)


def test_risks_and_ceilings_by_counting():
    # Three runs of four minutes in four hours: 3 minutes on, and 1.5 switches, an hour.
    bare, flat = meter(1840 * ON), meter(0 * ON)
    for readings, share in ((bare, 0), (flat, 1)):
        on_meter = risk_on_meter(readings, Attack(Bayesian(readings)))
        assert (on_meter.ambr, on_meter.ceiling) == pytest.approx((3 * share, 3))
        in_paper = risk_as_in_paper(readings, readings.meter_w)
        assert (in_paper.ambr, in_paper.ceiling) == pytest.approx((1.5 * share, 1.5))


def test_the_papers_risk_is_blind_to_what_the_limit_lets_through():
    readings = meter(465 * ON)
    assert risk_as_in_paper(readings, np.full(len(ON), 500.0)).ambr == pytest.approx(1.5)
    assert risk_on_meter(readings, Attack(Bayesian(readings))).ambr == 0
