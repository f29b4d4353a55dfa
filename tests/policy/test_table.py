import json
import subprocess
import sys
import tomllib
from pathlib import Path
from random import Random

import numpy as np
import pytest

from emu.config import load_config
from emu.config.model import ModelConfig
from emu.config.model_toml import model_toml
from emu.errors import EmuError
from emu.policy.table_file import load_table, save_table, table_for
from emu.policy.train import train
from emu.shipped import shipped_file, shipped_names
from tests.support.homes import changed, shipped_table

PAPER = shipped_file("paper", ".npz")
TABLES = [name for name in shipped_names() if shipped_file(name, ".npz").exists()]


def test_the_four_tables_are_shipped():
    assert TABLES == ["all-day", "home-battery", "morning", "paper"]


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.slow
def test_a_shipped_table_is_what_its_config_produces(name):
    shipped, made = shipped_table(name), train(load_config(name), None)
    assert shipped_file(name, ".npz").stat().st_size < 5e6
    settings = [table.header.model_dump(exclude={"forecast"}) for table in (shipped, made)]
    assert settings[0] == settings[1]
    assert shipped.arrays.keys() == made.arrays.keys()
    for key, array in made.arrays.items():
        np.testing.assert_allclose(shipped.arrays[key], array, rtol=1e-4, atol=1e-8, err_msg=key)


def test_numpy_reads_a_table_without_pickle(tmp_path):
    save_table(shipped_table("morning"), tmp_path / "t.npz")
    with np.load(tmp_path / "t.npz", allow_pickle=False) as archive:
        header = json.loads(archive["header"].tobytes())
        assert archive["base_w"].shape == (60, len(archive["energies_wh"]))
    assert (header["version"], header["battery"]["capacity_wh"]) == (1, 1200)


def test_a_written_model_reads_back():
    model = load_config("all-day").model
    assert ModelConfig.model_validate(tomllib.loads(model_toml(model))["model"]) == model


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"battery": {"capacity_wh": 2400}}, "another battery, with battery.capacity_wh 1200"),
        ({"battery": {"max_charge_w": 300}}, "battery.max_charge_w unset, not 300"),
        ({"policy": {"slot_s": 30}}, "another slot length"),
        ({"policy": {"windows": ["07:00-08:00"]}}, "other hours"),
        ({"policy": {"protect": "house"}}, "policy.protect"),
        ({"appliances": [{"name": "a"}, {"name": "b"}]}, "the appliances kettle"),
    ],
)
def test_a_table_for_something_else_is_refused(change, reason):
    with pytest.raises(EmuError, match=f"paper.npz.*{reason}.*emu train"):
        table_for(changed("paper", **change), PAPER)


def test_the_starting_charge_the_awake_loss_and_the_owners_limits_need_no_new_table():
    battery = {"initial_soc_pct": 10, "awake_loss_w": 30}
    config = changed("paper", battery=battery, limits={"reserve_pct": 20})
    assert table_for(config, PAPER).kind == "paper"


def test_a_moved_budget_is_pointed_out(caplog):
    table_for(changed("morning", policy={"loss_wh_per_day": 5, "table": "morning"}))
    assert "loss_wh_per_day = 22" in caplog.text


def rewritten(tmp_path, header=None, **arrays):
    with np.load(PAPER) as archive:
        content = dict(archive) | arrays
    fields = json.loads(content["header"].tobytes()) | (header or {})
    content["header"] = np.frombuffer(json.dumps(fields).encode(), np.uint8)
    np.savez(tmp_path / "t.npz", **content)
    return tmp_path / "t.npz"


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    with pytest.raises(EmuError, match=r"version 2.*Upgrade"):
        load_table(rewritten(tmp_path, {"version": 2}))


@pytest.mark.parametrize(
    "arrays",
    [
        {"choice": np.full((60, 11, 241), 200)},
        {"choice": np.zeros((59, 11, 241), int)},
        {"choice": np.zeros((60, 11, 241))},
        {"targets_w": np.full(8, np.nan)},
        {"strategies": np.zeros((8, 4, 8))},
        {"beliefs": np.array([{"pickled": True}])},
    ],
)
def test_unusable_arrays_are_refused(tmp_path, arrays):
    with pytest.raises(EmuError, match="damaged"):
        load_table(rewritten(tmp_path, **arrays))


def test_a_missing_table_says_how_to_make_it():
    with pytest.raises(EmuError, match=r"nowhere\.npz.*emu train"):
        load_table(Path("nowhere.npz"))


def test_damaged_bytes_are_refused_or_change_nothing(tmp_path):
    random, good, path = Random(0), PAPER.read_bytes(), tmp_path / "t.npz"
    refused = 0
    for _ in range(400):
        data = bytearray(good if random.random() < 0.8 else good[: random.randrange(1, len(good))])
        for _ in range(random.choice([1, 1, 5])):
            data[random.randrange(len(data))] ^= 1 << random.randrange(8)
        path.write_bytes(data)
        try:
            table = load_table(path)
        except EmuError as error:
            assert str(path) in str(error)
            refused += 1
        else:
            assert table.header == shipped_table("paper").header
            for key, array in table.arrays.items():
                assert np.array_equal(array, shipped_table("paper").arrays[key])
    assert refused > 300


@pytest.mark.parametrize("name", ["paper", "morning"])
def test_running_a_table_imports_no_solver_and_no_other_policy(name):
    script = f"""
import random, sys
import emu.daemon.loop
from emu.config import load_config
from emu.policy.registry import stored_table, strategy_for
config = load_config("{name}")
strategy_for(config, stored_table(config), random.Random())
print(*sys.modules)
"""
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    unwanted = ("solver", "training", "highspy", "scipy")
    assert sum(f"emu.policy.{kind}" in modules for kind in ("paper", "decoy", "everyday")) == 1
    assert [each for each in modules if any(word in each for word in unwanted)] == []
