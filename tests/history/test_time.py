"""How long a reading holds: gaps, duplicates and clock changes."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from emu.config import load_config
from emu.history.read import read_history

T = 1_773_471_600  # 2026-03-14 07:00 UTC


def kettle(*rows):
    return "unix,kettle_w\n" + "".join(f"{T + second},{watts}\n" for second, watts in rows)


def states(*rows):
    return "entity_id,state,last_changed\n" + "".join(
        f"{entity},{state},{datetime.fromtimestamp(T + second, UTC).isoformat()}\n"
        for entity, second, state in rows
    )


def spans(history):
    return [
        (history.start_s[rows][0] - T, history.end_s[rows][-1] - T) for rows in history.stretches()
    ]


def test_a_missing_minute_is_a_gap(read):
    history = read(kettle(*((60 * minute, 0) for minute in range(30) if minute != 10)))
    assert spans(history) == [(0, 600), (660, 1800)]


def test_a_fast_logger_may_stumble_for_under_two_minutes(read):
    seconds = [*range(100), *range(150, 250), *range(500, 600)]
    text = kettle(*((second, 0) for second in seconds))
    assert spans(read(text)) == [(0, 250), (500, 600)]
    assert spans(read(text, max_gap_s=10)) == [(0, 100), (150, 250), (500, 600)]
    assert spans(read(text, max_gap_s=300)) == [(0, 600)]


@pytest.mark.parametrize("cell", ["", "NaN", "null", "unavailable", "#N/A", "-", "inf", "4e9"])
def test_a_missing_reading_is_a_gap_however_short(read, cell):
    history = read(kettle(*((second, cell if second == 7 else 0) for second in range(20))))
    assert spans(history) == [(0, 7), (8, 20)]


def test_a_plug_may_report_slowly_at_rest_and_fast_at_work(read):
    rest = [(300 * beat, 0) for beat in range(12)]
    work = [(3400 + second, 1800 + second) for second in range(180)]
    history = read(kettle(*rest, *work, (3580, 0), (3600, 0), (3900, 0)))
    assert (len(spans(history)), history.resolution_s) == (1, 1)


def test_a_state_holds_for_days_until_it_is_unavailable(read):
    week_s = 7 * 86400
    history = read(
        states(
            *(("kettle_w", 0, 0), ("kettle_w", week_s + 1, 1850), ("kettle_w", week_s + 174, 0)),
            *(("kettle_w", week_s + 500, "unavailable"), ("kettle_w", week_s + 900, 0)),
            ("kettle_w", week_s + 1000, "unavailable"),
        )
    )
    assert spans(history) == [(0, week_s + 500), (week_s + 900, week_s + 1000)]
    assert history.resolution_s == 1


def test_a_polled_plug_is_no_finer_than_its_polls(read):
    rows = [
        ("kettle", 7 + 300 * (9 * run + on), 1850 * (1 - on)) for run in range(9) for on in (0, 1)
    ]
    assert read(states(*rows)).resolution_s == 300


def test_a_mains_that_falls_silent_is_a_gap(read):
    seconds = [*range(0, 600, 10), *range(20_000, 20_600, 10)]
    history = read(states(("kettle_w", 0, 0), *(("mains_w", s, 100 + s % 70) for s in seconds)))
    assert spans(history) == [(0, 600), (20_000, 20_600)]


def test_no_state_holds_between_exports_that_lie_weeks_apart(read):
    def export(start_s):
        return states(*(("kettle_w", start_s + s, w) for s, w in [(0, 0), (600, 1850), (780, 0)]))

    history = read({"march.csv": export(0), "april.csv": export(2_592_000)})
    assert spans(history) == [(0, 840), (2_592_000, 2_592_840)]


@pytest.mark.parametrize("way", [1, -1])
def test_of_readings_at_one_moment_the_last_logged_counts(read, notes, way):
    rows = [(0, 0), (1, 900), (1, 1850), (2, 0), (2, 0), (3, 0)]
    assert read(kettle(*rows[::way])).appliance_w[:, 0].tolist() == [0, 1850, 0, 0]
    assert any("The last one counts" in note for note in notes)


def night(day, zone="Europe/Zurich"):
    """Four hours from midnight UTC as the zone's clock showed them. The watts count the minutes."""
    times = [datetime(*day, tzinfo=UTC) + timedelta(minutes=minute) for minute in range(-60, 180)]
    rows = [f"{t.astimezone(ZoneInfo(zone)):%F %T},{100 + n}" for n, t in enumerate(times)]
    return [time.timestamp() for time in times], rows


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("zone", ["Europe/Zurich", "Europe/London", "Europe/Dublin"])
@pytest.mark.parametrize("day", [(2026, 3, 29), (2026, 10, 25)])
def test_local_times_run_through_both_clock_changes(read, day, zone, way):
    times_s, rows = night(day, zone)
    history = read("\n".join(["time,kettle", *rows[::way]]), timezone=zone)
    assert history.start_s.tolist() == times_s
    assert history.appliance_w[:, 0].tolist() == list(range(100, 340))


def test_a_repeated_hour_that_was_sorted_becomes_a_gap(read, notes):
    times_s, rows = night((2026, 10, 25))
    history = read("\n".join(["time,kettle", *sorted(rows)]))
    assert history.start_s.tolist() == times_s[:60] + times_s[180:]
    assert any("does not tell its two passes apart" in note for note in notes)


def test_rows_in_a_skipped_hour_are_left_out(read, notes):
    times_s, rows = night((2026, 3, 29), "UTC")
    text = "\n".join(["time,kettle", *rows])
    assert len(read(text).start_s) == 180
    assert any("Left out 60 rows" in note and "history.timezone" in note for note in notes)
    assert read(text, timezone="UTC").start_s.tolist() == times_s


@pytest.mark.parametrize(("name", "resolution_s"), [("minutes", 60), ("seconds", 1)])
def test_the_eco_days_are_whole_and_apart(real_data, name, resolution_s):
    config = load_config("paper")
    history = read_history(config, [real_data / f"eco-house2-{name}.csv.gz"])
    assert len(history.dates(config.zone)) == 33
    assert len(history.means(60).start_s) == 33 * 1440
    assert history.resolution_s == resolution_s


def test_the_eco_week_lacks_exactly_its_empty_cells(real_data):
    paths = [real_data / "eco-house2-week-1hz.csv.gz"]
    history = read_history(load_config("paper"), paths, mains="plugs_w")
    assert (history.end_s - history.start_s).sum() == 7 * 86400 - 1111


def test_refit_loses_only_the_hour_that_the_clock_skips(real_data):
    history = read_history(load_config("paper"), [real_data / "refit-house2-minutes.csv.gz"])
    assert (len(history.stretches()), len(history.start_s)) == (1, 61 * 1440 - 60)
    assert history.mains_w[0] == 55.2
