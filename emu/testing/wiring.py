"""A test's config, wired so that the daemon can reach nothing but the simulator."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emu.config import Config
from emu.config.devices import HOME_ASSISTANT
from emu.config.mqtt import SourceConfig
from emu.errors import EmuError
from emu.shipped import shipped_file, shipped_names
from emu.simulator.devices.sunspec import SOLAR_UNIT
from emu.simulator.dump_loads import MY_PV_UNIT
from emu.simulator.plugs import Topics
from emu.simulator.simulator import METER_UNIT

Keys = dict[str, Any]

LOOPBACK = "127.0.0.1"
_PLACE = ("host", "port", "rtu_over_tcp", "serial_port", "baud", "parity", "stop_bits")
_OF_TOPICS = ("prefix", "discovery", "discovery_prefix", "state_interval_s")
_ADDED_METER = {"profile": "sdm120", "unit": METER_UNIT}  # for the makes that have none
_METERS: dict[str, Keys] = {
    "fronius": {"unit": 200},
    "marstek": _ADDED_METER,
    "marstek-gen3": _ADDED_METER,
}
_CONSENT = {"accept_no_fallback": True, "accept_flash_wear": True}


def shipped_keys(name: str) -> Keys:
    path = shipped_file(name, ".toml")
    if path is None:
        raise EmuError(f'base: "{name}" is unknown. Use one of {", ".join(shipped_names())}.')
    keys = tomllib.loads(path.read_text(encoding="utf-8"))
    table = {"policy": {"table": name}} if shipped_file(name, ".npz") else {}
    return merged(keys, table | {"meter": {}})


def with_meter(keys: Keys, device: str) -> Keys:
    """Say where this make's meter is, unless the keys do."""
    meter = keys["meter"]
    if not isinstance(meter, dict) or meter.keys() & {"source", "profile", "unit"}:
        return keys
    return merged(keys, {"meter": _METERS.get(device, {})})


def with_text(keys: Keys, text: str) -> Keys:
    try:
        return merged(keys, tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise EmuError(f"config: {error}. Give TOML text, as in a config file.") from None


def merged(keys: Keys, more: Keys) -> Keys:
    """Sections are joined, and of two values the later holds."""
    return keys | {
        key: merged(keys[key], value)
        if isinstance(value, dict) and isinstance(keys.get(key), dict)
        else value
        for key, value in more.items()
    }


def wired(keys: Keys, profile: str, place: Keys, broker_port: int | None, state: Path) -> Keys:
    """Any address that the keys give for a device or the broker is replaced."""
    for name in ("inverter", "meter", "mqtt", "daemon"):
        if not isinstance(keys.get(name, {}), dict):
            raise EmuError(f"config: {name} is a section. Write [{name}], with its keys below.")
    inverter = {"profile": profile} | _CONSENT | _placeless(keys.get("inverter", {})) | place
    if "home_assistant" in keys or inverter["profile"] == HOME_ASSISTANT:
        raise EmuError("config: a simulated home has no Home Assistant. Use topics and a profile.")
    if any(load.get("host", LOOPBACK) != LOOPBACK for load in keys.get("dump_loads", [])):
        raise EmuError(f'config: a test may switch no real dump load. Set its host = "{LOOPBACK}".')
    mqtt = {key: value for key, value in keys.get("mqtt", {}).items() if key in _OF_TOPICS}
    plugs = [
        {"source": {"topic": f"home/{each.get('name')}/power"}} | each
        for each in keys.get("appliances", [])
    ]
    return keys | {
        "inverter": inverter,
        "meter": _placeless(keys["meter"]),
        "mqtt": mqtt | {"host": LOOPBACK} | ({"port": broker_port} if broker_port else {}),
        "daemon": keys.get("daemon", {}) | {"state_dir": str(state)},
        **({"appliances": plugs} if plugs else {}),
        **_outlets(keys, {"host": "127.0.0.1", "port": place.get("port", 1)}),
    }


def _outlets(keys: Keys, place: Keys) -> Keys:
    """A test must not switch the owner's real heater, or cap real panels."""

    def load(given: Keys) -> Keys:
        if given.get("preset") == "my-pv":
            return given | place | {"unit": MY_PV_UNIT}
        return given | {"device": given["preset"], "channel": 0} if "preset" in given else given

    loads, solar = keys.get("dump_loads"), keys.get("solar")
    outlets: Keys = {"dump_loads": list(map(load, loads))} if isinstance(loads, list) else {}
    if isinstance(solar, dict) and isinstance(solar.get("limit"), dict):
        outlets["solar"] = solar | {"limit": solar["limit"] | place | {"unit": SOLAR_UNIT}}
    return outlets


def _placeless(device: Keys) -> Keys:
    return {key: value for key, value in device.items() if key not in _PLACE}


def topics_of(config: Config, more_plugs: Mapping[str, str]) -> Topics:
    """Where the home publishes: on each topic from which the config expects bare watts."""
    sources = {each.name: each.source for each in config.appliances}
    sources |= {each.name: each.source for each in config.excluded_loads}
    plugs = {name: topic for name, source in sources.items() if (topic := _bare(source))}
    meter = _bare(config.meter.source) if config.meter else None
    return Topics(plugs | dict(more_plugs), meter, _bare(config.solar.source), None)


def _bare(source: SourceConfig | None) -> str | None:
    if source is None or source.preset != "plain" or source.path or source.scale or source.exports:
        return None
    return source.topic if isinstance(source.topic, str) else None
