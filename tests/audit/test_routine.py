"""What the presence audit reads off a meter, against households whose truth is known."""

import csv
import gzip
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from emu.audit.presence.attacker import LEVELS, PresenceAttacker, leaks, scores
from emu.audit.presence.calendar import Calendar, mean, moving_mean
from emu.audit.presence.exposure import LoadExposure
from emu.audit.presence.findings import Shown
from emu.audit.presence.net_meter import find_behind_meter
from emu.audit.presence.routine import daytime
from tests.audit.households import exposure_of, household, net_meter

AWAY = (9, 22, 23, 24, 25, 26)


@pytest.mark.parametrize("interval_s", [900, 1800, 3600])
def test_getting_up_bedtime_and_days_away_match_the_diary(interval_s):
    home = household(42, interval_s, AWAY, solar_peak_w=3000)
    exposure = exposure_of(home.history)
    routine, within_h = exposure.routine, max(0.5, interval_s / 3600)
    at_home = 42 - len(AWAY)
    assert (np.abs(routine.getting_up_h - home.getting_up_h) <= within_h).sum() >= at_home - 1
    assert (np.abs(routine.bedtime_h - home.bedtime_h) <= within_h).sum() >= at_home - 2
    assert tuple(np.flatnonzero(exposure.away)) == AWAY
    found = exposure.household()
    assert found.days_away[:2] == ["2026-01-21", "2026-02-03"]
    assert found.getting_up["weekdays"].usual_h == pytest.approx(6.75, abs=0.75)
    assert found.getting_up["weekends"].usual_h == pytest.approx(9, abs=1)
    assert found.quiet_on_weekdays_h == pytest.approx((8.5, 17.5), abs=0.5)


def test_three_days_are_enough_to_read_the_times():
    home = household(3)
    assert exposure_of(home.history).routine.getting_up_h == pytest.approx(
        home.getting_up_h, abs=0.5
    )


def test_a_house_that_never_stirs_has_no_routine_and_no_days_away():
    found = exposure_of(household(14, away=range(14)).history).household()
    assert (found.getting_up, found.bedtime, found.days_away, found.days_judged) == ({}, {}, [], 0)


def test_a_gap_is_neither_sleep_nor_a_day_away():
    history = household(14).history
    first_s = history.start_s[0]
    history = history.within([(first_s, first_s + 4.8 * 86400), (first_s + 6.4 * 86400, np.inf)])
    routine = exposure_of(history).routine
    assert not routine.still.any()
    assert np.isnan([*routine.bedtime_h[4:6], *routine.getting_up_h[5:7]]).all()


@pytest.mark.parametrize("least_w", [-np.inf, 0], ids=["with export", "import only"])
def test_behind_a_net_meter_the_sun_is_not_taken_for_an_absence(least_w):
    home = household(42, away=AWAY, solar_peak_w=4000)
    history = net_meter(home.history, np.maximum(home.history.house_w, least_w))
    exposure = exposure_of(history)
    assert find_behind_meter(exposure.calendar, history)[:2] == (True, False)
    assert tuple(np.flatnonzero(exposure.away)) == AWAY[1:]  # a lone evening proves nothing
    assert exposure.household().quiet_on_weekdays_h is None
    assert np.nanmax(np.abs(exposure.routine.bedtime_h - home.bedtime_h)) <= 0.5


def test_a_battery_behind_the_meter_is_noticed_and_a_plain_home_is_not_suspected():
    history = household(7).history
    calendar = exposure_of(history).calendar
    evening = (history.start_s + 3600) % 86400 >= 17 * 3600
    covered = net_meter(history, np.where(evening, 4, history.house_w))
    assert find_behind_meter(calendar, covered)[:2] == (False, True)
    assert find_behind_meter(calendar, net_meter(history, history.house_w))[:2] == (False, False)


def test_the_readings_agree_with_presence_that_residents_logged(real_data):
    with gzip.open(real_data / "eco-house2-occupancy.csv.gz", "rt") as file:
        rows = [row for row in csv.DictReader(file) if row["load_w"]]
    local_s = np.array([datetime.fromisoformat(row["time"][:19] + "Z").timestamp() for row in rows])
    calendar = Calendar(local_s, 900)
    load_w, occupied = (
        calendar.grid(np.array([float(row[name] or "nan") for row in rows]))
        for name in ("load_w", "occupied")
    )
    routine, hours = (
        LoadExposure(calendar, load_w, 0 * load_w, load_w < 0).routine,
        daytime(calendar),
    )
    assert np.nanmean(occupied[routine.active == 1]) >= 0.95
    share_in = mean(occupied[:, hours].T)
    assert routine.still[share_in < 0.1].all()
    assert (share_in[routine.still] < 0.15).all()
    days = np.flatnonzero(np.isfinite(routine.getting_up_h))
    assert len(days) >= 30
    assert np.nanmean(occupied[days, (4 * routine.getting_up_h[days]).astype(int)]) >= 0.9


def test_a_level_meter_shows_nothing_and_daily_totals_show_only_days_away():
    exposure = exposure_of(household(42, away=AWAY).history)
    load_w = exposure.load_w
    daily_w = np.broadcast_to(load_w.mean(axis=1, keepdims=True), load_w.shape)
    assert all(events.shown == events.of > 0 for events in exposure.events(load_w))
    assert [events.shown for events in exposure.events(0 * load_w + 300)] == [0, 0, 0]
    assert exposure.events(daily_w)[2] == Shown(len(AWAY), len(AWAY))
    jumps = (np.abs(np.diff(load_w.ravel())) >= 100).sum()
    assert exposure.jumps(load_w) == Shown(jumps, jumps)
    assert exposure.jumps(0 * load_w + 300) == Shown(0, jumps)
    assert exposure.uncovered(load_w).all()
    assert not exposure.uncovered(0 * load_w).any()


def test_the_attacker_sees_through_a_scaled_meter_and_learns_nothing_from_anothers():
    exposure = exposure_of(household(28, 1800, AWAY).history)
    load_w = exposure.load_w
    attacker = PresenceAttacker(exposure.calendar, exposure.routine.active, 0 * load_w, 0 * load_w)
    blind, bare = attacker.guesses(None), attacker.guesses(load_w)
    neighbour_w = exposure_of(household(28, 1800, seed=1).history).load_w
    assert leaks(attacker.guesses(500 + load_w / 4), blind, bare)[0] > 0.95
    assert leaks(attacker.guesses(neighbour_w), blind, bare)[0] < 0.15
    assert leaks(blind, blind, blind) is None


def test_the_scores_are_those_of_their_definitions():
    random = np.random.default_rng(1)
    truth = random.integers(2, size=480)
    level = random.integers(LEVELS - 60, size=480) + 60 * truth
    counts = np.zeros((1, 2, LEVELS))
    np.add.at(counts, (0, truth, level), 1)
    found = scores(counts, np.zeros(2))
    guesses = [level >= threshold for threshold in range(LEVELS + 1)]
    assert found.auc == pytest.approx(roc_auc_score(truth, level))
    assert found.f == pytest.approx(max(2 * (g @ truth) / (g.sum() + truth.sum()) for g in guesses))
    assert found.wrong_hours_per_day == pytest.approx(
        24 * min((g != truth).mean() for g in guesses)
    )


def test_the_calendar_follows_the_local_clock():
    autumn = Calendar(3600.0 * np.array([1, 2, 2, 3, 25]), 3600)
    grid = autumn.grid(np.array([10.0, 20, 40, 50, 60]))
    assert (grid[0, 1:4].tolist(), grid[1, 1], np.isfinite(grid).sum()) == ([10, 30, 50], 60, 4)
    assert moving_mean(np.array([1, np.nan, 3, 5]), 1, 0).tolist() == [1, 1, 3, 4]


@pytest.mark.parametrize("solar_peak_w", [0, 3000])
def test_a_clock_that_is_eight_hours_off_is_noticed(solar_peak_w):
    history = household(7, solar_peak_w=solar_peak_w).history
    assert not exposure_of(history).clock_is_odd()
    assert exposure_of(replace(history, start_s=history.start_s + 8 * 3600)).clock_is_odd()
