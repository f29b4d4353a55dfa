import json
import os
import stat
import subprocess
import sys
import time
from pathlib import Path
from random import Random

import pytest

from emu.daemon.store import (
    SavedState,
    StateFile,
    check_folder,
    prepare,
)
from emu.daemon.versioned_json import read_record, write_record
from emu.errors import EmuError

STATE = SavedState(mode="observe", memory={"soc": {"soc_pct": 41.5}})


def test_the_state_is_versioned_private_and_of_one_size(tmp_path):
    path = tmp_path / "state.json"
    write_record(path, STATE)
    assert read_record(path, SavedState) == STATE
    assert json.loads(path.read_text())["version"] == 2
    assert (stat.S_IMODE(path.stat().st_mode), path.stat().st_size) == (0o600, 4096)


def test_no_cut_or_flipped_bit_passes_for_another_state(tmp_path, caplog):
    path = tmp_path / "state.json"
    write_record(path, STATE)
    whole = path.read_bytes().rstrip()
    cut = [whole[:size] for size in range(len(whole))]
    flipped = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in range(len(whole))]
    for damaged in [*cut, *flipped, bytes(4096), b"[" * 100_000, b"null", b'{"version": 2}']:
        path.write_bytes(damaged)
        caplog.clear()
        assert read_record(path, SavedState) is None
        assert "set aside" in caplog.text
        assert not path.exists()
        assert (tmp_path / "state.json.damaged").read_bytes() == damaged


def test_a_dry_run_neither_saves_nor_sets_aside(tmp_path):
    (tmp_path / "state.json").write_text("damaged")
    file = StateFile(tmp_path, read_only=True)
    assert file.load() is None
    file.save(STATE)
    file.close()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"state.json": "damaged"}


WRITER = """
import itertools, pathlib, sys
from emu.daemon.versioned_json import write_record
from emu.daemon.store import SavedState
for count in itertools.count():
    write_record(pathlib.Path(sys.argv[1]), SavedState(mode="off", memory={"n": [count] * 2000}))
    if not count:
        print(flush=True)
"""


def test_a_writer_killed_at_any_moment_leaves_a_whole_state(tmp_path):
    path, random = tmp_path / "state.json", Random(1)
    for _ in range(4):
        with subprocess.Popen(
            [sys.executable, "-c", WRITER, path], stdout=subprocess.PIPE
        ) as writer:
            writer.stdout.readline()
            time.sleep(random.uniform(0, 0.05))
            writer.kill()
        assert len(set(read_record(path, SavedState).memory["n"])) == 1


def test_data_reaches_the_disk_before_the_name_does(tmp_path, monkeypatch):
    """A power cut cannot be staged, but this order is what makes one harmless."""
    path, seen = tmp_path / "state.json", []
    monkeypatch.setattr(os, "fsync", lambda fd: seen.append((os.fstat(fd).st_mode, path.exists())))
    write_record(path, STATE)
    assert [(stat.S_ISDIR(mode), named) for mode, named in seen] == [(False, False), (True, True)]


def saves_s(tmp_path, turns_s, mode_at):
    file, saved_s = StateFile(tmp_path, read_only=True), []
    for now_s in turns_s:
        if file.due(now_s, mode_at(now_s)):
            file.save(SavedState(mode=mode_at(now_s)))
            saved_s.append(now_s)
    return saved_s


def test_saves_keep_a_fixed_beat_however_the_loop_turns(tmp_path):
    random = Random(2)
    calm = saves_s(tmp_path, range(86400), lambda _: "protect")
    turns_s = sorted([*range(86400), *(random.uniform(0, 86400) for _ in range(20_000))])
    assert saves_s(tmp_path, turns_s, lambda _: "protect") == calm
    assert calm[-1] - calm[-2] == 900


def test_a_storm_of_mode_changes_stays_under_two_megabytes_a_day(tmp_path):
    saved_s = saves_s(tmp_path, range(86400), lambda now_s: ("off", "protect")[now_s % 2])
    assert saved_s[:3] == [1, 2, 3]
    assert 1.5 * len(saved_s) * 4096 < 2e6  # every other one copies the mode too


@pytest.mark.parametrize("changes", [22, 23, 500])
@pytest.mark.parametrize(("last", "within_s"), [("off", 0), ("protect", 2)])
def test_the_last_of_many_changes_of_mode_is_saved(tmp_path, changes, last, within_s):
    file = StateFile(tmp_path, threaded=False)
    modes = ["observe"] * 3000 + [("protect", "off")[n % 2] for n in range(changes)]
    for now_s, mode in enumerate(modes + [last] * (1 + within_s)):
        if file.due(now_s, mode):
            file.save(SavedState(mode=mode))
    assert StateFile(tmp_path).load().mode == last


def test_a_disk_that_fails_is_reported_once(tmp_path, caplog):
    (tmp_path / "file").touch()
    file = StateFile(tmp_path / "file")
    file.save(STATE)
    file.save(STATE)
    file.close()
    assert caplog.text.count("cannot hold the state") == 1
    assert file.error.startswith("state folder")


def test_a_folder_that_cannot_be_made_names_the_cure(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(EmuError, match=r"daemon\.state_dir"):
        prepare(tmp_path / "file" / "state")


@pytest.mark.skipif(not Path("/proc/self").exists(), reason="needs a folder closed even to root")
def test_the_check_of_a_folder_agrees_with_a_start_and_leaves_nothing(tmp_path):
    check_folder(tmp_path / "new" / "state")
    assert list(tmp_path.iterdir()) == []
    for judge in (check_folder, prepare):
        with pytest.raises(EmuError, match="/proc/emu: cannot hold the state"):
            judge(Path("/proc/emu"))


def test_with_both_copies_of_a_chosen_mode_damaged_it_stays_off(tmp_path):
    file = StateFile(tmp_path)
    file.save(STATE)
    file.close()
    (tmp_path / "state.json").write_text("damaged")
    assert StateFile(tmp_path).load().mode == "observe"
    (tmp_path / "mode.json").write_text("damaged")
    assert StateFile(tmp_path).load().mode == "off"
