"""A few days of a home with solar, and the means to write them as any supplier might."""

import math
import random
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest

BERLIN = ZoneInfo("Europe/Berlin")
SUMMER, SPRING, AUTUMN = (2026, 6, 13), (2026, 3, 28), (2026, 10, 24)


def days(first=SUMMER, minutes=15, sun_kw=0, count=3, zone=BERLIN):
    """Each interval's times, its energies in kWh, and the counters at its start."""
    draw, rows, hours = random.Random(1), [], minutes / 60
    time = datetime(*first, tzinfo=zone).astimezone(UTC)
    stop = datetime(*first, tzinfo=zone) + timedelta(count)
    taken, given = 4200.0, 900.0
    while time < stop:
        start, end = time.astimezone(zone), (time + timedelta(minutes=minutes)).astimezone(zone)
        hour = start.hour + start.minute / 60
        load = round((draw.uniform(0.2, 0.4) + 2 * (draw.random() < 0.1)) * hours, 3)
        solar = round(sun_kw * hours * math.sin((hour - 7) / 11 * math.pi) * (7 < hour < 18), 3)
        net = round(load - solar, 3)
        row = SimpleNamespace(start=start, end=end, utc=time, load=load, solar=solar, net=net)
        row.kwh, row.back, row.watts = max(0.0, net), max(0.0, -net), 1000 * net / hours
        row.kw, row.wh, row.by_day = row.watts / 1000, round(1000 * row.kwh), 6 <= hour < 22
        row.taken, row.given = round(taken, 3), round(given, 3)
        row.number = 1 + sum(each.start.date() == start.date() for each in rows[-100:])
        rows.append(row)
        time, taken, given = end.astimezone(UTC), taken + row.kwh, given + row.back
    return rows


def table(header, line, rows):
    """`line` is a function of a row, or a format of its fields."""
    lines = (line(row) if callable(line) else line.format(**vars(row)) for row in rows)
    return "\n".join([header, *lines]) + "\n"


def assert_holds(summary, rows):
    assert isinstance(summary, dict), summary
    assert summary["first_start"] == rows[0].start.isoformat()
    assert summary["last_end"] == rows[-1].end.isoformat()
    assert summary["gaps"] == 0
    assert summary["import_kwh"] == pytest.approx(sum(row.kwh for row in rows), abs=0.002)
    assert (summary["export_kwh"] or 0) == pytest.approx(sum(row.back for row in rows), abs=0.002)
