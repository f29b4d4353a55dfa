"""The files of inverters' portals, with columns for the load, solar, the battery and the grid."""

from datetime import timedelta

import pytest

from emu.errors import EmuError
from tests.history.meter_days import assert_holds, days, table

EVERYDAY = {"policy": {"kind": "everyday"}, "appliances": [], "timezone": "Europe/Berlin"}


def battery_days(minutes=5, count=3):
    """A battery of 4 kWh that follows the house. Each letter is a mean power in watts."""
    rows, held_wh, hours = days(minutes=minutes, sun_kw=3, count=count), 0, minutes / 60
    for row in rows:
        row.L, row.S = round(1000 * row.load / hours), round(1000 * row.solar / hours)
        row.B = round(min(max(row.S - row.L, -held_wh / hours, -2000), (4000 - held_wh) / hours))
        row.G, held_wh = row.L - row.S + row.B, held_wh + row.B * hours
        row.I, row.E, row.C, row.D = max(row.G, 0), max(-row.G, 0), max(row.B, 0), max(-row.B, 0)
        row.kwh, row.back = row.I * hours / 1000, row.E * hours / 1000
    return rows


def cells(values, scale=1, separator=","):
    def line(row):
        numbers = (f"{value * scale:.6f}" for value in values(row))
        text = separator.join([row.start.isoformat(), *numbers])
        return text.replace(".", ",") if separator == ";" else text

    return line


TESLA = "Date time,Home (kW),Solar (kW),Powerwall (kW),Grid (kW),Energy Remaining (%)"
TESLA_LINE = cells(lambda r: (r.L, r.S, -r.B, r.G, 50_000), 1e-3)
PORTALS = {
    "Tesla": (TESLA, TESLA_LINE),
    "Tesla's energy, with no column for charging": (
        "Date time,Home (kWh),Vehicle (kWh),From Powerwall (kWh),Solar Energy (kWh),"
        "From Grid (kWh),To Grid (kWh)",
        cells(lambda r: (r.L, 0, r.D, r.S, r.I, -r.E), 1 / 12_000),
    ),
    "Tesla's API, with no load": (
        "timestamp,solar_power,battery_power,grid_power,grid_services_power,generator_power",
        cells(lambda r: (r.S, -r.B, r.G, 0, 0)),
    ),
    "Enphase": (
        "Date/Time,Energy Produced (Wh),Energy Consumed (Wh),Exported to Grid (Wh),"
        "Imported from Grid (Wh),Stored in batteries (Wh),Discharged from batteries (Wh)",
        cells(lambda r: (r.S, r.L, r.E, r.I, r.C, r.D), 1 / 12),
    ),
    "SENEC": (
        "Uhrzeit;Netzbezug [kW];Netzeinspeisung [kW];Stromverbrauch [kW];Akkubeladung [kW];"
        "Akkuentnahme [kW];Stromerzeugung [kW];Akku Spannung [V];Akku Füllstand [%]",
        cells(lambda r: (r.I, r.E, r.L, r.C, r.D, r.S, 52_000, 40_000), 1e-3, ";"),
    ),
    "E3/DC": (
        "Zeitstempel;Ladezustand [%];Solarproduktion Tracker 1 [W];Solarproduktion Tracker 2 [W];"
        "Solarproduktion [W];Batterie Laden [W];Batterie Entladen [W];Netzeinspeisung [W];"
        "Netzbezug [W];Hausverbrauch [W];Abregelungsgrenze [W]",
        cells(lambda r: (45, r.S / 4, r.S * 3 / 4, r.S, r.C, r.D, r.E, r.I, r.L, 5000), 1, ";"),
    ),
    "Fronius": (
        "Datum und Uhrzeit;Direkt verbraucht;Energie aus Batterie bezogen;"
        "Energie in Batterie gespeichert;Energie ins Netz eingespeist;Energie vom Netz bezogen;"
        "PV Produktion;Verbrauch;Energie vom Netz an Wattpilot\n[dd.MM.yyyy HH:mm]" + ";[Wh]" * 8,
        cells(lambda r: (min(r.L, r.S), r.D, r.C, r.E, r.I, r.S, r.L, r.I / 3), 1 / 12, ";"),
    ),
    "Solarman": (
        "Updated Time,Production Power(W),Consumption Power(W),Grid Power(W),Purchasing Power(W),"
        "Feed-in Power(W),Battery Power(W),Charging Power(W),Discharging Power(W),SoC(%)",
        cells(lambda r: (r.S, r.L, -r.G, r.I, -r.E, -r.B, -r.C, r.D, 50)),
    ),
    "a grid that is positive for export": (
        "Time,PV(W),Battery(W),Grid(W),Load(W)",
        cells(lambda r: (r.S, r.B, -r.G, r.L)),
    ),
    "no grid": ("time,load_w,solar_w,battery_w", cells(lambda r: (r.L, r.S, -r.B))),
    "a logger's two registers": (
        "time,meter_import_w,meter_export_w,roof_w,charge_w,discharge_w,filled",
        cells(lambda r: (r.I, r.E, r.S, r.C, r.D, 0)),
    ),
    "flows by their paths": (
        "time,PV to Home (W),PV to Battery (W),PV to Grid (W),Grid to Home (W),"
        "Grid to Battery (W),Battery to Home (W),Battery to Grid (W)",
        cells(lambda r: (min(r.L, r.S), r.C, r.E, r.I, 0, r.D, 0)),
    ),
}


@pytest.mark.parametrize("portal", PORTALS)
def test_an_inverters_file_gives_load_solar_and_battery_with_no_flag(read, inspect, portal):
    rows = battery_days()
    text = table(*PORTALS[portal], rows)
    history = read(text, sections=EVERYDAY)
    assert history.load_w == pytest.approx([row.L for row in rows], abs=0.1)
    assert history.solar_w == pytest.approx([row.S for row in rows], abs=0.1)
    assert history.battery_w == pytest.approx([row.B for row in rows], abs=0.1)
    assert history.origin.measured == "load" or history.origin.battery_removed
    if portal != "no grid":
        assert history.registers.import_w == pytest.approx([row.I for row in rows], abs=0.1)
        assert history.registers.export_w == pytest.approx([row.E for row in rows], abs=0.1)
    assert_holds(inspect(text), rows)


def test_a_file_for_each_day_repeats_no_note(read, notes):
    rows = battery_days(count=8)
    files = {f"{n}.csv": table(TESLA, TESLA_LINE, rows[288 * n : 288 * (n + 1)]) for n in range(8)}
    history = read(files, sections=EVERYDAY)
    assert history.battery_w == pytest.approx([row.B for row in rows], abs=0.1)
    assert [note for note in notes if "interval" in note] == [
        "0.csv and 7 more: Each time was taken as the start of its interval (--stamps)."
    ]


def test_both_registers_are_kept_where_both_move(read):
    rows = days(minutes=60, sun_kw=3)
    text = table(
        "time,Import (kWh),Export (kWh)",
        lambda r: f"{r.start},{r.kwh + 0.02},{r.back + 0.02}",
        rows,
    )
    registers = read(text, sections=EVERYDAY).means(7200).registers
    assert registers.import_w.sum() * 2 / 1000 == pytest.approx(sum(r.kwh + 0.02 for r in rows))
    assert registers.export_w.sum() * 2 / 1000 == pytest.approx(sum(r.back + 0.02 for r in rows))


def test_a_battery_whose_sign_nothing_shows_is_asked_about(read):
    text = table(
        "time,load_w,battery_w", lambda r: f"{r.start},3000,{500 if r.by_day else -500}", days()
    )
    with pytest.raises(EmuError, match='--battery="-battery_w"'):
        read(text, sections=EVERYDAY)
    assert read(text, sections=EVERYDAY, battery="-battery_w").battery_w[0] == 500


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("time,Grid (W),Battery", lambda r: (r.watts, 80)),
        ("time,Grid (W),Charge", lambda r: (r.watts, 0.12)),
        ("time,Grid (W),Car battery (W)", lambda r: (r.watts, r.watts / 2)),
        ("time,Import (W),Export (W),Generation (W)", lambda r: (r.I, r.E, r.E)),
        ("time,Consumption (W),Generation (W),Net (W)", lambda r: (r.I, r.E, r.watts)),
    ],
)
def test_columns_that_only_sound_like_an_inverters_leave_the_meter_alone(read, header, values):
    rows = days(sun_kw=3)
    for row in rows:
        row.I, row.E = max(row.watts, 0), max(-row.watts, 0)
    history = read(table(header, cells(values), rows), sections=EVERYDAY)
    assert history.house_w == pytest.approx([row.watts for row in rows], abs=0.1)
    assert (history.battery_w, history.solar_w, history.origin.measured) == (None, None, "meter")


def test_a_load_that_lacks_the_car_gives_way_to_the_meter(read, notes):
    rows = battery_days()
    for row in rows:
        row.car = 7000 * (row.start.hour == 2)
    line = cells(lambda r: (r.L, r.S, -r.B, r.G + r.car, 0), 1e-3)
    history = read(table(TESLA, line, rows), sections=EVERYDAY)
    assert history.load_w == pytest.approx([row.L + row.car for row in rows], abs=0.1)
    assert any("does not match" in note for note in notes)


@pytest.mark.parametrize("house", ["load_w", "mains_w", "Power (W)", "Consumption (W)"])
def test_columns_for_absence_and_a_named_load_are_no_part_of_the_house(read, house):
    rows = days()
    line = cells(lambda r: (r.watts, r.watts / 2, r.by_day))
    history = read(table(f"time,{house},car_w,away", line, rows), sections=EVERYDAY)
    assert history.house_w == pytest.approx([row.watts for row in rows], abs=0.1)


def test_a_real_battery_home_is_read_with_its_registers(real_data, emu):
    status, out, _ = emu("inspect", real_data / "germany-real-battery.csv.gz")
    assert status == 0
    assert all(word in out for word in ("Import", "Export", "Solar", "Battery"))


def test_sensors_that_report_on_change_and_are_rounded_and_lossy(read):
    rows, lines, last = battery_days(), ["entity_id,state,last_changed"], {}
    for row in rows:
        states = {"grid": row.G, "solar": 1.04 * row.S, "battery": -0.95 * row.B, "load": row.L}
        for late_s, (name, watts) in enumerate(states.items(), start=1):
            if last.get(name) != (state := round(watts, -1)):
                last[name], time = state, row.utc + timedelta(seconds=late_s)
                lines.append(f"sensor.{name}_power,{state},{time:%FT%TZ}")
    history = read("\n".join(lines), sections=EVERYDAY)
    hours = (history.end_s - history.start_s) / 3600
    assert history.load_w @ hours == pytest.approx(sum(row.L for row in rows) / 12, rel=0.02)
    charged_wh = history.battery_w.clip(0) @ hours
    assert charged_wh == pytest.approx(0.95 * sum(row.C for row in rows) / 12, rel=0.02)
