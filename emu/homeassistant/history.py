"""A `History` from what Home Assistant has recorded.

It keeps every change of state for about ten days, and hourly statistics for good.
"""

import time
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from emu.config import Config
from emu.config.home_assistant import HomeAssistantConfig
from emu.config.mqtt import SourceConfig, listed
from emu.errors import EmuError
from emu.homeassistant.client import Client, HomeAssistantError
from emu.homeassistant.energy import Price, fetch_dashboard
from emu.homeassistant.states import MISSING, number_or_nan, watts_per_unit
from emu.mqtt.payload import NoReading
from emu.series import Floats, History, Origin
from emu.tariff.payload import price_per_kwh

HOUR_S, DAY_S = 3600, 86400
STATE_DAYS, STATISTICS_DAYS = 10, 365
QUERY_S = 120  # a recorder on an SD card is slow
MAX_HOUSE_W = 100_000
NEGATIVE_LOAD_W = -100  # counters tick in steps, so an hour's load may come out a little below 0


class Changes(NamedTuple):
    """Each value holds until the next. NaN is no reading."""

    time_s: Floats
    values: Floats

    def at(self, time_s: Floats) -> Floats:
        values = np.concatenate([[np.nan], self.values])
        return values[np.searchsorted(self.time_s, time_s, side="right")]


def fetch_history(config: Config, days: float | None = None) -> History:
    """The Energy dashboard's hours, or every change of state for a policy that needs detail."""
    connection = config.home_assistant
    if connection is None:
        raise EmuError(
            f"{config.path}: names no Home Assistant. Add [home_assistant] with url and token_file."
        )
    if not config.policy.traits.learns:
        return _fetch_states(config, connection, days or STATE_DAYS)
    return fetch_energy_history(connection, days or STATISTICS_DAYS)


def fetch_energy_history(connection: HomeAssistantConfig, days: float = STATISTICS_DAYS) -> History:
    """An hour is left out unless every counter has it and the hour before."""
    end_s = time.time() // HOUR_S * HOUR_S
    start_s = np.arange(end_s - HOUR_S * np.ceil(days * 24), end_s, HOUR_S, dtype=np.float64)
    with Client(connection) as client:
        dashboard = fetch_dashboard(client)

        def total_w(counters: list[str]) -> Floats:
            each_w = [_counter_w(client, counter, start_s) for counter in counters]
            return np.asarray(np.sum([np.zeros(len(start_s)), *each_w], axis=0))

        grid, battery = dashboard.grid, dashboard.battery
        export_w = total_w(grid.taken)
        battery_w = total_w(battery.taken) - total_w(battery.supplied)
        mains_w = total_w(grid.supplied) - export_w - battery_w
        solar_w = total_w(dashboard.solar.supplied)
        kept = (np.abs(mains_w) <= MAX_HOUSE_W) & (mains_w + solar_w >= NEGATIVE_LOAD_W)
        if not (grid.supplied and kept.any()):
            raise HomeAssistantError(
                f"{client.place}: has no hour yet in which all the Energy dashboard's meters were "
                "recorded. Check that the dashboard shows them, or try again in two hours."
            )
        start_s = start_s[kept]
        import_price = _prices(client, dashboard.import_prices, start_s)
        export_price = _prices(client, dashboard.export_prices, start_s)
    return History(
        names=(),
        start_s=start_s,
        end_s=start_s + HOUR_S,
        appliance_w=np.empty((len(start_s), 0)),
        mains_w=mains_w[kept],
        resolution_s=HOUR_S,
        mains_resolution_s=HOUR_S,
        solar_w=solar_w[kept] if dashboard.solar.supplied else None,
        battery_w=battery_w[kept] if battery.supplied else None,
        import_price=import_price,
        export_price=export_price,
        origin=Origin("meter", bool((export_w[kept] > 0).any()), bool(battery.supplied)),
    )


def _counter_w(client: Client, counter: str, start_s: Floats) -> Floats:
    # From the sums and not from "change", which puts all of an outage's energy into one hour.
    sums_kwh = _statistics(client, counter, "sum", start_s[0] - HOUR_S)
    change_w = [
        1000 * (sums_kwh.get(hour_s, np.nan) - sums_kwh.get(hour_s - HOUR_S, np.nan))
        for hour_s in start_s.tolist()
    ]
    return np.where(np.array(change_w) >= 0, change_w, np.nan)


def _prices(client: Client, prices: list[Price], start_s: Floats) -> Floats | None:
    """Only one price that is known for every hour. Otherwise the config's tariff holds."""
    if len(set(prices)) != 1 or prices[0] is None:
        return None
    if not isinstance(price := prices[0], str):
        return np.full(len(start_s), float(price))
    means = _statistics(client, price, "mean", start_s[0])
    hourly = np.array([means.get(hour_s, np.nan) for hour_s in start_s.tolist()])
    known = ~np.isnan(hourly)
    if known.mean() < 0.9:
        return None
    found = client.call("recorder/get_statistics_metadata", statistic_ids=[price])
    unit = str(found[0].get("statistics_unit_of_measurement")) if found else ""
    factor = price_per_kwh(unit)
    return None if factor is None else factor * np.interp(start_s, start_s[known], hourly[known])


def _statistics(client: Client, name: str, kind: str, first_s: float) -> dict[float, float]:
    """By the start of each hour."""
    found = client.call(
        "recorder/statistics_during_period",
        QUERY_S,
        start_time=_iso(first_s),
        statistic_ids=[name],
        period="hour",
        types=[kind],
        units={"energy": "kWh"},
    )
    return {row["start"] / 1000: number_or_nan(row.get(kind)) for row in found.get(name, [])}


def _fetch_states(config: Config, connection: HomeAssistantConfig, days: float) -> History:
    plugs = [_terms(each.source, each.column) for each in config.appliances]
    for appliance, terms in zip(config.appliances, plugs, strict=True):
        if not terms:
            raise EmuError(
                f'{config.path}: the appliance "{appliance.name}" has no entity. Give it '
                'source = { entity = "sensor.kettle_power" }, or that id as its column.'
            )
    mains = _terms(config.meter.source if config.meter else None, config.history.mains)
    if not (plugs or mains):
        raise EmuError(
            f"{config.path}: the meter is not an entity. "
            'Name its sensor in [history], as in mains = "sensor.grid_power".'
        )
    battery = connection.battery if mains else None
    sign = -1 if config.inverter and config.inverter.flip_reading else 1
    charging = {battery.power: sign * battery.power_scale} if battery else {}
    solar = _terms(config.solar.source, None) if mains else {}
    entities = {entity for terms in (*plugs, mains, solar, charging) for entity in terms}

    now_s = time.time()
    with Client(connection, entities) as client:
        recorded = {
            each: _changes_w(client, each, now_s - days * DAY_S, now_s) for each in entities
        }
    edges_s = np.unique(np.concatenate([[now_s], *(each.time_s for each in recorded.values())]))
    start_s, end_s = edges_s[:-1], edges_s[1:]

    def total_w(terms: Mapping[str, float]) -> Floats:
        each_w = [factor * recorded[entity].at(start_s) for entity, factor in terms.items()]
        return np.asarray(np.sum([np.zeros(len(start_s)), *each_w], axis=0))

    # Many inverters are unavailable all night.
    solar_w = np.nan_to_num(total_w(solar))
    meter_w, battery_w = total_w(mains), total_w(charging)
    mains_w = meter_w - battery_w
    appliance_w = np.array([total_w(terms) for terms in plugs]).reshape(len(plugs), len(start_s)).T
    kept = np.isfinite(mains_w + appliance_w.sum(axis=1))
    if not kept.any():
        raise HomeAssistantError(
            f"{client.place}: has recorded no time at which {', '.join(sorted(entities))} all had "
            "a value. Check that its recorder does not exclude them."
        )
    finest = [recorded[entity].time_s for terms in plugs or [mains] for entity in terms]
    return History(
        names=tuple(each.name for each in config.appliances),
        start_s=start_s[kept],
        end_s=end_s[kept],
        appliance_w=np.maximum(appliance_w[kept], 0),
        mains_w=mains_w[kept] if mains else None,
        resolution_s=max(map(_resolution_s, finest)),
        solar_w=solar_w[kept] if solar else None,
        battery_w=battery_w[kept] if battery else None,
        origin=Origin(
            "meter" if mains else "appliances", bool((meter_w[kept] < 0).any()), bool(battery)
        ),
    )


def _terms(source: SourceConfig | None, column: str | None) -> dict[str, float]:
    """The entities whose sum is a reading, each with its factor."""
    if source and source.entity:
        scale = source.scale or 1
        exports = dict.fromkeys(listed(source.export_entity), -scale)
        return dict.fromkeys(listed(source.entity), scale) | exports
    return {column: 1} if column and column.startswith("sensor.") else {}


def _changes_w(client: Client, entity: str, first_s: float, end_s: float) -> Changes:
    found = client.states.get(entity)
    try:
        if found is None:
            raise NoReading(MISSING)
        factor = watts_per_unit(found.unit)
    except NoReading as reason:
        raise HomeAssistantError(f"{entity}: {reason}.") from None
    days = [
        np.array([(row["lu"], number_or_nan(row["s"])) for row in rows]).reshape(-1, 2)
        for rows in _days(client, entity, first_s, end_s)
    ]
    time_s, values = np.concatenate(days).T
    return Changes(time_s, factor * values)


def _days(client: Client, entity: str, first_s: float, end_s: float) -> Iterator[list[Any]]:
    """A day at a time, since a sensor may change every second."""
    for start_s in np.arange(first_s, end_s, DAY_S).tolist():
        found = client.call(
            "history/history_during_period",
            QUERY_S,
            start_time=_iso(start_s),
            end_time=_iso(min(start_s + DAY_S, end_s)),
            entity_ids=[entity],
            minimal_response=True,
            no_attributes=True,
            significant_changes_only=False,
        )
        yield found.get(entity, [])


def _resolution_s(time_s: Floats) -> float:
    """Of a sensor that reports on change, the quicker changes show how often it is read."""
    gaps_s = np.diff(time_s)
    return max(1.0, round(float(np.quantile(gaps_s, 0.1)))) if len(gaps_s) else 1.0


def _iso(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat()
