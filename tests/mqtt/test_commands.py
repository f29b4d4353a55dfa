"""The owner's commands, from sender to daemon and back, under the shipped access list."""

import json
import subprocess
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from emu.config.mqtt import MqttConfig
from emu.mqtt import commands
from emu.mqtt.commands import UNTRUSTED, Commands, NoAnswer, number, refuse_others, send
from emu.mqtt.link import Link
from tests.support.broker import Probe, needs_mosquitto, running_broker, wait_until

pytestmark = needs_mosquitto
ACL = Path(__file__).parents[2] / "deploy/mosquitto.acl"


@pytest.fixture
def config(tmp_path):
    users, password = tmp_path / "users", tmp_path / "password"
    users.touch(0o600)
    password.write_text("secret")
    for name in ("emu", "homeassistant"):
        subprocess.run(["mosquitto_passwd", "-b", users, name, "secret"], check=True)
    with running_broker(tmp_path, f"password_file {users}\nacl_file {ACL}") as broker:
        yield MqttConfig(port=broker.port, username="emu").model_copy(
            update={"password_file": password}
        )


@contextmanager
def listening(config):
    """Gives the commands that were taken."""
    link, taken, stop = Link(config), [], threading.Event()

    def take(fields, _wall_s):
        refuse_others(fields, ("kind", "target_pct"))
        taken.append((fields["kind"], number(fields, "target_pct", "%")))
        return "will do"

    def loop():
        while not stop.wait(0.01):
            inbox.attend(time.time())

    inbox = Commands(link, "emu", lambda: None)
    inbox.offer("override", take)
    threading.Thread(target=loop, daemon=True).start()
    with link:
        assert link.wait()
        yield taken
    stop.set()


def home_assistant(config):
    return Probe(config.port, "emu/override/answer", login=("homeassistant", "secret"))


def answers(probe, count):
    wait_until(lambda: len(probe.messages) >= count)
    return [json.loads(message.payload) for message in probe.messages]


def test_the_sender_hears_whether_its_command_was_taken(config):
    with listening(config) as taken:
        assert send(config, "override", {"kind": "hold", "to": None}) == (True, "will do")
        refusal = send(config, "override", {"kind": "charge", "target_pct": "lots"})
    assert refusal == (False, 'target_pct: "lots" is not a number')
    assert taken == [("hold", None)]


def test_home_assistant_may_send_a_word_or_json_and_nothing_else_is_taken(config):
    good = ["hold\n", '{"kind": "charge", "Target-Pct": "80 %", "id": 7}']
    bad = ["{oops", '{"kind": "hold", "too": "2h"}', '{"target_pct": NaN}', "x" * 5000]
    with listening(config) as taken, home_assistant(config) as probe:
        for payload in good + bad:
            probe.publish("emu/override/set", payload)
        heard = answers(probe, len(good + bad))
    assert [each["taken"] for each in heard] == [True] * len(good) + [False] * len(bad)
    assert heard[1]["id"] == 7
    assert taken == [("hold", None), ("charge", 80)]


def test_a_retained_command_is_never_obeyed(config):
    with home_assistant(config) as probe:
        probe.publish("emu/override/set", "export", retain=True)
        with listening(config) as taken:
            probe.publish("emu/override/set", "charge", retain=True)
            probe.publish("emu/override/set", "hold")
            answers(probe, 1)
    assert taken == [("hold", None)]


def test_no_command_is_taken_over_a_broker_that_anyone_can_use(config, monkeypatch):
    monkeypatch.setattr(Link, "trusted", False)
    with listening(config) as taken, home_assistant(config) as probe:
        assert send(config, "override", {"kind": "export"}) == (False, UNTRUSTED)
        probe.publish("emu/override/set", "export")
        assert answers(probe, 1) == [{"taken": False, "message": UNTRUSTED, "id": None}]
    assert taken == []


def test_without_a_daemon_the_sender_is_told_so(config, monkeypatch):
    monkeypatch.setattr(commands, "ANSWER_S", 0.1)
    with pytest.raises(NoAnswer, match="No daemon answered"):
        send(config, "override", {"kind": "hold"})
