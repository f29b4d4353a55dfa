"""The whole daemon in a home with late meters, weak batteries and other controllers.

The load is 600 W and wavers by 8 W each second. No test tells the loop a delay.
"""

from importlib.resources import files
from random import Random

import numpy as np
import pytest

from emu.config import load_config
from emu.daemon.loop import Daemon
from emu.policy.everyday.strategy import EverydayStrategy
from emu.policy.everyday.targets import Target, exporting, importing
from emu.simulator.flow import InverterLimits
from emu.simulator.home import Write
from tests.support.homes import MIDNIGHT
from tests.support.stepped import stepped_site, sunny_forenoon

LOAD_W, KETTLE_W = 600, 2000
QUIET = "register_noise_wh_per_day = 0"
EXPORTING, IMPORTING = exporting(1200, 5000), importing(1200, 9000)


@pytest.fixture
def home(tmp_path, request):
    def make(device="sunspec", limits="", policy=QUIET, **settings):
        more = f"[limits]\nreserve_pct = 10\n{limits}\n" if "reserve" not in limits else limits
        context = stepped_site(tmp_path, device, more, policy=policy, **settings)
        site = context.__enter__()
        request.addfinalizer(lambda: context.__exit__(None, None, None))
        site.load_w = LOAD_W
        return site

    return make


@pytest.fixture
def plan(monkeypatch):
    """Set `plan.target` in place of what a table would choose."""

    class Plan:
        target = Target()

    fixed = property(lambda _: Plan.target, lambda *_: None)
    monkeypatch.setattr(EverydayStrategy, "_target", fixed, raising=False)
    return Plan


def column(truths, name):
    return np.array([getattr(truth, name) for truth in truths])


def net_wh(truth):
    return truth.import_wh - truth.export_wh


def both_wh(before, after):
    return after.import_wh + after.export_wh - before.import_wh - before.export_wh


def share_of(site, status, since_s):
    """Of the time, as the steps of a quiet daemon are about evenly spaced."""
    return np.mean([state.status == status for state in site.states if state.wall_s >= since_s])


@pytest.mark.parametrize("make", ["sunspec", "sungrow", "goodwe", "solax", "victron-ess"])
@pytest.mark.parametrize(("late_s", "delay_s"), [(0, 1), (5, 0), (10, 2), (0, 8)])
def test_a_kettle_is_met_with_no_swing_and_no_later_spike(home, make, late_s, delay_s):
    site = home(make, meter_delay_s=late_s, delay_s=delay_s)
    site.run(60)
    for site.load_w, side in ((LOAD_W + KETTLE_W, 1), (LOAD_W, -1)) * 2:
        answer = column(site.watch(late_s + delay_s + 8), "meter_w")
        assert (side * answer).min() > -120
        assert np.abs(column(site.watch(60), "meter_w")).max() < 120
    assert site.statuses() == ["protecting"]


def test_a_grid_set_point_that_emu_works_out_itself_is_stable_on_a_late_meter(home):
    site = home("victron-ess", inverter="use_grid_set_point = false", meter_delay_s=5)
    site.run(60)
    site.load_w += KETTLE_W
    site.run(30)
    assert np.abs(column(site.watch(120), "meter_w")).max() < 120


@pytest.mark.parametrize("late_s", [14, 20, 35])
def test_a_meter_later_still_is_found_out_and_allowed_for(home, late_s):
    site = home(meter_delay_s=late_s, delay_s=1)
    site.run(300)
    site.load_w += KETTLE_W
    site.run(late_s + 10)
    assert np.abs(column(site.watch(120), "meter_w")).max() < 250
    assert site.state.status == "protecting"


def test_a_meter_that_is_minutes_late_is_let_go(home):
    site = home(meter_delay_s=150)
    site.run(1800)
    assert share_of(site, "protecting", MIDNIGHT + 900) < 0.3
    assert abs(site.sim.truth().soc_pct - 50) < 4


def test_a_meter_that_grows_late_is_followed_again(home):
    site = home(delay_s=1)
    for site.load_w in (LOAD_W, 2000, LOAD_W, 2000):
        site.run(40)
    site.sim.home.meter_delay_s = 8
    site.run(20)
    site.load_w = LOAD_W
    site.run(90)
    assert np.abs(column(site.watch(120), "meter_w")).max() < 150


def test_a_cycling_hob_never_drives_the_battery_beyond_it(home):
    site = home(delay_s=1)
    before = site.run(60)
    truths = []
    for site.load_w in (LOAD_W + KETTLE_W, LOAD_W) * 15:
        truths += site.watch(8)
    battery_w = column(truths, "battery_w")
    assert -LOAD_W - KETTLE_W - 100 < battery_w.min() < battery_w.max() < -LOAD_W + 100
    # Each of 30 steps shows for a second of the inverter's, and up to one more of the meter's.
    assert both_wh(before, truths[-1]) < 30 * KETTLE_W * 2 / 3600


@pytest.mark.parametrize("make", ["goodwe", "sungrow", "sofar"])
@pytest.mark.parametrize("late_s", [0, 5])
def test_no_change_of_target_takes_the_meter_past_a_grid_limit(home, plan, make, late_s):
    limits = "max_export_w = 800\nmax_import_w = 3000"
    site = home(make, limits, policy="", delay_s=1, meter_delay_s=late_s)
    site.run(20)
    selling = Target(-2000, -800, 0)
    for plan.target in (importing(3000, 3000), selling, Target(min_w=5000), selling, Target()) * 3:
        meter_w = column(site.watch(130), "meter_w")
        assert -840 < meter_w.min() < meter_w.max() < 3040
    assert site.statuses() == ["protecting"]


@pytest.mark.parametrize(
    ("make", "soc_pct", "takes_w"),
    [
        *((make, 92, 1500) for make in ("solax", "foxess", "sunspec-704")),
        *(("goodwe", 40, takes_w) for takes_w in (500, 0)),
    ],
)
def test_a_battery_that_takes_little_costs_no_solar_power(home, make, soc_pct, takes_w):
    site = home(make, solar_w=4000, soc_pct=soc_pct, charge_limit_w=takes_w, delay_s=1)
    site.run(60)
    assert (site.state.status, "throttle solar" in site.state.private_cause) == ("resting", True)
    truth = site.run(900)
    assert truth.curtailed_wh < 0.05 * (4000 - LOAD_W - takes_w) * 960 / 3600
    assert column(site.truths, "battery_w").min() > -100
    assert site.statuses() == ["protecting", "resting"]
    site.sim.home.installation.charge_limit_w = 5000
    site.sim.home.set_soc(50)
    site.run(1100)
    assert (site.state.status, site.sim.truth().curtailed_w) == ("protecting", 0)


@pytest.mark.parametrize("make", ["solax", "goodwe"])
def test_sun_that_creeps_past_the_batterys_own_limit_is_not_lost(home, make):
    site = home(make, solar_w=1000, charge_limit_w=1500, delay_s=1)
    for sun_w in range(1000, 4000, 20):
        site.sim.set_sun(sun_w)
        truth = site.run(10)
    assert (truth.curtailed_wh < 20, site.state.status) == (True, "resting")  # of 250 Wh


def test_a_weak_battery_that_costs_no_sun_is_kept_and_is_not_called_protecting(home):
    site = home("sungrow", solar_w=4000, charge_limit_w=1500)
    truth = site.run(120)
    assert (site.statuses(), truth.curtailed_wh) == (["protecting", "limited"], 0)
    assert site.state.unmet_w == pytest.approx(-truth.meter_w, abs=100)
    site.sim.set_sun(1500)
    site.run(10)
    assert np.abs(column(site.watch(60), "meter_w")).max() < 100  # nothing is paid back
    assert site.state.status == "protecting"


@pytest.mark.parametrize("make", ["sunspec", "sungrow", "goodwe", "solax"])
@pytest.mark.parametrize("from_s", [0, 120])
@pytest.mark.slow
def test_the_battery_is_not_drained_into_a_diverter(home, plan, make, from_s):
    plan.target = EXPORTING
    site = home(make, solar_w=2000, delay_s=1)
    soc_pct, rival = site.run(from_s).soc_pct, site.sim.home.installation.rival
    rival.diverter_w = 3000
    site.run(90)
    assert (site.state.status, "diverter" in site.state.private_cause) == ("resting", True)
    assert site.run(900).soc_pct > soc_pct - 0.2
    assert share_of(site, "protecting", MIDNIGHT + from_s + 90) < 0.15
    rival.diverter_w = 0
    site.run(1100)
    assert (site.state.status, site.state.meter_w) == ("protecting", pytest.approx(-800, abs=60))


@pytest.mark.parametrize("seed", [1, 2, 5])
def test_a_kettle_does_not_leave_the_battery_feeding_a_diverter(emu_home, seed):
    unread_panels = {"solar_w": 2000, "ac_solar": True, "self_consume": False}
    site = emu_home("sungrow", seed=seed, waver_w=8, diverter_w=3000, delay_s=2, **unread_panels)
    for site.load_w in (LOAD_W, 3500, LOAD_W):
        site.advance(100)
    soc_pct = site.soc_pct
    site.advance(minutes=30)
    assert site.soc_pct > soc_pct - 1.5  # unchecked, 8 points


@pytest.mark.parametrize("make", ["sunspec", "goodwe"])
def test_a_second_battery_is_not_emptied_into_emus(home, plan, make):
    plan.target = IMPORTING
    site = home(make, second_battery_w=2500, delay_s=1)
    site.run(90)
    assert (site.state.status, "second battery" in site.state.private_cause) == ("resting", True)
    assert site.run(1800).soc_pct < 50.3
    assert share_of(site, "protecting", MIDNIGHT + 90) == 0


def write(site, *registers):
    for address, word in registers:
        site.sim.home.write(Write(1, address, [word], 6))


def test_after_evccs_hold_on_a_sungrow_the_battery_is_used_again(home):
    site = home("sungrow", soc_pct=70, self_consume=True)
    site.run(30)
    write(site, (13049, 0), (13050, 0xCC), (33047, 1))
    assert column(site.watch(25), "battery_w")[3:].min() >= -10
    assert (site.state.status, "another program" in site.state.cause) == ("resting", True)
    write(site, (13049, 0), (33047, 500))
    assert site.run(30).battery_w == pytest.approx(-LOAD_W, abs=50)
    assert (site.state.status, site.state.limit) == ("protecting", None)


def test_a_limit_that_is_lifted_in_the_inverter_is_lifted_in_emu(home):
    site = home("sungrow")
    for word, battery_w in ((1, -10), (500, -LOAD_W)):
        write(site, (33047, word))
        assert site.run(70).battery_w == pytest.approx(battery_w, abs=50)


def test_evccs_grid_charge_on_a_sungrow_stands_until_evcc_ends_it(home):
    site = home("sungrow")
    site.run(30)
    write(site, (13049, 2), (13050, 0xAA), (13051, 3000))
    assert set(column(site.watch(1200), "battery_w")) == {3000}
    write(site, (13049, 0), (13050, 0xCC))
    site.run(20)
    assert site.statuses() == ["protecting", "resting", "protecting"]


def test_evccs_hold_on_a_fronius_stands(home):
    site = home("fronius", meter="unit = 200", self_consume=True)
    site.run(30)
    mode = next(each.address for each in reversed(site.sim.home.log) if each.words == [3])
    write(site, (mode + 10, 0), (mode + 8, 10000), (mode + 7, 0), (mode, 2))
    assert column(site.watch(600), "battery_w").min() == 0
    assert (site.statuses(), "another program" in site.state.cause) == (
        ["protecting", "resting"],
        True,
    )


def test_a_command_that_another_program_changes_within_emus_mode_stands(home):
    site = home("sungrow")
    site.waver_w = 0
    site.run(30)
    write(site, (13050, 0xCC), (13079, 600))
    site.run(10)
    assert (site.state.status, "another program" in site.state.cause) == ("resting", True)


@pytest.mark.parametrize("fault", ["falling_short", "dc_reading"])
@pytest.mark.parametrize("load_w", [2300, 200])
def test_a_steady_error_of_the_inverter_is_made_up_for(home, fault, load_w):
    site = home("sungrow", delay_s=1)
    site.load_w = load_w
    site.sim.inject(fault)
    ends = [site.sim.truth(), site.run(900), site.run(900)]
    assert np.abs(np.diff([net_wh(end) for end in ends])).max() < 1.2
    assert both_wh(*ends[1:]) < 3  # uncorrected, up to 57 Wh
    assert site.statuses() == ["protecting"]


@pytest.mark.parametrize("late_s", [0, 10])
def test_the_meters_energy_is_right_by_the_end_of_each_quarter_hour(home, late_s):
    site, random = home(meter_delay_s=late_s, delay_s=2), Random(1)
    before = site.sim.truth()
    for _ in range(3):
        for for_s in (200, 300, 400):
            site.load_w = random.uniform(300, 4000)
            after = site.run(
                MIDNIGHT + round(site.clock.monotonic_s(), -2) + for_s - site.clock.wall_s()
            )
        assert abs(net_wh(after) - net_wh(before)) < 1.2
        before = after


def test_a_meter_that_drops_export_does_not_leave_the_battery_selling(home):
    site = home(delay_s=1)
    site.sim.inject("meter_drops_export")
    for site.load_w in (LOAD_W, LOAD_W + KETTLE_W, LOAD_W):
        site.run(90)
    assert "import only" in site.state.cause
    assert site.run(900).export_wh < 40
    assert share_of(site, "protecting", MIDNIGHT + 270) == 0


def test_a_meter_that_drops_the_sign_is_found_within_a_minute(home):
    site = home(delay_s=1)
    site.sim.inject("meter_drops_sign")
    site.load_w = LOAD_W + KETTLE_W
    site.run(10)
    site.load_w = LOAD_W
    site.run(50)
    assert site.state.status == "wrong_sign"
    assert site.run(900).export_wh < 50
    assert share_of(site, "protecting", MIDNIGHT + 60) == 0


def test_a_state_of_charge_that_sticks_does_not_spend_the_reserve(home):
    site = home(limits="[limits]\nreserve_pct = 30\n")
    site.load_w = 4500
    site.sim.inject("stuck_soc")
    site.run(1000)
    site.stop()
    site.start()  # nor does a restart make emu believe it again
    assert 29.5 < site.run(1200).soc_pct < 33
    assert "has stuck" in site.state.private_cause


@pytest.mark.slow
def test_with_no_state_of_charge_the_reserve_holds_for_the_true_one(home, plan):
    site = home("sungrow", "[limits]\nreserve_pct = 30\n", soc_pct=50)
    site.sim.inject("no_soc")
    site.sim.home.plant.battery = (
        load_config("everyday")
        .battery.model_copy(
            update={
                "capacity_wh": 10_000,
                "charge_efficiency_pct": 92,
                "discharge_efficiency_pct": 92,
            }
        )
        .build()
    )
    site.load_w = None
    for plan.target, for_s in [(Target(max_w=-5000), 1500), (Target(min_w=5000), 1500)] * 2:
        site.run(for_s)
    assert column(site.truths, "soc_pct").min() > 30


def test_a_jump_of_the_state_of_charge_frees_the_battery_at_once(home):
    site = home(soc_pct=10)
    site.run(30)
    assert site.state.limit == "reserve"
    site.sim.home.set_soc(18)
    assert site.run(65).battery_w == pytest.approx(-LOAD_W, abs=50)


def test_reaching_the_reserve_makes_no_pulse(home):
    site = home("sungrow", soc_pct=12, delay_s=1)
    site.load_w = 3000
    site.run(1000)
    assert (column(site.truths, "battery_w").max() <= 0, site.state.limit) == (True, "reserve")


@pytest.mark.parametrize("news", ["reload", "new limit in the config", "new limit in the inverter"])
def test_neither_a_reload_nor_a_new_limit_moves_the_meter(home, news):
    site = home("sungrow", solar_w=4000, soc_pct=70, delay_s=1, **sunny_forenoon())
    target_w = site.run(100).meter_w
    assert target_w < -500
    if news == "new limit in the inverter":
        write(site, (33047, 400))
    else:
        text = site.config.path.read_text()
        site.config.path.write_text(
            text if news == "reload" else text.replace("_pct = 10", "_pct = 20")
        )
        assert site.daemon.adopt(Daemon(load_config(site.config.path), clock=site.clock))
    assert np.abs(column(site.watch(300), "meter_w") - target_w).max() < 60


def test_a_new_limit_in_the_inverter_does_not_clear_a_wrong_sign(home):
    site = home("sungrow")
    site.sim.inject("wrong_sign")
    site.run(60)
    write(site, (33047, 400))
    assert not column(site.watch(200), "obeying").any()
    assert site.statuses() == ["protecting", "wrong_sign"]


def test_giving_way_to_the_sun_is_published_and_never_logged(home):
    site = home(
        "sungrow", solar_w=4000, charge_limit_w=500, owner=InverterLimits(max_export_w=1000)
    )
    site.load_w = 3500
    site.run(60)
    site.load_w = 300
    site.run(60)
    assert "feed-in limit" in site.state.private_cause
    assert {state.cause for state in site.states} <= {"", site.states[0].cause}


def test_in_an_outage_emu_names_the_grid_and_does_not_claim_to_protect(home, plan):
    plan.target = IMPORTING
    site = home("sungrow")
    site.run(60)
    site.sim.inject("grid_outage")
    site.run(1200)
    assert (site.statuses(), site.state.cause[:5]) == (["protecting", "not_following"], "grid:")
    site.sim.clear()
    site.run(620)
    assert site.state.status == "protecting"


def test_a_load_far_beyond_the_battery_is_not_called_held(home):
    site = home()
    site.load_w = 16_200
    site.run(60)
    assert (site.state.limit, "holding" in site.state.plan) == ("power", False)


def test_a_wavering_load_calls_for_few_writes(home):
    site = home("sungrow", delay_s=1)
    site.run(60)
    site.sim.home.log.clear()
    site.run(600)
    assert sum(each.address == 13051 for each in site.sim.home.log) < 30


def test_a_slow_pace_in_the_owners_own_profile_turns_the_noise_off_and_says_so(tmp_path):
    text = (files("emu.devices") / "profiles/sungrow.toml").read_text()
    (tmp_path / "own.toml").write_text(text.replace("write_s = 1\n", "write_s = 30\n"))
    with stepped_site(tmp_path, "sungrow", profile="own.toml", **sunny_forenoon()) as site:
        for site.load_w in (LOAD_W, 2600) * 10:
            site.run(100)
        assert "too seldom" in site.state.cause
        battery_w = column(site.truths, "battery_w")
        assert np.abs(np.diff(battery_w)).max() < KETTLE_W + 900


@pytest.mark.parametrize("seed", range(24))
def test_under_any_delay_and_ramp_the_battery_settles_and_the_limits_hold(home, seed):
    random = Random(seed)
    late_s, every_s, delay_s = (
        random.uniform(0, 10),
        random.choice([1, 1, 5, 10]),
        random.uniform(0, 5),
    )
    site = home(
        random.choice(["sunspec", "sungrow", "solax", "deye", "goodwe"]),
        "max_import_w = 4000\nmax_export_w = 500",
        meter=f"poll_s = {every_s}",
        meter_delay_s=late_s,
        delay_s=delay_s,
        jitter_s=random.choice([0, 1]),
        ramp_w_per_s=random.choice([400, 1000, 1e6]),
        noise_w=random.choice([0, 5]),
    )
    for _ in range(12):
        site.load_w = random.uniform(100, 3500)
        site.run(random.choice([2, 7, 20, 60]))
    site.run(60)
    # What is left to pay back of the quarter hour's error is spread over minutes.
    assert np.ptp(column(site.watch(60), "meter_w")) < 120
    assert abs(site.sim.truth().meter_w) < 200
    battery_w = column(site.truths, "battery_w")
    assert -4000 < battery_w.min() < battery_w.max() < 500  # never beyond the loads and the limits
    assert site.statuses() == ["protecting"]


@pytest.mark.parametrize(("late_s", "delay_s"), [(0, 1), (5, 2), (10, 8)])
def test_paying_back_within_a_minute_does_not_swing_either(home, late_s, delay_s):
    site = home(policy=f"{QUIET}\nsupplier_interval_s = 60", meter_delay_s=late_s, delay_s=delay_s)
    for site.load_w in (LOAD_W, LOAD_W + KETTLE_W) * 4:
        site.run(47)
    site.run(MIDNIGHT + 540 - site.clock.wall_s())
    assert np.abs(column(site.watch(120), "meter_w")).max() < 100
    assert site.statuses() == ["protecting"]
