"""Each fault against a simulated inverter. The times asserted are those of docs/faults.md."""

import math
from datetime import datetime
from functools import partial
from random import Random

import pytest

from emu.daemon.loop import Daemon
from tests.support.scenes import (
    UNREAD_PANELS,
    Cancel,
    carry_out,
    commands_w,
    daemon_of,
    draw,
    reach_broker,
    spoil_plug,
    stall,
    statuses,
    until_command,
    until_status,
    watch,
)

OBSERVING = '[daemon]\ninitial_mode = "observe"\n'


@pytest.fixture
def boiling(kettle_home):
    home = kettle_home()
    home.set_plug("kettle", 1850)
    home.advance(20)
    assert home.battery_w == -1850
    return home


def charging(watts):
    return partial(Cancel, watts)


def until_released(home):
    home.advance(1)  # in which a new daemon takes the battery
    return 1 + home.advance_until(lambda: not home.truth.obeying, 1000)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (partial(reach_broker, reachable=False), "broker"),
        (partial(spoil_plug, payload="unavailable"), "kettle: "),
        (partial(spoil_plug, payload="1e9"), "implausible"),
    ],
)
def test_bad_input_idles_at_once_then_releases_and_recovers(boiling, spoil, cause):
    home = boiling
    spoil(home)
    home.advance(1)
    assert (home.battery_w, home.state.status) == (0, "no_input")
    assert cause in home.state.cause
    assert until_released(home) <= 5
    home.clear_faults()
    reach_broker(home, True)
    assert until_command(home, -1850) <= 10  # when the plug next reports


def test_a_plug_stuck_at_on_does_not_drain_the_battery(boiling):
    boiling.fault("mute_plugs")
    assert 590 < until_released(boiling) <= 600  # 600 s after the reading, and 5 s of idling


@pytest.mark.parametrize(("fault", "within_s"), [("silent", 7), ("wild_power", 1), ("zero_soc", 1)])
def test_an_inverter_without_good_readings_is_released_until_they_return(boiling, fault, within_s):
    home = boiling
    home.fault(fault)
    assert until_command(home, None) <= within_s
    assert statuses(home, 120) == {"no_inverter"}
    assert (home.state.battery_w, home.truth.obeying) == (None, False)
    home.clear_faults()
    assert until_command(home, -1850) <= 31


def test_a_jump_of_the_charge_is_believed_once_it_lasts(boiling):
    home = boiling
    home.soc_pct = 80
    assert statuses(home, 1) == {"no_inverter"}
    assert until_status(home, "protecting") <= 30
    assert home.state.soc_pct == pytest.approx(80, abs=0.2)


@pytest.mark.parametrize("share", [0, 0.1, 1.6])
def test_a_command_not_carried_out_is_noticed_and_tried_again(boiling, share):
    home = boiling
    carry_out(home, share)
    assert until_released(home) <= 7
    assert home.state.status == "not_following"
    home.clear_faults()
    assert until_status(home, "protecting") <= 17  # the wait, and a test step
    assert commands_w(home, 60) == {-1850}


def test_tries_grow_rarer_while_the_inverter_goes_astray(kettle_home):
    home, waits_s = kettle_home(charging(300)), []
    carry_out(home, 3)
    for _ in range(8):
        until_released(home)
        waits_s.append(home.advance_until(lambda: home.truth.obeying, 1000))
    assert waits_s == [15, 30, 60, 120, 240, 480, 600, 600]


@pytest.mark.parametrize("after_s", [0, 20])
def test_refused_commands_are_given_up_with_the_devices_reason(kettle_home, after_s):
    home = kettle_home()
    home.advance(after_s)
    home.fault("refusing_writes")
    home.set_plug("kettle", 1850)
    assert until_status(home, "not_following") <= 7
    assert home.state.command_w is None and "refused to write" in home.state.cause
    home.clear_faults()
    assert until_status(home, "protecting") <= 17


def test_a_sleeping_inverter_gets_the_time_to_wake(kettle_home):
    home = kettle_home()
    home.fault("asleep")
    home.set_plug("kettle", 1850)
    assert until_released(home) <= 20
    assert home.advance_until(lambda: home.battery_w == -1850) <= 15 + 112 + 3
    assert until_status(home, "protecting") <= 1


@pytest.mark.parametrize("lag_s", [0, 5, 10])
def test_a_wrong_sign_stops_control_until_the_owner_asks_again(emu_home, lag_s):
    home = emu_home("sungrow", base="home-battery", delay_s=lag_s)
    home.fault("wrong_sign")
    home.advance(5)
    home.set_plug("kettle", 1850)
    assert until_released(home) <= 25
    home.clear_faults()
    home.set_plug("kettle", 0)
    assert {(each.obeying, each.status) for each in watch(home, 4000)} == {(False, "wrong_sign")}
    home.set_mode("protect")
    assert statuses(home, 1) == {"protecting"}


def test_self_consumption_that_happens_to_mirror_a_command_is_no_wrong_sign(kettle_home):
    off = '[daemon]\ninitial_mode = "off"'
    home = kettle_home(charging(900), off, load_w=900, self_consume=True)
    home.fault("ignoring")
    home.advance(5)
    home.set_mode("protect")
    until_released(home)
    assert home.state.status == "not_following"


@pytest.mark.parametrize("seed", range(12))
def test_lag_ramps_noise_and_derating_raise_no_alarm(emu_home, seed):
    random = Random(seed)
    lag_s = random.choice([0, 3, 10])
    home = emu_home(
        "sungrow",
        base="home-battery",
        seed=seed,
        start=datetime(2026, 1, 5, 8),
        soc_pct=random.choice([0.5, 50, 99.5]),
        delay_s=lag_s,
        jitter_s=10 - lag_s,
        ramp_w_per_s=random.choice([30, 300, math.inf]),
        noise_w=15,
        waver_w=15,
    )
    carry_out(home, random.choice([0.7, 0.9, 1, 1.1]))
    for _ in range(40):
        home.set_plug("kettle", random.choice([0, 600, 1850, 2900]))
        assert statuses(home, random.choice([1, 4, 12, 90])) <= {"protecting", "limited"}


@pytest.mark.parametrize(("soc_pct", "command_w"), [(95, 2000), (12, -2000)])
def test_a_nearly_full_or_empty_battery_may_decline(kettle_home, soc_pct, command_w):
    home = kettle_home(charging(command_w), soc_pct=soc_pct)
    carry_out(home, 0)
    assert commands_w(home, 300) == {command_w}
    assert home.state.status == "limited"


@pytest.mark.parametrize(
    ("fault", "within_s"), [("meter_not_implemented", 12), ("meter_offline", 39)]
)
def test_a_lost_meter_stops_control_only_where_a_limit_needs_it(kettle_home, fault, within_s):
    free = kettle_home(load_w=0)
    limited = kettle_home(config="[limits]\nmax_import_w = 5000", load_w=0)
    for home in (free, limited):
        home.advance(20)
        home.fault(fault)
        carry_out(home, 0.7)
        home.set_plug("kettle", 1850)
    assert until_released(limited) <= within_s
    assert (limited.state.status, limited.state.cause[:6]) == ("no_input", "meter:")
    free.advance(60)
    assert (free.state.command_w, free.state.cause[:6]) == (-1850, "meter:")
    limited.clear_faults()
    assert until_command(limited, -1850) <= 1


def test_a_meter_that_dies_beside_an_idle_battery_is_found_before_control_begins(kettle_home):
    home = kettle_home(config=OBSERVING + "[limits]\nmax_import_w = 3000")
    home.advance(20)
    home.fault("meter_offline")
    home.advance(20)
    home.set_plug("kettle", 1850)
    home.advance(40)
    home.set_mode("protect")
    assert (statuses(home, 60), home.writes) == ({"no_input"}, [])


def test_input_that_keeps_failing_cannot_wear_the_inverters_flash(kettle_home):
    home = kettle_home()
    for _ in range(360):
        home.clear_faults()
        home.advance(1)
        spoil_plug(home, "unavailable")
        home.advance(9)
    takes = [write for write in home.writes if (write.address, write.values) == (13049, [3])]
    assert 20 <= len(takes) <= 20 + 3600 / 300
    home.clear_faults()
    assert until_status(home, "protecting") <= 300


@pytest.mark.parametrize("dry_run", [False, True])
def test_observing_shows_the_command_but_neither_gives_nor_counts_it(
    kettle_home, monkeypatch, dry_run
):
    monkeypatch.setattr("emu.testing.benches.Daemon", partial(Daemon, dry_run=dry_run))
    home = kettle_home(config="" if dry_run else OBSERVING, self_consume=True)
    home.set_plug("kettle", 1850)
    assert (statuses(home, 120), home.writes) == ({"observing"}, [])
    assert home.state.command_w == -1850
    memory = daemon_of(home).supervisor.remember()
    assert memory["loss"] == {"loss_wh": 0}
    assert memory["soc"]["soc_pct"] == pytest.approx(home.soc_pct, abs=0.1)


def test_off_releases_at_once_whatever_the_input(boiling):
    spoil_plug(boiling, "unavailable")
    boiling.set_mode("off")
    assert (statuses(boiling, 1), boiling.truth.obeying) == ({"off"}, False)


@pytest.mark.parametrize("fault", ["ignoring", "wrong_sign", "silent", "refusing_writes", None])
def test_faults_read_alike_whichever_way_the_battery_was_told_to_go(kettle_home, fault):
    def causes(command_w):
        home = kettle_home(charging(command_w))
        home.fault(fault) if fault else spoil_plug(home, "unavailable")
        return [(each.status, each.cause) for each in watch(home, 60)]

    assert causes(1000) == causes(-1850)


@pytest.mark.parametrize(
    ("late_s", "every_s", "battery_late_s"),
    [(0, 1, 0), (4, 1, 0), (10, 1, 0), (3, 10, 0), (0, 1, 3), (0, 1, 8)],
)
@pytest.mark.parametrize("lag_s", [0, 2, 8])
@pytest.mark.parametrize("ramp_w_per_s", [200, math.inf])
def test_late_readings_do_not_make_the_whole_house_swing(
    emu_home, late_s, every_s, battery_late_s, lag_s, ramp_w_per_s
):
    home = emu_home(
        "sungrow",
        config=f"[policy]\nregister_noise_wh_per_day = 0\n[meter]\npoll_s = {every_s}",
        meter_delay_s=late_s,
        reading_delay_s=battery_late_s,
        delay_s=lag_s,
        ramp_w_per_s=ramp_w_per_s,
        waver_w=8,
        **UNREAD_PANELS,
    )
    draw(home, 0)
    home.advance(1)
    for before_w, load_w in ((0, 450), (450, 2300), (2300, -360), (-360, 1500)):
        draw(home, load_w)
        meter_w = []
        for _ in range(90):
            assert statuses(home, 1) == {"protecting"}
            meter_w.append(math.copysign(1, load_w - before_w) * home.meter_w)
        # All that goes the other way is the quarter hour's error, as it is paid back.
        most_w = 450 if battery_late_s else 150  # a late battery reading earns one test step
        assert -most_w < min(meter_w) <= max(meter_w[50:]) < most_w


@pytest.mark.parametrize(
    ("limit", "wish_w", "allowed_w"),
    [("allow_export = false", -2500, -700), ("max_import_w = 2000", 2500, 1300)],
)
def test_a_late_meter_does_not_make_a_limit_swing(kettle_home, limit, wish_w, allowed_w):
    late = {"meter_delay_s": 5, "delay_s": 2}
    home = kettle_home(charging(wish_w), f"[limits]\n{limit}", load_w=700, **late)
    assert commands_w(home, 200) == {allowed_w}


def test_a_command_that_is_never_met_does_not_hide_a_fall_of_the_load(kettle_home):
    home = kettle_home(charging(-2500), "[limits]\nallow_export = false", load_w=2000)
    carry_out(home, 0.6)
    home.advance(30)
    home.load_w = 1500
    assert commands_w(home, 1) == {-1500}


@pytest.mark.parametrize(("away_s", "status"), [(600, "no_inverter"), (3600, "protecting")])
def test_a_charge_of_zero_is_believed_only_after_the_time_to_empty(boiling, away_s, status):
    boiling.stop()
    boiling.fault("zero_soc")
    stall(boiling, away_s)
    boiling.start()
    assert until_status(boiling, status) <= 10  # the plug has to report
