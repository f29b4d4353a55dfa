"""Readings are held against plain sense, and against the file's own totals."""

import pytest

from emu.errors import EmuError
from tests.history.meter_days import days, table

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
