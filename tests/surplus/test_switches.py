"""Each protocol's driver, the doctor's test of it, and its release from the record alone."""

from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest

from emu.config import load_config
from emu.config.mqtt import MqttConfig
from emu.daemon.connections import open_battery
from emu.daemon.handover.release import release
from emu.daemon.surplus.records import limit_lease, load_lease
from emu.errors import EmuError
from emu.mqtt.link import Link
from emu.onboarding.checks.surplus import SurplusChecks
from tests.homeassistant.stand_in import StandIn
from tests.support.broker import Probe, running_broker
from tests.support.daemon import everyday_config
from tests.support.sim import HandClock, simulated
from tests.surplus.rig import CURTAIL

OVER_MQTT = ["shelly-gen2", "shelly-gen2-dimmer", "tasmota", "tasmota-dimmer"]
LOAD = '[[dump_loads]]\nname = "boiler"\npower_w = 2000\n'


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with running_broker(tmp_path_factory.mktemp("broker")) as running:
        yield running


@contextmanager
def home_with(folder, broker, preset=None, more="", device="sunspec", **settings):
    clock = HandClock()
    if preset:
        settings |= {"dump_loads": ((preset, 2000),), "broker": MqttConfig(port=broker.port)}
    with simulated(device, clock, **settings) as sim, ExitStack() as opened:
        if preset:
            modbus = f'host = "127.0.0.1"\nport = {sim.port}\nunit = 121'
            place = modbus if preset == "my-pv" else f'device = "{preset}"'
            more = f'{LOAD}preset = "{preset}"\n{place}\n'
        text = everyday_config(broker.port, sim.port, folder / "state", sim.home.inverter.profile)
        path = folder / "emu.toml"
        path.write_text(text.replace("revert_s = 1000", "ac_rating_w = 8000") + more)
        config = load_config(path)
        inverter = open_battery(config)
        opened.callback(inverter.close)

        def doctor():
            checks = SurplusChecks(config, inverter, opened)
            found = [*checks.examine(), *checks.test(None, lambda s: clock.advance(4 * s), clock)]
            return [(each.verdict, each.text) for each in found if each.verdict != "note"]

        def lease():
            if config.curtails:
                made = limit_lease(config, folder / "state", inverter)
            else:
                link = Link(config.mqtt)
                made = load_lease(config, folder / "state", config.dump_loads[0], link)
                opened.enter_context(link).wait()
            opened.callback(made.device.close)
            return made

        yield SimpleNamespace(
            sim=sim,
            clock=clock,
            path=path,
            heater=sim.heaters.get(preset),
            doctor=doctor,
            lease=lease,
        )


@pytest.mark.parametrize("preset", [*OVER_MQTT, "my-pv"])
def test_the_doctor_sees_a_load_draw_and_its_timer_end_that(tmp_path, broker, preset):
    with home_with(tmp_path, broker, preset) as home:
        assert [verdict for verdict, _ in home.doctor()] == ["ok", "ok"]
        home.sim.inject("no_revert")
        verdict, text = home.doctor()[-1]
        assert verdict == "FAIL"
        assert "stayed on after its timer" in text
        home.sim.clear()
        home.clock.advance(100)
        assert home.sim.truth().dump_load_w == 0


@pytest.mark.parametrize("preset", [*OVER_MQTT, "my-pv"])
def test_a_release_needs_only_the_record_and_tells_a_log_nothing(tmp_path, broker, preset):
    with home_with(tmp_path, broker, preset) as home:
        lease = home.lease()
        for only_if_taken in (False, True):
            lease.release()
            lease.pursue(2000 if "dimmer" not in preset else 500, 0)
            assert home.sim.truth().dump_load_w == (500 if "dimmer" in preset else 2000)
            home.path.write_text("broken")
            said = release(tmp_path / "state", only_if_taken)
            assert ("boiler" in said) != only_if_taken
            assert home.sim.truth().dump_load_w == 0


def test_no_command_is_retained(tmp_path, broker):
    for preset in OVER_MQTT:
        with home_with(tmp_path, broker, preset) as home:
            home.lease().pursue(2000, 0)
    with Probe(broker.port, "#") as probe:
        probe.publish("last", "word")
        probe.publish("last", "word")
        assert {message.topic for message in probe.messages} <= {"last"}


@pytest.mark.parametrize(
    ("preset", "setting", "words"),
    [
        ("tasmota", {"timer_s": 0}, "PulseTime1 160"),
        ("tasmota", {"timer_s": 3600}, "PulseTime1 160"),
        ("shelly-gen2", {"timer_s": 0}, "did not start its timer"),
        ("shelly-gen2", {"start_state": "restore_last"}, "after a power cut"),
    ],
)
def test_a_switch_whose_timer_cannot_be_relied_on_is_refused(
    tmp_path, broker, preset, setting, words
):
    with home_with(tmp_path, broker, preset) as home:
        vars(home.heater).update(setting)
        assert any(verdict == "FAIL" and words in text for verdict, text in home.doctor())
        assert not home.heater.on


@pytest.mark.parametrize("preset", ["tasmota", "shelly-gen2"])
def test_nothing_is_switched_over_a_broker_that_anyone_can_use(
    tmp_path, broker, monkeypatch, preset
):
    monkeypatch.setattr("emu.mqtt.link.is_loopback", lambda _: False)
    with home_with(tmp_path, broker, preset) as home:
        with pytest.raises(EmuError, match="has no login"):
            home.lease().pursue(2000, 0)
        assert not home.heater.on


@pytest.mark.parametrize("make", ["sunspec", "fronius", "solis", "sofar", "growatt"])
def test_the_doctor_tests_a_cap_and_a_release_lifts_one(tmp_path, broker, make):
    sun = {"solar_w": 4000, "ac_rating_w": 8000}
    with home_with(tmp_path, broker, more=CURTAIL, device=make, **sun) as home:
        assert home.doctor()[-1][0] == "ok"
        assert (home.sim.truth().solar_w, home.sim.truth().obeying) == (4000, False)
        lease, inverter = home.lease(), home.sim.home.inverter
        lease.pursue(1600, 0)
        assert make == "solis" or inverter.max_output_w() == pytest.approx(1600)
        lease.device.close()
        assert "The panels are free" in release(tmp_path / "state")
        assert inverter.max_output_w() >= 8000
        assert not home.sim.truth().obeying


@contextmanager
def entity_home(folder, broker, keys, watchdog):
    with StandIn(folder) as hass:
        for kind, state in {"timer": "idle", "input_boolean": "off", "automation": "on"}.items():
            hass.set(f"{kind}.{watchdog}", state)
        hass.set("switch.boiler", "off")
        hass.set("sensor.boiler", 0, "kW")
        hass.set("number.limit", 70, "%", min=0, max=100, step=1)
        more = f'[home_assistant]\nurl = "{hass.url}"\ntoken_file = "token"\n{keys}'
        with home_with(folder, broker, more=more) as home:
            yield hass, home.lease()


def test_an_entity_is_switched_on_only_under_its_running_watchdog(tmp_path, broker):
    keys = f'{LOAD}entity = "switch.boiler"\npower_entity = "sensor.boiler"'
    with entity_home(tmp_path, broker, keys, "emu_dump_load") as (hass, lease):
        lease.pursue(2000, 0)
        lease.pursue(2000, 20)
        services = ["timer.start", "input_boolean.turn_on", "switch.turn_on", "timer.start"]
        assert [service for service, _ in hass.calls] == services
        hass.set("sensor.boiler", 1.9)
        assert lease.device.read() == 1900
        release(tmp_path / "state")
        assert (hass.state("switch.boiler"), hass.state("timer.emu_dump_load")) == ("off", "idle")
        hass.set("automation.emu_dump_load", "off")
        lease.release()
        with pytest.raises(EmuError, match="is turned off"):
            lease.pursue(2000, 40)
        assert hass.state("switch.boiler") == "off"


def test_an_entitys_limit_stays_under_the_owners_which_comes_back(tmp_path, broker):
    keys = (
        CURTAIL
        + '[solar.limit]\nentity = "number.limit"\nrating_w = 5000\naccept_flash_wear = true'
    )
    with entity_home(tmp_path, broker, keys, "emu_solar_limit") as (hass, lease):
        for now_s, cap_w, pct in ((0, 4500, 70), (10, 1000, 20), (11, 2000, 20)):
            lease.pursue(cap_w, now_s)
            assert float(hass.state("number.limit")) == pct
        release(tmp_path / "state")
        assert float(hass.state("number.limit")) == 70
