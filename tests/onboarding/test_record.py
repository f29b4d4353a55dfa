import threading
import time
from pathlib import Path

import pytest

from emu.config import load_config
from emu.errors import EmuError
from emu.history.read import read_history
from emu.onboarding.answers import Answers
from emu.onboarding.draft import draft
from emu.onboarding.recorder import Rows, record
from emu.reading import Reading
from tests.support.broker import Probe, wait_until

HEADER = "entity_id,state,last_changed\n"
ROW = "sensor.kettle_power,1850,2026-03-14T07:30:00.412Z"
CLOSED = "sensor.kettle_power,unavailable,2026-03-14T07:30:00.413Z\n"
FILE = Path("history.csv")
NOW_S = 1_773_473_400


@pytest.fixture
def config(broker):
    answers = Answers("decoy", broker=f"127.0.0.1:{broker.port}", column="sensor.kettle_power")
    text = draft(answers, Path("emu.toml")) + 'source = { topic = "mains" }\n'
    Path("emu.toml").write_text(text)
    return load_config("emu.toml")


def record_nothing(config, path=FILE):
    return record(config, path, threading.Event(), say=lambda text: None, duration_s=0)


def test_two_recordings_read_back_as_history_with_a_gap_between(config, broker, start):
    def recorded(count, text):
        return wait_until(lambda: FILE.read_text().count(text) == count)

    with Probe(broker.port) as plug:
        for count in (1, 2):
            recorder = start("record", "emu.toml")
            assert "Recording sensor.kettle_power, mains_w" in recorder.stdout.readline()
            plug.publish("mains", "2100.5")
            recorded(count, "mains_w,2100.5,")
            for watts in ("0", "1850", "2.5"):
                plug.publish("home/kettle/power", watts)
                recorded(count, f"power,{watts},")
            with pytest.raises(EmuError, match="another emu record"):
                record_nothing(config)
            time.sleep(0.01)  # rows are stamped to the millisecond, and the last must have a length
            recorder.terminate()
            assert recorder.wait(30) == 0
            assert "Once the file holds a day" in recorder.stdout.read()
    assert FILE.read_text().count(HEADER) == 1
    assert FILE.read_text().count("unavailable") == 4
    assert FILE.stat().st_mode & 0o777 == 0o600
    history = read_history(config, [FILE])
    assert [history.appliance_w[rows, 0].tolist() for rows in history.stretches()] == [
        [0, 1850, 2.5]
    ] * 2
    assert set(history.mains_w) == {2100.5}


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("", HEADER),
        (HEADER.strip(), HEADER),
        (f"{HEADER}{ROW}\n", f"{HEADER}{ROW}\n{CLOSED}"),
        (f"{HEADER}{ROW}", f"{HEADER}{ROW}\n{CLOSED}"),
        (f"{HEADER}{ROW}\n{ROW[:-9]}", f"{HEADER}{ROW}\n{CLOSED}"),
        (f"{HEADER}{ROW}\n\0\0\0", f"{HEADER}{ROW}\n{CLOSED}"),
        (f"{HEADER}{ROW}\n{CLOSED}", f"{HEADER}{ROW}\n{CLOSED}"),
    ],
    ids=["empty", "header", "killed", "no newline", "torn", "zeros", "closed"],
)
def test_repairs_the_end_that_a_crash_left_and_marks_the_gap(config, before, after):
    FILE.write_text(before)
    record_nothing(config)
    assert FILE.read_text() == after


def test_leaves_other_files_alone(config):
    before = Path("emu.toml").read_text()
    with pytest.raises(EmuError, match="something else"):
        record_nothing(config, Path("emu.toml"))
    assert Path("emu.toml").read_text() == before
    with pytest.raises(EmuError, match="folder exists"):
        record_nothing(config, Path("absent/history.csv"))


def test_does_not_add_to_an_export_with_other_sensors(config):
    export = "entity_id,state,last_changed\nsensor.house_power,200,2026-01-05T08:00:00.000Z\n"
    FILE.write_text(export)
    with pytest.raises(EmuError, match="house_power"):
        record_nothing(config)
    assert FILE.read_text() == export


def test_writes_changes_gaps_and_a_row_a_minute():
    rows = Rows(["k"])
    watts = [(0, None), (1, 5), (2, 5), (61, 5), (62, None), (200, None), (201, 5), (900, 5)]
    written = [row for at_s, w in watts for row in rows.note([Reading(w)], NOW_S + at_s)]
    assert [(state, round(at_s - NOW_S)) for _, state, at_s in written] == [
        ("5", 1),
        ("5", 61),
        ("unavailable", 62),
        ("5", 201),
        ("unavailable", 201),  # the computer slept
        ("5", 900),
    ]


def test_writes_nothing_until_the_clock_is_set():
    assert Rows(["k"]).note([Reading(5)], 100) == []
