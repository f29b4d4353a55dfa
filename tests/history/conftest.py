import json
import sys

import pytest

from emu.cli import main
from emu.config import Config
from emu.history.read import read_history


@pytest.fixture
def notes():
    return []


@pytest.fixture
def read(tmp_path, notes):
    """Write the text of a file, or a dict of names and texts, and read it as a history."""

    def read(files, appliances=None, mains=None, *, sections=None, **history):
        paths = []
        for name, text in (files if isinstance(files, dict) else {"history.csv": files}).items():
            paths.append(tmp_path / name)
            paths[-1].write_bytes(text if isinstance(text, bytes) else text.encode())
        config = {
            "timezone": "Europe/Zurich",
            "battery": {"capacity_wh": 1000, "max_charge_w": 900, "max_discharge_w": 900},
            "appliances": [{"name": "kettle"}],
            "history": history,
        }
        config = Config.model_validate(config | (sections or {}))
        return read_history(config, paths, appliances, mains, notes.append)

    return read


@pytest.fixture
def emu(monkeypatch, capsys):
    """Run a command in this process. Gives its exit status, its output and its errors."""

    def emu(*arguments):
        monkeypatch.setattr(sys, "argv", ["emu", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return emu


@pytest.fixture
def inspect(emu, tmp_path):
    """Write a file, or a dict of them, and give what `emu inspect` makes of it, or its refusal."""

    def inspect(files, *flags, zone="Europe/Berlin"):
        files = files if isinstance(files, dict) else {"download.csv": files}
        for name, text in files.items():
            (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        paths = [tmp_path / name for name in files]
        status, out, err = emu("inspect", *paths, "--json", "--timezone", zone, *flags)
        assert status in (0, 2)
        return json.loads(out) if status == 0 else err

    return inspect
