"""The controller, tick by tick."""

from random import Random

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from emu.config import load_config
from emu.control.controller import Controller
from emu.control.messages import Snapshot
from emu.policy.registry import strategy_for
from emu.saved import from_lists
from emu.schedule import Schedule, parse_windows
from tests.support.homes import GIVES_W, TAKES_W, ZURICH, at, changed, shipped_table

EIGHT = at("2026-01-12 08:00")


def controller(name="paper", **sections):
    config = changed(name, **sections)
    return Controller(config, strategy_for(config, shipped_table(name), Random(1)))


def tick(control, second, kettle_w=0.0, battery_w=0.0, **more):
    return control.step(Snapshot(EIGHT + second, second, (kettle_w,), battery_w, **more))


def test_a_window_from_start_to_end():
    control = controller()
    script = [
        (-30, 1840, None),
        (0, 0, 500),
        (10, 300, 200),
        (11, 1200, -700),
        (12, 1840, -GIVES_W),
        (3599, 0, 500),
        (3600, 0, None),
    ]
    for second, kettle_w, battery_w in script:
        assert tick(control, second, kettle_w).battery_w == pytest.approx(battery_w), second


def test_the_belief_takes_each_slots_mean():
    control = controller()
    assert tick(control, 0).belief == pytest.approx((0.951667, 0.048333))
    tick(control, 50, 1840)  # a mean of 307 W
    assert tick(control, 60, 1840).belief == (1, 0)
    assert tick(control, 120).belief == (0, 1)


def test_the_estimate_follows_the_measured_power_and_not_the_command():
    control = controller()
    assert tick(control, 0, battery_w=-500).battery_w == 500
    after = tick(control, 60)
    assert after.soc_pct == pytest.approx(591.026353 / 12)
    assert control.loss_wh == pytest.approx(0.640313, abs=1e-6)


def test_nothing_is_counted_across_a_pause():
    control = controller()
    tick(control, 0, battery_w=1000)
    control.pause()
    control.estimator.pause()
    assert tick(control, 600).soc_pct == 50


def test_the_first_reading_of_charge_is_taken_and_later_ones_correct():
    control = controller()
    assert tick(control, 0, soc_pct=80).soc_pct == pytest.approx(80)
    later = tick(control, 60, soc_pct=78)
    assert (later.soc_pct, control.estimator.drift_pct) == pytest.approx((78, -2), abs=1e-3)


def test_memory_carries_charge_belief_and_loss_over_a_restart():
    first = controller()
    tick(first, 0, 1840, -500)
    before = tick(first, 60, 1840)
    second = controller()
    second.recall(first.remember())
    after = tick(second, 130)
    assert (after.soc_pct, second.loss_wh) == pytest.approx((before.soc_pct, first.loss_wh))
    assert after.belief == (0, 1)


@pytest.mark.parametrize("name", ["paper", "all-day"])
def test_unusable_memory_is_passed_over(name):
    control = controller(name)
    control.recall(from_lists({"soc_pct": [float("nan")], "belief": [1, 2, 3], "lag_s": [-5]}))
    decision = tick(control, 90, 1840)
    assert (decision.soc_pct, decision.battery_w) == pytest.approx((50, -GIVES_W))


@pytest.mark.parametrize("step_s", [-7200, 7200, -EIGHT])
def test_a_clock_step_moves_the_window_and_not_the_charge(step_s):
    control = controller()
    tick(control, 10, battery_w=500)
    after = control.step(Snapshot(EIGHT + 11 + step_s, 11, (0.0,), 500))
    assert after.battery_w is None
    assert after.soc_pct == pytest.approx(50 + 7.7655 / 60 / 12, abs=1e-4)


def test_a_stalled_wall_clock_cannot_overfill_the_battery():
    control, battery_w = controller(battery={"initial_soc_pct": 88}, limits={"ceiling_pct": 90}), 0
    for second in range(900):
        decision = control.step(Snapshot(EIGHT + 5, second, (0.0,), battery_w))
        battery_w = decision.battery_w
    assert 89 < decision.soc_pct <= 90


def test_limits_on_the_grid_side_idle_the_battery_without_a_meter():
    control = controller(limits={"allow_export": False, "max_import_w": 3000})
    assert [tick(control, 0).battery_w, tick(control, 1, 1840).battery_w] == [0, 0]


watts = st.one_of(st.floats(-5000, 9000), st.floats(-1e9, 1e9), st.just(1840.0), st.just(0.0))
readings = st.tuples(
    st.floats(0, 90),
    st.sampled_from([0, 0, 0, 0, -3600, 45]),
    watts,
    watts,
    st.none() | watts,
    st.none() | st.floats(0, 100),
)


@given(
    st.sampled_from(["paper", "morning", "all-day"]), st.lists(readings, min_size=1, max_size=40)
)
@example("paper", [(0, 0, 1840, 7e7, None, None), (6, 0, 0, 850, 0, None)])  # full within a slot
def test_for_any_readings_every_command_is_within_every_limit(name, script):
    limits = {"reserve_pct": 20, "ceiling_pct": 80, "max_import_w": 2500, "allow_export": False}
    control = controller(name, limits=limits)
    now_s = offset_s = 0
    for wait_s, jump_s, kettle_w, battery_w, house_w, soc_pct in script:
        now_s, offset_s = now_s + wait_s, offset_s + jump_s
        now = Snapshot(EIGHT + now_s + offset_s, now_s, (kettle_w,), battery_w, house_w, soc_pct)
        decision = control.step(now)
        command_w = decision.battery_w or 0
        assert -GIVES_W - 1e-6 <= command_w <= TAKES_W
        if command_w > 0:
            assert house_w + command_w <= 2500 + 1e-6
            assert max(soc_pct or 0, decision.soc_pct) <= 80
        if command_w < 0:
            assert house_w + command_w >= 0
            assert min(100 if soc_pct is None else soc_pct, decision.soc_pct) >= 20


def test_windows_merge_and_cross_midnight():
    windows = parse_windows(["23:30-00:15", "00:15-00:30", "6:00 to 6:15"], 900)
    assert windows == [[24], [94, 95, 0, 1]]
    assert (
        parse_windows(["00:00-24:00"], 900) == parse_windows(["always"], 900) == [list(range(96))]
    )


@pytest.mark.parametrize("window", ["8-9", "08:00-08:00", "25:00-26:00", "08:05-09:00"])
def test_bad_windows_are_named(window):
    with pytest.raises(ValueError, match=window):
        parse_windows([window], 900)


@pytest.mark.parametrize(("day", "minutes"), [("03-28", 180), ("03-29", 120), ("10-25", 240)])
def test_windows_follow_the_clocks_face_through_both_changes(day, minutes):
    schedule, start_s = Schedule(["01:00-04:00"], 60, ZURICH), at(f"2026-{day} 00:00")
    places = [schedule.place(start_s + 60 * minute) for minute in range(600)]
    assert sum(place is not None for place in places) == minutes


def test_only_the_daily_window_is_taken():
    assert load_config("paper").schedule().slots_of_day == list(range(480, 540))
