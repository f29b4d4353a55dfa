"""NEM12, Green Button, workbooks and archives: their readings, and their limits."""

import gzip
import io
import zipfile
from itertools import accumulate, groupby
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from emu.history.formats import archives, green_button
from tests.history.meter_days import assert_holds, days, table

ROWS = days(minutes=30, sun_kw=2)


def nem12(rows):
    lines = ["100,NEM12,202606170900,FROM,TO"]
    channels = [
        ("E1", "kWh", lambda row: row.kwh / 4),
        ("E2", "Wh", lambda row: 750 * row.kwh),
        ("B1", "KWH", lambda row: row.back),
        ("Q1", "kVArh", lambda row: 1),
    ]
    for suffix, unit, value in channels:
        lines.append(f"200,4100000001,E1E2B1Q1,1,{suffix},N1,M7,{unit},30,")
        for date, day in groupby(rows, lambda row: row.start.date()):
            lines.append(f"300,{date:%Y%m%d},{','.join(str(value(row)) for row in day)},V,,,,")
    return "\n".join([*lines, "900"])


def test_nem12(inspect):
    zone = "Australia/Brisbane"
    rows = days(minutes=30, sun_kw=2, zone=ZoneInfo(zone))
    text = nem12(rows)
    assert_holds(inspect(text, zone=zone), rows)
    assert_holds(inspect(text.partition("\n")[2], zone=zone), rows)
    no_data = text.replace(",V,,,,\n300,20260615", ",V,,,,\n400,3,4,N,,\n300,20260615")
    assert inspect(no_data, zone=zone)["gaps_s"] == 3600
    assert "line 3: is no whole NEM12 300 record" in inspect(text.replace(",V,,,,", "", 1))


def test_nem12_that_is_cut_off_is_refused(inspect):
    assert "is cut off" in inspect("\n".join(nem12(ROWS).split("\n")[:4]))


@pytest.mark.parametrize("order", [1, -1])
def test_in_nem12_a_reading_replaces_an_estimate_and_a_substitute_is_named(inspect, order):
    def day(date, kwh, flag):
        return f"300,{date},{','.join([str(kwh)] * 48)},{flag},,,20260620000000,"

    records = [day(20260613, 9, "E52"), day(20260613, 0.5, "A"), day(20260614, 0.25, "S14")]
    records += [day(20260615, 0.1, "V") + "\n400,1,40,A,,\n400,41,48,E52,,"]
    text = "\n".join(["200,4100000001,E1,1,E1,N1,M7,kWh,30,", *records[::order], "900"])
    summary = inspect(text, zone="Australia/Brisbane")
    assert summary["import_kwh"] == 24 + 12 + 4
    assert "Left out 8 values that are estimated ahead, and not read." in summary["assumed"]
    assert any(note.startswith("48 values are the supplier's") for note in summary["assumed"])


def test_nem12_in_a_zip_with_no_suffix_and_with_readings_that_keep_rising(inspect):
    values = ",".join(str(count / 100) for count in range(48))
    text = f"200,4100000001,E1,1,E1,N1,M7,kWh,30,\n300,20260613,{values},A,,,,\n900"
    assert inspect(zipped({"NEM12#1#FROM#TO.V01": text}))["import_kwh"] == 11.28


@pytest.mark.parametrize("first", [(2026, 4, 4), (2026, 9, 26)])
@pytest.mark.parametrize("clock", ["", "NZST"])
def test_eiep13a_through_both_clock_changes(inspect, first, clock):
    zone = ZoneInfo("Pacific/Auckland")
    rows = days(first, 30, sun_kw=2, zone=zone)

    def records(row):
        start, end = (
            t.astimezone(ZoneInfo("Etc/GMT-12")) if clock else t for t in (row.start, row.end)
        )
        span = f"{start:%d/%m/%Y %H:%M}:01,{end:%d/%m/%Y %T}"
        registers = {"X,UN,24": row.kwh / 4, "X,CN,17": 0.75 * row.kwh, "I,EG,24": row.back}
        return "\n".join(
            f"DET,,0000012345AB123,000,{clock},7,{name},{span},RD,{kwh},"
            for name, kwh in registers.items()
        )

    text = table("HDR,ICPCONS,1.4,A,A,B,01/10/2026,1,432,01/04/2026,30/09/2026", records, rows)
    assert_holds(inspect(text, zone=zone.key), rows)
    assert_holds(inspect(text.replace(",", ";").replace(".", ","), zone=zone.key), rows)
    assert "line 2: is no whole EIEP13A record" in inspect(text.replace(",X,", ",Z,"))


def feed(rows):
    """The reading types come last and in another order, so that only the links tell them apart."""

    def entry(content, **links):
        pairs = [(rel, href) for rel, hrefs in links.items() for href in hrefs.split()]
        tags = "".join(f'<link rel="{rel}" href="{href}"/>' for rel, href in pairs)
        return f"<entry>{tags}<content>{content}</content></entry>"

    series = [
        (1, 72, 0, lambda r: r.wh),
        (19, 72, -3, lambda r: 1e6 * r.back),
        (1, 169, 0, lambda r: 7),
    ]
    blocks, types = [], []
    for at, (flow, uom, power, value) in enumerate(series):
        readings = "".join(
            f"<e:IntervalReading><e:timePeriod><e:duration>1800</e:duration><e:start>"
            f"{row.start.timestamp():.0f}</e:start></e:timePeriod><e:value>{value(row):.0f}"
            "</e:value></e:IntervalReading>"
            for row in rows
        )
        blocks += [
            entry("<e:MeterReading/>", self=f"M/{at}", related=f"M/{at}/IntervalBlock T/{at}"),
            entry(f"<e:IntervalBlock>{readings}</e:IntervalBlock>", up=f"M/{at}/IntervalBlock"),
        ]
        fields = {"flowDirection": flow, "uom": uom, "powerOfTenMultiplier": power}
        tags = "".join(f"<e:{name}>{value}</e:{name}>" for name, value in fields.items())
        types.insert(0, entry(f"<e:ReadingType>{tags}</e:ReadingType>", self=f"T/{at}"))
    spaces = 'xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi"'
    return f"<feed {spaces}>{''.join(blocks + types)}</feed>"


def test_green_button_tells_the_homes_zone(emu, tmp_path, monkeypatch):
    monkeypatch.setenv("TZ", "UTC")
    offsets = "<e:dstOffset>3600</e:dstOffset><e:tzOffset>-28800</e:tzOffset>"
    local = f"<entry><e:LocalTimeParameters>{offsets}</e:LocalTimeParameters></entry></feed>"
    (tmp_path / "a.xml").write_text(feed(ROWS).replace("</feed>", local))
    assert "2026-06-12 15:00 to" in emu("inspect", tmp_path / "a.xml")[1]


def usage_point(values, point=1, kind="", quality=""):
    """Hours from the first of `ROWS` on, which have no times of their own."""
    readings = "".join(
        f"<IntervalReading>{quality}<value>{v}</value></IntervalReading>" for v in values
    )
    return (
        f"<entry><ReadingType><uom>72</uom>{kind}</ReadingType></entry>"
        f'<entry><link rel="self" href="UsagePoint/{point}/MeterReading/1/IntervalBlock/1"/>'
        f"<IntervalBlock><interval><duration>{3600 * len(values)}</duration><start>"
        f"{ROWS[0].start.timestamp():.0f}</start></interval>{readings}</IntervalBlock></entry>"
    )


HOURS_WH = [300 + 100 * (hour % 3) for hour in range(24)]


def test_green_button_readings_without_times_follow_their_block(inspect):
    summary = inspect(f"<feed>{usage_point(HOURS_WH)}</feed>")
    assert summary["first_start"] == ROWS[0].start.isoformat()
    assert (summary["step_s"], summary["import_kwh"]) == (3600, 9.6)


def test_green_button_running_totals_are_not_added_up(inspect):
    kind = "<accumulationBehaviour>1</accumulationBehaviour>"
    dial = list(accumulate(HOURS_WH, initial=4_000_000))
    assert inspect(f"<feed>{usage_point(dial, kind=kind)}</feed>")["import_kwh"] == 9.6
    assert inspect(f"<feed>{usage_point(HOURS_WH, kind=kind)}</feed>")["import_kwh"] == 9.6


def test_green_button_estimates_are_named(inspect):
    quality = "<ReadingQuality><quality>8</quality></ReadingQuality>"
    summary = inspect(f"<feed>{usage_point(HOURS_WH, quality=quality)}</feed>")
    assert any(note.startswith("24 values are the supplier's") for note in summary["assumed"])


def test_green_button_pairs_no_two_usage_points_unasked(inspect):
    export = "<flowDirection>19</flowDirection>"
    one, two = (
        f"<feed>{usage_point(HOURS_WH)}{usage_point([50] * 24, n, export)}</feed>" for n in (1, 2)
    )
    assert inspect(one)["export_kwh"] == 1.2
    assert "at different connections" in inspect(two)


def test_green_button_tells_newfoundland_from_halifax(emu, tmp_path, monkeypatch):
    monkeypatch.setenv("TZ", "UTC")
    local = "<LocalTimeParameters><tzOffset>-12600</tzOffset></LocalTimeParameters>"
    (tmp_path / "a.xml").write_text(f"<feed>{local}{usage_point(HOURS_WH)}</feed>")
    assert "America/St_Johns" in emu("inspect", tmp_path / "a.xml")[1]


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook():
    book = openpyxl.Workbook()
    book.active.append(["Kunde", "A. Beispiel"])
    for title, field in (("Bezug", "kwh"), ("Einspeisung", "back")):
        sheet = book.create_sheet(title)
        sheet.append(["Datum", "Uhrzeit", "Wert [kWh]"])
        for row in ROWS:
            sheet.append([row.start.date(), row.start.time(), getattr(row, field)])
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


def with_first_sheet(content):
    with zipfile.ZipFile(io.BytesIO(workbook())) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    return zipped(members | {"xl/worksheets/sheet1.xml": content})


CSV = table("Start,Import kWh,Export kWh", "{start},{kwh},{back}", ROWS)
FORMATS = {
    "Green Button": lambda: feed(ROWS),
    "Green Button in UTF-16, gzipped": lambda: gzip.compress(feed(ROWS).encode("utf-16")),
    "Green Button in a zip": lambda: zipped({"usage.xml": feed(ROWS)}),
    "CSV in a zip, beside gas": lambda: zipped({"a.csv": CSV, "gas.csv": CSV.replace(",0", ",9")}),
    "a workbook with a sheet for each direction": workbook,
}


@pytest.mark.parametrize("form", FORMATS)
def test_other_formats(inspect, form):
    assert_holds(inspect(FORMATS[form]()), ROWS)


ENTITIES = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
EXPANDING = f'<!DOCTYPE a [<!ENTITY e0 "ha">{ENTITIES}]><a>&e9;</a>'
SHEET = '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><sheetData>'
WIDE_ROW = f'{SHEET}<row r="1"><c r="XFD1"><v>1</v></c></row></sheetData></worksheet>'
REFUSED = {
    "entities": (lambda: EXPANDING, "DOCTYPE or entities"),
    "entities in a workbook": (lambda: with_first_sheet(EXPANDING), "XML entities"),
    "deep nesting": (lambda: "<a>" * 100_000, "no Green Button readings"),
    "an endless attribute": (lambda: '<a b="' + "x" * 3_000_000, "no Green Button readings"),
    "other XML": (lambda: "<a><b>1</b></a>", "no Green Button readings"),
    "cut-off XML": (lambda: feed(ROWS)[:5000], "line 1: is damaged or cut-off XML"),
    "a zip bomb": (lambda: zipped({"a.csv": "0" * 5_000_000}), "200 times its size"),
    "a bomb in a workbook": (lambda: with_first_sheet(" " * 5_000_000), "200 times its size"),
    "a far column": (lambda: with_first_sheet(WIDE_ROW), "1,000 columns"),
    "a zip in a zip": (lambda: zipped({"a.csv": zipped({"b.csv": CSV})}), "within an archive"),
    "a cut-off workbook": (lambda: workbook()[:-50], "damaged workbook"),
    "NEM13": (lambda: "100,NEM13,202606170900,FROM,TO\n900", "Ask for NEM12"),
    "JSON": (lambda: '{"readings": []}', "is JSON"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_what_is_refused(inspect, form):
    content, message = REFUSED[form]
    refusal = inspect(content())
    assert "download.csv" in refusal and message in refusal


def test_markup_is_held_to_its_size(inspect, monkeypatch):
    for module in (archives, green_button):
        monkeypatch.setattr(module, "MAX_MARKUP_BYTES", 10_000)
    for form in (
        "Green Button",
        "Green Button in a zip",
        "a workbook with a sheet for each direction",
    ):
        assert "for XML and workbooks" in inspect(FORMATS[form]())
