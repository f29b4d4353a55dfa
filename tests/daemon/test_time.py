"""Slots and windows while the wall clock misbehaves."""

from datetime import datetime

import pytest

from tests.support.scenes import Cancel, commands_w, stall, statuses, step_wall_clock

EIGHT = datetime(2026, 1, 5, 8)


class Planner(Cancel):
    def __init__(self):
        super().__init__()
        self.slots = []

    def plan(self, slot):
        self.slots.append(slot)


def windowed(window):
    return f'[policy]\nwindows = ["{window}"]'


def test_slots_keep_to_the_minutes_though_every_turn_is_late(kettle_home):
    planner = Planner()
    home = kettle_home(lambda: planner, start=datetime(2026, 1, 5, 0, 0, 17, 300_000))
    clock, sleep = home._bench.clock, home._bench.clock.sleep
    clock.sleep = lambda duration_s: sleep(duration_s + 0.013)
    home.advance(1800)
    into_minute_s = [(slot.start_s + 17.3) % 60 for slot in planner.slots[1:]]
    assert len(into_minute_s) == 30
    assert max(into_minute_s) < 0.07  # the bench takes no step sooner than 0.05 s after another


def test_a_boot_in_1970_waits_for_the_clock_only_if_there_are_windows(kettle_home):
    always, morning = kettle_home(), kettle_home(config=windowed("00:00-09:00"), start=EIGHT)
    for home in (always, morning):
        step_wall_clock(home, -(since_1970_s := home.truth.time_s))
        home.set_plug("kettle", 1850)
        home.advance(100)
    assert always.battery_w == -1850
    assert (morning.truth.obeying, morning.state.status) == (False, "no_clock")
    step_wall_clock(morning, since_1970_s)
    assert commands_w(morning, 1) == {-1850}


@pytest.mark.parametrize("step_s", [-1e9, -3600, -7, 7, 3600, 1e9])
def test_a_clock_step_changes_neither_the_command_nor_the_counters(kettle_home, step_s):
    steady, stepped = kettle_home(), kettle_home()
    for home, by_s in ((steady, 0), (stepped, step_s)):
        home.set_plug("kettle", 1850)
        home.advance(70)
        step_wall_clock(home, by_s)
        assert commands_w(home, 130) == {-1850}
    assert stepped.state.loss_wh == pytest.approx(steady.state.loss_wh, rel=0.01)
    assert stepped.state.soc_pct == pytest.approx(stepped.soc_pct, abs=0.1)


def test_a_clock_step_out_of_the_window_releases_and_one_back_resumes(kettle_home):
    home = kettle_home(config=windowed("08:00-09:00"), start=EIGHT)
    assert statuses(home, 1) == {"protecting"}
    step_wall_clock(home, -7200)
    assert (statuses(home, 1), home.truth.obeying) == ({"resting"}, False)
    step_wall_clock(home, 7200)
    assert (statuses(home, 1), home.truth.obeying) == ({"protecting"}, True)


@pytest.mark.parametrize(
    ("evening", "hours"),
    [("2026-01-05T20:00+01:00", 6), ("2026-03-28T20:00+01:00", 5), ("2026-10-24T20:00+02:00", 7)],
)
def test_a_window_across_midnight_follows_both_clock_changes(kettle_home, evening, hours):
    home = kettle_home(config=windowed("22:00-04:00"), start=datetime.fromisoformat(evening))
    held = []
    for _ in range(12 * 60):  # a minute of the wall clock in each second
        home.advance(1)
        held.append(home.truth.obeying)
        step_wall_clock(home, 59)
    assert held == [False] * 120 + [True] * 60 * hours + [False] * (600 - 60 * hours)


def test_an_overrun_is_not_counted_as_if_the_last_command_had_held(kettle_home):
    home = kettle_home()
    home.set_plug("kettle", 1850)
    home.advance(30)
    before_wh = home.state.loss_wh
    stall(home, 500)
    home.advance(0.01)
    assert home.state.loss_wh == before_wh
    assert home.state.soc_pct == pytest.approx(home.soc_pct, abs=0.5)
