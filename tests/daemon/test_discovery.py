import json
import re
from pathlib import Path

import pytest

from emu.config import load_config
from emu.config.mqtt import MqttConfig
from emu.daemon.publish.discovery import announcement, discovery_topic
from emu.daemon.publish.plan import encode_plan
from emu.daemon.publish.state import State, encode
from emu.mqtt.commands import Answer

DASHBOARD = Path(__file__).parents[2] / "deploy" / "home-assistant-dashboard.yaml"
FIRST_RELEASE = "status cause target meter battery_power command charge drift loss belief"


def components(policy="everyday"):
    return json.loads(announcement(load_config(policy)))["components"]


def test_the_first_releases_topic_and_ids_hold():
    assert discovery_topic(MqttConfig()) == "homeassistant/device/emu/config"
    platforms = dict.fromkeys(FIRST_RELEASE.split(), "sensor")
    platforms |= {"decoy": "binary_sensor", "dry_run": "binary_sensor", "mode": "select"}
    entities = components("morning")
    for name, platform in platforms.items():
        assert entities[name]["unique_id"] == f"emu_{name}"
        assert entities[name]["default_entity_id"] == f"{platform}.emu_{name}"
    assert entities["mode"]["options"] == ["protect", "observe", "off"]
    assert entities["mode"]["command_topic"] == "emu/mode/set"


def test_another_prefix_makes_another_device():
    mqtt = MqttConfig(prefix="My flat/emu", discovery_per_entity=False)  # as in stored configs
    config = load_config("morning").model_copy(update={"mqtt": mqtt})
    assert discovery_topic(mqtt) == "homeassistant/device/my_flat_emu/config"
    assert json.loads(announcement(config))["availability_topic"] == "My flat/emu/availability"


def test_templates_name_real_fields_and_the_dashboard_names_entities_that_are_on():
    entities = components()
    fields = json.loads(encode(State(0, "protect", "resting"), [])) | json.loads(encode_plan(()))
    assert set(re.findall(r"value_json\.(\w+)", json.dumps(entities))) <= {*fields, *Answer._fields}
    on = {e["default_entity_id"] for e in entities.values() if e.get("enabled_by_default", True)}
    assert set(re.findall(r"\w+\.emu_\w+", DASHBOARD.read_text())) <= on


@pytest.mark.parametrize("policy", ["morning", "paper"])
def test_beside_decoys_only_what_the_supplier_knows_anyway_is_on(policy):
    on = {name for name, each in components(policy).items() if each.get("enabled_by_default", True)}
    public = {"target", "meter", "solar", "import_price", "export_price", "plan"}
    public |= {"grid_import", "grid_export"}
    assert on == public | {"status", "cause", "dry_run", "mode"}
