"""The message from which Home Assistant makes emu's entities."""

import json
import re

from emu import __version__
from emu.config.mqtt import MqttConfig
from emu.daemon.state import MODES, Topics

_POWER = {"device_class": "power", "state_class": "measurement", "unit_of_measurement": "W"}
_PERCENT = {"state_class": "measurement", "unit_of_measurement": "%"}
# Not total_increasing: after a power cut the count resumes a little lower, which is no reset.
_ENERGY = {"device_class": "energy", "state_class": "total", "unit_of_measurement": "Wh"}
_DIAGNOSTIC = {"entity_category": "diagnostic"}

# The platform, the name, the state as a template's expression, and the other keys.
_ENTITIES: list[tuple[str, str, str, dict[str, str]]] = [
    ("sensor", "Status", "value_json.status", {"icon": "mdi:shield-home"}),
    ("sensor", "Cause", "value_json.cause or 'none'", _DIAGNOSTIC),
    ("sensor", "Target", "value_json.target_w", _POWER),
    ("sensor", "Meter", "value_json.meter_w", _POWER),
    ("sensor", "Battery power", "value_json.battery_w", _POWER),
    ("sensor", "Command", "value_json.command_w", _POWER),
    ("sensor", "Charge", "value_json.soc_pct", _PERCENT | {"device_class": "battery"}),
    ("sensor", "Drift", "value_json.drift_pct", _PERCENT | _DIAGNOSTIC),
    ("sensor", "Loss", "value_json.loss_wh", _ENERGY),
    (
        "sensor",
        "Belief",
        "none if value_json.belief is none else (100 * value_json.belief) | round(1)",
        _PERCENT | _DIAGNOSTIC,
    ),
    ("binary_sensor", "Decoy", "'ON' if value_json.decoy else 'OFF'", {"icon": "mdi:drama-masks"}),
    ("binary_sensor", "Dry run", "'ON' if value_json.dry_run else 'OFF'", _DIAGNOSTIC),
]


def announcement(config: MqttConfig) -> tuple[str, str]:
    """The topic and the payload."""
    device, topics = _slug(config.prefix), Topics(config.prefix)

    def entity(platform: str, name: str, **keys: object) -> dict[str, object]:
        unique_id = f"{device}_{_slug(name)}"
        ids = {"unique_id": unique_id, "default_entity_id": f"{platform}.{unique_id}"}
        return {"platform": platform, "name": name, **ids, **keys}

    components = {
        _slug(name): entity(
            platform,
            name,
            state_topic=topics.state,
            value_template=f"{{{{ {expression} }}}}",
            expire_after=round(30 + 3 * config.state_interval_s),
            **keys,
        )
        for platform, name, expression, keys in _ENTITIES
    }
    components["mode"] = entity(
        "select", "Mode", state_topic=topics.mode, command_topic=topics.set_mode, options=MODES
    )
    payload = {
        "device": {"identifiers": [device], "name": config.prefix, "sw_version": __version__},
        "origin": {"name": "emu", "sw_version": __version__},
        "availability_topic": topics.availability,
        "components": components,
    }
    return f"{config.discovery_prefix}/device/{device}/config", json.dumps(payload)


def _slug(name: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_") or "emu"
