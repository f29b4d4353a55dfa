"""What users of emu 0.1 (commit e1e1c9d) have stored and scripted goes on working."""

import json
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from random import Random

import numpy as np
import pytest

from emu.config import load_config
from emu.daemon.handover.battery import BatteryFile
from emu.daemon.store import StateFile
from emu.devices.profile import load_profile
from emu.policy.registry import strategy_for
from emu.policy.table_file import load_table, save_table, table_for
from emu.simulator.replay import replay
from tests.released.mornings import AUDIT, write_mornings
from tests.released.surface import surface
from tests.support.broker import Probe, wait_until
from tests.support.daemon import running_site
from tests.support.homes import changed, home

RELEASED = Path(__file__).parent / "v0_1"
EXPECTED = json.loads((RELEASED / "expected.json").read_text())
TABLES = ["appliances", "house", "paper"]


both_releases = pytest.mark.parametrize("released", ["v0_1", "v0_1_everyday"], indirect=True)


@pytest.fixture
def released(request, tmp_path):
    """A copy, since a reader may migrate a file or set it aside."""
    folder = RELEASED.with_name(getattr(request, "param", RELEASED.name))
    return shutil.copytree(folder, tmp_path / "released")


def as_far_as(new, old):
    """`new`, without the keys that have been added since `old`."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: as_far_as(new[key], old[key]) for key in old if key in new}
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return list(map(as_far_as, new, old))
    return new


def test_every_command_flag_key_word_and_public_name_is_still_there():
    now = surface()
    missing = {kind: set(old) - set(now[kind]) for kind, old in EXPECTED["surface"].items()}
    assert {kind: names for kind, names in missing.items() if names} == {}


@both_releases
def test_each_config_opens_with_its_keys_and_its_policy(released, monkeypatch):
    monkeypatch.chdir(released)
    for name, old in json.loads(Path("expected.json").read_text())["configs"].items():
        path = Path(f"{name}.toml")
        new, written = load_config(path).model_dump(mode="json"), tomllib.loads(path.read_text())
        assert as_far_as(new, written) == as_far_as(old, written), name
        assert new["policy"]["kind"] == old["policy"]["kind"], name


def test_an_owners_profile_opens_with_its_own_keys(released):
    profile = load_profile(str(released / "garage.toml"), "inverter").model_dump(mode="json")
    written = tomllib.loads((released / "garage.toml").read_text())
    shipped = load_profile(written.pop("extends"), "inverter").model_dump(mode="json")
    assert as_far_as(profile, written) == written
    assert profile["control"]["release"] == shipped["control"]["release"] != []


@both_releases
@pytest.mark.parametrize("name", TABLES)
def test_a_table_opens_whole_and_is_written_back_whole(released, name):
    table = table_for(load_config(released / f"{name}.toml"))
    save_table(table, released / "again.npz")
    assert load_table(released / "again.npz").header == table.header
    with np.load(released / f"{name}.npz") as old, np.load(released / "again.npz") as new:
        old_header, new_header = (json.loads(each["header"].tobytes()) for each in (old, new))
        if "dial_wh" in (expected := old_header.get("forecast") or {}):
            expected["budget_wh"] = expected.pop("dial_wh")  # its first name
        assert as_far_as(new_header, old_header) == old_header
        assert set(old) == {"header", *table.arrays}
        for key, array in table.arrays.items():
            assert np.array_equal(array, old[key])


@both_releases
@pytest.mark.parametrize("name", TABLES)
def test_a_table_still_drives_the_battery(released, name):
    config = load_config(released / f"{name}.toml")
    table = table_for(config)
    strategy = strategy_for(config, table, Random(1))
    trace = replay(config, home([(29100, 170, 1840)]), strategy, lag_s=2).trace()
    assert np.ptp(trace.battery_w[480:515]) > 100


def numbers(tree):
    if isinstance(tree, dict | list):
        branches = tree.values() if isinstance(tree, dict) else tree
        return sorted(number for branch in branches for number in numbers(branch))
    return [tree]


@pytest.mark.parametrize("profile", ["sunspec", "garage"])
def test_state_files_open_whole(released, profile):
    folder = released / profile
    state, settings = (
        json.loads((folder / name).read_text())["content"]
        for name in ("state.json", "inverter.json")
    )
    loaded = StateFile(folder).load()
    assert loaded.mode == state["mode"]
    assert numbers(loaded.memory) == numbers(state["memory"])
    name = profile if profile == "sunspec" else f"{released / profile}.toml"
    config = changed("paper", inverter={"host": "127.0.0.1", "profile": name})
    saved = BatteryFile(folder, config)
    assert saved.load()
    assert saved.settings == settings["settings"] != {}


def leaves(tree, path=()):
    """Each value by its path. The items of a list share theirs, as rivals may be added."""
    if isinstance(tree, dict):
        return [leaf for key, branch in tree.items() for leaf in leaves(branch, (*path, key))]
    if isinstance(tree, list):
        return [leaf for branch in tree for leaf in leaves(branch, (*path, "[]"))]
    return [(path, type(tree) if type(tree) is not int else float)]


@pytest.mark.slow
def test_an_audits_json_has_every_field_that_it_had(released):
    write_mornings(released / "mornings.csv")
    new = json.loads(subprocess.check_output([sys.executable, "-m", "emu", *AUDIT], cwd=released))
    old = json.loads((released / "audit.json").read_text())
    assert set(leaves(old)) - set(leaves(new)) == set()
    assert new["version"] == old["version"]


def test_the_daemon_goes_on_from_that_state_with_every_topic_and_field(tmp_path):
    with running_site(tmp_path) as site, Probe(site.broker.port, "#") as probe:
        shutil.copytree(RELEASED / "sunspec", site.state)
        old = json.loads((site.state / "state.json").read_text())["content"]
        daemon = site.start()
        site.probe.publish("home/kettle/power", "0")
        state = site.wait_for("observing")
        assert state["loss_wh"] == pytest.approx(old["memory"]["loss_wh"][0], abs=0.01)
        assert state["version"] == EXPECTED["state"]["version"]
        assert state.keys() >= EXPECTED["state"].keys()
        kettle = EXPECTED["state"]["appliances"]["kettle"]
        assert state["appliances"]["kettle"].keys() >= kettle.keys()
        site.choose("off")
        wait_until(lambda: {message.topic for message in probe.messages} >= set(EXPECTED["topics"]))
        assert vars(site.sim.truth()).keys() >= set(EXPECTED["simulator fields"])
        assert "Going on without" not in daemon.log
