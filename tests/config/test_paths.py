"""Paths and tables that cannot work get a message, and no traceback."""

import shutil
import subprocess
import sys

import numpy as np
import pytest

from emu.config import load_config
from emu.errors import EmuError
from emu.policy.table_file import table_for
from emu.shipped import shipped_file


def refusal(*arguments):
    done = subprocess.run([sys.executable, "-m", "emu", *arguments], capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False), done.stderr
    return done.stderr


@pytest.mark.parametrize("path", ["~.local/emu", r"a\u0000b", "x" * 300])
def test_an_impossible_path_in_a_config_is_named_by_its_key(tmp_path, path):
    config = tmp_path / "emu.toml"
    config.write_text(f'[inverter]\nhost = "127.0.0.1"\n[daemon]\nstate_dir = "{path}"\n')
    assert "line 4: daemon.state_dir" in refusal("release", config)


@pytest.mark.parametrize("command", [["init", "--yes"], ["inspect"], ["train", "morning", "-o"]])
def test_a_name_that_is_too_long_is_refused_on_the_command_line(tmp_path, command):
    assert "too long" in refusal(*command, tmp_path / ("x" * 300))


def test_a_table_of_complex_numbers_is_refused(tmp_path):
    with np.load(shipped_file("morning", ".npz")) as table:
        arrays = {name: table[name] + (0j if name != "header" else 0) for name in table}
    np.savez(tmp_path / "emu.npz", **arrays)
    config = shutil.copy(shipped_file("morning", ".toml"), tmp_path / "emu.toml")
    with pytest.raises(EmuError, match=r"emu.npz: is damaged.*other than real numbers"):
        table_for(load_config(config))
