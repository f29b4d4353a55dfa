"""Times as people type them: 07:00, tomorrow 7am, friday, 2h, 15 Jan, 2027-01-15T18:00."""

import math
import re
from datetime import date, datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from emu.errors import EmuError

EXAMPLES = 'Write it like 07:00, "tomorrow 7:00", 2h or "2027-01-15 18:00"'
LONGEST_TEXT = 60
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_UNITS_S = {"seconds": 1, "minutes": 60, "mins": 60, "hours": 3600, "hrs": 3600}
_UNITS_S |= {"days": 86400, "weeks": 7 * 86400}
_AMOUNT = r"(\d+(?:[.,]\d+)?) ?([a-z]+) ?"
_CLOCK = re.compile(r"\b(?:at )?(\d\d?)(?=:| ?[ap]m)(?::(\d\d))?(?::(\d\d))? ?([ap]m)?\b")
_DATE_FORMS = (
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d %b %Y",
    "%d %B %Y",
    "%b %d %Y",
    "%B %d %Y",
)


class Span(NamedTuple):
    """In Unix time."""

    from_s: float
    to_s: float  # infinite where no end was named


def read_span(start: object, end: object, now_s: float, zone: ZoneInfo) -> Span:
    """From now or later, to a time that is still to come. Either may be None.

    A time of day is the next such, unless the two enclose the present. An end such as 2h counts
    from the start, and a day that is named as the end is included.
    """

    def read(key: str, typed: object, after_s: float) -> float:
        text = " ".join(str(typed)[:LONGEST_TEXT].lower().split())
        try:
            return _moment_s(text, now_s, datetime.fromtimestamp(after_s, zone), key == "to")
        except (ValueError, OverflowError, OSError):
            raise EmuError(f'{key}: "{text}" is not a time that emu can read. {EXAMPLES}') from None
        except EmuError as error:
            raise EmuError(f'{key}: "{text}" {error}') from None

    from_s = now_s if start is None else read("from", start, now_s)
    if end is None:
        return Span(max(from_s, now_s), math.inf)
    to_s = read("to", end, from_s)
    if start is not None and _CLOCK.fullmatch(str(start).strip().lower()):
        begun_s = read("from", start, now_s - 86400)
        if begun_s <= now_s < (ends_s := read("to", end, begun_s)) < to_s:
            from_s, to_s = begun_s, ends_s
    if to_s <= now_s:
        raise EmuError(f"to: {in_words(to_s, now_s, zone)} is past. Name a time to come")
    if to_s <= from_s:
        raise EmuError(f"to: must be later than the start, {in_words(from_s, now_s, zone)}")
    return Span(max(from_s, now_s), to_s)


def in_words(time_s: float, now_s: float, zone: ZoneInfo) -> str:
    """As short as it can be said, and fit to be typed again."""
    then, now = datetime.fromtimestamp(time_s, zone), datetime.fromtimestamp(now_s, zone)
    days = {0: "today", 1: "tomorrow"}
    return f"{days.get((then.date() - now.date()).days, then.date())} {then:%H:%M}"


def _moment_s(text: str, now_s: float, after: datetime, is_end: bool) -> float:
    if text == "now":
        return now_s
    if re.fullmatch(r"[1-9]\d{9}(\.\d+)?", text):
        return float(text)
    if re.match(r"\d{4}-\d\d-\d\d[t ]\d\d:\d\d.*[z+.-]|\d{4}-\d\d-\d\dt", text):
        moment = datetime.fromisoformat(text.upper())
        return _checked_s(moment if moment.tzinfo else moment.replace(tzinfo=after.tzinfo))
    if (length_s := _length_s(re.sub(r"^(in |for |\+)", "", text))) is not None:
        from_s = now_s if text.startswith("in ") else after.timestamp()
        return _checked_s(datetime.fromtimestamp(from_s + length_s, after.tzinfo))

    text = text.replace("midnight", "24:00").replace("noon", "12:00")
    clock = _CLOCK.search(text)
    day = " ".join(_CLOCK.sub("", text, count=1).replace(",", " ").split())
    into_day = _time_of_day(*clock.groups()) if clock else timedelta(days=is_end)
    if not (clock or day):
        raise ValueError(text)
    today = datetime.fromtimestamp(now_s, after.tzinfo).date()
    moments_s = [
        _checked_s(datetime.combine(each, time(), after.tzinfo) + into_day)
        for each in _days(day, today, after.date())
    ]
    # A day that has begun is still that day.
    earliest_s = after.timestamp() - (60 if clock else 86400) * (not is_end)
    return next((each_s for each_s in moments_s if each_s > earliest_s), moments_s[-1])


def _checked_s(moment: datetime) -> float:
    if not 2000 <= moment.year <= 2200:
        raise ValueError(moment)
    return moment.timestamp()


def _length_s(text: str) -> float | None:
    text = re.sub(r"^(\d+ ?h ?\d\d)$", r"\1m", text)
    if not re.fullmatch(f"(?:{_AMOUNT})+", text):
        return None
    length_s = 0.0
    for amount, unit in re.findall(_AMOUNT, text):
        units_s = [each_s for name, each_s in _UNITS_S.items() if name.startswith(unit)]
        if not units_s:
            return None
        length_s += float(amount.replace(",", ".")) * units_s[0]
    return length_s


def _time_of_day(hour: str, minute: str | None, second: str | None, half: str | None) -> timedelta:
    hours, minutes, seconds = int(hour), int(minute or 0), int(second or 0)
    if max(minutes, seconds) > 59 or (hours, minutes) > ((12, 59) if half else (24, 0)):
        raise ValueError(hour)
    if half:
        hours = hours % 12 + 12 * (half == "pm")
    return timedelta(hours=hours, minutes=minutes, seconds=seconds)


def _days(text: str, today: date, first: date) -> list[date]:
    """The days that these words may mean, in order."""
    if text in ("today", "tomorrow"):
        return [today + timedelta(text == "tomorrow")]
    week = [first + timedelta(days) for days in range(8)]
    if not text:
        return week[:2]
    if len(text) > 2 and (named := [d for d in week if WEEKDAYS[d.weekday()].startswith(text)]):
        return named
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
    gap = "" if text.endswith(".") else "/" if "/" in text else " "
    found = _dates(text) or [
        day for year in (first.year, first.year + 1) for day in _dates(f"{text}{gap}{year}")
    ]
    if not found:
        raise ValueError(text)
    return found


def _dates(text: str) -> list[date]:
    found = set()
    for form in _DATE_FORMS:
        try:
            found.add(datetime.strptime(text, form).date())
        except ValueError:
            continue
    if len(found) > 1:
        raise EmuError(f"may be {min(found)} or {max(found)}. Write the one that you mean")
    return list(found)
