"""Each fault against a simulated battery. The times asserted are those of docs/faults.md."""

import math
from random import Random

import pytest

from emu.supervision.messages import Timing
from tests.support.homes import changed
from tests.support.rig import MONDAY_S, Cancel, Rig, configured, shipped_strategy


def boiling(config=None, **options):
    rig = Rig(config or configured(), **options)
    rig.kettle_w, rig.other_w = 1850, 200
    rig.run(20)
    assert rig.plant.power_w == -1850
    return rig


def released(rig):
    return lambda: rig.verdict.command_w is None


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("no broker", "broker"), ("garbage", "kettle: "), ("wild plug", "implausible")],
)
def test_bad_input_idles_at_once_then_releases_and_recovers(fault, cause):
    rig = boiling()
    rig.faults.add(fault)
    verdict = rig.step()
    assert (verdict.command_w, verdict.state.status) == (0, "no_input")
    assert cause in verdict.state.cause
    assert rig.until(released(rig)) < 5
    rig.faults.clear()
    assert rig.step().command_w == -1850


def test_a_plug_stuck_at_on_does_not_drain_the_battery():
    rig = boiling()
    rig.faults.add("mute plug")
    assert 575 < rig.until(released(rig)) <= 585  # 600 s after the reading, and 5 s of idling


@pytest.mark.parametrize(
    ("fault", "within_s"), [("silent", 6), ("wild power", 0), ("zero charge", 0)]
)
def test_an_inverter_without_good_readings_is_released_until_they_return(fault, within_s):
    rig = boiling()
    rig.faults.add(fault)
    assert rig.until(released(rig)) <= within_s
    assert {verdict.state.status for verdict in rig.run(120)} == {"no_inverter"}
    assert rig.verdict.state.battery_w is None
    rig.faults.clear()
    assert rig.until(lambda: rig.verdict.command_w == -1850) <= 30


def test_a_jump_of_the_charge_is_believed_once_it_lasts():
    rig = boiling()
    rig.plant.energy_wh = 4000
    assert rig.step().state.status == "no_inverter"
    assert rig.until(lambda: rig.status == "protecting") <= 30
    assert rig.verdict.state.soc_pct == pytest.approx(80, abs=0.2)


@pytest.mark.parametrize("share", [0, 0.1, 1.6])
def test_a_command_not_carried_out_is_noticed_and_tried_again(share):
    rig = boiling()
    rig.share = share
    assert rig.until(released(rig)) <= 7
    assert rig.status == "not_following"
    rig.share = 1
    assert rig.until(lambda: rig.status == "protecting") <= 15
    assert {verdict.command_w for verdict in rig.run(60)} == {-1850}


def test_tries_grow_rarer_while_the_inverter_goes_astray():
    rig = Rig(configured(), lambda: charging(300))
    rig.share = 3
    waits_s = []
    for _ in range(8):
        rig.until(released(rig))
        waits_s.append(1 + rig.until(lambda: rig.verdict.command_w is not None))
    assert waits_s == [15, 30, 60, 120, 240, 480, 600, 600]


def charging(watts):
    strategy = Cancel()
    strategy.extra_w = watts
    return strategy


def test_refused_commands_are_given_up_with_the_devices_reason():
    rig = Rig(configured())
    rig.faults.add("refusing")
    assert rig.until(released(rig)) <= 7
    assert (rig.status, rig.verdict.state.cause) == ("not_following", "inverter: refuses")
    rig.faults.clear()
    assert rig.until(lambda: rig.status == "protecting") <= 15


def test_a_sleeping_inverter_gets_the_time_to_wake():
    rig = Rig(configured())
    rig.kettle_w, rig.faults = 1850, {"asleep"}
    assert rig.until(released(rig)) <= 19
    assert rig.until(lambda: rig.plant.power_w == -1850) <= 15 + 112 + 2
    assert rig.step().state.status == "protecting"


@pytest.mark.parametrize("lag_s", [0, 5, 10])
def test_a_wrong_sign_stops_control_until_the_owner_asks_again(lag_s):
    config = configured()
    rig = Rig(config, shipped_strategy(config), delay_s=lag_s)
    rig.faults.add("reversed")
    rig.run(5)
    rig.kettle_w = 1850
    assert rig.until(released(rig)) <= 25
    rig.faults.clear()
    rig.kettle_w = 0
    assert {(each.command_w, each.state.status) for each in rig.run(4000)} == {(None, "wrong_sign")}
    rig.supervisor.set_mode("protect")
    assert rig.step().state.status == "protecting"


def test_self_consumption_that_happens_to_mirror_a_command_is_no_wrong_sign():
    rig = Rig(configured(), lambda: charging(900), mode="off")
    rig.other_w, rig.self_consumes, rig.faults = 900, True, {"ignoring"}
    rig.run(5)
    rig.supervisor.set_mode("protect")
    rig.until(released(rig))
    assert rig.status == "not_following"


@pytest.mark.parametrize("seed", range(12))
def test_lag_ramps_noise_and_derating_raise_no_alarm(seed):
    random = Random(seed)
    config = configured()
    lag_s = random.choice([0, 3, 10])
    rig = Rig(
        config,
        shipped_strategy(config, seed),
        wall_s=MONDAY_S + 8 * 3600,
        soc_pct=random.choice([0.5, 50, 99.5]),
        delay_s=lag_s,
        jitter_s=10 - lag_s,
        ramp_w_per_s=random.choice([30, 300, math.inf]),
        noise_w=15,
    )
    rig.share = random.choice([0.7, 0.9, 1, 1.1])
    allowed = {"protecting", "limited"}
    for _ in range(40):
        rig.kettle_w = random.choice([0, 600, 1850, 2900])
        assert {each.state.status for each in rig.run(random.choice([1, 4, 12, 90]))} <= allowed


@pytest.mark.parametrize(("soc_pct", "command_w"), [(95, 2000), (12, -2000)])
def test_a_nearly_full_or_empty_battery_may_decline(soc_pct, command_w):
    rig = Rig(configured(), lambda: charging(command_w), soc_pct=soc_pct)
    rig.share = 0
    assert {each.command_w for each in rig.run(300)} == {command_w}
    assert rig.status == "limited"


@pytest.mark.parametrize(("fault", "within_s"), [("no meter", 11), ("zero meter", 38)])
def test_a_lost_meter_stops_control_only_where_a_limit_needs_it(fault, within_s):
    free, limited = (Rig(configured(**limits)) for limits in ({}, {"max_import_w": 5000}))
    for rig in (free, limited):
        rig.run(20)
        rig.faults.add(fault)
        rig.share, rig.kettle_w = 0.7, 1850
    assert limited.until(released(limited)) <= within_s
    assert (limited.status, limited.verdict.state.cause[:6]) == ("no_input", "meter:")
    free.run(60)
    assert (free.verdict.command_w, free.verdict.state.cause[:6]) == (-1850, "meter:")
    limited.faults.clear()
    assert limited.step().command_w == -1850


def test_a_meter_that_dies_beside_an_idle_battery_is_found_before_control_begins():
    rig = Rig(configured(max_import_w=3000), mode="observe")
    rig.other_w = 200
    rig.run(20)
    rig.faults.add("zero meter")
    rig.run(20)
    rig.kettle_w = 1850
    rig.run(40)
    rig.supervisor.set_mode("protect")
    assert {(each.command_w, each.state.status) for each in rig.run(60)} == {(None, "no_input")}


def test_input_that_keeps_failing_cannot_wear_the_inverters_flash():
    rig = Rig(configured())
    takes = 0
    for _ in range(360):
        rig.faults = set()
        takes += rig.step().command_w is not None
        rig.faults = {"garbage"}
        rig.run(9)
    assert takes <= 20 + 3600 / 300
    rig.faults = set()
    assert rig.until(lambda: rig.status == "protecting") <= 300


@pytest.mark.parametrize("options", [{"mode": "observe"}, {"dry_run": True}])
def test_observing_shows_the_command_but_neither_gives_nor_counts_it(options):
    rig = Rig(configured(), **options)
    rig.kettle_w, rig.self_consumes = 1850, True
    verdicts = rig.run(120)
    assert {(each.command_w, each.state.status) for each in verdicts} == {(None, "observing")}
    assert verdicts[-1].state.command_w == -1850
    assert rig.supervisor.remember()["loss"] == {"loss_wh": 0}
    assert rig.supervisor.remember()["soc"]["soc_pct"] == pytest.approx(rig.plant.soc_pct, abs=0.1)


def test_off_releases_at_once_whatever_the_input():
    rig = boiling()
    rig.faults.add("garbage")
    rig.supervisor.set_mode("off")
    verdict = rig.step()
    assert (verdict.command_w, verdict.state.status) == (None, "off")


def test_faults_read_alike_whichever_way_the_battery_was_told_to_go():
    def causes(command_w, fault):
        rig = Rig(configured(), lambda: charging(command_w))
        rig.faults.add(fault)
        return [(each.state.status, each.state.cause) for each in rig.run(60)]

    for fault in ("ignoring", "reversed", "silent", "refusing", "garbage"):
        assert causes(1000, fault) == causes(-1850, fault)


@pytest.mark.parametrize(
    ("late_s", "every_s", "battery_late_s"),
    [(0, 1, 0), (4, 1, 0), (10, 1, 0), (3, 10, 0), (0, 1, 3), (0, 1, 8)],
)
@pytest.mark.parametrize("lag_s", [0, 2, 8])
@pytest.mark.parametrize("ramp_w_per_s", [200, math.inf])
def test_late_readings_do_not_make_the_whole_house_swing(
    late_s, every_s, battery_late_s, lag_s, ramp_w_per_s
):
    config, random = changed("everyday", policy={"register_noise_wh_per_day": 0}), Random(1)
    rig = Rig(
        config,
        shipped_strategy(config),
        timing=Timing(meter_polled=False),
        meter_late_s=late_s,
        meter_every_s=every_s,
        battery_late_s=battery_late_s,
        delay_s=lag_s,
        ramp_w_per_s=ramp_w_per_s,
    )
    rig.run(1)
    for before_w, load_w in ((0, 450), (450, 2300), (2300, -360), (-360, 1500)):
        meter_w = []
        for _ in range(90):
            rig.other_w = load_w + random.uniform(-8, 8)
            assert rig.step().state.status == "protecting"
            meter_w.append(math.copysign(1, load_w - before_w) * rig.meter_w)
        # All that goes the other way is the quarter hour's error, as it is paid back.
        most_w = 450 if battery_late_s else 150  # a late battery reading earns one test step
        assert -most_w < min(meter_w) <= max(meter_w[50:]) < most_w


@pytest.mark.parametrize(
    ("limits", "wish_w", "allowed_w"),
    [({"allow_export": False}, -2500, -700), ({"max_import_w": 2000}, 2500, 1300)],
)
def test_a_late_meter_does_not_make_a_limit_swing(limits, wish_w, allowed_w):
    timing = Timing(meter_polled=False)
    rig = Rig(
        configured(**limits), lambda: charging(wish_w), timing=timing, meter_late_s=5, delay_s=2
    )
    rig.other_w = 700
    assert {verdict.command_w for verdict in rig.run(200)} == {allowed_w}


def test_a_command_that_is_never_met_does_not_hide_a_fall_of_the_load():
    rig = Rig(configured(allow_export=False), lambda: charging(-2500))
    rig.other_w, rig.share = 2000, 0.6
    rig.run(30)
    rig.other_w = 1500
    assert rig.step().command_w == -1500


def test_a_charge_of_zero_is_believed_only_if_the_battery_had_time_to_empty():
    rig = boiling()
    memory = rig.supervisor.remember()
    rig.kettle_w, rig.faults = 0, {"zero charge"}
    for away_s, status in ((600, "no_inverter"), (3600, "protecting")):
        rig.restart(memory)
        rig.plant.advance(rig.now_s + away_s)
        assert rig.step().state.status == status
