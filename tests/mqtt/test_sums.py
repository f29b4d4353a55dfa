"""Sources whose power comes in several terms, and a sender that queues its readings."""

import json
import random
import time
from datetime import UTC, datetime

import pytest

from emu.config.mqtt import MqttConfig, SourceConfig
from emu.mqtt.inputs import HeardInputs
from emu.mqtt.link import Link
from emu.mqtt.tracker import Tracker
from tests.support.broker import Probe, wait_until

PHASES = ["l1", "l2", "l3"]


def meter(**keys):
    return Tracker("meter", SourceConfig(**keys))


def report(tracker, now_s, **watts):
    for topic, value in watts.items():
        tracker.hear(topic, b"%d" % value, now_s)
    return tracker.read(now_s + 0.5)


@pytest.mark.parametrize(
    ("preset", "device"),
    [("shelly-3em", "mains"), ("shelly-gen1-em", "shellyem3-0A1B2C"), ("shelly-gen1-em", "mains")],
)
def test_a_kettle_shows_on_any_phase_of_a_shelly_3em(broker, preset, device):
    link, seen = Link(MqttConfig(port=broker.port)), []
    tracker = meter(preset=preset, device=device)
    inputs = HeardInputs(link, [tracker], wake=lambda: seen.append(inputs.read()[0].watts))
    with link, Probe(broker.port) as shelly:
        assert link.wait(30)
        for phases_w in ([100, 50, -400], [100, 2050, -400], [2100, 50, -400], [100, 50, 1610]):
            for clamp, watts in enumerate(phases_w):
                shelly.client.publish(f"shellies/{device}/emeter/{clamp}/power", f"{watts}.00")
            wait_until(lambda phases_w=phases_w: inputs.read()[0].watts == sum(phases_w))
            time.sleep(0.3)
    assert set(seen) <= {None, 100, -250, 1750, 1760}  # the first clamp, until a third is heard


def test_the_second_clamp_of_a_shelly_em_is_another_circuit():
    mains = meter(preset="shelly-gen1-em", device="shellyem-0A1B2C")
    for now_s in range(3):
        assert mains.hear("shellies/shellyem-0A1B2C/emeter/0/power", b"300", now_s)
        mains.hear("shellies/shellyem-0A1B2C/emeter/1/power", b"nan", now_s)
        assert mains.read(now_s).watts == 300


@pytest.mark.parametrize(
    ("keys", "messages"),
    [
        ({"topic": "in", "export_topic": "out"}, {"in": "0", "out": "1400"}),
        ({"topic": "m", "path": "in", "export_path": "out"}, {"m": '{"in":0,"out":1400}'}),
        ({"topic": "m", "path": ["a", "b"], "scale": 1000}, {"m": '{"a":0.5,"b":-1.9}'}),
        ({"topic": ["a", "b"], "path": "w"}, {"a": '{"w":100}', "b": '{"w":-1500}'}),
        ({"topic": ["a", "b"], "path": ["w", ""]}, {"a": '{"w":100}', "b": "-1500"}),
        (
            {"topic": ["i1", "i2"], "export_topic": ["e1", "e2"]},
            {"i1": "100", "e1": "0", "i2": "0", "e2": "1500"},
        ),
        (
            {"preset": "tasmota", "device": "t", "channel": [0, 2]},
            {"tele/t/SENSOR": '{"ENERGY":{"Power":[100,7,-1500]}}'},
        ),
        (
            {"preset": "tasmota", "device": "t", "path": "SML.In", "export_path": "SML.Out"},
            {"tele/t/SENSOR": '{"SML":{"In":0,"Out":1400}}'},
        ),
    ],
)
def test_export_shows_however_the_meter_splits_it(broker, keys, messages):
    link = Link(MqttConfig(port=broker.port))
    inputs = HeardInputs(link, [meter(**keys)])
    with link, Probe(broker.port) as device:
        assert link.wait(30)
        for topic, payload in messages.items():
            device.client.publish(topic, payload)
        assert wait_until(lambda: inputs.read()[0].watts) == pytest.approx(-1400)


@pytest.mark.parametrize(
    ("period_s", "apart_s", "order"),
    [(1, 0.002, PHASES), (1, 0.1, PHASES[::-1]), (1, 1 / 3, PHASES), (10, 0.45, PHASES)],
)
@pytest.mark.parametrize("joins_at", [0, 1, 2])
def test_phases_that_arrive_in_turn_show_no_false_step(period_s, apart_s, order, joins_at):
    """The phases swing by kilowatts, and their sum is always 600 W."""
    mains, rng, seen = meter(topic=PHASES), random.Random(1), []
    for turn in range(30):
        first, second = rng.randint(-3000, 3000), rng.randint(-3000, 3000)
        for place, watts in enumerate([first, second, 600 - first - second]):
            now_s = turn * period_s + place * apart_s
            if turn or place >= joins_at:
                mains.hear(order[place], b"%d" % watts, now_s)
                seen += [mains.read(now_s).watts, mains.read(now_s + 0.99 * apart_s).watts]
    assert set(seen) == {None, 600}
    assert None not in seen[12:]


def test_one_silent_phase_makes_the_sum_unknown_and_is_named():
    mains = meter(topic=PHASES)
    assert report(mains, 0, l1=1, l3=4).cause == "meter: no reading yet (topic l2)"
    assert report(mains, 1, l1=1, l2=2, l3=4).watts == 7
    assert report(mains, 30, l1=11, l3=4).watts == 17
    assert report(mains, 62, l1=11, l3=4).cause == "meter: no fresh reading (topic l2)"
    assert report(mains, 63, l1=1, l2=2, l3=4).watts == 7
    mains.hear("l3", b"unavailable", 64)
    assert report(mains, 65, l1=1, l2=2).cause == "meter: the device reports no value (topic l3)"


def test_no_phase_counts_from_before_a_lost_connection_or_as_retained():
    mains = meter(topic=PHASES)
    report(mains, 0, l1=1, l2=2, l3=4)
    mains.interrupt()
    assert report(mains, 2, l1=1, l2=2).watts is None
    mains.hear("l3", b"4", 3, retained=True)
    assert "retained" in report(mains, 4, l1=1, l2=2).cause


def test_export_may_be_silent_only_while_power_is_imported():
    unheard, retained = (meter(topic="i", export_topic="e") for _ in range(2))
    retained.hear("e", b"0", 0, retained=True)
    for mains in (unheard, retained):
        assert [report(mains, at_s, i=300).watts for at_s in (1, 50, 100)] == [300] * 3
    assert report(unheard, 101, i=0).cause == "meter: no reading yet (topic e)"
    assert report(retained, 101, i=0).watts == 0
    assert report(retained, 161, i=0).cause == "meter: no fresh reading (topic e)"


def test_a_cooker_on_three_phases_is_not_held_on_by_a_phase_that_died():
    cooker = Tracker("cooker", SourceConfig(topic=PHASES), on_w=500)
    for phase in PHASES:
        cooker.hear(phase, b"0", 0, retained=True)
    assert cooker.read(1).watts == 0
    assert report(cooker, 5000, l2=2000).watts == 2000
    assert report(cooker, 5601, l1=3).cause == "cooker: no fresh reading (topic l2)"


def test_entities_add_up_and_one_that_is_unavailable_spoils_the_sum():
    names = [f"sensor.{phase}" for phase in PHASES]
    mains = meter(entity=names)
    for now_s, phases_w in enumerate([(100, 200, 300), (2100, 200, -1700)]):
        for name, watts in zip(names, phases_w, strict=True):
            mains.hear_entity(name, watts, "", now_s)
            assert mains.read(now_s).watts in (None, 600)
    assert mains.read(3000).watts == 600
    mains.hear_entity(names[1], None, "it is unavailable", 3001)
    mains.hear_entity(names[0], 5, "", 3002)
    assert mains.read(3003).cause == "meter: it is unavailable (entity sensor.l2)"


def telegram(preset, at_s, kilowatts):
    fields = {
        "timestamp": datetime.fromtimestamp(at_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "electricity_currently_delivered": f"{kilowatts:.3f}",
        "electricity_currently_returned": "0.000",
    }
    if preset == "dsmr-json":
        return {"dsmr/json": json.dumps(fields)}
    return {f"dsmr/reading/{name}": value for name, value in fields.items()}


@pytest.mark.parametrize("preset", ["dsmr", "dsmr-json"])
def test_a_backlog_is_not_taken_for_live_readings(broker, preset):
    link, seen = Link(MqttConfig(port=broker.port)), []
    inputs = HeardInputs(link, [meter(preset=preset)], lambda: seen.append(inputs.read()[0].watts))
    with link, Probe(broker.port) as reader:
        assert link.wait(30)
        for age_s, kilowatts in [*((age_s, 3) for age_s in range(600, 20, -20)), (0, 0.25)]:
            for topic, payload in telegram(preset, time.time() - age_s, kilowatts).items():
                reader.publish(topic, payload)
        wait_until(lambda: inputs.read()[0].watts == 250)
    assert 3000 not in seen


@pytest.mark.parametrize("behind_s", [-3600, 8, 240, 3600])
def test_a_meter_whose_clock_is_off_is_read_and_its_backlog_still_is_not(behind_s):
    def watts(age_s):
        for topic, payload in telegram("dsmr", 1.8e9 + now_s - behind_s - age_s, 0.5).items():
            mains.hear(topic, payload.encode(), now_s)
        return mains.read(now_s).watts

    mains = Tracker("meter", SourceConfig(preset="dsmr"), wall=lambda: 1.8e9 + now_s)
    for now_s in range(0, 60, 5):
        assert watts(0) == 500 or now_s < 30
    now_s = 400
    assert [watts(age_s) for age_s in (300, 200, 100, 0)] == [None, None, None, 500]
