"""The audit claims a routine, a day away or a car only where the readings bear it out."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from emu.audit.assumptions import usual_config
from emu.audit.presence import car
from emu.audit.presence.evidence import SELDOM, beyond_chance
from emu.audit.presence.verdict import by_gain, monthly_peaks_w, peak_rises
from emu.simulator.self_consumption import self_consumption
from tests.audit.households import (
    AIMLESS,
    aimless,
    claims,
    exposure_of,
    history_of,
    household,
    net_meter,
    with_car,
)


@pytest.mark.parametrize(("trials", "chance", "tries"), [(8, 0.1, 4), (40, 0.5, 1), (900, 0.3, 9)])
def test_chance_is_the_binomial_tail_without_the_best_day(trials, chance, tries):
    hits = np.arange(trials + 1)
    expected = binom.sf(hits - 2, trials - 1, chance) * tries <= SELDOM
    assert [beyond_chance(int(each), trials, chance, tries) for each in hits] == expected.tolist()


def test_under_one_in_twenty_homes_with_no_routine_and_no_trips_gets_any_claim():
    homes = list(itertools.product(AIMLESS, (7, 30, 120), (900, 1800, 3600), range(2)))
    claimed = [
        bool(claims(aimless(kind, days, interval_s, seed)))
        for seed, (kind, days, interval_s, _) in enumerate(homes)
    ]
    assert np.mean(claimed) < 0.05


def test_a_rare_blip_at_one_time_of_day_is_no_time_of_getting_up():
    random = np.random.default_rng(0)
    load_w = random.uniform(276, 280, (365, 96))
    load_w[random.random(365) < 0.28, 23] = 900
    assert claims(history_of(load_w.ravel(), 900)) == []


def test_three_days_make_no_routine_and_two_weeks_do():
    assert claims(household(3).history) == []
    assert claims(household(14).history) == ["getting_up", "bedtime", "quiet_on_weekdays_h"]


def test_no_single_reading_makes_or_unmakes_a_claim():
    history = household(28, 3600, away=(9, 10)).history
    found = exposure_of(history).household()
    assert len(found.days_away) == 2
    for lost_s in history.start_s[9 * 24 - 6 : 12 * 24 : 3]:
        without = history.within([(0, lost_s), (lost_s + 3600, np.inf)])
        assert claims(without) == claims(history)
        assert exposure_of(without).household().days_away == found.days_away


def test_weekdays_are_not_called_quiet_where_most_have_a_busy_hour():
    """Each hour of the day is quiet on most weekdays, but only a fifth of them are throughout."""
    history, random = household(112, 1800).history, np.random.default_rng(0)
    load_w = history.house_w.reshape(112, 48).copy()
    for day in np.flatnonzero(random.random(112) < 0.8):
        for first in (random.integers(17, 25), random.integers(25, 33)):
            load_w[day, first : first + 2] += 1500
    span_h = exposure_of(history_of(load_w.ravel(), 1800)).household().quiet_on_weekdays_h
    first, stop = (round(2 * hour) for hour in span_h or (0, 1))
    assert stop - first <= 6
    assert (load_w[np.arange(112) % 7 < 5, first:stop].max(axis=1) < 500).mean() > 0.5


def test_days_with_much_import_in_the_sun_are_not_empty_however_still_their_evenings():
    history = household(42, away=(22, 23, 24), solar_peak_w=4000).history
    meter_w = history.house_w.reshape(42, 96).copy()
    assert len(exposure_of(net_meter(history, meter_w.ravel())).household().days_away) == 3
    meter_w[22:25, 44:64] = 4000
    assert exposure_of(net_meter(history, meter_w.ravel())).household().days_away == []


def test_a_battery_that_covers_the_evening_makes_no_empty_days():
    history = household(120, 1800, solar_peak_w=1500).history
    battery_w, _ = self_consumption(usual_config("UTC"), history.house_w, 1800)
    assert "days_away" not in claims(net_meter(history, history.house_w + battery_w))


def test_a_suppliers_zeros_are_no_days_away():
    history = household(42, away=(22, 23)).history
    load_w = history.house_w.reshape(42, 96).copy()
    load_w[8:10] = 0
    assert exposure_of(replace(history, mains_w=load_w.ravel())).away.nonzero()[0].tolist() == [
        22,
        23,
    ]


@pytest.mark.parametrize(("interval_s", "power_w"), [(900, 11000), (1800, 2300), (3600, 3700)])
def test_a_cars_sessions_are_counted(interval_s, power_w):
    history = with_car(household(60).history, range(0, 60, 3), power_w).means(interval_s)
    exposure = exposure_of(history)
    found = exposure.household(car.find_sessions(exposure.calendar, exposure.read_w)).car
    assert 17 <= found.sessions <= 20
    assert found.power_w == pytest.approx(power_w, rel=0.1)
    assert found.energy_kwh == pytest.approx(16, rel=0.2)
    assert found.usual_start_h == pytest.approx(22, abs=0.5)


def test_two_sessions_and_a_nightly_tank_are_no_car():
    history = household(60).history
    assert "car" not in claims(with_car(history, (5, 20), 7400))
    assert "car" not in claims(with_car(history, range(59), 3600, kwh=5))


@pytest.mark.parametrize(
    ("gain", "spread", "verdict"),
    [
        (0.5, 0.03, "hides_much_more"),
        (0.35, 0.15, "hides_more"),
        (0.2, 0.03, "hides_more"),
        (0.2, 0.2, "cannot_tell"),
        (0.0, 0.2, "cannot_tell"),
        (0.05, 0.01, "adds_little"),
        (-0.2, 0.03, "shows_more"),
    ],
)
def test_the_verdict_needs_its_whole_range(gain, spread, verdict):
    resampled = np.random.default_rng(0).normal(gain, spread, 300)
    assert by_gain(np.append(gain, resampled)).verdict == verdict


def test_one_high_reading_a_month_is_no_rise_in_the_peak():
    calendar = exposure_of(household(60, 3600).history).calendar
    today_w = np.full((60, 24), 1000.0)
    once_w, often_w = today_w.copy(), today_w.copy()
    once_w[[5, 30], 3] = often_w[:, 3] = 6000
    today, once, often = (monthly_peaks_w(calendar, w) for w in (today_w, once_w, often_w))
    assert (today[0], once[0], often[0]) == (1000, 6000, 6000)
    assert (peak_rises(today, once), peak_rises(today, often)) == (False, True)
