"""A contributor adds a policy as docs/architecture.md says: a folder, and a record of traits."""

import csv
import shutil
import subprocess
import sys
from pathlib import Path

import emu

FLAT = """
from emu.control.strategy import Strategy, PowerRequest


class Flat(Strategy):
    def steer(self, now, min_w, max_w):
        return PowerRequest(300 - now.house_w, 300)


def make_learning_strategy(config, random, forecasts, executor):
    return Flat()
"""
CONFIG = """
timezone = "UTC"
battery = { capacity_wh = 10000, max_charge_w = 3000, max_discharge_w = 3000 }
policy = { kind = "flat" }
"""


def test_a_folder_and_a_name_make_a_policy_that_replays_a_meters_history(tmp_path):
    source = shutil.copytree(Path(emu.__file__).parent, tmp_path / "emu")
    (source / "policy/flat").mkdir()
    (source / "policy/flat/__init__.py").write_text(FLAT)
    kinds = source / "config/policy.py"
    traits = '"flat": {"house": Traits(learns=True, targets_meter=True, follows_meter=True)},'
    text = kinds.read_text().replace("POLICIES = {", f"POLICIES = {{{traits}")
    kinds.write_text(text.replace('Literal["everyday"', 'Literal["flat", "everyday"'))
    (tmp_path / "flat.toml").write_text(CONFIG)
    rows = [f"2026-03-01T{hour:02}:00:00Z,{100 + 400 * (hour % 2)}" for hour in range(24)]
    (tmp_path / "home.csv").write_text("\n".join(["time,mains_w", *rows]))

    replay = ["replay", "flat.toml", "home.csv", "-o", "trace.csv", "--meter-interval", "3600"]
    subprocess.run([sys.executable, "-m", "emu", *replay], cwd=tmp_path, check=True)
    with (tmp_path / "trace.csv").open() as trace:
        assert {round(float(row["meter_w"]), -1) for row in csv.DictReader(trace)} == {300}
