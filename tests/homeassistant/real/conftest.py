"""These need the real Home Assistant, which `make test-home-assistant` installs."""

import os
import socket
import time
from datetime import UTC, datetime
from itertools import accumulate
from types import SimpleNamespace

import pytest

from tests.support.broker import running_broker, wait_until
from tests.support.sim import simulated

DAYS = 21


def counters_kwh(hour):
    """What each of the Energy dashboard's counters gains in this hour of the day, in UTC."""
    sunny, evening = 9 <= hour < 15, 17 <= hour < 21
    return {
        "sensor.inverter_bought": 0.0 if sunny else 0.3,
        "sensor.inverter_sold": 0.7 * sunny,
        "sensor.inverter_yield": 2.0 * sunny,
        "sensor.inverter_charged": 1.0 * sunny,
        "sensor.inverter_discharged": 0.9 * evening,
    }


def add_statistics(hass, entity, unit, kind, values):
    """One for each hour, up to the last whole one."""
    first = int(time.time() // 3600) - len(values)
    starts = [datetime.fromtimestamp(3600 * (first + n), UTC) for n in range(len(values))]
    rows = [{"start": at.isoformat(), kind: each} for at, each in zip(starts, values, strict=True)]
    metadata = {"statistic_id": entity, "source": "recorder", "name": None}
    metadata |= {"mean_type": int(kind == "mean"), "has_sum": kind == "sum"}
    metadata |= {"unit_of_measurement": unit, "unit_class": "power" if unit == "W" else "energy"}
    hass.call("recorder/import_statistics", metadata=metadata, stats=rows)
    last = {"statistic_ids": [entity], "start_time": rows[-1]["start"], "period": "hour"}
    wait_until(lambda: hass.call("recorder/statistics_during_period", **last), 120)


def fill_energy_dashboard(hass):
    for counter in counters_kwh(0):
        now = int(time.time() // 3600)
        unit, per_kwh = ("Wh", 1000) if counter.endswith("yield") else ("kWh", 1)
        hours = range(now - 24 * DAYS - 1, now)
        gains = (per_kwh * counters_kwh(hour % 24)[counter] for hour in hours)
        add_statistics(hass, counter, unit, "sum", list(accumulate(gains)))
    bought = {"stat_energy_from": "sensor.inverter_bought", "entity_energy_price": "sensor.prices"}
    sold = {"stat_energy_to": "sensor.inverter_sold", "number_energy_price_export": 0.06}
    battery = {
        "stat_energy_from": "sensor.inverter_discharged",
        "stat_energy_to": "sensor.inverter_charged",
    }
    sources = [
        {"type": "grid", **bought, **sold},
        {"type": "solar", "stat_energy_from": "sensor.inverter_yield"},
        {"type": "battery", **battery},
    ]
    hass.call("energy/save_prefs", energy_sources=sources)


def publish_prices(hass):
    """As the Nord Pool integration does, in cents. A restart forgets them."""
    now = int(time.time() // 3600)
    edges = [datetime.fromtimestamp(3600 * n, UTC).isoformat() for n in range(now - 1, now + 37)]
    hours = [{"start": edges[n], "end": edges[n + 1], "value": 27.0} for n in range(37)]
    hass.set("sensor.prices", "27.0", unit_of_measurement="c/kWh", raw_today=hours)


@pytest.fixture(scope="session")
def home(tmp_path_factory):
    program = os.environ.get("EMU_TEST_HASS")
    if not program:
        pytest.skip("needs the real Home Assistant: make test-home-assistant")
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        pytest.fail("Home Assistant may reach out, so it runs only where there is just loopback")
    from tests.homeassistant.real.home import HomeAssistant, Integration

    folder = tmp_path_factory.mktemp("home")
    hass = HomeAssistant(program, folder)
    with (
        running_broker(folder) as broker,
        simulated(solar_w=600, ac_solar=True, self_consume=False) as sim,
        Integration(sim, broker.port) as integration,
    ):
        try:
            hass.start()
            hass.onboard(broker.port)
            fill_energy_dashboard(hass)
            publish_prices(hass)
            wait_until(lambda: hass.state("select.inverter_mode") == "Backup", 90)
            token_file = folder / "token"
            token_file.write_text(hass.token)
            yield SimpleNamespace(
                hass=hass, broker=broker, sim=sim, integration=integration, token_file=token_file
            )
        finally:
            hass.stop()
