"""Suppliers' downloads: each way of giving energy, times and registers."""

import json
from datetime import UTC, datetime, timedelta
from itertools import groupby
from pathlib import Path

import pytest

from emu.history.tables.suppliers import suppliers
from tests.history.meter_days import AUTUMN, SPRING, SUMMER, assert_holds, days, table

CASES = """
    dsmr-reader-hours e-distribuzione elhub emporia-1min enedis-load-curve energienetze-steiermark
    engie-nl esb-hdf-kw esb-hdf-kwh fingrid-datahub fluvius-english grafana-counter green-button
    green-button-opower green-button-ranges ha-counter-daily-reset ha-counter-drops-to-zero
    ha-energy-counter ha-power-export-positive ha-power-unit-changes homewizard-p1 moj-elektro nem12
    netz-noe octopus shelly-em-mostly-1-min shelly-em-mostly-10-min sma-webui smart-meter-texas
    spain-hourly stromnetz-graz tinetz wiener-netze wiener-netze-econtrol
"""


@pytest.mark.parametrize("case", CASES.split())
def test_a_sample_of_a_real_layout(real_data, emu, case):
    folder = real_data.parent / "cases" / "exports"
    if not folder.is_dir():
        pytest.skip("needs the sample exports, in cases/exports beside the EMU_DATA folder")
    (path,) = folder.glob(f"{case}.*")
    expected = json.loads((folder / "expected.json").read_text())[path.name]
    command = ["inspect", path, "--timezone", expected["zone"], "--json"]
    status, out, err = emu(*command)
    if case == "ha-power-export-positive":
        assert (status, "--positive" in err) == (2, True)
        status, out, err = emu(*command, "--positive", "export")
    summary = json.loads(out)
    for key in ("first_start", "last_end"):
        assert datetime.fromisoformat(summary[key]) == datetime.fromisoformat(expected[key])
    for key in ("step_s", "import_kwh", "export_kwh"):
        assert summary[key] == pytest.approx(expected[key], abs=0.002)
    assert not any(private in (out + err).lower() for private in ("424242", "muster", "alex"))


DOWNLOADS = Path(__file__).with_name("downloads")  # real layouts, with invented numbers
EXPECTED = json.loads((DOWNLOADS / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_a_download_with_a_trap_in_its_layout(inspect, name):
    expected, files = EXPECTED[name], {name: (DOWNLOADS / name).read_bytes()}
    summary = inspect(files, zone=expected["zone"])
    if name == "klagenfurt-feed-in.csv":
        assert "about zero all night, as export is" in summary
        summary = inspect(files, "--export", "Verbrauch", "--mains", "", zone=expected["zone"])
    if name == "energie-manager-online.csv":
        assert '--mains "ellm" --export "eltm"' in summary
        summary = inspect(files, "--mains", "ellm", "--export", "eltm", zone=expected["zone"])
    assert isinstance(summary, dict), summary
    for key in ("first_start", "last_end"):
        assert datetime.fromisoformat(summary[key]) == datetime.fromisoformat(expected[key])
    for key in ("step_s", "import_kwh", "export_kwh"):
        assert summary[key] == pytest.approx(expected[key], abs=0.002)
    assert not any("own total" in note for note in summary["assumed"])


@pytest.mark.parametrize("supplier", suppliers(), ids=lambda supplier: supplier.name)
def test_each_suppliers_entry_reads_its_example(inspect, supplier):
    summary = inspect(supplier.example, zone="UTC")
    assert datetime.fromisoformat(summary["first_start"]) == supplier.first_start
    assert summary["import_kwh"] - (summary["export_kwh"] or 0) == pytest.approx(supplier.net_kwh)


def old_clock(row):
    """An interval's end by the offset that held during it."""
    return row.start.replace(tzinfo=None) + timedelta(minutes=15)


TIMES = {
    "starts": ("When,kWh", "{start:%F %H:%M},{kwh}"),
    "ends that only the whole days show": ("When,kWh", "{end:%F %H:%M},{kwh}"),
    "ends by the clock before its change": ("When,kWh", lambda r: f"{old_clock(r)},{r.kwh}"),
    "ends in UTC": ("When,kWh", lambda r: f"{r.end.astimezone(UTC):%FT%TZ},{r.kwh}"),
    "ends of mean power": ("When,Demand (kW)", "{end:%F %H:%M},{kw}"),
    "both, the end first": ("Til,Fra,kWh", "{end:%F %H:%M},{start:%F %H:%M},{kwh}"),
    "clocks before their dates": (
        "To time,To date,From time,From date,kWh",
        "{end:%H:%M,%F},{start:%H:%M,%F},{kwh}",
    ),
    "a date and two clocks": ("Dag;Van;Tot;kWh", "{start:%d-%m-%Y;%H:%M};{end:%H:%M};{kwh}0"),
    "an end a second short": (
        "From,To,kWh",
        lambda r: f"{r.start:%F %T},{old_clock(r) - timedelta(seconds=1)},{r.kwh}",
    ),
    "a span in one cell": ("Period,kWh", "{start:%d.%m.%Y %H:%M} - {end:%H:%M},{kwh}"),
    "a clock with a word": ("Datum;Von;kWh", "{start:%d.%m.%Y;%H:%M} Uhr;{kwh}"),
    "kept from a spreadsheet": ("Start;kWh", '="{start:%d.%m.%Y %H:%M}";{kwh}'),
    "numbered intervals": ("Date,Interval,kWh", "{start:%Y%m%d},{number},{kwh}"),
    "a date in three columns": ("Year,Month,Day,Time,kWh", "{start:%Y,%m,%d,%H:%M},{kwh}"),
    "a zone in the header": (
        "Time (UTC+2),kWh",
        lambda r: f"{r.utc + timedelta(hours=2):%F %T},{r.kwh}",
    ),
    "an id like a time": ("Meter,When,kWh", "1773471600000000000,{start:%F %H:%M},{kwh}"),
    "a revision first": ("Revised,When,kWh", "{end:%F} 23:11:05,{start:%F %H:%M},{kwh}"),
}


@pytest.mark.parametrize("first", [SPRING, AUTUMN])
@pytest.mark.parametrize("form", TIMES)
def test_however_intervals_are_timed_through_both_clock_changes(inspect, form, first):
    assert_holds(inspect(table(*TIMES[form], days(first))), days(first))


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("order", ["newest first", "by the clock's face"])
def test_a_repeated_hour_in_any_order(inspect, order, minutes):
    rows = days(AUTUMN, minutes)
    listed = rows[::-1] if order == "newest first" else sorted(rows, key=lambda row: row.start)
    assert_holds(inspect(table("Start,kWh", "{start:%F %H:%M},{kwh}", listed)), rows)


def by_tariff(value, row):
    return f"{value},0" if row.by_day else f"0,{value}"


REGISTERS = {
    "columns": ("Start,Bezug kWh,Einspeisung kWh", "{start},{kwh},{back}"),
    "export written negative": ("Start,Import (kWh),Export (kWh)", "{start},{kwh},-{back}"),
    "net energy": ("Start,Usage (kWh)", "{start},{net}"),
    "rows": ("Start,Kind,Qty,Uom", "{start},Pobór,{kwh},kWh\n{start},Oddanie,{back},kWh"),
    "rows by code": ("Start,OBIS,kWh", "{start},1-1:1.29.0,{kwh}\n{start},1-1:2.29.0,{back}"),
    "a row for whichever way it went": (
        "Start,Kind,kWh",
        lambda r: f"{r.start},{'Feed in' if r.back else 'Consumption'},{abs(r.net)}",
    ),
    "tariffs": (
        "Start,Afname dag,Afname nacht,Injectie dag,Injectie nacht",
        lambda r: f"{r.start},{by_tariff(r.kwh, r)},{by_tariff(r.back, r)}",
    ),
    "tariffs beside their total": (
        "Start,Import HT kWh,Import NT kWh,Import kWh,Export kWh",
        lambda r: f"{r.start},{by_tariff(r.kwh, r)},{r.kwh},{r.back}",
    ),
    "the same as power, cost and reactive energy": (
        "Start,A+ [kWh],A- [kWh],P+ [kW],R+ [kvarh],Import cost (EUR),Gas",
        lambda r: f"{r.start},{r.kwh},{r.back},{4 * r.kwh},0.1,0.3,0.2",
    ),
    "a kind of row that names no direction": (
        "Type,Start,Import (kWh),Export (kWh)",
        "Electric usage,{start},{kwh},{back}",
    ),
    "generation that is export": ("Start,Consumption,Generation", "{start},{kwh},{back}"),
    "generation that is all the solar": ("Start,Consumption,Generation", "{start},{load},{solar}"),
    "an empty cell with a status": (
        "Start,Import kWh,Export kWh,Status",
        lambda r: f"{r.start},{r.kwh or ''},{r.back},{'Read' if r.kwh else 'No consumption'}",
    ),
    "a new meter midway": (
        "Serial number,Start,Import kWh,Export kWh",
        lambda r: f"{7000001 + (r.start.day > 13)},{r.start},{r.kwh},{r.back}",
    ),
}


@pytest.mark.parametrize("form", REGISTERS)
def test_however_import_and_export_are_told_apart(inspect, form):
    rows = days(sun_kw=2)
    assert_holds(inspect(table(*REGISTERS[form], rows)), rows)


UNITS = {
    "in words": ("Start,Usage in kilowatt-hours", "{start},{kwh}"),
    "in an unknown language": ("日時,使用量(Wh)", "{start},{wh}"),
    "with a space": ("Start,Usage K Wh", "{start},{kwh}"),
    "in a column": ("Start,Wert,Einheit", "{start},{wh},Wh"),
    "in a column, changing": (
        "Start,Wert,Einheit",
        lambda r: f"{r.start},{r.wh},Wh" if r.start.day > 13 else f"{r.start},{r.kw},kW",
    ),
    "in the cells": ("Start,Value", "{start},{kwh} kWh"),
    "in a row of its own": ("Start,Value\n,[Wh]", "{start},{wh}"),
    "above the table": (
        "Id,From,Unit\n20120312121212,13/06/2026,W\nStart,Valeur",
        "{start},{watts}",
    ),
    "nowhere, but a word for energy": ("Start,Energie", "{start},{wh}"),
}


@pytest.mark.parametrize("form", UNITS)
def test_wherever_the_unit_is_given(inspect, form):
    assert_holds(inspect(table(*UNITS[form], days())), days())


@pytest.mark.parametrize("label", ["{start:%H:%M}-{end:%H:%M}", "{end:%-I %p} kWh", "H{number}"])
def test_a_row_for_each_day(inspect, label):
    rows = days(minutes=60, sun_kw=2)
    lines = ["Kind,Date," + ",".join(label.format(**vars(row)) for row in rows[:24]) + ",Total"]
    for date, day in groupby(rows, lambda row: row.start.date()):
        imports, exports = zip(*((str(row.kwh), str(row.back)) for row in day), strict=True)
        lines += [f"Import,{date},{','.join(imports)},9", f"Export,{date},{','.join(exports)},9"]
    assert_holds(inspect("\n".join(lines)), rows)


@pytest.mark.parametrize("first", [SPRING, AUTUMN])
@pytest.mark.parametrize("total", ["", ";9"])
@pytest.mark.parametrize("label", ["{start:%H:%M}-{end:%H:%M}", "{end:%H:%M}", "Q{number}"])
def test_a_days_row_with_92_or_100_cells(inspect, label, total, first):
    labels = (label.format(**vars(row)) for row in days(count=1))
    lines = ["Day;" + ";".join(labels) + ";Total;" * bool(total)]
    for date, day in groupby(days(first), lambda row: row.start.date()):
        lines.append(f"{date:%d/%m/%Y};{';'.join(str(row.kwh) for row in day)}{total};")
    assert_holds(inspect("\n".join(lines)), days(first))


def test_a_days_row_that_merely_ends_early_is_no_clock_change(inspect):
    rows = days(minutes=60, count=1)
    header = "Day," + ",".join(f"{row.start:%H:%M}-{row.end:%H:%M}" for row in rows)
    text = f"{header}\n2026-06-13,{','.join(str(row.kwh) for row in rows[:23])}"
    assert_holds(inspect(text), rows[:23])


def test_totals_for_each_day_and_an_address_are_passed_over(inspect):
    def line(row):
        return f"{row.start:%F;%R};{row.kwh}" + f"\n{row.start:%F};Summe;9" * (row.number == 96)

    assert_holds(inspect(table("Datum;Zeit;kWh", line, days()) + "1010 Wien;;\nEnde\n"), days())


@pytest.mark.parametrize("way", [1, -1])
def test_each_date_as_a_heading_above_its_clocks(inspect, way):
    text = "Ende;Leistung (W)\n"
    for date, day in groupby(days()[::way], lambda row: row.start.date()):
        text += table(f"{date:%d/%m/%Y};", "{end:%T};{watts:.0f}", day)
    assert_holds(inspect(text), days())


@pytest.mark.parametrize("form", [("Start,kWh", "{start},{kwh}"), ("End,kWh", "{end},{kwh}")])
def test_a_step_that_changes_and_a_gap_that_is_no_step(inspect, read, form):
    rows = days(SUMMER, 60, count=1) + days((2026, 6, 14), 5, count=1)
    assert_holds(inspect(table(*form, rows)), rows)
    del rows[100:103]
    history = read(table(*form, rows), sections={"policy": {"protect": "house"}, "appliances": []})
    assert history.start_s.tolist() == [row.start.timestamp() for row in rows]
    assert history.mains_w == pytest.approx([row.watts for row in rows])


def test_sums_beside_the_readings_are_not_added(inspect):
    rows = days()
    hourly = {row: sum(each.kwh for each in rows[row : row + 4]) for row in range(0, 288, 4)}
    lines = [f"{r.start},{hourly.get(at, '-')},{r.kwh}" for at, r in enumerate(rows)]
    summary = inspect("\n".join(["Start,Usage kWh,Usage kWh", *lines]))
    assert_holds(summary, rows)
    assert summary["step_s"] == 900
    daily = "".join(f"{row.start},{row.start + timedelta(1)},9\n" for row in rows[::96])
    assert_holds(inspect(table("Start,End,kWh", "{start},{end},{kwh}", rows) + daily), rows)


def test_dates_are_ordered_so_that_the_days_follow_on(inspect):
    rows = days((2026, 6, 3))
    for spelling in ("%d/%m/%Y", "%m/%d/%Y"):
        assert_holds(inspect(table("Start,kWh", f"{{start:{spelling} %T}},{{kwh}}", rows)), rows)


def test_without_a_zone_the_files_offsets_give_one(emu, tmp_path, monkeypatch):
    monkeypatch.setenv("TZ", "Asia/Tokyo")
    for line, zone in [("{start},{kwh}", "Europe/Berlin"), ("{utc},{kwh}", "Asia/Tokyo")]:
        (tmp_path / "a.csv").write_text(table("Start,kWh", line, days(AUTUMN)))
        assert f"({zone})\nStep    15 min\nGaps    none\n" in emu("inspect", tmp_path / "a.csv")[1]
