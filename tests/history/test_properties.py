"""Seeded property tests. FUZZ_ROUNDS=100000 makes a long fuzzing run of the damaged files."""

import os
import random
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emu.config import load_config
from emu.errors import EmuError
from emu.history.cells.numbers import NumberReader
from emu.history.cells.shapes import Cells
from emu.history.cells.times import read_stamps
from emu.history.notes import Notes
from emu.history.read import read_contents
from emu.history.summary import summarise
from emu.history.tables.suppliers import suppliers
from tests.history import test_downloads, test_formats
from tests.history.meter_days import AUTUMN, days, table
from tests.history.test_exports import EXPORTS, SAVED

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def cells(texts):
    return Cells(texts, Path("history.csv"), np.arange(len(texts)))


@given(
    st.lists(st.datetimes(datetime(1990, 1, 2), datetime(2099, 12, 30)), min_size=1),
    st.integers(-48, 56),
    st.sampled_from(["%FT%T.%f%z", "%-d.%-m.%Y %-H:%M:%S,%f %z", "%b %-d, %Y %-I:%M:%S.%f %p %z"]),
)
def test_times_agree_with_datetime(times, quarters, spelling):
    zone = timezone(timedelta(minutes=15 * quarters))
    times = [time.replace(tzinfo=UTC) for time in times]
    stamps = read_stamps(cells([time.astimezone(zone).strftime(spelling) for time in times]))
    assert stamps["seconds"] == pytest.approx([time.timestamp() for time in times], abs=1e-5, rel=0)


@given(
    st.lists(st.decimals(-9_999_999, 9_999_999, places=3).map(lambda d: d.normalize()), min_size=1),
    st.sampled_from([".", ".,", ",", ",.", ", ", ".'"]),
)
def test_numbers_agree_with_decimal(numbers, marks):
    spell = str.maketrans({".": marks[0], ",": marks[1:]})
    reader = NumberReader(marks[0], ";")
    read = reader.read(cells([f"{number:,f}".translate(spell) for number in numbers]), 1)
    assert reader.settle(read, 1) == pytest.approx([float(number) for number in numbers], rel=1e-12)


SEEDS = [
    text if isinstance(text, bytes) else text.encode()
    for files in [*SAVED.values(), *(export[0] for export in EXPORTS.values())]
    for text in (files.values() if isinstance(files, dict) else [files])
] + [b"Date/time UTC,Active energy Wh,Returned energy Wh\n" + b"2026-10-25 02:10,61.2,0\n" * 3]
SPLINTERS = [
    *(b",", b";", b'"', b"\n", b"\r", b" ", b"\t", b"#", b"-", b"+", b".", b":", b"\0", b"\xff"),
    *(b"e999", b"9" * 30, b"nan", b"kWh", b"time", b"_time", b"_value", b"state", b"kettle"),
    *(b"0000-00-00", b"9999-12-31 24:00", b"2026-10-25 02:30", b"2026-03-29 02:30", b"1/2/03"),
    *(b"\xef\xbb\xbf", b"\xff\xfe", b"\x1f\x8b", "\ufdfa\u2028\u0663".encode(), b"entity_id"),
]


def damaged(draw, seeds=SEEDS):
    lines = draw.choice(seeds).split(b"\n")
    data = bytearray(
        b"\n".join(lines[: draw.choice([1, 2, 3, 6, 30])] + lines[-draw.randint(1, 3) :])
    )
    for _ in range(draw.choice([1, 1, 2, 4, 12])):
        at = draw.randint(0, len(data))
        other = draw.choice(seeds)[: draw.randint(0, 120)]
        insert = draw.choice([b"", draw.choice(SPLINTERS), draw.randbytes(1), other, data[:at]])
        data[at : at + draw.choice([0, 1, 1, 4, 20])] = insert
    return bytes(data)


def test_a_damaged_file_gives_a_sound_history_or_a_message(read):
    outcomes = set()
    for seed in range(int(os.environ.get("FUZZ_ROUNDS", 300))):
        draw = random.Random(seed)
        house = {"appliances": [], "policy": {"protect": "house"}} if seed % 5 == 0 else None
        settings = draw.choice([{}, {"max_gap_s": 0.5}, {"date_order": "month-first"}])
        try:
            history = read(damaged(draw), sections=house, **settings)
        except EmuError as error:
            assert "history.csv" in str(error), seed
            outcomes.add("refused")
            continue
        outcomes.add("read")
        assert (history.start_s < history.end_s).all(), seed
        assert (history.end_s[:-1] <= history.start_s[1:]).all(), seed
        assert np.isfinite(history.appliance_w).all() and np.isfinite(history.house_w).all(), seed
        assert history.resolution_s > 0, seed
    assert outcomes == {"read", "refused"}


def test_a_damaged_download_gives_figures_or_a_message(tmp_path):
    rows, path = days(AUTUMN, minutes=60, sun_kw=2), tmp_path / "download.csv"
    forms = test_downloads.TIMES | test_downloads.REGISTERS | test_downloads.UNITS
    texts = [table(*form, rows[16:]) for form in forms.values()]
    texts += [supplier.example for supplier in suppliers()]
    texts += [table("Time,Import,Export", "{start},{taken},{given}", rows)] * 5
    texts += [test_formats.nem12(test_formats.ROWS), test_formats.feed(rows[:3])]
    seeds = [*(text.encode() for text in texts), test_formats.workbook()]
    config, outcomes = load_config("everyday"), set()
    for seed in range(int(os.environ.get("FUZZ_ROUNDS", 200))):
        path.write_bytes(damaged(random.Random(seed), seeds))
        try:
            contents = read_contents(config, [path], None, None, Notes())
            summary = summarise(contents, config.zone, path)
        except EmuError as error:
            assert "download.csv" in str(error), seed
            outcomes.add("refused")
            continue
        outcomes.add("read")
        assert summary.first_start.timestamp() < summary.last_end.timestamp(), seed
        assert summary.step_s > 0 and 0 <= summary.import_kwh < np.inf, seed
    assert outcomes == {"read", "refused"}
