import tomllib
from contextlib import closing
from pathlib import Path

import pytest
from pydantic import ValidationError

from emu.config.devices import InverterConfig
from emu.config.home_assistant import EntityBatteryConfig
from emu.config.root import InverterSetup
from emu.daemon.connections import open_battery
from emu.daemon.handover.battery import BatteryFile
from emu.daemon.handover.control import Handover
from emu.daemon.handover.release import release
from emu.devices.interfaces import DeviceError
from emu.homeassistant.battery import EntityBattery
from emu.supervision.messages import SetPoint
from tests.homeassistant.stand_in import WATCHDOG
from tests.support.sim import HandClock

EXAMPLES = Path(__file__).parents[2] / "deploy" / "home-assistant"
STEPS = {
    "power": "sensor.power",
    "state_of_charge": "sensor.charge",
    "allow_control": True,
    "read_back_s": 0.3,
    "take": [{"entity": "select.mode", "value": "Remote"}],
    "command": [{"entity": "number.set_point", "value": "{power_w}"}],
    "release": [{"entity": "select.mode", "value": "Auto"}],
}


@pytest.fixture
def home(stand_in):
    for entity, state in WATCHDOG.items():
        stand_in.set(entity, state)
    stand_in.set("sensor.power", -0.4, "kW")
    stand_in.set("sensor.charge", 61, "%")
    stand_in.set("select.mode", "Time of use")
    stand_in.set("number.set_point", 2.5, "kW", min=-3, max=3, step=0.1)
    return stand_in


@pytest.fixture
def clock():
    return HandClock()


@pytest.fixture
def battery_with(home, clock):
    opened = []

    def make(inverter=None, writable=True, base=STEPS, **keys):
        steps = EntityBatteryConfig(**base | keys)
        config = InverterConfig(
            **{"profile": "home-assistant", "accept_flash_wear": True, **(inverter or {})}
        )
        opened.append(
            EntityBattery(home.config(), steps, config, writable=writable, monotonic=clock)
        )
        return opened[-1]

    yield make
    for battery in opened:
        battery.close()


def writes(home):
    """The calls that reached the device since the last look."""
    calls, home.calls = home.calls, []
    return [
        (data.get("entity_id", service), data.get("value", data.get("option", data.get("power"))))
        for service, data in calls
        if "emu_" not in data.get("entity_id", "")
    ]


def test_a_spell_of_control_ends_with_the_owners_settings(home, battery_with):
    battery = battery_with()
    assert battery.read()[:3] == (-400, 61, False)
    saved = battery.owner_settings()
    battery.take()
    assert writes(home) == [("number.set_point", 0), ("select.mode", "Remote")]
    assert battery.in_control()
    assert home.state("timer.emu_watchdog") == "active"
    for power_w in (-1290, 700, 9000):
        battery.command(power_w)
    assert [value for _, value in writes(home)] == [-1.2, 0.7, 3]
    battery_with().release(saved)  # as another process would
    assert (home.state("select.mode"), home.state("number.set_point")) == ("Time of use", "2.5")
    assert {entity: home.state(entity) for entity in WATCHDOG} == WATCHDOG
    assert battery.in_control() is False


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"allow_control": False}, "set allow_control = true"), ({"writable": False}, "reading only")],
)
def test_nothing_is_called_without_consent_or_in_a_dry_run(home, battery_with, keys, message):
    battery = battery_with(**keys)
    for action in (battery.take, battery.keep_alive, lambda: battery.command(500)):
        with pytest.raises(DeviceError, match=message):
            action()
    battery.release()
    assert home.calls == []


def test_without_the_automation_control_needs_a_second_consent(home, battery_with):
    assert battery_with().describe().revert_s == 15
    home.set("automation.emu_watchdog", "off")
    with pytest.raises(DeviceError, match=r"automation\.emu_watchdog is turned off"):
        battery_with().take()
    for entity in WATCHDOG:
        home.remove(entity)
    with pytest.raises(DeviceError, match="set accept_no_fallback = true"):
        battery_with().take()
    assert home.calls == []
    battery = battery_with({"accept_no_fallback": True})
    assert not battery.describe().has_fallback
    battery.take()
    battery.release()
    assert [value for _, value in writes(home)] == [0, "Remote", "Auto"]


def test_it_is_only_observed_until_the_wear_is_accepted(home, battery_with):
    battery = battery_with({"accept_flash_wear": False})
    assert "set accept_flash_wear = true" in battery.describe().unaccepted
    with pytest.raises(DeviceError, match="accept_flash_wear"):
        battery.take()
    assert home.calls == []
    assert not battery_with().describe().unaccepted


def test_a_call_that_reports_success_counts_only_once_it_reads_back(home, battery_with):
    home.ignored.add("select.mode")
    with pytest.raises(DeviceError, match=r"select\.mode: does not show what was set"):
        battery_with().take()
    home.remove("select.mode")
    with pytest.raises(DeviceError, match=r"select\.mode: Home Assistant has no such entity"):
        battery_with().take()


def test_small_changes_are_not_written_but_a_stop_is(home, battery_with):
    home.set("number.set_point", 0, "W", min=-3000, max=3000, step=1)
    battery = battery_with()
    battery.take()
    writes(home)
    for power_w in (500, 530, 451, 449, 20, 0, 0):
        battery.command(power_w)
        battery.keep_alive()
    assert [value for _, value in writes(home)] == [500, 449, 20, 0]


def test_a_set_point_that_something_else_changed_is_written_again(home, battery_with):
    battery = battery_with()
    battery.take()
    battery.command(1000)
    home.set("number.set_point", 3)
    battery.keep_alive()
    assert home.state("number.set_point") == "1.0"


def test_the_days_writes_are_limited_with_room_left_to_release(home, battery_with, clock):
    battery = battery_with(max_writes_per_day=20)
    saved = battery.owner_settings()
    battery.take()
    with pytest.raises(DeviceError, match="max_writes_per_day"):
        for turn in range(100):
            battery.command(1000 * (-1) ** turn)
    battery.release(saved)
    clock.advance(86000)
    for action in (battery.owner_settings, battery.take):
        with pytest.raises(DeviceError, match="max_writes_per_day"):
            action()
    assert 18 <= len(writes(home)) <= 20
    assert "max_writes_per_day" in battery.read().inhibit
    assert home.state("select.mode") == "Time of use"
    clock.advance(401)
    battery.take()
    assert battery.in_control()


def test_the_record_alone_hands_it_back(home, tmp_path):
    inverter = InverterConfig(profile="home-assistant", accept_flash_wear=True)
    connection = home.config().model_copy(update={"battery": EntityBatteryConfig(**STEPS)})
    setup = InverterSetup(inverter=inverter, home_assistant=connection)
    with closing(open_battery(setup)) as battery:
        handover = Handover(battery, BatteryFile(tmp_path / "state", setup), lambda: None)
        handover.pursue(SetPoint(-500), 0)
    assert home.state("select.mode") == "Remote"
    assert "as emu found them" in release(tmp_path / "state")
    assert home.state("select.mode") == "Time of use"


def test_the_days_writes_outlast_a_restart(home, battery_with, clock):
    before, after = (battery_with(max_writes_per_day=20) for _ in range(2))
    before.take()
    with pytest.raises(DeviceError, match="max_writes_per_day"):
        for turn in range(100):
            before.command(1000 * (-1) ** turn)
    before.release({})
    after.recall(before.remember())
    clock.advance(22 * 3600)
    with pytest.raises(DeviceError, match="max_writes_per_day"):
        after.take()
    clock.advance(2 * 3600 + 1)
    after.take()
    assert after.in_control()


def test_a_release_fails_while_the_integration_is_away(home, battery_with):
    battery = battery_with(release=[{"service": "inverter.stop"}])
    battery.take()
    home.set("sensor.power", "unavailable")
    with pytest.raises(DeviceError, match="is unavailable"):
        battery.release({})
    assert home.state("input_boolean.emu_has_battery") == "on"


def example(battery_with, name):
    keys = tomllib.loads((EXAMPLES / f"{name}.toml").read_text())
    steps = keys["home_assistant"]["battery"]
    assert steps["allow_control"] is False
    assert keys["inverter"].pop("accept_flash_wear") is False
    return battery_with(keys["inverter"], base=steps, allow_control=True)


def test_the_huawei_example_repeats_its_command_before_that_expires(home, battery_with, clock):
    home.set("sensor.batteries_charge_discharge_power", 0, "W")
    battery = example(battery_with, "huawei")
    battery.take()
    battery.command(-1500.7)
    for _ in range(int(570 / battery.pace.keep_alive_s)):
        clock.advance(battery.pace.keep_alive_s)
        battery.keep_alive()
    battery.release({})
    assert writes(home) == [
        ("huawei_solar.forcible_charge", 0),
        ("huawei_solar.forcible_discharge", 1500),
        ("huawei_solar.forcible_discharge", 1500),
        ("huawei_solar.stop_forcible_charge", None),
    ]


def test_the_solaredge_example_leaves_every_setting_as_it_was(home, battery_with):
    before = {
        "select.solaredge_i1_storage_control_mode": "Time of Use",
        "select.solaredge_i1_storage_default_mode": "Charge from Solar Power",
        "select.solaredge_i1_storage_command_mode": "Charge from Solar Power",
        "number.solaredge_i1_storage_command_timeout": "3600.0",
        "number.solaredge_i1_storage_charge_limit": "3300.0",
        "number.solaredge_i1_storage_discharge_limit": "3300.0",
    }
    for entity, state in before.items():
        home.set(entity, state)
    home.set("sensor.solaredge_i1_b1_dc_power", 0, "W")
    battery = example(battery_with, "solaredge")
    saved = battery.owner_settings()
    battery.take()
    assert float(home.state("number.solaredge_i1_storage_command_timeout")) == 900
    battery.command(-800)
    assert [value for _, value in writes(home)][-2:] == [800, "Discharge to Maximize Export"]
    battery.release(saved)
    assert writes(home)[-1] == ("select.solaredge_i1_storage_control_mode", "Time of Use")
    assert {entity: home.state(entity) for entity in before} == before


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"release": []}, "no way back"),
        ({"command": [{"entity": "number.a", "value": 5}]}, "does not say how"),
        ({"take": [{"entity": "number.a", "value": "{power}"}]}, "sets a number"),
        ({"take": [{"entity": "sensor.a", "value": 1}]}, "cannot be set"),
        ({"take": [{"entity": "button.a", "value": 1}]}, "takes no value"),
        ({"power": "Battery power"}, "id of an entity"),
    ],
)
def test_steps_that_cannot_work_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        EntityBatteryConfig(**STEPS | keys)
