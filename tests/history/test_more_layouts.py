"""Invented readings, under the headers of further suppliers and inverters' portals."""

import pytest

from tests.history.meter_days import assert_holds, days, table


def comma(number):
    return f"{number:.3f}".replace(".", ",")


def ending(row, date):
    """An interval's end, with 24:00 for midnight."""
    hour = row.end.hour if row.end.day == row.start.day else 24
    return f"{row.start:{date}} {hour:02}:{row.end:%M}"


def with_days_sums(rows):
    """Each row gets the sums of its day so far. That at midnight still has the day before's."""
    sums = [0, 0, 0, 0]
    for row in rows:
        row.sums = ",".join(f"{each:.3f}" for each in sums)
        sums = sums if row.start.hour + row.start.minute else [0, 0, 0, 0]
        flows = (row.solar, row.back, row.load, row.kwh)
        sums = [a + b for a, b in zip(sums, flows, strict=True)]
    return rows


LAYOUTS = {
    "Tauron": (
        60,
        "Data; Strefa; Wartość kWh;Rodzaj;",
        lambda r: (
            f"{ending(r, '%F')};T1;{comma(r.kwh)};pobór;\n"
            f"{ending(r, '%F')};T1;{comma(r.back)};oddanie;"
        ),
    ),
    "ČEZ": (
        15,
        '"Datum";"Profil +A [kW]";"Status";"Datum";"Profil -A [kW]";"Status";',
        lambda r: "".join(
            f'"{ending(r, "%d.%m.%Y")}:00";{4 * kwh:.3f};"naměřená data OK";'
            for kwh in (r.kwh, r.back)
        ),
    ),
    "E-REDES": (
        15,
        "CPE;PT0002000000000000AA\nIntervalo:;15 min\n\n"
        "Data;Hora;Consumo registado (kW);Estado;Injeção registada (kW);Estado",
        lambda r: f"{r.end:%Y/%m/%d;%H:%M};{comma(4 * r.kwh)};Real;{comma(4 * r.back)};Real",
    ),
    "SDG&E": (
        15,
        "Title,CSV Export Electric Meter(s)\nReading Start,6/13/2026 00:00\nUOM,kWh\n"
        "Meter Number,Date,Start Time,Duration,Consumption,Generation,Net",
        lambda r: (
            f'"05551234","{r.start:%-m/%-d/%Y}","{r.start:%-I:%M %p}","15","{r.kwh:.4f}",'
            f'"{r.back or ""}","{r.net:.4f}"'
        ),
    ),
    "Sense": (
        60,
        "DateTime,Device ID,Name,Device Type,Device Make,Device Model,Avg Wattage,kWh",
        lambda r: (
            f"{r.start:%F %T},mains,Total Usage,,,,{1000 * r.load:.1f},{r.load}\n"
            f"{r.start:%F %T},solar,Solar Production,,,,{-1000 * r.solar:.1f},{-r.solar}\n"
            f"{r.start:%F %T},63ac628e,Dryer,Dryer,,,{100 * r.load:.1f},{r.load / 10:.3f}"
        ),
    ),
    "SolarEdge": (
        15,
        "Time,Energie (Wh),ZählerBezugs-Zähler E (Wh),ZählerEinspeise-Zähler E (Wh)",
        lambda r: f'{r.start:%d.%m.%Y %H:%M},"{1000 * r.solar:.0f}","{r.wh}","{1000 * r.back:.0f}"',
    ),
    "SolarEdge, with the load": (
        15,
        "Time,Consumption (W),Self-Consumption (W),Export (W),Import (W),System Production (W)",
        lambda r: (
            f"{r.start:%d/%m/%Y %H:%M},"
            + ",".join(f"{4000 * e:.0f}" for e in (r.load, r.load - r.kwh, r.back, r.kwh, r.solar))
        ),
    ),
    "Sungrow": (
        5,
        "Zeit,PV-Ertrag(W),Netz(W),Batterie(W),Gesamtverbrauch(W),Batterieladung(%)",
        lambda r: f"{r.start:%F %T},{12e3 * r.solar:.0f},{r.watts:.0f},0,{12e3 * r.load:.0f},100",
    ),
    "FoxESS": (
        5,
        "time,pvPower (kW),loadsPower (kW),feedinPower (kW),gridConsumptionPower (kW),SoC (%)",
        lambda r: (
            f"{r.start:%F %T} CEST+0200,"
            + ",".join(f"{12 * kwh:.3f}" for kwh in (r.solar, r.load, r.back, r.kwh, 5))
        ),
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_is_read_with_no_flag(inspect, name):
    minutes, header, line = LAYOUTS[name]
    rows = days(minutes=minutes, sun_kw=3)
    assert_holds(inspect(table(header, line, rows)), rows)


def test_counters_that_start_again_each_day_as_solax_has_them(inspect):
    rows = with_days_sums(days(minutes=5, sun_kw=3))
    header = (
        "Plant Report\nNo.,Update time,Daily PV Yield(kWh),Daily exported energy(kWh),"
        "Daily consumed(kWh),Daily imported energy(kWh)"
    )
    summary = inspect(table(header, "{number},{start:%F %T},{sums}", rows))
    assert_holds(summary, rows[:-1])
    assert summary["solar_kwh"] == pytest.approx(sum(row.solar for row in rows), abs=0.01)


def test_registers_before_and_after_balancing_are_not_added_up(inspect):
    def lines(row):
        names = {"pobór": row.kwh, "pobrana po zbilansowaniu": row.kwh * 0.9}
        return "\n".join(f"{ending(row, '%F')};{comma(kwh)};{name}" for name, kwh in names.items())

    refusal = inspect(table("Data;Wartość kWh;Rodzaj", lines, days(minutes=60)))
    assert "several sensors that may be the meter" in refusal
