"""Readings are held against plain sense, and against the file's own totals."""

from datetime import timedelta
from zoneinfo import ZoneInfo

import pytest

from emu.errors import EmuError
from tests.history.meter_days import assert_holds, days, table

EVERYDAY = {"policy": {"kind": "everyday"}, "appliances": [], "timezone": "Europe/Berlin"}


@pytest.mark.parametrize("column", ["load_w", "mains_w", "Import (W)"])
@pytest.mark.parametrize(
    ("minutes", "watts"), [(60, 988_000), (15, 655_350), (15, 65_535), (5, 32_767), (60, 4e9)]
)
def test_an_impossible_reading_is_named_and_becomes_a_gap(read, notes, column, minutes, watts):
    rows = days(minutes=minutes)
    rows[30].watts = watts
    history = read(table(f"time,{column}", "{start},{watts}", rows), sections=EVERYDAY)
    assert history.house_w == pytest.approx([row.watts for row in rows if row is not rows[30]])
    named = f"{watts / 1000:,.0f} kW at {rows[30].start:%Y-%m-%d %H:%M}"
    assert any(named in note for note in history.origin.assumed)


@pytest.mark.parametrize("watts", [11_000, 22_000 + 9000 + 3500])
def test_a_rare_peak_of_a_car_and_a_sauna_stays(read, watts):
    rows = days(count=30)
    rows[500].watts = watts
    history = read(table("time,load_w", "{start},{watts}", rows), sections=EVERYDAY)
    assert (history.house_w.max(), len(history.start_s)) == (watts, len(rows))


def test_a_farms_peaks_are_judged_by_its_own_level(read):
    rows = days()
    text = table("time,load_w", lambda r: f"{r.start},{20_000 + 25 * r.watts}", rows)
    assert len(read(text, sections=EVERYDAY).start_s) == len(rows)


def test_days_that_have_their_total_in_one_hour_are_set_aside(inspect):
    rows = days(minutes=60, count=8)
    for row in rows[: 5 * 24]:
        row.kwh = 9.5 * (row.start.hour == 0)
    summary = inspect(table("time,Import (kWh)", "{start},{kwh}", rows))
    assert summary["first_start"] == rows[5 * 24].start.isoformat()
    assert summary["import_kwh"] == pytest.approx(sum(row.kwh for row in rows[5 * 24 :]))


def test_prices_that_look_like_cents_are_asked_about(read):
    text = table("time,load_w,import_price,export_price", "{start},{watts},28.5,8", days())
    with pytest.raises(EmuError, match=r"about 28\.5.*--price-unit"):
        read(text, sections=EVERYDAY)
    history = read(text, sections=EVERYDAY, price_unit="cents")
    assert (history.import_price[0], history.export_price[0]) == pytest.approx((0.285, 0.08))
    in_yen = read(text, sections=EVERYDAY | {"tariff": {"currency": "JPY"}})
    assert in_yen.import_price[0] == 28.5


def test_it_says_when_phases_were_netted(inspect):
    def says_so(header, line):
        return any("netted" in note for note in inspect(table(header, line, days()))["assumed"])

    assert says_so("time,Grid L1 (W),Grid L2 (W),Grid L3 (W)", "{start},{watts},-150,40")
    assert not says_so("time,Grid (W)", "{start},{watts}")


@pytest.mark.parametrize("footer", ["Total,,{kwh}", ",,{kwh}", "{first},{last},{kwh}"])
def test_readings_are_compared_with_the_files_own_total(inspect, footer):
    rows = days(minutes=60)
    kwh = round(sum(row.kwh for row in rows), 2)

    def complaints(stated):
        last = footer.format(kwh=stated, first=rows[0].start, last=rows[-1].end)
        summary = inspect(table("Start,End,Import (kWh)", "{start},{end},{kwh}", rows) + last)
        assert summary["import_kwh"] == pytest.approx(kwh, abs=0.01)
        return [note for note in summary["assumed"] if "own total" in note]

    assert not complaints(kwh)
    assert f"{kwh:.1f} where the file's own total is 90.0" in complaints(90)[0]


@pytest.mark.parametrize(
    ("name", "zone"), [("CST", "America/Chicago"), ("IST", "Asia/Kolkata"), ("HST", "US/Hawaii")]
)
def test_a_zones_abbreviation(inspect, name, zone):
    rows = days((2026, 1, 10), zone=ZoneInfo(zone))
    assert_holds(
        inspect(table("Start,kWh", f"{{start:%F %T}} {name},{{kwh}}", rows), zone=zone), rows
    )


def test_a_counter_of_export_that_is_silent_each_night_loses_nothing(inspect):
    rows = days(minutes=30, sun_kw=8, count=5)
    lines, given = ["entity_id,state,last_changed"], None
    for row in rows:
        time = f"{row.utc + timedelta(seconds=1):%FT%TZ}"
        lines.append(f"sensor.grid_import_energy,{row.taken},{time}")
        if row.given != given:
            lines.append(f"sensor.grid_export_energy,{(given := row.given)},{time}")
    summary = inspect("\n".join(lines))
    assert summary["export_kwh"] == pytest.approx(rows[-1].given - rows[0].given, abs=0.002)
    assert summary["gaps"] == 0


def test_home_assistants_old_hours_are_asked_about_where_no_whole_day_tells(inspect):
    rows = days((2024, 6, 10), 60)[5:-7]
    text = table("entity_id,state,last_changed", "sensor.grid_power,{watts},{utc:%FT%TZ}", rows)
    assert "exported before October 2025" in inspect(text)
    assert_holds(inspect(text, "--stamps", "start"), rows)
    assert inspect(text, "--stamps", "end")["last_end"] == rows[-1].start.isoformat()


@pytest.mark.parametrize("header", ["TIME,IMPORT (KWH)", "time,Import (kWh),,Printed on Monday"])
def test_a_header_that_is_repeated_in_another_form(inspect, header):
    rows = days()
    first, second = (
        table(names, "{start},{kwh}", part)
        for names, part in (("time,Import (kWh)", rows[:100]), (header, rows[100:]))
    )
    assert_holds(inspect(first + second), rows)


@pytest.mark.parametrize(
    ("header", "line"), [("Date,Export (kWh)", "{start},{back}"), ("When,a,b", "{start},1,2")]
)
def test_a_table_with_other_columns_below_is_named_as_the_cause(inspect, header, line):
    text = table("time,Import (kWh)", "{start},{kwh}", days()) + table(header, line, days())
    assert "line 290: starts another table" in inspect(text)


def test_a_register_that_runs_while_nothing_is_drawn_is_not_dropped(inspect):
    line = "{start},Bezug,{kwh}\n{start},Lieferung,{back}"
    refusal = inspect(table("Zeit,OBIS,Verbrauch (kWh)", line, days(sun_kw=3)))
    assert 'whether "Lieferung Verbrauch (kWh)" is import or export' in refusal


@pytest.mark.parametrize("odd_one", ["IMPORT", "Import.", "Import T2", '"Import\nestimated"'])
def test_a_register_that_is_spelt_otherwise_in_one_row(read, odd_one):
    rows = days(minutes=60, sun_kw=3)
    text = table("Start,Register,kWh", "{start},Import,{kwh}\n{start},Export,{back}", rows)
    history = read(text.replace("Import", odd_one, 1), sections=EVERYDAY)
    assert history.house_w == pytest.approx([row.watts for row in rows])


def test_an_empty_column_of_prices_is_no_price(read):
    history = read(table("time,load_w,import_price", "{start},{watts},", days()), sections=EVERYDAY)
    assert history.import_price is None


def test_a_boiler_on_its_own_register_for_an_hour_a_day_is_no_total(inspect):
    rows = days(minutes=60, count=6)
    text = table(
        "time,Import general (kWh),Import controlled load (kWh)",
        lambda r: f"{r.start},{r.kwh},{3 * (r.start.hour == 0)}",
        rows,
    )
    assert inspect(text)["import_kwh"] == pytest.approx(sum(row.kwh for row in rows) + 6 * 3)
