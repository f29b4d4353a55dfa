import json
import math
import socket
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import pytest

from emu.config import Config
from emu.control.strategy import PlannedSlot
from emu.daemon.publish.plan import encode_plan
from emu.daemon.publish.state import State, encode
from emu.daemon.publish.telemetry import Telemetry
from emu.mqtt.link import Link
from tests.support.broker import Probe, needs_mosquitto, running_broker, wait_until

DEPLOY = Path(__file__).parents[2] / "deploy"
DISCOVERY = "homeassistant/device/emu/config"
SLOT = PlannedSlot(1773473400, 1800, 300.4, 50, "importing evenly", 520.2, 80, 0.3, 0.08)
IDLE = State(wall_s=1773473400, mode="protect", status="protecting")
BUSY = IDLE._replace(
    target_w=0,
    meter_w=310.04,
    battery_w=-1850,
    command_w=-1851,
    soc_pct=49.5,
    drift_pct=math.nan,
    loss_wh=12.25,
    belief=(0.1, 0.2, 0.3, 0.4),
    appliance_w=(1850, None),
    cause="prices are late",
    private_cause="the battery is full",
    limit="full",
    covered_pct=97.126,
    import_price=0.3,
    planned=tuple(SLOT._replace(soc_pct=pct) for pct in (40, 49.6, 55, 60.2)),
)


@contextmanager
def publishing(broker, modes=None, policy=None, **keys):
    config = Config(
        timezone="UTC",
        battery={"capacity_wh": 1000, "max_charge_w": 1, "max_discharge_w": 1},
        appliances=[{"name": "kettle"}, {"name": "oven"}],
        policy=policy or {},
        mqtt={"port": broker.port, "state_interval_s": 0.05, **keys},
    )
    link = Link(config.mqtt)
    telemetry = Telemetry(link, config, [].append if modes is None else modes.append)
    with link:
        assert link.wait(30)
        telemetry.update(BUSY)
        telemetry.start()
        try:
            yield link, telemetry
        finally:
            telemetry.stop()


def test_publishes_the_documented_state(broker):
    with Probe(broker.port, "emu/#") as probe, publishing(broker):
        assert probe.wait_for_state() == {
            "version": 1,
            "time": "2026-03-14T07:30:00+00:00",
            "mode": "protect",
            "status": "protecting",
            "cause": "the battery is full; prices are late",
            "dry_run": False,
            "target_w": 0,
            "meter_w": 310,
            "battery_w": -1850,
            "command_w": -1851,
            "soc_pct": 49.5,
            "drift_pct": None,
            "loss_wh": 12.25,
            "decoy": False,
            "belief": 0.9,
            "appliances": {
                "kettle": {"power_w": 1850, "belief": 0.6},
                "oven": {"power_w": None, "belief": 0.7},
            },
            "limit": "full",
            "covered_pct": 97.13,
            "import_price": 0.3,
            "plan_soc_pct": [50, 60],
        } | dict.fromkeys(
            [
                "unmet_w",
                "shown_wh",
                "solar_w",
                "load_w",
                "house_w",
                "export_price",
                "plan",
                "savings",
                "savings_vs_self_consumption",
                "savings_today",
                "import_wh",
                "export_wh",
                "privacy",
                "savings_since",
                "currency",
                "month_peak_w",
                "excluded_w",
                "override",
                "overrides",
                *("away", "away_from", "away_until", "away_cost_per_day", "away_means_suffice"),
            ]
        )


def test_every_state_has_the_same_length():
    longest = State(4e9, "observe", "x" * 20, "x" * 400, False, *[-123456.78] * 7)
    longest = longest._replace(belief=(0.0013,) * 64, appliance_w=(12345.6,) * 6)
    figures = dict.fromkeys(State._fields[State._fields.index("unmet_w") :], -123456.789123)
    words = {"limit": "reserve", "plan": "x" * 200, "planned": (SLOT._replace(soc_pct=100),) * 99}
    words |= {"savings_since": date(2026, 1, 1), "currency": "EUR"}
    words |= {"override": "reserve", "overrides": "x" * 400}
    words |= {"away": False, "away_means_suffice": False}
    longest = longest._replace(**figures | words)
    names = ["k\u00fcche", *"abcde"]
    assert len({len(encode(state, names)) for state in (IDLE, BUSY, longest)}) == 1


def test_the_plan_has_its_times_goes_out_with_every_tenth_state_and_is_not_retained(broker):
    with Probe(broker.port, "emu/#") as probe, publishing(broker, policy={"kind": "everyday"}):
        wait_until(lambda: len(probe.payloads("emu/plan")) >= 2)
    topics = [each.topic for each in probe.messages if each.topic in ("emu/plan", "emu/state")]
    assert topics[1:13] == ["emu/plan", *["emu/state"] * 10, "emu/plan"]
    plan = json.loads(probe.payloads("emu/plan")[0])
    assert (plan["slot_s"], len(plan["slots"])) == (1800, 4)
    assert plan["slots"][0] == {
        "start": "2026-03-14T07:30:00+00:00",
        "action": "importing evenly",
        "target_w": 300,
        "soc_pct": 40,
        "load_w": 520,
        "solar_w": 80,
        "import_price": 0.3,
        "export_price": 0.08,
    }
    with Probe(broker.port, "emu/plan", "end") as late:
        late.publish("end", "of the replay")
        assert wait_until(lambda: late.messages)[0].topic == "end"


def test_every_plan_has_the_same_length():
    figures = (-123456.7, -123456.7, -12345.12345, -12345.12345)
    longest = PlannedSlot(4e9, 900, -123456.7, 100, "discharging at full power", *figures)
    assert len({len(encode_plan(plan)) for plan in ((), BUSY.planned, (longest,) * 99)}) == 1


def test_a_change_of_state_sends_nothing_before_the_beat(broker):
    with Probe(broker.port, "emu/state") as probe:
        with publishing(broker, state_interval_s=60) as (_, telemetry):
            for watts in range(50):
                telemetry.update(BUSY._replace(battery_w=watts))
        wait_until(lambda: any(b'"battery_w": 49.0' in m.payload for m in probe.messages))
    assert len(probe.messages) <= 2  # the last state, and perhaps one beat


def test_retains_nothing_but_availability_mode_and_discovery(broker):
    with Probe(broker.port, "emu/#") as probe:
        with publishing(broker):
            probe.wait_for_state()
        wait_until(lambda: probe.payloads("emu/availability") == [b"online", b"offline"])
    with Probe(broker.port, "#") as late:
        late.publish("end", "of the replay")
        wait_until(lambda: late.payloads("end") and late.payloads(DISCOVERY))
        assert {m.topic for m in late.messages} == {
            "emu/availability",
            "emu/mode",
            DISCOVERY,
            "end",
        }
        assert set(late.payloads("emu/mode")) == {b"protect"}


@needs_mosquitto
def test_the_will_reports_a_broken_connection_and_a_late_will_is_corrected(broker):
    with Probe(broker.port, "emu/#") as probe, publishing(broker) as (link, _):
        link._client.socket().shutdown(socket.SHUT_WR)
        wait_until(lambda: probe.payloads("emu/availability")[-2:] == [b"offline", b"online"])
        probe.messages.clear()
        probe.publish("emu/availability", "offline", retain=True)
        wait_until(lambda: probe.payloads("emu/availability")[-2:] == [b"offline", b"online"])


def test_obeys_only_live_and_known_modes(broker):
    modes = []
    with Probe(broker.port) as probe:
        probe.publish("emu/mode/set", "off", retain=True)
        with publishing(broker, modes):
            for payload in (b"explode", b"\xff", b"", b"Observe\n"):
                probe.publish("emu/mode/set", payload)
            assert wait_until(lambda: modes) == ["observe"]


@pytest.mark.slow
@needs_mosquitto
def test_a_retained_mode_is_never_obeyed_not_even_through_a_bridge(tmp_path, caplog):
    modes = []
    with running_broker(tmp_path) as far:
        bridge = f"connection far\naddress 127.0.0.1:{far.port}\ntopic emu/mode/set in"
        settings = f"allow_anonymous true\n{bridge}\nrestart_timeout 1"
        with (
            running_broker(tmp_path, settings) as near,
            publishing(near, modes),
            Probe(near.port, "emu/mode/set") as owner,
        ):
            for _ in range(2):  # once as it is sent, and once as the bridge connects anew
                with Probe(far.port) as automation:
                    automation.publish("emu/mode/set", "protect", retain=True)
                wait_until(lambda: b"protect" in owner.payloads("emu/mode/set"))
                owner.messages.clear()
                far.stop()
                far.start()
            owner.publish("emu/mode/set", "off")
            assert wait_until(lambda: modes) == ["off"]
    assert caplog.text.count("ignored a retained command") == 1


def test_announces_itself_again_when_home_assistant_starts(broker):
    with Probe(broker.port, DISCOVERY) as probe, publishing(broker):
        wait_until(lambda: len(probe.messages) == 1)
        probe.publish("homeassistant/status", "online")
        wait_until(lambda: len(probe.messages) == 2)


def test_discovery_can_be_turned_off(broker):
    with Probe(broker.port, "#") as probe, publishing(broker, discovery=False, prefix="a/b"):
        probe.wait_for_state(topic="a/b/state")
        assert {m.topic for m in probe.messages} == {"a/b/availability", "a/b/mode", "a/b/state"}


@pytest.fixture
def guarded_broker(tmp_path):
    # Without a password file, Mosquitto takes each user at their word.
    settings = f"allow_anonymous true\nacl_file {DEPLOY}/mosquitto.acl"
    with running_broker(tmp_path, settings) as broker:
        yield broker


def test_turning_discovery_off_takes_the_announcement_back(guarded_broker):
    with Probe(guarded_broker.port, DISCOVERY, login=["homeassistant"]) as home:
        with publishing(guarded_broker, username="emu"):
            wait_until(lambda: home.messages)
        with publishing(guarded_broker, username="emu", discovery=False):
            wait_until(lambda: home.messages[-1].payload == b"")
    with Probe(guarded_broker.port, "homeassistant/#", login=["homeassistant"]) as late:
        late.publish("homeassistant/end", "of the replay")
        assert wait_until(lambda: late.messages)[0].topic == "homeassistant/end"


def test_the_example_acl_keeps_the_state_and_the_mode_to_their_owners(guarded_broker):
    modes, port = [], guarded_broker.port
    with (
        Probe(port, "#", login=["monitor"]) as monitor,
        Probe(port, "#", login=["homeassistant"]) as home,
        publishing(guarded_broker, modes, username="emu"),
    ):
        home.wait_for_state()
        monitor.publish("emu/mode/set", "off")
        home.publish("emu/mode/set", "observe")
        assert wait_until(lambda: modes) == ["observe"]
        assert home.payloads(DISCOVERY)
        wait_until(lambda: monitor.payloads("emu/mode"))
        assert {message.topic for message in monitor.messages} == {"emu/availability", "emu/mode"}
