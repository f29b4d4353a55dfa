"""The keys of a first config, from the Energy dashboard and the sensors beside its meters."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from emu.config.home_assistant import HomeAssistantConfig
from emu.errors import EmuError
from emu.homeassistant.client import Client, Refused
from emu.homeassistant.energy import Capacity, EnergyDashboard, Flow, Price, fetch_dashboard
from emu.homeassistant.states import WATTS, EntityState, number_or_nan
from emu.tariff.payload import Unreadable, price_per_kwh, read_series
from emu.tariff.shapes import PRICE_SHAPES, SOLAR_SHAPES, Shape

WATCHDOG_S = 60
_WATT_HOURS = {"Wh": 1, "kWh": 1e3, "MWh": 1e6}
# Words in an entity's id. One device often has the sensors of the grid, solar and the battery.
_WORDS = {
    "grid": {"grid", "meter", "mains", "net", "netz", "p1"},
    "solar": {"solar", "pv", "photovoltaics", "input"},
    "battery": {"battery", "batteries", "storage", "batterie", "akku"},
}
_IMPORT = {"import", "consumption", "delivered", "consumed"}
_EXPORT = {"export", "production", "returned", "produced"}
_NOT_THE_TOTAL = re.compile(
    r"(?:^|_)(?:l[123]|phase|pv_?\d|string|max|maximum|min|peak|limit|rated|average|forecast"
    r"|estimated|reactive|apparent|health|soh)(?:_|$)"
)


class Home(NamedTuple):
    """What Home Assistant has said of itself."""

    dashboard: EnergyDashboard
    states: Mapping[str, EntityState]
    devices: Mapping[str, str | None]  # by entity
    settings: Mapping[str, Any]


def propose(url: str, token_file: Path) -> tuple[dict[str, Any], list[str]]:
    """The config's keys, and sentences on what the owner should check or add."""
    try:
        connection = HomeAssistantConfig(url=url, token_file=token_file)
    except ValidationError:
        raise EmuError(
            "--home-assistant: give its address alone, as in http://homeassistant.local:8123"
        ) from None
    with Client(connection) as client:
        keys, notes = keys_for(survey(client))
    keys["home_assistant"] = {
        "url": connection.url,
        "token_file": str(token_file),
        **keys.get("home_assistant", {}),
    }
    return keys, notes


def survey(client: Client) -> Home:
    dashboard = fetch_dashboard(client)
    states = {
        each["entity_id"]: EntityState(each["state"], each["attributes"])
        for each in client.call("get_states", 60)
    }
    try:
        registry = client.call("config/entity_registry/list", 60)
    except Refused:
        registry = []
    for own in registry:  # emu's own sensors would feed its output back to it
        if own.get("platform") == "mqtt" and own["entity_id"].startswith("sensor.emu_"):
            states.pop(own["entity_id"], None)
    devices = {each["entity_id"]: each.get("device_id") for each in registry}
    return Home(dashboard, states, devices, client.call("get_config"))


def keys_for(home: Home) -> tuple[dict[str, Any], list[str]]:
    notes: list[str] = []
    keys: dict[str, Any] = {"timezone": home.settings["time_zone"], "policy": {"kind": "everyday"}}
    dashboard = home.dashboard
    if meter := _meter(home, notes):
        keys["meter"] = {"source": meter}
    solar: dict[str, Any] = {}
    if dashboard.solar.supplied and (
        entity := _summed_power(home, "solar", "[solar] source", notes)
    ):
        solar["source"] = {"entity": entity}
    if dashboard.solar.supplied and (forecast := _forecasts(home)):
        solar["forecast"] = {"entity": forecast}
    if solar:
        keys["solar"] = solar
    keys["tariff"] = _tariff(home, notes)
    capacities_wh = [_capacity_wh(home, each) for each in dashboard.capacities]
    if capacities_wh and all(each > 0 for each in capacities_wh):
        keys["battery"] = {"capacity_wh": sum(capacities_wh)}
    if battery := _battery(home, notes):
        keys["home_assistant"] = {"battery": battery}
        keys["inverter"] = {"profile": "home-assistant", "revert_s": WATCHDOG_S}
        keys["daemon"] = {"initial_mode": "observe"}
    return keys, notes


def _capacity_wh(home: Home, capacity: Capacity) -> float:
    """NaN where it is unknown, since the other batteries' alone would pass for the whole."""
    if not isinstance(capacity, str):
        return 1000 * (capacity or math.nan)
    found = home.states.get(capacity)
    return number_or_nan(found.state) * _WATT_HOURS.get(found.unit, math.nan) if found else math.nan


def _meter(home: Home, notes: list[str]) -> dict[str, Any] | None:
    found = _powers(home, "grid")
    imports = [each for each in found if _words(each) & _IMPORT]
    exports = [each for each in found if _words(each) & _EXPORT]
    if len(found) == 2 and len(imports) == len(exports) == 1 and imports != exports:
        return {"entity": imports[0], "export_entity": exports[0]}
    entity = _summed_power(home, "grid", "[meter] source", notes)
    if entity and not home.dashboard.grid.power:
        notes.append(
            f"Check that {entity} is positive while you import and negative while you export. "
            "If it is the other way round, give the meter's source scale = -1."
        )
    return {"entity": entity} if entity else None


def _battery(home: Home, notes: list[str]) -> dict[str, Any] | None:
    flow = home.dashboard.battery
    if not (flow.supplied or flow.power):
        notes.append("The Energy dashboard has no battery, so check [inverter].")
        return None
    power = _one_power(home, "battery", "[home_assistant.battery] power", notes)
    if power is None:
        return None
    battery: dict[str, Any] = {"power": power, "power_scale": -1 if flow.power else 1}
    if not flow.power:
        notes.append(
            f"Check that {power} is positive while the battery charges. "
            "If it is negative, set power_scale = -1."
        )
    percentages = [
        entity
        for entity, state in home.states.items()
        if state.attributes.get("device_class") == "battery" and state.unit == "%"
    ]
    # By the device or the counter's name alone, since every phone has a battery too.
    charges = home.dashboard.state_of_charge or _beside(home, flow, percentages)
    if len(charges) == 1:
        battery["state_of_charge"] = charges[0]
    else:
        notes.append("Set state_of_charge in [home_assistant.battery] to the battery's sensor.")
    notes.append(
        "emu can read the battery through Home Assistant, and so far only observes. To let it "
        "drive, see docs/home-assistant.md."
    )
    return battery | {"allow_control": False}


def _summed_power(home: Home, kind: str, key: str, notes: list[str]) -> str | list[str] | None:
    """Sensors that the dashboard itself names add up, as they do there."""
    named: list[str] = getattr(home.dashboard, kind).power
    return named if len(named) > 1 else _one_power(home, kind, key, notes)


def _one_power(home: Home, kind: str, key: str, notes: list[str]) -> str | None:
    found = _powers(home, kind)
    if len(found) == 1:
        return found[0]
    which = f"could be any of {', '.join(found[:6])}" if found else "was not found"
    notes.append(f"The sensor of the {kind} power {which}. Name it as the entity in {key}.")
    return None


def _powers(home: Home, kind: str) -> list[str]:
    """Where the dashboard names only counters of energy, the power is looked for beside them."""
    flow: Flow = getattr(home.dashboard, kind)
    if flow.power:
        return flow.power
    others = set().union(*(words for name, words in _WORDS.items() if name != kind))
    powers = [
        entity
        for entity, state in home.states.items()
        if entity.startswith("sensor.") and state.unit in WATTS
        if not _NOT_THE_TOTAL.search(entity)
    ]
    beside = _beside(home, flow, powers)
    named = [each for each in beside or powers if _words(each) & _WORDS[kind]]
    alone = [each for each in named if not _words(each) & others]
    return alone or named or [each for each in beside if not _words(each) & others]


def _beside(home: Home, flow: Flow, entities: list[str]) -> list[str]:
    """Those on a counter's device or, where there are none, those whose id starts as its does."""
    counters = flow.supplied + flow.taken + flow.power
    entities = sorted(each for each in entities if not _NOT_THE_TOTAL.search(each))
    devices = {home.devices.get(counter) for counter in counters} - {None}
    starts = {counter.partition("_")[0] for counter in counters}
    return [each for each in entities if home.devices.get(each) in devices] or [
        each for each in entities if each.partition("_")[0] in starts
    ]


def _tariff(home: Home, notes: list[str]) -> dict[str, Any]:
    currency = home.settings.get("currency") or ""
    tariff: dict[str, Any] = {"currency": currency} if len(currency) == 3 else {}
    sides = {"import": home.dashboard.import_prices, "export": home.dashboard.export_prices}
    for side, prices in sides.items():
        if prices and (price := _price(home, side, prices, notes)) is not None:
            tariff[f"{side}_price"] = price
    return tariff


def _price(home: Home, side: str, prices: list[Price], notes: list[str]) -> object:
    price, advice = prices[0], f"Set {side}_price in [tariff], as in docs/tariffs.md."
    if len(set(prices)) > 1:
        notes.append(f"The Energy dashboard has several {side} prices, but no hours. {advice}")
    elif price is None:
        notes.append(f"The Energy dashboard has no {side} price. {advice}")
    elif not isinstance(price, str):
        return price
    elif _has_series(home, price, PRICE_SHAPES):
        # Amber's sensor of the price has only the present interval, and another has the rest.
        ahead = price.removesuffix("_price") + "_forecast"
        return {"entity": [ahead, price] if _has_series(home, ahead, PRICE_SHAPES) else price}
    else:
        notes.append(f"{price} gives only the present price, and emu plans ahead. {advice}")
        found = home.states.get(price)
        now = number_or_nan(found.state) if found else math.nan
        if found and not math.isnan(now) and (factor := price_per_kwh(found.unit)):
            return round(now * factor, 5)
    return None


def _forecasts(home: Home) -> list[str]:
    days = [each for each in sorted(home.states) if each.endswith(("_today", "_tomorrow"))]
    solar = [each for each in days if _words(each) & {"solcast", "pv", "solar", "production"}]
    return [each for each in solar if _has_series(home, each, SOLAR_SHAPES)]


def _has_series(home: Home, entity: str, shapes: Sequence[Shape]) -> bool:
    found = home.states.get(entity)
    try:
        zone = ZoneInfo(home.settings["time_zone"])
        return found is not None and bool(read_series(found.attributes, shapes, zone).rows)
    except Unreadable:
        return False


def _words(entity: str) -> set[str]:
    return set(entity.partition(".")[2].split("_"))
