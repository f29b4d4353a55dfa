"""The simulated home on MQTT: plugs that publish a history, or that follow what others publish."""

import math
import threading
from collections.abc import Mapping
from contextlib import suppress
from functools import partial

from emu.config.mqtt import MqttConfig
from emu.mqtt.link import Link
from emu.simulator.faults import Fault
from emu.simulator.home import Home

REPEAT_S = 10  # a steady value is sent again this often, in the household's time
MAX_W = 1e5


class Plugs:
    """Payloads are bare watts."""

    def __init__(
        self,
        home: Home,
        broker: MqttConfig,
        topics: Mapping[str, str],
        meter_topic: str | None,
        tick_s: float,
    ) -> None:
        self.link = Link(broker)
        self._home, self._meter_topic, self._tick_s = home, meter_topic, tick_s
        self._played = topics if home.load.history else {}
        self._sent: dict[str, tuple[str, float]] = {}  # what and when
        self._stopping = threading.Event()
        if not self._played:
            for name, topic in topics.items():
                self.link.subscribe(topic, partial(self._follow, name))
        self.link.on_connect.append(self._sent.clear)
        self.link.start()
        self._thread = threading.Thread(target=self._publish, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()
        self.link.stop()

    def _follow(self, name: str, topic: str, payload: bytes, retained: bool) -> None:
        with suppress(ValueError):
            if abs(power_w := float(payload)) <= MAX_W:
                self._home.set_plug(name, power_w)

    def _publish(self) -> None:
        while (self._played or self._meter_topic) and not self._stopping.wait(self._tick_s):
            truth = self._home.truth()
            if Fault.MUTE_PLUGS in truth.faults:
                continue
            for name, topic in self._played.items():
                self._send(topic, truth.plugs_w.get(name, 0), truth.time_s, REPEAT_S)
            if self._meter_topic and Fault.METER_OFFLINE not in truth.faults:
                self._send(self._meter_topic, truth.meter_w, truth.time_s, 1)

    def _send(self, topic: str, power_w: float, now_s: float, repeat_s: float) -> None:
        payload = f"{round(power_w, 1):g}"
        last, sent_s = self._sent.get(topic, ("", -math.inf))
        if payload != last or now_s - sent_s >= repeat_s:
            self._sent[topic] = payload, now_s
            self.link.publish(topic, payload)
