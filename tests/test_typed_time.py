import math
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from emu.errors import EmuError
from emu.typed_time import in_words, read_span

ZONE = ZoneInfo("Europe/Berlin")


def at(text):
    return datetime.fromisoformat(f"2027-{text}").replace(tzinfo=ZONE).timestamp()


NOW = at("03-26 17:30")  # a Friday; the clocks go forward on Sunday


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *[(typed, "03-27 07:00") for typed in ("07:00", "7:00", " 7 AM", "Tomorrow 7:00")],
        *[(typed, "03-27 07:00") for typed in ("7am tomorrow", "tomorrow at 07:00:00", "sat 7am")],
        *[(typed, "03-26 19:30") for typed in ("2h", "in 2 hours", "120 min", "+1h60m", "7:30pm")],
        *[(typed, "03-26 19:00") for typed in ("1,5 h", "1h30", "2027-03-26T18:00:00Z")],
        *[(typed, "03-27 00:00") for typed in ("midnight", "24:00", "12am", "today", "friday")],
        *[(typed, "04-16 00:00") for typed in ("2027-04-15", "15.4.2027", "15.04.", "15/4/2027")],
        *[(typed, "04-16 00:00") for typed in ("4/15", "15 Apr", "April 15th, 2027")],
        *[(typed, "04-15 18:00") for typed in ("2027-04-15 18:00", "2027-04-15T18:00")],
        ("2027-04-15 17:00:00.000+01:00", "04-15 18:00"),
        ("sunday 7:00", "03-28 07:00"),
        ("friday 7:00", "04-02 07:00"),
        ("2d", "03-28 18:30"),
        (at("04-01 12:00"), "04-01 12:00"),
    ],
)
def test_an_end_is_read_as_people_type_it(typed, meant):
    assert read_span(None, typed, NOW, ZONE) == (NOW, at(meant))


@pytest.mark.parametrize(
    ("start", "end", "meant"),
    [
        ("23:00", "07:00", ("03-26 23:00", "03-27 07:00")),
        ("16:00", "17:00", ("03-27 16:00", "03-27 17:00")),
        ("17:00", "19:00", ("03-26 17:30", "03-26 19:00")),
        ("17:00", "2h", ("03-26 17:30", "03-26 19:00")),
        ("tomorrow 17:00", "19:00", ("03-27 17:00", "03-27 19:00")),
        ("monday", "wednesday", ("03-29 00:00", "04-01 00:00")),
        ("friday", "saturday", ("03-26 17:30", "03-28 00:00")),
        ("1h", "2h", ("03-26 18:30", "03-26 20:30")),
    ],
)
def test_an_end_follows_its_start(start, end, meant):
    assert read_span(start, end, NOW, ZONE) == tuple(map(at, meant))


def test_without_an_end_there_is_none():
    assert read_span(None, None, NOW, ZONE) == (NOW, math.inf)


@pytest.mark.parametrize(
    ("start", "end", "cause"),
    [
        *[(None, typed, "not a time") for typed in ("7", "25:00", "13pm", "soon", "-2h", [], True)],
        *[(None, typed, "not a time") for typed in ("31.2.2027", "9" * 50 + "h", "2 months", " ")],
        (None, "4/5/2027", "may be 2027-04-05 or 2027-05-04"),
        (None, "today 7:00", "today 07:00 is past"),
        ("2027-04-15", "tomorrow", "later than the start, 2027-04-15 00:00"),
    ],
)
def test_a_time_that_is_unclear_or_past_is_refused_with_its_cause(start, end, cause):
    with pytest.raises(EmuError, match=cause):
        read_span(start, end, NOW, ZONE)


def test_a_time_in_words_can_be_typed_again():
    for meant in ("03-26 23:15", "03-27 07:00", "05-01 09:00"):
        assert read_span(None, in_words(at(meant), NOW, ZONE), NOW, ZONE).to_s == at(meant)
