"""The message from which Home Assistant makes emu's entities."""

import json
import re
from typing import Any

from emu import __version__
from emu.config import Config
from emu.config.mqtt import MqttConfig
from emu.daemon.publish.state import Topics
from emu.supervision.messages import MODES

Keys = dict[str, Any]

_POWER = {"device_class": "power", "state_class": "measurement", "unit_of_measurement": "W"}
_PERCENT = {"state_class": "measurement", "unit_of_measurement": "%"}
# Not total_increasing: after a power cut the count resumes a little lower, which is no reset.
_ENERGY = {"device_class": "energy", "state_class": "total", "unit_of_measurement": "Wh"}
_DIAGNOSTIC = {"entity_category": "diagnostic"}
_OFF = {"enabled_by_default": False}


def discovery_topic(mqtt: MqttConfig) -> str:
    return f"{mqtt.discovery_prefix}/device/{_slug(mqtt.prefix)}/config"


def announcement(config: Config) -> str:
    prefix = config.mqtt.prefix
    return json.dumps(
        {
            "device": {"identifiers": [_slug(prefix)], "name": prefix, "sw_version": __version__},
            "origin": {"name": "emu", "sw_version": __version__},
            "availability_topic": Topics(prefix).availability,
            "components": _components(config),
        }
    )


def _components(config: Config) -> dict[str, Keys]:
    """An entity's name gives its ids, so no name may change."""
    device, topics = _slug(config.mqtt.prefix), Topics(config.mqtt.prefix)
    components = {}

    def add(platform: str, name: str, keys: Keys) -> None:
        unique_id = f"{device}_{_slug(name)}"
        ids = {"unique_id": unique_id, "default_entity_id": f"{platform}.{unique_id}"}
        components[_slug(name)] = {"platform": platform, "name": name, **ids, **keys}

    def sensor(name: str, expression: str, keys: Keys, platform: str = "sensor") -> None:
        state = {
            "state_topic": topics.state,
            "value_template": f"{{{{ {expression} }}}}",
            "expire_after": round(30 + 3 * config.mqtt.state_interval_s),
        }
        add(platform, name, state | keys)

    # Any account can read every entity, and beside the meter each of these gives the decoys away.
    telling = {} if config.policy.traits.learns else _OFF
    price: Keys = {"state_class": "measurement", "icon": "mdi:cash"}
    money: Keys = {"state_class": "total", "icon": "mdi:piggy-bank"}
    money |= {"suggested_display_precision": 2}
    if currency := config.tariff.currency:
        price |= {"unit_of_measurement": f"{currency}/kWh"}
        money |= {"unit_of_measurement": currency, "device_class": "monetary"}
    plan = {
        "icon": "mdi:calendar-clock",
        "json_attributes_topic": topics.state,
        "json_attributes_template": "{{ {'soc_pct': value_json.plan_soc_pct} | tojson }}",
    }
    # Home Assistant records no more than 16 kB of attributes, which is a day of half hours.
    half_hours = "value_json.slots[::2 if value_json.slot_s == 900 else 1]"
    slots = {
        "icon": "mdi:calendar-clock",
        "state_topic": topics.plan,
        "expire_after": 210,
        "json_attributes_topic": topics.plan,
        "json_attributes_template": f"{{{{ {{'slots': {half_hours}}} | tojson }}}}",
    }

    sensor("Status", "value_json.status", {"icon": "mdi:shield-home"})
    sensor("Cause", "value_json.cause or 'none'", _DIAGNOSTIC)
    sensor("Target", "value_json.target_w", _POWER)
    sensor("Meter", "value_json.meter_w", _POWER)
    sensor("Solar", "value_json.solar_w", _POWER)
    sensor("Import price", "value_json.import_price", price)
    sensor("Export price", "value_json.export_price", price)
    sensor("Plan", "value_json.plan or 'none'", plan)
    sensor("Grid import", "value_json.import_wh", _ENERGY)
    sensor("Grid export", "value_json.export_wh", _ENERGY)
    if config.policy.traits.targets_meter:
        privacy = {"command_topic": topics.set_privacy, "min": 0, "max": 10, "step": 0.5}
        privacy |= {"state_topic": topics.state, "value_template": "{{ value_json.privacy }}"}
        add("number", "Privacy", privacy | {"icon": "mdi:eye-off"})
        sensor("Planned slots", "value_json.slots | length", slots)
    sensor("Load", "value_json.load_w", _POWER | telling)
    sensor("Meter without battery", "value_json.house_w", _POWER | telling)
    sensor("Battery power", "value_json.battery_w", _POWER | telling)
    sensor("Command", "value_json.command_w", _POWER | telling)
    sensor("Charge", "value_json.soc_pct", _PERCENT | {"device_class": "battery"} | telling)
    sensor("Drift", "value_json.drift_pct", _PERCENT | _DIAGNOSTIC | telling)
    sensor("Loss", "value_json.loss_wh", _ENERGY | telling)
    sensor("Savings", "value_json.savings", money | telling)
    daily = {key: value for key, value in money.items() if key != "state_class"}
    sensor("Savings today", "value_json.savings_today", daily | telling)
    sensor("Savings vs self-consumption", "value_json.savings_vs_self_consumption", money | telling)
    sensor("Hidden today", "value_json.covered_pct", _PERCENT | {"icon": "mdi:eye-off"} | telling)
    belief = "none if value_json.belief is none else (100 * value_json.belief) | round(1)"
    sensor("Belief", belief, _PERCENT | _DIAGNOSTIC | _OFF)
    decoy = {"icon": "mdi:drama-masks"} | _OFF
    sensor("Decoy", "'ON' if value_json.decoy else 'OFF'", decoy, "binary_sensor")
    sensor("Dry run", "'ON' if value_json.dry_run else 'OFF'", _DIAGNOSTIC, "binary_sensor")
    mode = {"state_topic": topics.mode, "command_topic": topics.set_mode, "options": MODES}
    add("select", "Mode", mode)
    if config.policy.traits.learns:
        sensor("Override", "value_json.overrides or 'none'", {"icon": "mdi:hand-back-right"})
        answer = {"state_topic": topics.override_answer}
        answer["value_template"] = "{{ value_json.message[:255] }}"
        add("sensor", "Override answer", answer | _DIAGNOSTIC)
        for kind in ("charge", "hold", "export", "clear"):
            press = {"command_topic": topics.set_override, "payload_press": kind}
            add("button", f"Override {kind}", press)
    if config.away:
        switch = {"command_topic": topics.set_away, "state_topic": topics.state}
        switch["value_template"] = "{{ 'ON' if value_json.away else 'OFF' }}"
        add("switch", "Away", switch | {"icon": "mdi:bag-suitcase"})
        cost = {key: value for key, value in daily.items() if key != "icon"}
        sensor("Away cost per day", "value_json.away_cost_per_day", cost)
    return components


def _slug(name: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_") or "emu"
