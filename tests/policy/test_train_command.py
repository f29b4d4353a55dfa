"""`emu train` as an owner meets it: what it refuses, and whether its advice works."""

import os
import re
import shlex
from datetime import datetime, timedelta
from pathlib import Path
from random import Random

import pytest
from typer import Typer
from typer.main import get_command

from emu.cli.train import train
from emu.config import load_config
from emu.errors import EmuError
from emu.files import replacing
from emu.policy.registry import strategy_for
from emu.policy.table_file import table_for
from emu.policy.warm_start import load_habits
from emu.shipped import shipped_file

CONFIG = """timezone = "UTC"
[battery]
capacity_wh = {capacity_wh}
voltage_v = 12
resistance_ohm = 0.006
max_charge_a = 80
max_discharge_a = 80
[[appliances]]
name = "kettle"
[policy]
kind = "decoy"
windows = ["08:00-09:00"]
"""


@pytest.fixture
def emu(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("home.toml").write_text(CONFIG.format(capacity_wh=1200))
    app = Typer()
    app.command()(train)

    def run(line):
        get_command(app).main(shlex.split(line.removeprefix("emu train")), standalone_mode=False)
        return " ".join(capsys.readouterr().out.split())

    return run


def write_history(minutes=1440, plug_scale=1, mains_sign=1):
    rows = ["time,kettle_w,mains_w"]
    for minute in range(minutes):
        kettle_w = 1840 * (5 <= minute % 240 < 8)
        when = datetime(2026, 1, 12, 8) + timedelta(minutes=minute)
        rows.append(f"{when.isoformat()}Z,{kettle_w * plug_scale},{mains_sign * (kettle_w + 150)}")
    Path("h.csv").write_text("\n".join(rows))


def test_minutes_of_history_are_refused_and_a_day_gets_a_warning(emu):
    write_history(minutes=15)
    with pytest.raises(EmuError, match=r"only 15 min.*a whole day"):
        emu("emu train home.toml h.csv")
    assert not Path("home.npz").exists()
    write_history()
    said = emu("emu train home.toml h.csv")
    assert "Fitted on 1 day. That is little to go on" in said
    assert "few of its runs" in said
    assert Path("home.npz").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("kind", ["decoy", "paper"])
def test_a_plug_in_kilowatts_is_refused_with_a_cure_that_works(emu, kind):
    write_history(plug_scale=0.001)
    config = Path("home.toml")
    config.write_text(config.read_text().replace("decoy", kind))
    with pytest.raises(EmuError, match=r"never reads above 1\.84 W") as refusal:
        emu("emu train home.toml h.csv")
    line = re.search(r"units = \{.*?\}", str(refusal.value))[0]
    config.write_text(f"{config.read_text()}[history]\n{line}\n")
    assert "Wrote home.npz" in emu("emu train home.toml h.csv")


def test_a_mains_of_the_wrong_sign_is_refused_with_a_cure_that_works(emu):
    write_history(minutes=600, mains_sign=-1)  # with no night, which would give the sign away
    with pytest.raises(EmuError, match=r"kettle.* starts.*--positive export"):
        emu("emu train home.toml h.csv")
    assert "Wrote home.npz" in emu("emu train home.toml h.csv --positive export")


def test_the_cure_for_a_shipped_table_that_does_not_fit_works_and_spares_it(emu):
    before = shipped_file("morning", ".npz").read_bytes()
    config = Path("home.toml")
    config.write_text(CONFIG.format(capacity_wh=2000) + 'table = "morning"\n')
    with pytest.raises(EmuError, match="capacity_wh 1200") as refusal:
        table_for(load_config(config))
    command, setting = re.search(r"(emu train .*)\n.* set (.*) under", str(refusal.value)).groups()
    said = emu(command.replace("[HISTORY...]", ""))
    assert setting in said
    assert "--policy" not in said
    config.write_text(config.read_text().replace('table = "morning"', setting))
    assert table_for(load_config(config)).header.battery.capacity_wh == 2000
    assert shipped_file("morning", ".npz").read_bytes() == before


def test_the_advice_after_training_a_shipped_config_works(emu):
    write_history()
    source, copy = re.search(r"copy (\S+) to (\S+),", emu("emu train morning h.csv")).groups()
    Path(copy).write_text(Path(source).read_text())
    assert table_for(load_config(Path(copy))).model != load_config("morning").model


@pytest.fixture
def everyday(emu):
    Path("day.toml").write_text(shipped_file("everyday", ".toml").read_text())
    return load_config(Path("day.toml"))


def test_a_history_gives_the_everyday_policy_a_warm_start(emu, everyday):
    assert "needs no training" in emu("emu train day.toml")
    assert load_habits(everyday) == {}
    write_history(minutes=1440)
    with pytest.raises(EmuError, match="too few days"):
        emu("emu train day.toml h.csv")
    write_history(minutes=4 * 1440)
    assert "Wrote day.habits.json" in emu("emu train day.toml h.csv")
    assert Path("day.habits.json").stat().st_mode & 0o777 == 0o600
    habits = load_habits(everyday)
    assert sum(habits["habits.load"]["mean_w"]) / 48 == pytest.approx(150 + 1840 * 3 / 240, abs=0.1)
    strategy = strategy_for(everyday, None, Random(1))
    strategy.recall(habits)
    assert not strategy.learning


@pytest.mark.parametrize("solar", ["", ",solar_w"])
def test_the_advice_on_a_meters_history_asks_only_for_what_is_missing(emu, everyday, solar):
    rows = [f"{1767225600 + 1800 * n},{200 + n % 7}{',0' * bool(solar)}" for n in range(4 * 48)]
    Path("h.csv").write_text("\n".join([f"time,mains_w{solar}", *rows]))
    advice = " ".join(emu("emu train day.toml h.csv").split())
    assert "--battery" in advice
    assert ("--solar" in advice) == (not solar)
    assert "delete day.habits.json" in advice


@pytest.mark.parametrize(
    "text", ["", "{", '{"version": 3, "habits": {}}', '{"version": 1, "habits": {"a": "b"}}']
)
def test_habits_that_cannot_be_used_are_passed_over_and_kept(everyday, caplog, text):
    Path("day.habits.json").write_text(text)
    assert load_habits(everyday) == {}
    assert "emu train day.toml" in caplog.text
    assert Path("day.habits.json").read_text() == text


@pytest.mark.parametrize(
    ("folder_mode", "file_mode"),
    [(0o755, 0o600), (0o2755, 0o600), (0o2770, 0o600), (0o2750, 0o640)],
)
def test_a_file_is_private_from_its_first_byte_but_the_service_reads_its_own_folder(
    tmp_path, folder_mode, file_mode
):
    tmp_path.chmod(folder_mode)
    with replacing(tmp_path / "emu.npz") as file:
        assert os.fstat(file.fileno()).st_mode & 0o777 == file_mode
    assert (tmp_path / "emu.npz").stat().st_mode & 0o777 == file_mode
