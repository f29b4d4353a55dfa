"""Relays and dimmers over MQTT. Each request waits for its answer, and none is retained."""

import json
import secrets
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from time import monotonic
from typing import Any

from emu.clamp import clamp
from emu.config.away import DumpLoadConfig
from emu.devices.actuators import MAX_REVERT_S, About, SwitchedLoad
from emu.devices.interfaces import DeviceError, Settings, Transport
from emu.mqtt.link import Link

ANSWER_S = 3
MAX_BYTES = 10_000
UNTRUSTED = "is on a broker that is not on this computer and has no login. Set one in [mqtt]"
NO_METER = "measures no power, so emu could not tell a fault. Use a device that does"
STAYS_ON = "did not switch off"

Answer = dict[str, Any]


class _Conversation(Transport):
    def __init__(self, broker: Link, device: str, *answer_topics: str) -> None:
        super().__init__(writable=False)
        self.place, self.broker = device, broker
        self._answers: SimpleQueue[bytes] | None = None  # only while one is awaited
        for topic in answer_topics:
            broker.subscribe(topic, self._hear)

    def ask(self, topic: str, payload: str, fits: Callable[[Answer], object]) -> Answer:
        if self.broker.cause:
            raise DeviceError(self.broker.cause)
        self._answers = answers = SimpleQueue[bytes]()
        self.broker.publish(topic, payload)
        end_s = monotonic() + ANSWER_S
        try:
            while (left_s := end_s - monotonic()) > 0:
                with suppress(Empty, ValueError, RecursionError):
                    answer = json.loads(answers.get(timeout=left_s))
                    if isinstance(answer, dict) and fits(answer):
                        return answer
        finally:
            self._answers = None
        raise DeviceError(f"{self.place} does not answer. Check its name, and the broker's ACL")

    def check_trusted(self) -> None:
        if not self.broker.trusted:
            raise DeviceError(self.broker.cause or f"{self.place} {UNTRUSTED}")

    def close(self) -> None:
        """The broker's link is not its own."""

    def _hear(self, _topic: str, payload: bytes, retained: bool) -> None:
        if (answers := self._answers) and not retained and len(payload) <= MAX_BYTES:
            answers.put(payload)


class _MqttLoad(SwitchedLoad):
    link: _Conversation

    def __init__(self, config: DumpLoadConfig, link: _Conversation) -> None:
        super().__init__(link)
        self._config = config
        self._dims = str(config.preset).endswith("dimmer")

    def _check_may_switch(self) -> None:
        self.link.check_writable()
        self.link.check_trusted()

    def _percent(self, power_w: float) -> int:
        return clamp(round(100 * power_w / self._config.power_w), 1, 100)

    def _watts(self, value: object) -> float:
        if not isinstance(value, int | float) or not abs(value) < 1e6:
            raise DeviceError(f"{self.link.place} {NO_METER}")
        return float(value)


class Shelly(_MqttLoad):
    """Generation 2 and later. Each "on" carries its own timer."""

    def __init__(self, config: DumpLoadConfig, broker: Link, prefix: str) -> None:
        self._source = f"{prefix}/loads/{config.device}"
        super().__init__(config, _Conversation(broker, config.device or "", f"{self._source}/rpc"))

    def describe(self) -> About:
        self.link.check_trusted()
        self.read()
        settings = self._call("GetConfig")
        if settings.get("initial_state") == "restore_last" and not settings.get("auto_off"):
            cure = "In its settings, have it start switched off"
            return About(None, f"would come back on with no timer after a power cut. {cure}")
        if settings.get("auto_on"):
            return About(None, 'switches itself on again. Turn "Auto ON" off in its settings')
        return About(self._config.revert_s)

    def read(self) -> float:
        return self._watts(self._call("GetStatus").get("apower"))

    def command(self, power_w: float) -> None:
        self._check_may_switch()
        level = {"brightness": self._percent(power_w)} if self._dims else {}
        self._call("Set", on=True, toggle_after=self._config.revert_s, **level)
        if not self._call("GetStatus").get("timer_duration"):
            raise DeviceError(f"{self.link.place} did not start its timer. Update its firmware")

    def release(self, saved: Settings) -> None:
        self._check_may_switch()
        self._call("Set", on=False)  # with a timer it would come on again
        if self._call("GetStatus").get("output") is not False:
            raise DeviceError(f"{self.link.place} {STAYS_ON}")

    def _call(self, method: str, **parameters: object) -> Answer:
        number = secrets.randbelow(2**31)  # the doctor may be asking at the same time
        request = {
            "id": number,
            "src": self._source,
            "method": f"{'Light' if self._dims else 'Switch'}.{method}",
            "params": {"id": self._config.channel, **parameters},
        }
        topic = f"{self._config.device}/rpc"
        answer = self.link.ask(topic, json.dumps(request), lambda got: got.get("id") == number)
        if "error" in answer:
            raise DeviceError(f"{self.link.place} refuses. Check preset and channel")
        return _table(answer.get("result"))


class Tasmota(_MqttLoad):
    """Its timer is the owner's PulseTime, which each "on" starts anew."""

    def __init__(self, config: DumpLoadConfig, broker: Link) -> None:
        answers = (f"stat/{config.device}/{ending}" for ending in ("RESULT", "STATUS10"))
        super().__init__(config, _Conversation(broker, config.device or "", *answers))
        self._number = config.channel + 1

    def describe(self) -> About:
        self.link.check_trusted()
        self.read()
        timer = f"PulseTime{self._number}"
        pulse = _table(self._ask(timer)).get("Set")
        # Up to 111 it counts tenths of a second, and from there seconds beyond 100.
        if not isinstance(pulse, int) or not 20 <= pulse <= MAX_REVERT_S + 100:
            return About(None, f"has no timer of 2 to 600 s. In its console, enter: {timer} 160")
        if self._ask("PowerOnState") in (4, 5):  # always on, and a timer that switches on
            return About(None, "would not stay off. In its console, enter: PowerOnState 0")
        if self._dims and self._ask("SaveData") not in ("OFF", 0):
            return About(None, "saves each level to flash. In its console, enter: SaveData 0")
        return About(pulse / 10 if pulse <= 111 else pulse - 100)

    def read(self) -> float:
        power = _table(_table(self._ask("Status", "10", "StatusSNS")).get("ENERGY")).get("Power")
        if isinstance(power, list):
            power = next(iter(power[self._config.channel :]), None)
        return self._watts(power)

    def command(self, power_w: float) -> None:
        self._check_may_switch()
        if self._dims:
            self._ask("Dimmer", str(self._percent(power_w)))
        self._switch("1")
        if not _table(self._ask(f"PulseTime{self._number}")).get("Remaining"):
            raise DeviceError(f"{self.link.place} did not start its timer. Check its PulseTime")

    def release(self, saved: Settings) -> None:
        self._check_may_switch()
        if self._switch("0") in ("ON", "1"):
            raise DeviceError(f"{self.link.place} {STAYS_ON}")

    def _switch(self, state: str) -> str:
        """A device with one relay leaves the number out of its answer."""
        return str(
            self._ask(f"Power{self._number}", state, f"POWER{self._number}", "POWER")
        ).upper()

    def _ask(self, command: str, payload: str = "", *keys: str) -> object:
        wanted = set(keys or [command])
        topic = f"cmnd/{self._config.device}/{command}"
        answer = self.link.ask(topic, payload, lambda got: got.keys() & wanted)
        return answer[max(answer.keys() & wanted)]


def _table(value: object) -> Answer:
    return value if isinstance(value, dict) else {}
