"""Our policy as the meter sees it."""

from dataclasses import replace
from functools import cache
from random import Random

import numpy as np
import pytest
from scipy.stats import ks_2samp, kstest

from emu.config import load_config
from emu.policy.decoy.steering import Steering
from emu.policy.train import train
from tests.support.homes import (
    GIVES_W,
    MIDNIGHT,
    bumps,
    changed,
    habitual_runs,
    home,
    play,
    shipped_table,
    without_decoys,
)

DAYS = 20
EIGHT, NINE = 8 * 3600, 9 * 3600
HISTORY = home(habitual_runs(DAYS), length_s=DAYS * 86400)


@cache
def trained():
    config = changed("all-day", policy={"loss_wh_per_day": 60})
    return config, train(config, HISTORY)


@cache
def weeks():
    return play(*trained(), HISTORY, lag_s=2)


@cache
def decoys_alone():
    return bumps(play(*trained(), home([], length_s=DAYS * 86400), lag_s=2).trace(1))


@pytest.mark.slow
def test_decoys_have_the_height_and_length_that_real_runs_leave():
    _, lengths_s, heights_w = np.array(decoys_alone()).T
    assert len(lengths_s) > 100
    assert np.quantile(heights_w, [0.02, 0.98]) == pytest.approx(1840 - GIVES_W, abs=12)
    single_s = lengths_s[lengths_s < 260]  # longer ones are two that overlap
    assert ks_2samp(single_s, [length for _, length, _ in habitual_runs(DAYS)]).pvalue > 0.01


def test_decoys_start_at_any_second_and_in_the_households_hours():
    starts_s = np.array(decoys_alone())[:, 0] - MIDNIGHT
    assert kstest(starts_s % 60 / 60, "uniform").pvalue > 0.01
    assert np.isin(starts_s // 3600 % 24, (7, 8, 17)).mean() > 0.75


def test_decoys_never_repeat():
    looks = [(length, height) for _, length, height in decoys_alone()]
    assert len(set(looks)) == len(looks)


def test_a_seed_repeats_a_simulation_and_another_does_not():
    day = home([])
    first, again, other = (play(*trained(), day, seed).trace().battery_w for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_weeks_pass_with_every_run_covered_and_the_loss_at_the_budget():
    trace = weeks().trace()
    assert 10 < trace.soc_pct.min() < trace.soc_pct.max() < 95
    assert (trace.appliance_w[:, 0] + trace.battery_w).max() < 1840 - GIVES_W + 90
    assert trace.loss_wh.sum() / DAYS == pytest.approx(60, rel=0.1)


def test_the_budget_holds_in_a_home_busier_than_the_model():
    busy = home(habitual_runs(DAYS, hours=range(6, 20, 2)), length_s=DAYS * 86400)
    assert play(*trained(), busy).trace().loss_wh[-10 * 1440 :].sum() / 10 == pytest.approx(
        60, rel=0.15
    )


def test_the_base_after_a_bump_hardly_tells_a_run_from_a_decoy():
    def base_change_w(seed, change_wh):
        steering = Steering(load_config("all-day"), shipped_table("all-day"), Random(seed))
        for minute in range(16):
            if minute == 6:
                before_w = steering.base_w
            steering.look_up(600 + minute, 60 * minute, 700 + change_wh * (minute >= 6))
        return steering.base_w - before_w

    after_run, after_decoy = (
        np.array([base_change_w(seed, wh) for seed in range(first, first + 150)])
        for first, wh in ((0, -44), (150, 40))
    )
    # A steering that followed the charge would be told apart every time, at a distance of 1.
    assert ks_2samp(after_run, after_decoy).statistic < 0.25


def test_a_large_battery_imitates_only_the_lag():
    trace = play(
        load_config("home-battery"),
        shipped_table("home-battery"),
        home([], length_s=4 * 86400),
        lag_s=5,
    ).trace(1)
    lengths_s = [length for _, length, height in bumps(trace) if abs(height - 1840) < 80]
    assert len(lengths_s) >= 3
    assert np.median(lengths_s) == pytest.approx(5, abs=1)


def morning(runs, table=None, seed=1, **options):
    table = table or without_decoys(shipped_table("morning"))
    return play(load_config("morning"), table, home(runs), seed, **options).trace(1)


def test_a_run_under_way_at_the_opening_is_left_alone():
    battery_w = morning([(EIGHT - 60, 180, 1840), (EIGHT + 600, 100, 1840)]).battery_w
    assert not battery_w[: EIGHT + 600].any()
    assert battery_w[EIGHT + 650] == pytest.approx(-GIVES_W)


def test_a_run_under_way_at_the_close_is_covered_to_its_end():
    battery_w = morning([(NINE - 60, 180, 1840), (NINE + 130, 100, 1840)]).battery_w
    assert battery_w[NINE - 60 : NINE + 120] == pytest.approx(-GIVES_W)
    assert not battery_w[NINE + 121 :].round(3).any()


def test_decoys_outlast_the_close_too_and_the_base_makes_no_step():
    overran = 0
    for seed in range(15):
        trace = morning([], shipped_table("morning"), seed, soc_pct=85)
        assert not trace.battery_w[:EIGHT].any()
        assert not trace.battery_w[NINE + 1800 :].round(3).any()
        assert -30.01 <= trace.battery_w[EIGHT] <= 0
        assert trace.battery_w[EIGHT:NINE].min() < -60
        assert abs(trace.battery_w[NINE] - trace.battery_w[NINE - 1]) < 40
        overran += trace.battery_w[NINE] > 800
    assert overran


@pytest.mark.parametrize("soc_pct", [31, 50, 59])
def test_the_owners_limits_hold_in_the_true_battery_despite_lag(soc_pct):
    limits = {"reserve_pct": 30, "ceiling_pct": 60, "max_import_w": 900, "allow_export": False}
    runs = [(3600 * hour, 2400, 1840) for hour in (1, 2, 9, 17)]
    config = changed("all-day", limits=limits)
    late = play(config, shipped_table("all-day"), home(runs), soc_pct=soc_pct, lag_s=10).trace(1)
    assert 29.99 < late.soc_pct.min() < 30.5
    assert late.soc_pct.max() <= 60
    prompt = play(config, shipped_table("all-day"), home(runs), soc_pct=soc_pct).trace(1)
    assert prompt.meter_w.min() > -1e-3
    assert (prompt.meter_w <= np.maximum(900, prompt.house_w) + 1e-3).all()


def morning_bumps(history, **limits):
    config = changed("morning", limits=limits)
    traces = (play(config, shipped_table("morning"), history, seed).trace(1) for seed in range(4))
    return [bump for trace in traces for bump in bumps(trace) if bump[1] > 30]


def test_without_export_decoys_show_what_solar_lets_a_real_run_show():
    # A real run can be covered by 1840 - 1000 W only, which leaves 1000 W of it.
    heights_w = [
        height for _, _, height in morning_bumps(home([], rest=[(0, -1000)]), allow_export=False)
    ]
    assert len(heights_w) >= 3
    assert heights_w == pytest.approx([1000] * len(heights_w), abs=2)


def test_no_decoy_starts_that_a_limit_would_clip():
    assert morning_bumps(home([]), max_import_w=1300)
    assert not morning_bumps(home([]), max_import_w=1000)
    assert not morning_bumps(home([], rest=[(0, -3000)]), allow_export=False)


def test_decoys_of_a_timed_appliance_are_as_regular_as_it_is():
    timed = home(
        [(when, 300, watts) for when, _, watts in habitual_runs(8, [8])], length_s=8 * 86400
    )
    config = changed("morning")
    lengths_s = [
        length for _, length, _ in bumps(play(config, train(config, timed), timed).trace(1))
    ]
    single_s = [length for length in lengths_s if 250 < length < 320]
    assert len(single_s) > 8
    assert np.mean(np.abs(np.array(single_s) - 300) <= 4) > 0.8


def test_in_a_whole_house_small_loads_show_on_top_of_a_decoy_as_on_a_run():
    config = changed("morning", policy={"protect": "house", "loss_wh_per_day": 30, "lag_s": 0})
    table = train(config, home(habitual_runs(8, [8]), length_s=8 * 86400))
    fridge = [(second, 200 + 60 * (second // 20 % 2)) for second in range(0, 2 * 86400, 20)]
    trace = play(config, table, home([], rest=fridge, length_s=2 * 86400)).trace(1)
    within_decoy = (trace.meter_w[1:] > 900) & (trace.meter_w[:-1] > 900)
    steps = np.flatnonzero(within_decoy & (np.diff(trace.house_w) != 0))
    assert len(steps) > 10
    assert np.median(np.abs(np.diff(trace.meter_w)[steps])) == pytest.approx(60, abs=5)


@pytest.mark.slow
def test_two_appliances_are_covered_together():
    history = home(habitual_runs(5, watts=1200), habitual_runs(5, watts=300), length_s=5 * 86400)
    config = changed("home-battery", appliances=[{"name": "kettle"}, {"name": "oven", "on_w": 200}])
    trace = play(config, without_decoys(train(config, history)), history).trace()
    assert trace.appliance_w.sum(axis=1).max() == 1500
    assert np.abs(trace.meter_w[60:] - 200).max() < 130  # the first edge meets an unmeasured lag
    assert np.abs(trace.meter_w[1440:] - 200).max() < 3


def test_a_plug_that_reads_low_leaves_nothing_on_the_meter():
    true = home(habitual_runs(8), length_s=8 * 86400)
    history = replace(true, appliance_w=true.appliance_w / 1.04)
    config = changed("home-battery", policy={"lag_s": 0, "windows": ["07:00-09:00"]})
    table = train(config, history)
    assert table.model.runs[0].plug_scale == 1.04
    assert table.model.runs[0].power_w == pytest.approx([1840] * 11)
    trace = play(config, without_decoys(table), history).trace()
    assert trace.meter_w[420:540] == pytest.approx(200, abs=0.1)


def test_the_whole_house_is_held_level_from_the_mains_alone_under_solar():
    sun = [
        (second, 200 - 2500 * max(0, np.sin((second % 86400 / 3600 - 6) / 12 * np.pi)))
        for second in range(0, 4 * 86400, 60)
    ]
    history = home(habitual_runs(4, hours=(9, 12, 20)), rest=sun, length_s=4 * 86400)
    mains_only = replace(history, names=(), appliance_w=history.appliance_w[:, :0])
    config = changed(
        "home-battery",
        appliances=[],
        policy={"protect": "house", "loss_wh_per_day": 200, "lag_s": 0},
    )
    table = train(config, mains_only)
    assert table.header.forecast.runs[0] == pytest.approx(3, abs=0.01)
    trace = play(config, table, mains_only).trace()
    assert trace.meter_w.min() < -2000
    assert np.abs(np.diff(trace.house_w)).max() > 1500
    assert np.abs(np.diff(trace.meter_w)).max() < 80
