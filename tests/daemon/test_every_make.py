"""Each make under the whole daemon: a kettle in the sun, the owner's limits, and a crash."""

import threading
import time
from random import Random

import pytest

from emu.config import load_config
from emu.daemon.clock import FastClock
from emu.daemon.handover.lock import InverterLock
from emu.daemon.loop import Daemon
from emu.simulator.flow import InverterLimits
from emu.simulator.home import Write
from tests.support.broker import Probe, running_broker, wait_until
from tests.support.daemon import KETTLE, running_site, simulated_config
from tests.support.sim import sim_process, simulated
from tests.support.stepped import MAKES, stepped_site

AC_PORT = ["sunspec-704", "solax", "foxess"]
HOLD_THE_METER = ["victron-ess", "sofar", "solis", "goodwe"]
HIDE_THE_RESERVE = ["sma"]
FLASH_WRITES_A_SPELL = {"sofar": 4, "growatt": 4}  # docs/devices.md states them
KETTLE_W, BASE_W, SUN_W, CLOSE_W = 1850, 200, 3000, 60  # a Growatt's steps are 50 W here
PAUSE_BETWEEN_REQUESTS = ["deye", "sigenergy"]
THROTTLING, RATED_5000 = "allow_solar_throttling = true", "ac_rating_w = 5000"
RESERVE_20 = "[limits]\nreserve_pct = 20\n"


def protecting(states):
    return bool(states) and states[-1].status == "protecting"


def covers(state, truth):
    """The meter shows the house without its kettle, and the policy's own target on top."""
    hidden_w = BASE_W - SUN_W + (state.target_w or 0)
    return truth.battery_w < -KETTLE_W / 2 and abs(truth.meter_w - hidden_w) < CLOSE_W


@pytest.fixture(scope="module")
def mosquitto(tmp_path_factory):
    with running_broker(tmp_path_factory.mktemp("broker")) as broker:
        yield broker


@pytest.mark.parametrize("make", MAKES)
def test_the_simulated_config_covers_a_kettle_in_the_sun(tmp_path, mosquitto, make):
    # Those pauses are not sped up, so on a fast clock the inverter would seem silent.
    speed = 1 if make in PAUSE_BETWEEN_REQUESTS else 5
    clock, states, path = FastClock(time.time(), speed), [], tmp_path / "emu.toml"
    with simulated(make, clock.wall_s, solar_w=SUN_W) as sim, Probe(mosquitto.port) as plug:
        changes = [('"sunspec"', f'"{make}"'), ("revert_s = 10", "revert_s = 100")]
        text = simulated_config(mosquitto.port, sim.port, changes)
        path.write_text(f'{text}[daemon]\nstate_dir = "state"\n')
        config = load_config(path)
        daemon = Daemon(config, clock=clock, random=Random(1))
        with InverterLock(config.inverter) as lock:
            thread = threading.Thread(target=daemon.run, args=(lock, states.append))
            thread.start()
            try:
                # A Kostal obeys after any write, so that alone does not show that emu listens.
                wait_until(lambda: plug.publish(KETTLE, "0") or protecting(states))
                wait_until(lambda: sim.truth().obeying)
                sim.home.set_plug("kettle", KETTLE_W)
                plug.publish(KETTLE, str(KETTLE_W))
                wait_until(lambda: covers(states[-1], sim.truth()))
                assert (states[-1].status, sim.truth().curtailed_wh) == ("protecting", 0)
            finally:
                daemon.stop()
                thread.join()
        assert not daemon.unreleased


def test_so_it_does_between_real_processes(tmp_path):
    with running_site(tmp_path, sim_process("--device", "foxess", "--solar-w", SUN_W)) as site:
        site.configure(('"sunspec"', '"foxess"'))
        site.start()
        site.boil()
        truth = site.sim.truth()
        assert (truth.solar_w, truth.curtailed_w, truth.obeying) == (SUN_W, 0, True)


@pytest.mark.parametrize("make", MAKES)
def test_a_restless_house_is_held_at_zero_and_wears_no_flash(tmp_path, make):
    random = Random(1)
    with stepped_site(tmp_path, make, solar_w=0, delay_s=1, noise_w=5) as site:
        for _ in range(8):
            site.sim.set_sun(random.uniform(0, 2000))
            site.sim.home.set_load(random.uniform(200, 2000))
            truth = site.run(40)
            assert truth.meter_w == pytest.approx(0, abs=150)
        site.stop()
        assert (site.statuses(), site.takes, truth.curtailed_w) == (["protecting"], 1, 0)
        assert site.sim.truth().flash_writes == FLASH_WRITES_A_SPELL.get(make, 0)


@pytest.mark.parametrize("make", [each for each in MAKES if each not in HIDE_THE_RESERVE])
def test_the_reserve_in_the_inverter_reaches_the_controller(tmp_path, make):
    with stepped_site(tmp_path, make, soc_pct=31, owner=InverterLimits(reserve_pct=30)) as site:
        site.sim.home.set_load(2400)
        truth = site.run(200)
        assert 29.9 < truth.soc_pct < 30.9
        assert (site.statuses(), site.state.limit) == (["protecting"], "reserve")
        assert site.state.unmet_w == pytest.approx(truth.meter_w, abs=CLOSE_W)


@pytest.mark.parametrize("make", [m for m in MAKES if m not in ("growatt", "kostal", "sma")])
def test_the_power_limit_in_the_inverter_reaches_the_controller(tmp_path, make):
    with stepped_site(
        tmp_path, make, solar_w=0, owner=InverterLimits(max_discharge_w=1000)
    ) as site:
        site.sim.home.set_load(2400)
        truth = site.run(30)
        assert (truth.battery_w, site.state.command_w) == pytest.approx((-1000, -1000), abs=CLOSE_W)
        assert (site.statuses(), site.state.limit) == (["protecting"], "power")


@pytest.mark.parametrize("make", [make for make in MAKES if make not in HOLD_THE_METER])
def test_a_meter_read_with_the_wrong_sign_ends_in_a_lasting_release(tmp_path, make):
    with stepped_site(tmp_path, make, meter="flip_reading = true", solar_w=0) as site:
        for site.load_w in (700, 300, 900, 400, 800, 200):
            truth = site.run(60)
        assert site.statuses() == ["protecting", "wrong_sign"]
        assert not truth.obeying
        assert truth.battery_w == pytest.approx(-200, abs=CLOSE_W)  # its own mode


@pytest.mark.parametrize("make", MAKES)
def test_a_meter_that_the_inverters_own_mode_keeps_at_zero_is_not_frozen(tmp_path, make):
    with stepped_site(tmp_path, make, solar_w=SUN_W) as site:
        site.set_mode("observe")
        site.run(30)
        site.sim.home.set_load(1500)
        assert site.run(120).meter_w == 0
        site.set_mode("protect")
        site.run(60)
        assert site.statuses() == ["observing", "protecting"]


@pytest.mark.parametrize(
    ("make", "key", "word"), [("victron-ess", (100, 3, 2901), 800), ("solis", (1, 3, 43011), 80)]
)
def test_a_reserve_that_is_raised_under_control_holds_within_a_minute(tmp_path, make, key, word):
    with stepped_site(tmp_path, make) as site:
        site.sim.home.set_load(2000)
        assert site.run(20).battery_w == pytest.approx(-2000, abs=CLOSE_W)
        site.sim.home.inverter.words[key] = word
        assert site.run(60).battery_w == pytest.approx(0, abs=CLOSE_W)
        assert (site.state.status, site.state.limit) == ("protecting", "reserve")


@pytest.mark.parametrize("make", AC_PORT + HOLD_THE_METER)
def test_a_full_battery_is_kept_and_says_why_the_sun_shows(tmp_path, make):
    soc_pct = 96 if make in AC_PORT else 98.5
    with stepped_site(tmp_path, make, soc_pct=soc_pct, solar_w=4000) as site:
        site.run(150)
        for load_w in (2000, 200):
            site.sim.home.set_load(load_w)
            truth = site.run(30)
            assert (truth.meter_w < -1000, site.state.limit) == (True, "full")
        assert (site.statuses(), site.takes, truth.curtailed_wh) == (["protecting"], 1, 0)


@pytest.mark.parametrize("make", ["sungrow", "sofar", "foxess", "growatt"])
def test_sun_that_the_battery_can_store_is_no_reason_to_hand_back(tmp_path, make):
    with stepped_site(tmp_path, make, solar_w=500, owner=InverterLimits(max_export_w=1000)) as site:
        for sun_w in (500, 3000, 500, 4500):
            site.sim.set_sun(sun_w)
            truth = site.run(40)
        assert (site.statuses(), truth.curtailed_w) == (["protecting"], 0)


@pytest.mark.parametrize("make", ["sungrow", "foxess"])
def test_at_the_feed_in_limit_it_rests_and_says_so_and_sees_no_fault(tmp_path, make):
    with stepped_site(tmp_path, make, solar_w=0, owner=InverterLimits(max_export_w=0)) as site:
        site.run(10)
        for sun_w in (500, 3000, 800):
            site.sim.set_sun(sun_w)
            truth = site.run(60)
        assert (site.statuses(), site.takes) == (["protecting", "resting"], 1)
        assert ("feed-in limit" in site.state.private_cause, truth.curtailed_w) == (True, 0)


def test_an_ac_port_that_may_throttle_stores_what_it_may_not_export_and_lets_go_again(tmp_path):
    owner = InverterLimits(max_export_w=1000)
    with stepped_site(tmp_path, "solax", inverter=THROTTLING, solar_w=0, owner=owner) as site:
        for sun_w in (500, 4500, 0):
            site.sim.set_sun(sun_w)
            assert site.run(60).battery_w == pytest.approx(sun_w - BASE_W, abs=CLOSE_W)
        assert site.statuses() == ["protecting"]


@pytest.mark.parametrize(
    ("make", "keys"),
    [
        *[(make, "") for make in ("sungrow", "kostal", "goodwe", "sigenergy", "solax", "foxess")],
        ("growatt", THROTTLING),
        *[(make, RATED_5000) for make in ("kostal", "sofar", "solis", "goodwe", "sigenergy")],
    ],
)
def test_sun_that_fills_the_ac_rating_is_a_limit_and_no_fault(tmp_path, make, keys):
    with stepped_site(tmp_path, make, inverter=keys, solar_w=5000, ac_rating_w=5000) as site:
        site.sim.home.set_load(7000)
        truth = site.run(60)
        assert (site.statuses(), site.state.limit) == (["protecting"], "power")
        # A battery that is set directly takes 50 W, to find out whether there is more sun.
        shown_w = 2000 if make in AC_PORT + HOLD_THE_METER else 2050
        assert (site.state.unmet_w, truth.curtailed_w) == (pytest.approx(shown_w, abs=1), 0)


@pytest.mark.parametrize("make", AC_PORT)
def test_sun_beyond_the_ac_rating_goes_into_the_battery_and_is_no_fault(tmp_path, make):
    with stepped_site(tmp_path, make, inverter=RATED_5000, solar_w=7000, ac_rating_w=5000) as site:
        site.run(30)
        site.sim.home.set_load(6500)
        truth = site.run(60)
        assert (site.statuses(), site.state.limit) == (["protecting"], "power")
        assert (truth.battery_w, truth.meter_w, truth.curtailed_w) == pytest.approx(
            (2000, 1500, 0), abs=CLOSE_W
        )


@pytest.mark.parametrize("make", ["solax", "foxess", "victron-ess"])
def test_an_ac_rating_set_too_low_does_not_charge_past_the_ceiling(tmp_path, make):
    more, plant = "[limits]\nceiling_pct = 80\n", {"soc_pct": 85, "ac_rating_w": 8000}
    with stepped_site(tmp_path, make, more, inverter=RATED_5000, solar_w=7000, **plant) as site:
        site.run(60)
        assert site.run(1).battery_w == pytest.approx(0, abs=CLOSE_W)


@pytest.mark.parametrize("make", ["sungrow", "solax", "deye", "growatt", "foxess", "sigenergy"])
def test_an_inverter_that_cuts_its_discharge_to_export_nothing_is_no_fault(tmp_path, make):
    with stepped_site(tmp_path, make, solar_w=0, owner=InverterLimits(max_export_w=0)) as site:
        for load_w in (3500, 400, 2200, 200):
            site.sim.home.set_load(load_w)
            truth = site.run(40)
        assert (site.statuses(), site.takes) == (["protecting"], 1)
        assert (site.state.command_w, truth.meter_w) == pytest.approx((-200, 0), abs=CLOSE_W)


@pytest.mark.parametrize("make", HOLD_THE_METER)
def test_after_a_kill_the_next_daemon_keeps_the_reserve_and_restores_all(tmp_path, make):
    with stepped_site(tmp_path, make, RESERVE_20, soc_pct=22) as site:
        device = site.sim.home.inverter
        before = {key: device.words[key] for key in device.writable}
        site.sim.home.set_load(4000)
        site.run(20)
        site.clock.sleep(10)
        assert site.sim.truth().meter_w == pytest.approx(0, abs=CLOSE_W)
        site.start()
        assert 19.9 < site.run(200).soc_pct < 21
        assert site.state.limit == "reserve"
        site.stop()
        assert {key: device.words[key] for key in before} == before


@pytest.mark.parametrize("after_s", [5, 40])
def test_a_reserve_raised_in_the_inverter_is_a_limit_and_no_fault(tmp_path, after_s):
    with stepped_site(tmp_path, "victron-ess", owner=InverterLimits(reserve_pct=10)) as site:
        site.sim.home.set_load(2000)
        site.run(after_s)
        site.sim.home.write(Write(100, 2901, [800], 6))  # in tenths of a percent
        site.run(90)
        assert (site.statuses(), site.state.limit) == (["protecting"], "reserve")
