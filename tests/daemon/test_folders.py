"""The state folder is found again, whatever has changed in the config."""

from pathlib import Path

import pytest

from emu.config.load import load_inverter_setup
from emu.daemon.folders import battery_name, label_folder, state_folder


@pytest.fixture
def used(tmp_path, monkeypatch):
    """The folder that a daemon would use with this `[inverter]`, labelled as it would leave it."""
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))

    def folder_for(keys, name="emu.toml"):
        (tmp_path / name).write_text(f"[inverter]\n{keys}")
        setup = load_inverter_setup(tmp_path / name)
        folder = state_folder(setup, setup.inverter)
        label_folder(folder, setup, battery_name(setup.inverter))
        return folder

    return folder_for


def test_where_the_state_goes(tmp_path, used, monkeypatch):
    assert used('host = "Battery.local"') == tmp_path / "emu" / "battery.local-502-1"
    setup = load_inverter_setup(tmp_path / "emu.toml")
    monkeypatch.setattr("emu.daemon.folders.SERVICE_STATE", tmp_path / "lib")
    setup._path = Path("/etc/emu/emu.toml")
    assert state_folder(setup, setup.inverter) == tmp_path / "lib"
    monkeypatch.setenv("STATE_DIRECTORY", f"{tmp_path}/one:{tmp_path}/two")
    assert state_folder(setup, setup.inverter) == tmp_path / "one"


@pytest.mark.parametrize("service", [False, True])
def test_a_new_address_or_a_renamed_config_keeps_the_folder(tmp_path, used, monkeypatch, service):
    if service:
        monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "lib"))
    first = used('host = "old"')
    assert used('host = "old"\nunit = 1\nport = 502') == first
    assert used('host = "new"\nprofile = "sigenergy"') == first
    assert used('host = "new"\nunit = 247', "renamed.toml") == first
    assert used('host = "old"', "neighbour.toml") != first


@pytest.mark.parametrize("name", ["pi", "pi-502", "pi-1", "pi-502-1"])
def test_a_folder_without_a_label_is_found_however_its_address_was_spelt(tmp_path, used, name):
    (tmp_path / "emu" / name).mkdir(parents=True)
    assert used('host = "pi"\nunit = 2', "other.toml").name == "pi-502-2"
    assert used('host = "pi"\nunit = 1').name == name
