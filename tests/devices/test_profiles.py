import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from emu.config.devices import InverterConfig, MeterConfig
from emu.devices import words
from emu.devices.interfaces import DeviceError
from emu.devices.profile import load_profile, shipped_profiles
from emu.errors import EmuError

FOLDER = Path(__file__).parents[2] / "docs"
DOCS = (FOLDER / "devices.md").read_text() + (FOLDER / "profiles.md").read_text()


def test_the_profile_in_the_docs_drives_a_battery(wired, tmp_path):
    (text,) = [block for block in re.findall(r"```toml\n(.*?)```", DOCS, re.S) if "take =" in block]
    (tmp_path / "mine.toml").write_text(text, encoding="utf-8-sig", newline="\r\n")
    rig = wired("sma", config={"profile": str(tmp_path / "mine.toml")})
    rig.inverter.take()
    rig.inverter.command(-800)
    assert rig.inverter.read()[:2] == (-800, 50)
    rig.inverter.release()
    assert not rig.sim.truth().obeying


def test_the_docs_name_every_profile():
    assert [name for name in shipped_profiles() if f"`{name}`" not in DOCS] == []


def test_a_profile_lies_beside_its_config():
    keys = {"host": "127.0.0.1", "profile": "mine.toml"}
    config = InverterConfig.model_validate(keys, context={"folder": Path("/etc/emu")})
    assert config.profile == "/etc/emu/mine.toml"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('control.command = [{set = "ess_mode", to = 3}]', "wear out the flash"),
        ('control.keep_alive = [{set = "ess_mode", to = 3}]', "wear out the flash"),
        ('control.take = [{set = "mode", to = 3}]', 'names "mode"'),
        ('control.take = [{set = "ess_mode", to = 70000}]', "does not fit"),
        ('control.take = [{set = "ess_mode", to = "saved"}]', "belongs in release"),
        ('control.command = [{set = "soc", to = "power_w"}]', "has no sign"),
        ('registers.setpoint_l1.table = "input"', "an input register"),
        ("registers.soc.scale = 0", "scale of 0"),
        ('registers.soc.unit = "bms"', "other_units"),
        ("registers.soc.adress = 1", "registers.soc.adress"),
        ('readings.soc_pct = ["charge"]', 'names "charge"'),
        ('signs.asleep = {"-state" = [1]}', 'names "-state"'),
        ('control.take = [{set = ["no_charge", "setpoint_l1"], to = [0, 0]}]', "Fill the gap"),
        ('control.take = [{set = ["no_charge", "no_feed_in"], to = 0}]', "one value in to"),
        ('control.take = [{set = "setpoint_l1", to = "grid_w"}]', "belongs in hold"),
        ('control.hold = [{set = "setpoint_l1", to = "grid_w"}]', "Set repeat"),
        ('control.acts_on = "roof"', "control.acts_on"),
        ('registers.soc.times = "soc"', "no times of its own"),
        ('limits.reserve_pct = ["floor"]', 'names "floor"'),
        ("version = 2", "version"),
        ("name = ", "line 2"),
        pytest.param("#" * 200_000, "too large", id="huge"),
    ],
)
def test_a_bad_profile_is_refused(tmp_path, text, message):
    path = tmp_path / "mine.toml"
    path.write_text(f'extends = "victron-ess"\n{text}\n')
    with pytest.raises(EmuError, match=f"mine.toml.*{message}"):
        load_profile(str(path), "inverter")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Victron", "Did you mean victron-ess"),
        ("sdm120", "no inverter's"),
        ("absent.toml", "cannot be read"),
    ],
)
def test_a_wrong_name_is_refused(name, message):
    with pytest.raises(EmuError, match=message):
        load_profile(name, "inverter")


@pytest.mark.parametrize(
    ("section", "keys", "message"),
    [
        (InverterConfig, {}, "needs host"),
        (InverterConfig, {"host": "127.0.0.1:502"}, "address alone"),
        (InverterConfig, {"host": "127.0.0.1", "serial_port": "/dev/x"}, "two connections"),
        (InverterConfig, {"host": "127.0.0.1", "baud": 9600}, "no serial_port"),
        (MeterConfig, {"profile": "sdm120", "source": {"topic": "grid"}}, "both"),
    ],
)
def test_a_contradictory_config_is_refused(section, keys, message):
    with pytest.raises(ValidationError, match=message):
        section(**keys)


@pytest.mark.parametrize(
    ("device", "key", "word", "cure"),
    [
        ("victron-ess", (100, 3, 5400), 1, "Dynamic ESS"),
        ("victron-ess", (227, 3, 39), 1, "feed-in"),
        ("victron-ess", (227, 3, 28), 3, "victron-ess-3p"),
        ("victron-ess", (100, 3, 5423), 1, "Dynamic ESS"),
        ("victron-ess", (100, 3, 2900), 9, "charged"),
        ("deye", (1, 3, 0), 0x103, "one phase"),
        ("solis", (1, 4, 34502), 0, "firmware"),
        ("solax", (1, 3, 0x8B), 3, "manual mode"),
        ("kostal", (71, 3, 1080), 0, "installer"),
    ],
)
def test_a_device_that_is_not_ready_is_not_taken(wired, device, key, word, cure):
    rig = wired(device)
    saved = rig.inverter.owner_settings()
    rig.sim.home.inverter.words[key] = word
    with pytest.raises(DeviceError, match=cure):
        rig.inverter.take()
    assert rig.written() == []
    rig.inverter.release(saved)
    assert rig.sim.truth().flash_writes == 0


def test_firmware_without_dynamic_ess_is_taken(wired):
    rig = wired("victron-ess")
    del rig.sim.home.inverter.words[100, 3, 5400]
    rig.inverter.take()
    assert rig.sim.truth().obeying


def test_a_victron_follows_the_load_on_its_output(wired):
    rig = wired("victron-ess")
    rig.inverter.take()
    rig.sim.home.inverter.OUTPUT_W = 2000
    rig.inverter.command(-1850)
    assert rig.sim.truth().battery_w == -1850


def test_a_release_goes_on_past_a_refused_step(wired):
    rig = wired("marstek")
    saved = rig.inverter.owner_settings()
    rig.inverter.take()
    rig.sim.home.inverter.words[1, 3, 43000] = 0
    rig.sim.home.inverter.writable.remove((1, 3, 43000))
    with pytest.raises(DeviceError, match="43000"):
        rig.inverter.release(saved)
    assert not rig.sim.truth().obeying


@given(
    st.floats(-1e12, 1e12),
    st.sampled_from([0.01, 0.1, 0.3, 1, 10, -1, -100]),
    st.sampled_from(["int16", "uint16", "int32", "uint32", "float32"]),
    st.sampled_from(["hi-lo", "lo-hi"]),
)
def test_any_value_fits_and_never_grows(value, step, type, order):
    sent = step * words.decode(
        words.encode(words.counts(value, step, type), type, order), type, order
    )
    assert sent * value >= 0
    assert abs(sent) <= abs(value) + 1e-6
