"""A real broker for tests, and a bare paho client to talk through it.

with running_broker(tmp_path) as broker, Probe(broker.port, "emu/#") as probe:
    probe.publish("home/kettle/power", "1850")
    probe.wait_for_state(lambda state: state["battery_w"] < 0)
    broker.stop()
    broker.start()  # on the same port
"""

import json
import threading
import time
from contextlib import contextmanager

import paho.mqtt.client as paho
import pytest

from emu.testing.broker import MOSQUITTO, Mosquitto
from emu.testing.broker import free_port as free_port

needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="needs Mosquitto")


def wait_until(condition, timeout_s=30):
    """The condition's first true result."""
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"still not so after {timeout_s} s"
        time.sleep(0.01)
    return result


@contextmanager
def running_broker(folder, settings=None):
    """Mosquitto where it is installed, else the embedded broker. `settings` need Mosquitto."""
    if MOSQUITTO:
        broker = Mosquitto(folder, settings) if settings else Mosquitto(folder)
    elif settings:
        pytest.skip("needs Mosquitto")
    else:
        from emu.mqtt.broker import EmbeddedBroker

        broker = EmbeddedBroker()
    try:
        broker.start()
        yield broker
    finally:
        broker.stop()


class Probe:
    """Publishes, and keeps every message on `topics`. It reconnects by itself."""

    def __init__(self, port, *topics, login=None):
        self.messages = []
        self._ready = threading.Event()
        client = self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.reconnect_delay_set(0.1, 0.5)
        client.on_connect = lambda *_: client.subscribe([(t, 0) for t in topics or ["probe"]])
        client.on_subscribe = lambda *_: self._ready.set()
        client.on_disconnect = lambda *_: self._ready.clear()
        client.on_message = lambda _client, _data, message: self.messages.append(message)
        if login:
            client.username_pw_set(*login)
        client.connect("127.0.0.1", port)

    def __enter__(self):
        self.client.loop_start()
        assert self._ready.wait(30)
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def publish(self, topic, payload, retain=False):
        """Returns once the broker has it."""
        assert self._ready.wait(30)
        self.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(30)

    def payloads(self, topic):
        return [message.payload for message in self.messages if message.topic == topic]

    def wait_for_state(self, condition=lambda state: True, timeout_s=30, topic="emu/state"):
        """The first state from now on that meets the condition."""
        seen = len(self.payloads(topic))

        def found():
            return next(filter(condition, map(json.loads, self.payloads(topic)[seen:])), None)

        try:
            return wait_until(found, timeout_s)
        except AssertionError:
            last = [payload.strip() for payload in self.payloads(topic)[-1:]]
            raise AssertionError(f"no such state in {timeout_s} s; the last was {last}") from None
