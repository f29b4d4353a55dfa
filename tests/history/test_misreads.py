"""Files that invite a wrong reading are read right, or refused with a flag that works."""

import pytest

from emu.config import load_config
from emu.errors import EmuError
from emu.history.read import read_history
from emu.policy.train import fit_model
from tests.history.meter_days import assert_holds, days, table

HOUSE = {"policy": {"protect": "house"}, "appliances": []}
EVERYDAY = {"policy": {"kind": "everyday"}, "appliances": []}


def counter(rows, values):
    lines = (f"sensor.import,{v:.3f},{row.utc:%FT%TZ}" for row, v in zip(rows, values, strict=True))
    return "\n".join(["entity_id,state,last_changed", *lines])


FAULTS = {
    "none": lambda at, value, rows: value,
    "in Wh": lambda at, value, rows: 1000 * value,
    "a dip to zero": lambda at, value, rows: 0 if at in (50, 51, 52) else value,
    "a dip to a part": lambda at, value, rows: value / 2 if at == 50 else value,
    "a step back": lambda at, value, rows: value - 0.4 if at == 50 else value,
    "a spike": lambda at, value, rows: 99999 if at == 50 else value,
    "a reset": lambda at, value, rows: value - rows[49].taken * (at >= 50),
    "a reset each day": lambda at, value, rows: value - rows[max(at - 1, 0) // 96 * 96].taken,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_counter(inspect, fault):
    rows = days()
    values = [FAULTS[fault](at, row.taken, rows) for at, row in enumerate(rows)]
    assert_holds(inspect(counter(rows, values)), rows[:-1])


def test_a_counter_set_to_another_value_loses_one_interval(inspect):
    rows = days()
    for jump in (5000, -3000):
        summary = inspect(counter(rows, [r.taken + jump * (at > 50) for at, r in enumerate(rows)]))
        assert summary["gaps_s"] == 900
        assert summary["import_kwh"] == pytest.approx(rows[-1].taken - 4200 - rows[50].kwh)


def test_a_register_that_stands_still_is_a_counter_too(inspect):
    text = table("Time,Import kWh,Export kWh", "{start},{taken},{given}", days())
    assert_holds(inspect(text), days()[:-1])


@pytest.mark.parametrize("header", ["house_power", "House (W)", "House (kW)"])
@pytest.mark.parametrize("small_first", [True, False])
def test_a_unit_that_changes_midway(inspect, header, small_first):
    def line(row):
        return f"{row.start},{row.kw if (row.start.day == 13) == small_first else row.watts}"

    summary = inspect(table(f"Start,{header}", line, days()))
    assert_holds(summary, days())
    assert any("change of unit" in each for each in summary["assumed"])


def test_a_meter_held_near_zero_is_no_change_of_unit(inspect):
    rows = days()
    for at, row in enumerate(rows[96:]):
        row.watts = 0.3 * (-1) ** at
    summary = inspect(table("Start,Grid (W)", "{start},{watts}", rows))
    assert summary["import_kwh"] == pytest.approx(sum(row.kwh for row in rows[:96]), abs=0.01)


MORNING = days()[30:60]
QUESTIONS = {
    "kW or kWh": (days(), ("Start,Value", "{start},{kwh}"), ["--unit", "kWh"]),
    "W or Wh": (days(), ("Start,Value", "{start},{wh}"), ["--unit", "wh"]),
    "kW with a spike": (
        days(),
        ("Start,Grid", lambda r: f"{r.start},{r.kw}" + f"\n{r.end},6e9" * (r.end.day == 16)),
        ["--unit", "Grid=kW"],
    ),
    "start or end": (MORNING, ("Time,kWh", "{end},{kwh}"), ["--stamps", "end"]),
    "the sign": (
        days(sun_kw=2),
        ("Start,Grid (W)", lambda r: f"{r.start},{-r.watts}"),
        ["--positive", "export"],
    ),
    "one day's date": (
        days((2026, 6, 3), count=1),
        ("Start,kWh", "{start:%m/%d/%Y %T},{kwh}"),
        ["--date-order", "month-first"],
    ),
    "which meter": (
        days(),
        ("Start,Flat kWh,Barn kWh", "{start},{kwh},1"),
        ["--mains", "Flat kWh"],
    ),
    "unknown registers": (
        days(),
        ("Start,Register,kWh", "{start},X1,{kwh}\n{start},Y1,0.5"),
        ["--mains", "X1"],
    ),
    "an unknown register beside a known one": (
        days(sun_kw=2),
        ("Start,Register,kWh", "{start},Import,{kwh}\n{start},Ausfuhr,{back}"),
        ["--mains", "Import", "--export", "Ausfuhr"],
    ),
    "an unknown column that runs while nothing is drawn": (
        days(sun_kw=2),
        ("Start,Bezug kWh,Lieferung kWh", "{start},{kwh},{back}"),
        ["--export", "Lieferung kWh"],
    ),
    "a wrong unit": (
        days(),
        ("Start,Usage (kWh)", "{start},{wh}"),
        ["--unit", "Usage (kWh)=Wh"],
    ),
}


@pytest.mark.parametrize("question", QUESTIONS)
def test_what_a_file_leaves_open_is_asked_by_its_flag(inspect, question):
    rows, form, flags = QUESTIONS[question]
    assert flags[0] in inspect(table(*form, rows))
    assert_holds(inspect(table(*form, rows), *flags), rows)


def test_each_sensor_of_a_sum_has_its_own_unit_checked(inspect):
    text = table("time,L1,L2", lambda r: f"{r.start},{r.watts / 2},{r.kw / 2}", days())
    assert '"L2" has no unit' in inspect(text, "--mains", "L1+L2")
    assert_holds(inspect(text, "--mains", "L1+L2", "--unit", "L2=kW"), days())


def test_kw_given_for_a_file_in_kwh_changes_nothing(inspect):
    text = table("Start,Usage (kWh)", "{start},{kwh}", days())
    assert_holds(inspect(text, "--unit", "kW", "--unit", "Usage (kWh)=kW"), days())


def test_a_setting_for_one_file_leaves_the_others_alone(inspect):
    rows = days()
    files = {
        "a.csv": table("Time,Value", "{end:%F %T},{kwh}", rows[:50]),
        "b.csv": table("Time,Value", "{utc:%F %T},{watts}", rows[50:150]),
        "c.csv": table("Start,Value (Wh)", "{start:%F %T},{wh}", rows[150:]),
    }
    flags = ["--unit", "a.csv=kWh", "--unit", "W", "--stamps", "a.*=end"]
    assert_holds(inspect(files, *flags, "--file-timezone", "b.csv=UTC"), rows)


def test_import_and_export_in_files_that_look_alike(inspect):
    rows = days(sun_kw=2)
    files = {
        "in.csv": table("Start,Consumption (kWh),Cost", "{start},{kwh},0", rows),
        "out.csv": table("Start,Consumption (kWh),Cost", "{start},{back},0", rows),
    }
    assert "--mains first --export second" in inspect(files)
    assert_holds(inspect(files, "--mains", "in", "--export", "out"), rows)


def test_export_under_the_header_of_import(inspect):
    rows = days(sun_kw=2)
    files = {"out.csv": table("Start,Verbrauch kWh", "{start},{back}", rows)}
    assert "zero all night" in inspect(files)
    assert inspect(files, "--mains", "Verbrauch kWh")["import_kwh"] > 0
    files["in.csv"] = table("Start,Verbrauch kWh", "{start},{kwh}", rows)
    assert_holds(inspect(files, "--mains", "in", "--export", "out"), rows)


@pytest.mark.parametrize("modes", [("high", "low"), ("day", ""), ("export", "idle")])
def test_a_note_beside_a_loggers_columns_hides_no_rows(read, modes):
    rows = days()
    text = table(
        "time,kettle_w,mains_w,mode", lambda r: f"{r.start},5,{r.watts},{modes[r.by_day]}", rows
    )
    assert read(text).mains_w == pytest.approx([row.watts for row in rows])


def test_a_mains_beside_a_plug_shares_its_times_whatever_its_name(read):
    rows = days()
    history = read(
        table("time,kettle_w,export_meter", "{end},5,{watts}", rows), None, "export_meter"
    )
    assert history.start_s.tolist() == [row.end.timestamp() for row in rows]
    assert history.mains_w == pytest.approx([row.watts for row in rows])


def test_a_policy_that_needs_no_house_takes_no_load_unasked(read):
    assert read(table("time,kettle_w,load_w", "{start},5,{watts}", days())).mains_w is None


def test_a_given_decimal_mark_does_not_yield_to_another_column(read):
    text = table("time;kettle_w;mains_w", "{start};1.850;1900.5", days())
    assert set(read(text, decimal_mark=",").appliance_w[:, 0]) == {1850}


def test_a_bad_flag_is_named(inspect):
    assert "--stamps: must be 'start' or 'end'" in inspect("", "--stamps", "middle")
    assert 'Did you mean "Europe/Paris"?' in inspect("", zone="paris")


def test_names_addresses_and_ids_are_not_repeated(emu, read, notes, tmp_path):
    head = "Name,Max Quillon\nAddress,12 Eindhoven Road\nMeter,Start,Max Quillon 77123456 usage kWh"
    text = table(head, "77123456,{start:%F %T},{kwh}", days()) + ",12 Eindhoven Road,\nEnd\n"
    files = {"77123456.csv": text, "77123456 (2).csv": text}
    history = read(files, sections=HOUSE)
    said = [*notes, *history.origin.assumed, *emu("inspect", tmp_path / "77123456.csv")[1:]]
    with pytest.raises(EmuError, match="name one of") as refusal:
        read(text)
    said = " ".join([*said, str(refusal.value).partition(".csv")[2]]).lower()
    assert "usage kwh" in said
    assert not any(private in said for private in ("max", "quillon", "eindhoven", "77123456"))


def test_load_solar_and_prices_are_found_unasked_at_hourly_steps(read):
    rows = days(minutes=60, sun_kw=2)
    text = table(
        "time,load_w,solar_w,import_price,export_price",
        lambda r: f"{r.start},{1000 * r.load},{1000 * r.solar or 'NaN'},{r.start.hour / 100},-0.01",
        rows,
    )
    history = read(text.replace("NaN", "0", 8), sections=EVERYDAY).means(3600)
    rows = rows[: len(history.start_s)]
    assert len(rows) == 66  # the inverter sleeps each night, and is not heard from after the last
    assert history.house_w == pytest.approx([row.watts for row in rows])
    assert history.load_w == pytest.approx([1000 * row.load for row in rows])
    assert history.import_price == pytest.approx([row.start.hour / 100 for row in rows])
    assert (set(history.export_price), history.origin.measured) == ({-0.01}, "load")


def test_an_existing_battery_is_taken_out_of_the_meter(read):
    rows = days(minutes=60, sun_kw=3)
    text = table(
        "time,Grid (W),PV (kW),Store (W),Price (ct/kWh)",
        lambda r: f"{r.start},{r.watts / 10},{r.solar},{0.9 * r.watts},25",
        rows,
    )
    named = {"sections": EVERYDAY, "solar": "PV", "import_price": "Price (ct/kWh)"}
    with pytest.raises(EmuError, match='--battery="-Store"'):
        read(text, battery="Store", **named)
    history = read(text, battery="-Store", **named)
    assert history.house_w == pytest.approx([row.watts for row in rows])
    assert history.battery_w == pytest.approx([-0.9 * row.watts for row in rows])
    assert history.import_price == pytest.approx(0.25)
    assert (history.origin.exports, history.origin.battery_removed) == (True, True)


@pytest.mark.parametrize(
    ("form", "step", "message"),
    [
        (("Start,Export kWh", "{start},{back}"), 1, "only export"),
        (("Date,Usage kWh", "{start:%F},9"), 96, "every 24 hours.*hourly or finer"),
        (("time,kettle_w", "{start},5"), 1, "--mains or --load"),
    ],
)
def test_what_shows_no_households_day_is_refused(read, form, step, message):
    rows = days(minutes=15 if step > 1 else 5, sun_kw=2)[::step]
    with pytest.raises(EmuError, match=message):
        read(table(*form, rows), sections=EVERYDAY)


def test_a_coarse_mains_changes_nothing_that_is_learnt_of_an_appliance(tmp_path):
    start_s = 1_773_442_800  # a midnight in Zurich
    kettle = [1850 * (minute % 190 in range(40, 44)) for minute in range(3 * 1440)]
    (tmp_path / "plug.csv").write_text(
        "time,kettle_w\n" + "".join(f"{start_s + 60 * at},{w}\n" for at, w in enumerate(kettle))
    )
    (tmp_path / "meter.csv").write_text(
        "Start,Usage (Wh)\n"
        + "".join(
            f"{start_s + 60 * at},{100 + sum(kettle[at : at + 30]) / 60}\n"
            for at in range(0, len(kettle), 30)
        )
    )
    config = load_config("all-day")
    both = read_history(config, [tmp_path / "plug.csv", tmp_path / "meter.csv"])
    assert both.mains_resolution_s == 1800
    (runs,) = fit_model(config, both).runs
    assert (set(runs.power_w), runs.plug_scale) == ({1850}, 1)
    assert [runs] == fit_model(config, read_history(config, [tmp_path / "plug.csv"])).runs
