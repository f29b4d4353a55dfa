import os
import re
import signal
import subprocess
import sys
from itertools import groupby

import numpy as np
import pytest

from emu.config import load_config
from emu.demo.view import Frame, Scale, strip
from emu.history.read import read_history
from emu.series import History
from emu.simulator.home import Truth

DEMO = [sys.executable, "-m", "emu", "demo"]


def played(folder, *flags):
    """What the demo prints, having left nothing in the folder but the history."""
    environment = os.environ | {"TMPDIR": str(folder), "HOME": str(folder), "COLUMNS": "500"}
    result = subprocess.run(
        [*DEMO, *flags, "--save-history", "home.csv"],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (result.returncode, result.stderr) == (0, "")
    assert "\x1b" not in result.stdout
    assert all(len(line) <= 80 for line in result.stdout.splitlines() if " |" in line)
    assert [path.name for path in folder.iterdir()] == ["home.csv"]
    config = load_config("morning")
    assert len(read_history(config, [folder / "home.csv"]).dates(config.zone)) == 35
    return result.stdout


@pytest.mark.slow
def test_the_demo_plays_a_day_out_from_any_folder(tmp_path):
    output = played(tmp_path, "--speed", "5000")
    doings = re.findall(r"^\d\d:\d\d  (\w+)", output, re.MULTILINE)
    assert [doing for doing, _ in groupby(doings)][:4] == ["asleep", "home", "out", "home"]
    _, bare, alone, with_emu = re.split(r"The meter, with .*\n", output)
    assert len({bare, alone, with_emu[: len(alone)]}) == 3
    # Left to itself the battery starts empty, so 06:00 to 07:30 shows. emu has kept some charge.
    assert alone.splitlines()[1][:15] == bare.splitlines()[1][:15]
    assert int(re.search(r"charge (\d+) %", output)[1]) >= 3
    assert int(re.search(r"The battery lost (\d+) Wh", output)[1]) > 50


@pytest.mark.slow
def test_the_kettle_demo_plays_a_morning(tmp_path):
    output = played(tmp_path, "--kettle", "--speed", "400")
    assert "The meter, with emu" in output
    # Covering two boils alone loses some 5 Wh, so the daemon has moved the battery.
    assert int(re.search(r"The battery lost (\d+) Wh", output)[1]) >= 2


def test_ctrl_c_ends_it_cleanly(tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(DEMO, env=environment, **pipes) as demo:
        next(line for line in demo.stdout if " meter " in line and "charge" in line)
        demo.send_signal(signal.SIGINT)
        output, errors = demo.communicate(timeout=60)
    assert (demo.returncode, errors, output.splitlines()[-1]) == (130, "", "Stopped.")
    assert not list(tmp_path.iterdir())


def test_a_strip_draws_the_meters_readings_up_for_import_and_down_for_export():
    start_s = np.arange(4) * 900.0
    readings = Frame(History((), start_s, start_s + 900, np.empty((4, 0)), None, 900))
    for time_s, import_wh, export_wh in ((1800, 600, 0), (2700, 600, 150), (3000, 600, 150)):
        truth = Truth(time_s, 0, 50, 0, 0, {}, True, 0, 0, 0, 0, [])
        readings.add(truth._replace(import_wh=import_wh, export_wh=export_wh))
    assert readings.powers_w().tolist() == [1200, 1200, -600]
    drawn = strip("Meter", readings.powers_w(), "green", Scale(600, 2, 1), unicode=False)
    assert drawn.plain.splitlines() == ["Meter", " 1200 W |##", "        |##", " -600 W |  #"]


def test_a_saved_history_replaces_no_file_unasked(tmp_path):
    (mine := tmp_path / "home.csv").write_text("my readings")
    ran = subprocess.run([*DEMO, "--save-history", mine], capture_output=True, text=True)
    assert (ran.returncode, "--force" in ran.stderr, mine.read_text()) == (2, True, "my readings")
