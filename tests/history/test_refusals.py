"""What cannot be read is refused with its cause, and what was read is said."""

import gzip

import pytest

from emu.cli.reading import read_for
from emu.config import load_config
from emu.errors import EmuError
from emu.history import catalog
from emu.history import read as reader
from emu.history.formats import text

T = 1_773_471_600  # 2026-03-14 07:00 UTC
ROWS = "".join(f"{T + 60 * minute},{1850 * (minute in (3, 4))}\n" for minute in range(10))
GOOD = "time,kettle_w\n" + ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no readings"),
        ("time,kettle_w\n", "holds no readings"),
        ("12.5\n13.5\n-1\n", "no rows with a time"),
        (b"PK\x03\x04rest", "save it as CSV"),
        (gzip.compress(GOOD.encode())[:-12], "cut-off gzip"),
        (GOOD.replace(",1850", ",about 1850"), r'line 5: "\.\.\. 1850" is no number'),
        (GOOD.replace(",1850", ",1.8.5"), "line 5: .* is no number"),
        (GOOD.replace(",1850", ",0.4 kWh"), "line 5: .* is not power"),
        (GOOD.replace(",1850", ",1850,5"), "line 5: has more cells.*decimal comma"),
        (GOOD.replace(f"{T + 60}", "2026-02-30 07:01"), "line 3: .* is no time"),
        (GOOD.replace("kettle_w", "Kettle (kWh)").replace(" (kWh)", "_kwh"), "no readings of"),
        (GOOD.replace("kettle_w", "ketle_w"), 'Did you mean "ketle_w"'),
        (GOOD.replace(",1850", ",\x1b[2J"), r'"\?\[2J" is no number'),
        ("time,kettle_w\n" + ROWS.replace(",0", ",").replace(",1850", ","), "has no readings"),
        ("time,Kettle,kettle power\n" + ROWS, 'fits "Kettle", "kettle power"'),
        ("time,kettle_w\n13/03/2026 07:00,0\n03/14/2026 07:00,0\n", "line 3: .* is not day-first"),
        ("time,kettle_w\n" + "".join(f"{T + n // 6 * 60},{n}\n" for n in range(60)), "the seconds"),
        ("x" * 400_000, "line 1: is longer than 50,000"),
        ("time" + ",a" * 1000 + f"\n{T}" + ",0" * 1000, "more than 1,000 columns"),
        ("entity_id,state,last_changed\nkettle,0,2001-01-01\nkettle,1,2026-01-01", "3,660 days"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_the_message_names_the_file_and_the_cause(read, content, message):
    with pytest.raises(EmuError, match=rf"history\.csv.*{message}"):
        read(content)


def test_neither_volts_nor_energy_pass_for_watts(read):
    with pytest.raises(EmuError, match="is in V, and so is not power"):
        read(GOOD.replace("kettle_w", "Kettle (V)"), ["Kettle (V)"])
    in_wh = GOOD.replace("kettle_w", "Kettle (Wh)").replace(",1850", ",30")
    assert read(in_wh, ["Kettle (Wh)"]).appliance_w.max() == 30 * 60


def test_kilowatts_and_counters_without_a_unit_are_pointed_out(read, notes):
    read("time,kettle\n" + "".join(f"{T + n},{n / 10}\n" for n in range(30)))
    assert any("history.units" in note for note in notes)
    assert any("counter of energy" in note for note in notes)


def test_only_the_usual_mains_may_be_absent(read, notes):
    assert read(GOOD).mains_w is None
    assert any("no mains" in note for note in notes)
    for asked in ({"mains": "mains_w"}, {"sections": {"policy": {"protect": "house"}}}):
        with pytest.raises(EmuError, match=r'no readings of "mains_w".*--mains'):
            read(GOOD, **asked)
    with pytest.raises(EmuError, match='no readings of "grid"'):
        read(GOOD, sections={"history": {"mains": "grid"}})


def test_named_appliances_take_the_configs_order(read):
    two = {"appliances": [{"name": "kettle"}, {"name": "oven"}]}
    history = read(f"time,a,b\n{T},100,200\n", ["b", "a"], sections=two)
    assert (history.names, history.appliance_w.tolist()) == (("kettle", "oven"), [[200, 100]])
    with pytest.raises(EmuError, match=r"--appliance names 1, .*kettle, oven"):
        read(GOOD, ["kettle_w"], sections=two)


def test_sensors_must_share_some_time(read):
    with pytest.raises(EmuError, match="no readings at the same time"):
        read({"a.csv": GOOD, "b.csv": f"time,mains_w\n{T + 9000},100\n"})


@pytest.mark.parametrize(
    ("name", "message"), [("absent.csv", "cannot be read"), ("", "no history")]
)
def test_a_missing_file_or_an_empty_folder(tmp_path, name, message):
    with pytest.raises(EmuError, match=message):
        reader.read_history(load_config("paper"), [tmp_path / name])


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(text.MAX_BYTES + 1)
    with pytest.raises(EmuError, match="limit of 1 GB"):
        next(text.read_blocks(tmp_path / "huge.csv", None))


def test_a_packed_file_of_too_many_lines_is_refused_at_its_first_block(tmp_path):
    (tmp_path / "lines.gz").write_bytes(gzip.compress(b"\n" * (3 * text.MAX_LINES), 1))
    with pytest.raises(EmuError, match="20,000,000 lines"):
        next(text.read_blocks(tmp_path / "lines.gz", None))


def test_many_files_are_held_to_one_limit(read, monkeypatch):
    monkeypatch.setattr(catalog, "MAX_READINGS", 15)
    with pytest.raises(EmuError, match=r"b\.csv: brings the readings past 15"):
        read({"a.csv": GOOD, "b.csv": GOOD})


def test_a_command_says_what_was_read(tmp_path, capsys):
    path = tmp_path / "history.csv"
    path.write_text(GOOD + f"{T + 1200},0\n")
    read_for(load_config("paper"), [path], None, None)
    output = capsys.readouterr()
    assert not output.out
    assert output.err.splitlines()[1:] == [
        "Read 11 min from 2026-03-14 08:00 to 2026-03-14 08:21 (Europe/Zurich), "
        "with detail down to 60 s.",
        "  1 gap: 10 min in all, the longest 10 min.",
        "  kettle: 1 run, typically 2 min at 1850 W.",
    ]


def test_a_meter_alone_is_not_offered_as_a_plug_without_a_word_of_what_it_suits(read):
    rows = "".join(f"2026-01-05T08:0{minute}:00Z,250\n" for minute in range(5))
    with pytest.raises(EmuError, match="meter alone, it suits only the everyday policy"):
        read("time,consumption_w\n" + rows)


def test_running_out_of_memory_gives_a_message(inspect, monkeypatch):
    def no_room(*arguments):
        raise MemoryError

    monkeypatch.setattr("emu.history.tables.growing_array.GrowingArray.append", no_room)
    assert "too large for this computer's memory" in inspect("time,load_w\n2026-03-14 08:00,300")
