"""The dashboard's shapes follow components/energy/data.py of release 2026.12."""

import time

import numpy as np
import pytest

from emu.errors import EmuError
from emu.homeassistant.energy import read_dashboard
from emu.homeassistant.history import fetch_energy_history
from emu.homeassistant.proposal import propose

COUNTERS_ONLY = [
    {
        "type": "grid",
        "stat_energy_from": "sensor.p1_energy_tariff_1",
        "number_energy_price": 0.2,
        "stat_energy_to": "sensor.p1_energy_returned",
        "number_energy_price_export": 0.05,
    },
    {"type": "grid", "stat_energy_from": "sensor.p1_energy_tariff_2", "number_energy_price": 0.3},
    {"type": "solar", "stat_energy_from": "sensor.hybrid_yield"},
    {
        "type": "battery",
        "stat_energy_from": "sensor.hybrid_discharged",
        "stat_energy_to": "sensor.hybrid_charged",
    },
    {"type": "gas", "stat_energy_from": "sensor.gas"},
]
WITH_POWER = [
    {
        "type": "grid",
        "stat_energy_from": "sensor.bought",
        "stat_energy_to": "sensor.sold",
        "entity_energy_price": "sensor.nordpool",
        "number_energy_price": None,
        "number_energy_price_export": 0.07,
        "stat_rate": "sensor.a",
    },
    {"type": "solar", "stat_energy_from": "sensor.yield", "stat_rate": "sensor.b"},
    {
        "type": "battery",
        "stat_energy_from_solar": "sensor.charged",
        "stat_energy_to_home": "sensor.discharged",
        "stat_rate": "sensor.c",
        "stat_soc": "sensor.d",
        "capacity": 9.6,
    },
]


def set_up(stand_in, sources):
    stand_in.results["energy/get_prefs"] = {"energy_sources": sources}
    stand_in.results["get_config"] = {"time_zone": "Europe/Oslo", "currency": "EUR"}


def test_a_dashboard_with_power_sensors_names_all_that_a_config_needs(stand_in):
    set_up(stand_in, WITH_POWER)
    hour = {"start": "2026-03-01T00:00:00+01:00", "end": "2026-03-01T01:00:00+01:00", "value": 0.1}
    stand_in.set("sensor.nordpool", 0.1, "EUR/kWh", raw_today=[hour])
    keys, _ = propose(stand_in.url, stand_in.token_file)
    assert keys["timezone"] == "Europe/Oslo"
    assert keys["meter"] == {"source": {"entity": "sensor.a"}}
    assert keys["solar"] == {"source": {"entity": "sensor.b"}}
    assert keys["battery"] == {"capacity_wh": 9600}
    assert keys["tariff"]["import_price"] == {"entity": "sensor.nordpool"}
    assert keys["tariff"]["export_price"] == 0.07
    assert keys["home_assistant"]["battery"] == {
        "power": "sensor.c",
        "power_scale": -1,  # the dashboard's is positive while it discharges
        "state_of_charge": "sensor.d",
        "allow_control": False,
    }


@pytest.mark.parametrize(
    ("state", "unit", "battery"),
    [
        (5, "kWh", {"capacity_wh": 14600}),
        (5000, "Wh", {"capacity_wh": 14600}),
        ("unknown", "kWh", None),
    ],
)
def test_the_capacity_is_that_of_all_batteries_or_unknown(stand_in, state, unit, battery):
    second = {"type": "battery", "stat_energy_from": "sensor.e", "entity_capacity": "sensor.size"}
    set_up(stand_in, [*WITH_POWER, second])
    stand_in.set("sensor.size", state, unit)
    assert propose(stand_in.url, stand_in.token_file)[0].get("battery") == battery


def test_the_power_of_two_roofs_adds_up(stand_in):
    second = {"type": "solar", "stat_energy_from": "sensor.e", "stat_rate": "sensor.west"}
    set_up(stand_in, [*WITH_POWER, second])
    keys, _ = propose(stand_in.url, stand_in.token_file)
    assert keys["solar"] == {"source": {"entity": ["sensor.b", "sensor.west"]}}


def test_otherwise_power_is_found_beside_the_counters_or_asked_for(stand_in):
    set_up(stand_in, COUNTERS_ONLY)
    for name in (
        "p1_power_consumption",
        "p1_power_production",
        "p1_power_consumption_phase_l1",
        "hybrid_battery_power",
        "hybrid_solar_power",
        "hybrid_solar_power_east",
        "kettle_power",
    ):
        stand_in.set(f"sensor.{name}", 0, "kW")
    for name in ("hybrid_level", "phone_battery"):
        stand_in.set(f"sensor.{name}", 50, "%", device_class="battery")
    keys, notes = propose(stand_in.url, stand_in.token_file)
    assert keys["meter"]["source"] == {
        "entity": "sensor.p1_power_consumption",
        "export_entity": "sensor.p1_power_production",
    }
    assert keys["home_assistant"]["battery"]["power"] == "sensor.hybrid_battery_power"
    assert keys["home_assistant"]["battery"]["state_of_charge"] == "sensor.hybrid_level"
    assert keys["tariff"] == {"currency": "EUR", "export_price": 0.05}
    assert not keys.keys() & {"solar", "mqtt"}
    told = " ".join(notes)
    assert "any of sensor.hybrid_solar_power, sensor.hybrid_solar_power_east" in told
    assert "several import prices" in told


def test_a_price_without_a_future_becomes_a_fixed_one_with_a_note(stand_in):
    set_up(stand_in, WITH_POWER)
    stand_in.set("sensor.nordpool", 31.5, "ct/kWh")
    keys, notes = propose(stand_in.url, stand_in.token_file)
    assert keys["tariff"]["import_price"] == 0.315
    assert any("only the present price" in note for note in notes)


def test_a_home_without_an_energy_dashboard_is_told_where_to_make_one(stand_in):
    with pytest.raises(EmuError, match="Settings, Dashboards, Energy"):
        propose(stand_in.url, stand_in.token_file)


def test_a_battery_that_is_counted_by_direction_is_read():
    battery = read_dashboard({"energy_sources": WITH_POWER}).battery
    assert (battery.supplied, battery.taken) == (["sensor.discharged"], ["sensor.charged"])


def test_hours_add_up_to_the_house_and_an_outage_leaves_a_gap_and_no_spike(stand_in):
    set_up(stand_in, COUNTERS_ONLY)
    kwh_an_hour = {"tariff_1": 0.5, "tariff_2": 0.25, "returned": 0.1, "yield": 2}
    kwh_an_hour |= {"hybrid_discharged": 0.2, "hybrid_charged": 1}
    first_s = (time.time() // 3600 - 12) * 3600

    def statistics(message):
        (name,) = message["statistic_ids"]
        kwh = next(kwh for end, kwh in kwh_an_hour.items() if name.endswith(end))
        hours = [0, 1, 2, 6, 7, 8]
        return {name: [{"start": 1000 * (first_s + 3600 * n), "sum": 50 + n * kwh} for n in hours]}

    stand_in.results["recorder/statistics_during_period"] = statistics
    history = fetch_energy_history(stand_in.config(), days=2)
    assert ((history.start_s - first_s) / 3600).tolist() == [1, 2, 7, 8]
    np.testing.assert_allclose(history.house_w, 500 + 250 - 100 + 200 - 1000)
    np.testing.assert_allclose(history.load_w, 1850)
    assert history.import_price is None
    np.testing.assert_allclose(history.export_price, 0.05)
    np.testing.assert_allclose(history.battery_w, 800)
