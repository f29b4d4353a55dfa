"""After a crash, the state folder alone is enough to hand the battery back."""

import os
import signal
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import pytest
from pymodbus.client import ModbusTcpClient

from emu.config.load import load_inverter_setup
from emu.daemon.connections import open_battery
from emu.daemon.folders import state_folder
from emu.daemon.handover import control, release
from emu.daemon.handover.battery import BatteryFile, BatteryRecord
from emu.daemon.handover.control import Handover
from emu.daemon.versioned_json import read_record
from emu.devices.profile import FOLDER, load_profile, shipped_profiles
from emu.errors import EmuError
from emu.supervision.messages import SetPoint
from tests.support.broker import wait_until
from tests.support.daemon import CONSENT, running_site
from tests.support.sim import simulated

SIGENERGY = ('"sunspec"', '"sigenergy"')


@pytest.fixture(autouse=True)
def no_pause_between_tries(monkeypatch):
    for module in (control, release):
        monkeypatch.setattr(module, "LAST_TRY_S", 0)


def discharge_limit_w(sim, set_to=None):
    """A Sigenergy's, which emu's commands overwrite."""
    with ModbusTcpClient("127.0.0.1", port=sim.port) as client:
        if set_to:
            client.write_registers(40034, [0, set_to], device_id=247)
        high, low = client.read_holding_registers(40034, count=2, device_id=247).registers
    return high << 16 | low


@contextmanager
def sigenergy(limit_w=2000):
    with simulated("sigenergy") as sim:
        discharge_limit_w(sim, limit_w)
        yield sim


def configure(folder, port, profile="sigenergy"):
    path = folder / "emu.toml"
    path.write_text(
        f'[inverter]\nprofile = "{profile}"\nhost = "127.0.0.1"\nport = {port}\n{CONSENT}\n'
        '[daemon]\nstate_dir = "state"\n'
    )
    return path


def leave_taken(config):
    """As a crash does. Returns the record's path."""
    setup = load_inverter_setup(config)
    file = BatteryFile(state_folder(setup, setup.required_inverter()), setup)
    with closing(open_battery(setup)) as inverter:
        inverter.read()
        Handover(inverter, file, lambda: None).pursue(SetPoint(-1000), 0)
    return file.path


@pytest.mark.slow
def test_two_daemons_with_one_state_folder_keep_their_own_settings_and_modes(tmp_path):
    with ExitStack() as running:
        sites = []
        for name, limit_w in (("first", 4500), ("second", 2000)):
            (tmp_path / name).mkdir()
            site = running.enter_context(running_site(tmp_path / name, sigenergy(limit_w)))
            site.environment["STATE_DIRECTORY"] = str(tmp_path / "state")
            site.configure(SIGENERGY)
            sites.append((site, site.start()))
            site.boil()
        (first, first_daemon), (second, second_daemon) = sites
        first.choose("off")
        assert first_daemon.end(signal.SIGTERM) == second_daemon.end(signal.SIGTERM) == 0
        assert [discharge_limit_w(site.sim) for site in (first, second)] == [4500, 2000]
        first.start()
        assert first.wait_for(lambda state: state["status"] != "stopped")["mode"] == "off"


def test_a_damaged_record_stays_until_the_release_is_confirmed(tmp_path):
    with simulated("goodwe") as sim:
        config = configure(tmp_path, sim.port, "goodwe")
        (record := leave_taken(config)).write_text("")
        sim.inject("offline")
        with pytest.raises(EmuError):
            release.release(config, only_if_taken=True)
        sim.clear()
        wait_until(lambda: listens(sim))
        assert (record.exists(), sim.truth().obeying) == (True, True)
        assert "under its own control" in release.release(config, only_if_taken=True)
        assert (record.exists(), sim.truth().obeying) == (False, False)


def listens(sim):
    with closing(ModbusTcpClient("127.0.0.1", port=sim.port)) as client:
        return client.connect()


@pytest.mark.parametrize(
    ("before", "after"),
    [("sigenergy", "mine.toml"), ("mine.toml", "sigenergy"), ("sigenergy", "goodwe")],
)
def test_a_change_of_profile_does_not_cost_the_owners_settings(tmp_path, before, after):
    (tmp_path / "mine.toml").write_text('extends = "sigenergy"')
    with sigenergy() as sim:
        record = leave_taken(configure(tmp_path, sim.port, before))
        release.release(configure(tmp_path, sim.port, after), only_if_taken=True)
        assert (discharge_limit_w(sim), sim.truth().obeying) == (2000, False)
        assert not record.exists()


def test_the_record_holds_a_profile_whose_file_has_gone(tmp_path):
    (profile := tmp_path / "mine.toml").write_text('extends = "sigenergy"')
    with sigenergy() as sim:
        leave_taken(config := configure(tmp_path, sim.port, "mine.toml"))
        profile.unlink()
        config.unlink()
        release.release(tmp_path / "state")
        assert (discharge_limit_w(sim), sim.truth().obeying) == (2000, False)
        assert release.release(tmp_path / "state") == release.NOT_TAKEN


def test_a_profile_that_mends_the_release_is_used_when_the_recorded_one_fails(tmp_path):
    (profile := tmp_path / "mine.toml").write_text(
        'extends = "sigenergy"\ncontrol.release = [{ set = "discharge_limit", to = "saved" }]'
    )
    with sigenergy() as sim:
        leave_taken(config := configure(tmp_path, sim.port, "mine.toml"))
        with pytest.raises(EmuError, match="still takes remote commands"):
            release.release(config)
        profile.write_text('extends = "sigenergy"')
        release.release(config)
        assert (discharge_limit_w(sim), sim.truth().obeying) == (2000, False)


def test_every_profile_comes_back_whole_from_a_record(tmp_path):
    for name in shipped_profiles():
        if "[control]" in (FOLDER / f"{name}.toml").read_text():
            (tmp_path / "mine.toml").write_text(f'extends = "{name}"')
            file = BatteryFile(tmp_path, load_inverter_setup(configure(tmp_path, 1, "mine.toml")))
            file.keep({})
            keys = read_record(file.path, BatteryRecord).own_profile
            assert load_profile("gone.toml", "inverter", keys) == load_profile(name, "inverter")


def test_one_inverters_settings_never_reach_another_that_the_config_names_later(tmp_path):
    with sigenergy(2000) as old, sigenergy(4500) as new:
        record = leave_taken(configure(tmp_path, old.port))
        config = configure(tmp_path, new.port)
        old.inject("offline")
        with pytest.raises(EmuError, match="If that device is gone for good"):
            release.release(config, only_if_taken=True)
        old.clear()
        wait_until(lambda: listens(old))
        release.release(config, only_if_taken=True)
        assert [discharge_limit_w(sim) for sim in (old, new)] == [2000, 4500]
        assert (old.truth().obeying, record.exists()) == (False, False)


def test_the_settings_follow_an_inverter_to_its_new_address(tmp_path):
    with sigenergy() as sim:
        with simulated() as gone:
            setup = load_inverter_setup(configure(tmp_path, gone.port))
        taken = leave_taken(config := configure(tmp_path, sim.port))
        file = BatteryFile(taken.parent, setup)
        file.keep(read_record(taken, BatteryRecord).settings)
        taken.unlink()
        release.release(config, only_if_taken=True)
        assert (discharge_limit_w(sim), sim.truth().obeying) == (2000, False)
        assert not file.exists()


def test_a_record_says_where_the_token_is_and_does_not_hold_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("token").write_text("very-secret")
    Path("emu.toml").write_text(
        '[inverter]\nprofile = "home-assistant"\n'
        '[home_assistant]\nurl = "http://127.0.0.1:8123"\ntoken_file = "token"\n'
        'battery.power = "sensor.power"\n'
    )
    file = BatteryFile(tmp_path, load_inverter_setup(Path("emu.toml")))
    file.keep({"select.mode": "Auto"})
    assert "very-secret" not in file.path.read_text()
    assert read_record(file.path, BatteryRecord).home_assistant.token_file == tmp_path / "token"


def place_state(site, where):
    """Returns the change of config that goes with it."""
    site.environment["XDG_STATE_HOME"] = str(site.folder / "home")
    if "service" not in where:
        del site.environment["STATE_DIRECTORY"]
    chosen = '[daemon]\nstate_dir = "chosen"\n' if "chosen" in where else ""
    return "[battery]", f"{chosen}[battery]"


@pytest.mark.parametrize(
    ("where", "harm", "command"),
    [
        ("service", "typo", ["release", "--if-taken"]),
        ("service, chosen", "gone", ["release", "--if-taken"]),
        ("default", "typo", ["run"]),
        ("chosen", "gone", ["release"]),
    ],
)
def test_a_broken_or_missing_config_does_not_stop_a_release(tmp_path, where, harm, command):
    with running_site(tmp_path, sigenergy()) as site:
        site.configure(SIGENERGY, place_state(site, where))
        daemon = site.start()
        site.boil()
        daemon.end(signal.SIGKILL)
        site.config.write_text("[inverter") if harm == "typo" else site.config.unlink()
        result = site.emu(*command, site.config)
        assert result.returncode == (2 if command == ["run"] else 0), result.stderr
        assert (discharge_limit_w(site.sim), site.sim.truth().obeying) == (2000, False)
        assert not [name for *_, names in os.walk(tmp_path) for name in names if "taken" in name]


def test_a_start_hands_back_the_inverter_that_the_config_named_before(tmp_path):
    with sigenergy() as old, running_site(tmp_path, simulated()) as site:
        leave_taken(configure(tmp_path, old.port))
        site.configure()
        assert "had not handed a device back" in site.start().log
        assert (discharge_limit_w(old), old.truth().obeying) == (2000, False)


def test_with_no_config_and_no_record_it_names_the_way_out(tmp_path, monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    with pytest.raises(EmuError, match=r"(?s)does not exist.*emu release FOLDER"):
        release.release(tmp_path / "emu.toml", only_if_taken=True)
