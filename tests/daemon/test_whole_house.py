"""The everyday policy on its meter: grid set points, and meters that stand still."""

import pytest

from emu.simulator.flow import AT_ONCE
from tests.support.scenes import (
    UNREAD_PANELS,
    commands_w,
    daemon_of,
    draw,
    stall,
    statuses,
    until_status,
)

OBSERVING = '[daemon]\ninitial_mode = "observe"'
# This make has a grid set point that knows none of emu's limits.
GRID = {"device": "solis", "response": AT_ONCE}
either_set_point = pytest.mark.parametrize("make", [{}, GRID], ids=["battery", "grid"])


@pytest.fixture
def everyday(emu_home):
    def make(house_w=200, config="", noise_w=0, device="sungrow", **options):
        options |= UNREAD_PANELS | {"noise_w": noise_w, "waver_w": noise_w}
        home = emu_home(device, config=config, **options)
        draw(home, house_w)
        return home

    return make


def holds_meter(home):
    return daemon_of(home)._inverter.handover.holds_meter


def test_a_meter_held_by_the_inverter_raises_no_alarm_however_the_load_jumps(everyday):
    home = everyday(**GRID)
    for house_w in (200, 3000, -2000, 900, 4500, 0):
        draw(home, house_w)
        assert statuses(home, 60) == {"protecting"}
        assert abs(home.meter_w) < 1 and holds_meter(home)


@pytest.mark.parametrize("sunny_s", [60, 300])
@pytest.mark.parametrize("gap_s", [2, 3, 4, 5])
def test_an_inverter_that_held_the_meter_has_time_to_come_to_the_batterys_set_point(
    everyday, sunny_s, gap_s
):
    home = everyday(-2500, "[limits]\nallow_export = false", delay_s=3, ramp_w_per_s=2000, **GRID)
    home.advance(sunny_s)
    draw(home, 100)
    home.advance(gap_s)
    home.set_plug("kettle", 1800)
    home.advance(2)
    home._home.plant.delay_s = 8
    home.advance(60)
    assert {each.status for each in home.trace} == {"protecting"}


def test_an_inverter_that_ignores_its_grid_set_point_is_found_out(everyday):
    home = everyday(1500, **GRID)
    home.fault("ignoring")
    assert until_status(home, "not_following") <= 20


@pytest.mark.parametrize(("house_w", "limit"), [(4000, "reserve"), (-4000, "full")])
def test_a_grid_set_point_is_withdrawn_before_the_charge_crosses_a_limit(everyday, house_w, limit):
    home = everyday(house_w, "[limits]\nreserve_pct = 47\nceiling_pct = 53", delay_s=2, **GRID)
    home.advance(10)
    assert holds_meter(home)
    home.advance(900)
    assert (holds_meter(home), home.state.limit) == (False, limit)
    assert 2 < abs(home.soc_pct - 50) < 3.05  # it reports whole percents


def test_habits_learnt_while_observing_are_saved_and_used_for_protecting(everyday):
    home = everyday(400, OBSERVING)
    home._bench.clock.real_s = lambda: 0  # so that a step every five minutes is no stall
    for _ in range(round(2.2 * 288)):
        home.advance(1)
        stall(home, 299)
    assert daemon_of(home).supervisor.remember()["habits.load"]["mean_w"] == [400] * 48
    home.set_mode("protect")
    home.advance(1)
    assert home.state.status == "protecting" and "learning" not in home.state.cause
    home.restart()
    assert not daemon_of(home).supervisor.in_use.strategy.learning


def test_a_frozen_meter_cannot_lead_a_grid_set_point_into_the_reserve(everyday):
    home = everyday(2600, "[limits]\nreserve_pct = 49", delay_s=2, soc_pct=52, **GRID)
    home.advance(10)
    assert holds_meter(home)
    home.fault("meter_offline")
    home.advance(900)
    assert home.soc_pct > 48.9


@pytest.mark.parametrize("fault", ["meter_frozen", "meter_reversed", "meter_misplaced", "ignoring"])
def test_at_the_reserve_a_set_point_that_goes_by_the_meter_soon_shows_a_fault(emu_home, fault):
    """A Victron is told the battery's power plus the house's, so a wrong meter moves it."""
    home = emu_home("victron-ess", config="[limits]\nreserve_pct = 49.5", load_w=600, waver_w=8)
    home.advance(40)
    home.fault(fault)
    home.advance(3)
    home.load_w = 2200
    assert home.advance_until(lambda: home.state.status != "protecting") <= 25


@either_set_point
@pytest.mark.parametrize("fault", ["meter_offline", "meter_frozen"])
@pytest.mark.parametrize(("house_w", "lag_s"), [(0, 1), (2000, 2), (-2000, 5)])
def test_a_frozen_meter_is_found_out_and_the_battery_handed_back(
    everyday, make, fault, house_w, lag_s
):
    home = everyday(house_w, delay_s=lag_s, noise_w=8, **make)
    home.advance(60)
    home.fault(fault)
    draw(home, 300)
    assert until_status(home, "no_input") <= 41 + lag_s
    assert home.state.cause.startswith("meter: its reading is frozen")
    home.advance(6)
    assert commands_w(home, 900) == {None}
    home.clear_faults()
    assert until_status(home, "protecting") <= 26 + 2 * lag_s  # after a trial


def test_a_meter_that_is_frozen_from_the_start_is_found_out_with_the_battery_idle(everyday):
    home = everyday(2000, delay_s=2)
    home.fault("meter_offline")
    assert commands_w(home, 60) == {0, -200, None}
    assert "is frozen" in home.state.cause


def test_a_meter_frozen_off_its_target_is_answered_once_and_not_again_and_again(everyday):
    home = everyday(0, delay_s=1, noise_w=3)
    home.advance(60)
    draw(home, 600)
    home.fault("meter_frozen")
    home.advance(4)  # in which the lag is repaid
    assert min(each or 0 for each in commands_w(home, 120)) > -650
    assert home.state.status == "no_input"


@either_set_point
@pytest.mark.parametrize(("noise_w", "most_wh"), [(0, 4), (3, 0)])
@pytest.mark.slow
def test_a_steady_meter_that_works_costs_little_and_raises_no_alarm(
    everyday, make, noise_w, most_wh
):
    home, off_target_wh = everyday(400, delay_s=2, noise_w=noise_w, **make), 0
    home.advance(60)
    for _ in range(3600):
        assert statuses(home, 1) == {"protecting"} and "frozen" not in home.state.cause
        off_target_wh += abs(home.meter_w) / 3600 * (abs(home.meter_w) > 50)
    assert off_target_wh <= most_wh


@either_set_point
@pytest.mark.slow
def test_noise_reaches_both_registers_and_raises_no_alarm(everyday, make):
    home = everyday(200, "[policy]\nregister_noise_wh_per_day = 480", delay_s=2, noise_w=3, **make)
    home.advance(60)
    before = home.truth
    assert statuses(home, 6 * 3600) == {"protecting"}
    imported_wh = home.truth.import_wh - before.import_wh
    assert imported_wh == pytest.approx(120, rel=0.5)  # 24 random draws
    assert home.truth.export_wh - before.export_wh == pytest.approx(imported_wh, rel=0.1)


def test_commands_follow_a_falling_load_while_the_inverter_sleeps_through_them(everyday):
    home = everyday(1500, "[limits]\nallow_export = false")
    home.fault("ignoring")
    until_status(home, "not_following")
    home.advance_until(lambda: home.truth.obeying)  # a second try, which waits for it to wake
    for home.load_w in range(1500, 2500, 200):
        home.advance(5)
    assert home.state.command_w == -400  # a trial's step, and no more
    draw(home, -300)
    home.advance(15)
    assert home.state.command_w >= 0


def test_a_still_meter_is_doubted_where_the_limits_let_nothing_move(everyday):
    home = everyday(0, "[limits]\nceiling_pct = 50\nallow_export = false", noise_w=8)
    home.advance(60)
    home.fault("meter_offline")
    assert home.advance_until(lambda: "may be frozen" in home.state.cause) <= 16
    assert commands_w(home, 60) == {0}


def test_a_meter_that_never_changes_is_doubted_while_observing(everyday):
    home = everyday(config=OBSERVING)
    home.fault("meter_offline")
    waited_s = home.advance_until(lambda: "may be frozen" in home.state.cause, 700)
    assert waited_s == pytest.approx(600, abs=2)
