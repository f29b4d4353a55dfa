"""Each preset through a real broker. The payloads are made up after the makers' formats."""

from typing import get_args

import pytest
from pydantic import ValidationError

from emu.config.mqtt import MqttConfig, PresetName, SourceConfig
from emu.mqtt.inputs import HeardInputs
from emu.mqtt.link import Link
from emu.mqtt.presets import PRESETS
from emu.mqtt.tracker import Tracker
from tests.support.broker import Probe, running_broker, wait_until

RPC = '{"method":"NotifyStatus","params":{"ts":1773473400.21,"switch:0":{"id":0,"apower":3.5}}}'
DSMR = '{"electricity_currently_delivered":"0.000","electricity_currently_returned":"0.375"}'
CASES = [
    ("plain", {"topic": "n/p", "path": "value", "scale": -1000}, "n/p", '{"value":1.5}', -1500),
    ("tasmota", {"device": "k"}, "tele/k/SENSOR", '{"ENERGY":{"Total":41.2,"Power":1987}}', 1987),
    ("tasmota", {"device": "k"}, "tele/k/SENSOR", '{"ENERGY":{"Power":[412,9]}}', 421),
    ("tasmota", {"device": "k", "channel": 1}, "tele/k/SENSOR", '{"ENERGY":{"Power":[4,9]}}', 9),
    ("tasmota", {"topic": "k/tele/SENSOR"}, "k/tele/SENSOR", '{"ENERGY":{"Power":7}}', 7),
    ("tasmota", {"device": "ir", "path": "SML.P"}, "tele/ir/SENSOR", '{"SML":{"P":-80}}', -80),
    ("shelly-gen1", {"device": "s-0A"}, "shellies/s-0A/relay/0/power", "1987.42", 1987.42),
    ("shelly-gen1-em", {"device": "e", "channel": 2}, "shellies/e/emeter/2/power", "-21.5", -21.5),
    ("shelly-gen1-em", {"device": "e"}, "shellies/e/emeter/0/power", "80", 80),
    ("shelly-3em", {"device": "e", "channel": 1}, "shellies/e/emeter/1/power", "7", 7),
    ("esphome", {"device": "hob/Hob Power (L1)"}, "hob/sensor/hob_power__l1_/state", "9", 9),
    ("shelly-gen2", {"device": "g3"}, "g3/status/switch:0", '{"id":0,"apower":1987.4}', 1987.4),
    ("shelly-gen2", {"device": "g3"}, "g3/events/rpc", RPC, 3.5),
    ("shelly-gen2", {"topic": "g3/events/rpc"}, "g3/events/rpc", RPC, 3.5),
    ("shelly-pro-3em", {"device": "p"}, "p/status/em:0", '{"total_act_power":365.1}', 365.1),
    ("zigbee2mqtt", {"device": "a/w"}, "zigbee2mqtt/a/w", '{"power":412,"voltage":null}', 412),
    ("esphome", {"device": "oven/oven_power"}, "oven/sensor/oven_power/state", "2210.5", 2210.5),
    ("homeassistant", {"device": "ha/sensor.o", "scale": 1000}, "ha/sensor/o/state", "2.5", 2500),
    ("dsmr", {}, "dsmr/reading/electricity_currently_delivered", "0.375", 375),
    ("evcc", {}, "evcc/loadpoints/1/chargePower", "11040.5", 11040.5),
    ("evcc", {"device": "a/e", "channel": 2}, "a/e/loadpoints/2/chargePower", "1380", 1380),
    ("dsmr-json", {}, "dsmr/json", DSMR, -375),
    ("dsmr-json", {"topic": "p1"}, "p1", DSMR, -375),
]


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with running_broker(tmp_path_factory.mktemp("broker")) as broker:
        yield broker


def following(broker, **keys):
    link = Link(MqttConfig(port=broker.port))
    return link, HeardInputs(link, [Tracker("meter", SourceConfig(**keys))])


def test_every_preset_is_tried():
    assert {case[0] for case in CASES} == set(PRESETS) == set(get_args(PresetName))


@pytest.mark.parametrize(("preset", "keys", "topic", "payload", "watts"), CASES)
def test_reads_the_power(broker, preset, keys, topic, payload, watts):
    link, inputs = following(broker, preset=preset, **keys)
    with link, Probe(broker.port) as device:
        assert link.wait(30)
        device.publish(topic, payload)
        assert wait_until(lambda: inputs.read()[0].watts) == watts


@pytest.mark.parametrize(
    ("preset", "topic", "payload"),
    [
        ("tasmota", "tele/a/b/LWT", "Offline"),
        ("shelly-gen1", "shellies/a/b/online", "false"),
        ("shelly-gen2", "a/b/online", "false"),
        ("zigbee2mqtt", "zigbee2mqtt/a/b/availability", '{"state":"offline"}'),
        ("zigbee2mqtt", "zigbee2mqtt/bridge/state", "offline"),
        ("esphome", "a/status", "offline"),
    ],
)
def test_hears_the_last_will(broker, preset, topic, payload):
    link, inputs = following(broker, preset=preset, device="a/b")
    with link, Probe(broker.port) as device:
        assert link.wait(30)
        device.publish(topic, payload)
        wait_until(lambda: inputs.read()[0].cause == f"meter: offline, says {topic}")


@pytest.mark.parametrize(
    ("preset", "question", "answer"),
    [
        (
            "tasmota",
            ("cmnd/k/Status", b"10"),
            ("stat/k/STATUS10", '{"StatusSNS":{"ENERGY":{"Power":4}}}'),
        ),
        ("shelly-gen2", ("k/command", b"status_update"), ("k/status", '{"switch:0":{"apower":4}}')),
    ],
)
def test_asks_a_quiet_device_for_its_first_reading(broker, preset, question, answer):
    link, inputs = following(broker, preset=preset, device="k")
    with Probe(broker.port, question[0]) as device, link:
        assert wait_until(lambda: device.payloads(question[0])) == [question[1]]
        device.publish(*answer)
        assert wait_until(lambda: inputs.read()[0].watts) == 4


@pytest.mark.parametrize(
    ("section", "keys", "message"),
    [
        (SourceConfig, {}, "needs a topic"),
        (SourceConfig, {"preset": "tasmota"}, "Set device"),
        (SourceConfig, {"topic": "tele/+/SENSOR"}, "one topic"),
        (SourceConfig, {"topic": "t", "scale": 0}, "scale of 0"),
        (SourceConfig, {"preset": "esphome", "device": "oven"}, "both parts"),
        (SourceConfig, {"topic": ["a", "b", "a"]}, "twice"),
        (SourceConfig, {"topic": "a", "export_topic": "a"}, "twice"),
        (SourceConfig, {"entity": "sensor.a", "export_entity": ["sensor.a"]}, "twice"),
        (SourceConfig, {"topic": ["a", "b"], "path": ["x", "y", "z"]}, "one for each"),
        (SourceConfig, {"topic": []}, "needs a topic"),
        (MqttConfig, {"password": "x"}, "password_file"),
        (MqttConfig, {"password_file": "x"}, "Set username"),
        (MqttConfig, {"ca_file": "x"}, "tls = true"),
        (MqttConfig, {"host": "mqtt://localhost"}, "address alone"),
    ],
)
def test_refuses_a_config_that_cannot_work(section, keys, message):
    with pytest.raises(ValidationError, match=message):
        section(**keys)
