import json
import re
from pathlib import Path

import pytest

from emu.config import load_config
from emu.config.mqtt import MqttConfig
from emu.daemon.discovery import announcements
from emu.daemon.state import State, encode

DASHBOARD = Path(__file__).parents[2] / "deploy" / "home-assistant-dashboard.yaml"
FIRST_RELEASE = "status cause target meter battery_power command charge drift loss belief"


def components(policy="everyday"):
    return json.loads(announcements(load_config(policy))[0].payload)["components"]


def test_the_first_releases_topic_and_ids_hold():
    topic, _, retain = announcements(load_config("morning"))[0]
    assert (topic, retain) == ("homeassistant/device/emu/config", True)
    platforms = dict.fromkeys(FIRST_RELEASE.split(), "sensor")
    platforms |= {"decoy": "binary_sensor", "dry_run": "binary_sensor", "mode": "select"}
    entities = components("morning")
    for name, platform in platforms.items():
        assert entities[name]["unique_id"] == f"emu_{name}"
        assert entities[name]["default_entity_id"] == f"{platform}.emu_{name}"
    assert entities["mode"]["options"] == ["protect", "observe", "off"]
    assert entities["mode"]["command_topic"] == "emu/mode/set"


def test_each_entity_is_also_announced_alone_unless_that_is_turned_off():
    config = load_config("morning").model_copy(update={"mqtt": MqttConfig(prefix="My flat/emu")})
    whole, *alone = announcements(config)
    assert len(alone) == len(json.loads(whole.payload)["components"])
    assert alone[0].topic == "homeassistant/sensor/my_flat_emu/status/config"
    assert json.loads(alone[0].payload)["availability_topic"] == "My flat/emu/availability"
    assert not any(message.retain for message in alone)
    quiet = config.model_copy(update={"mqtt": MqttConfig(discovery_per_entity=False)})
    assert len(announcements(quiet)) == 1


def test_templates_name_real_fields_and_the_dashboard_names_entities_that_are_on():
    entities = components()
    fields = json.loads(encode(State(0, "protect", "resting"), []))
    assert set(re.findall(r"value_json\.(\w+)", json.dumps(entities))) <= set(fields)
    on = {e["default_entity_id"] for e in entities.values() if e.get("enabled_by_default", True)}
    assert set(re.findall(r"\w+\.emu_\w+", DASHBOARD.read_text())) <= on


@pytest.mark.parametrize("policy", ["morning", "paper"])
def test_beside_decoys_only_what_the_supplier_knows_anyway_is_on(policy):
    on = {name for name, each in components(policy).items() if each.get("enabled_by_default", True)}
    public = {"target", "meter", "solar", "import_price", "export_price", "plan"}
    assert on == public | {"status", "cause", "dry_run", "mode"}
