"""Simulated heaters, behind my-PV's Modbus, Shelly's RPC and Tasmota's commands.

After evcc's driver for my-PV, Shelly's API documentation and Tasmota's source.
"""

import json
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, get_args

from emu.config.away import LoadPreset
from emu.errors import EmuError
from emu.mqtt.link import Link
from emu.simulator.devices.device import Cell, Device, Key, Nameplate, Sensed

MY_PV_UNIT = 121
TIMER_S = 60  # where it is a setting of the device's
TASMOTA_COMMANDS = ("Power1", "PulseTime1", "PowerOnState", "SaveData", "Dimmer", "Status")

Answer = dict[str, Any]


def parse_dump_load(text: str) -> tuple[str, float]:
    preset, _, rating = text.partition("=")
    with suppress(ValueError):
        if preset in get_args(LoadPreset) and 0 < float(rating) <= 50_000:
            return preset, float(rating)
    presets = ", ".join(get_args(LoadPreset))
    raise EmuError(f"--dump-load {text}: write PRESET=W, up to 50000, with one of {presets}.")


def keys_of(preset: str, port: int) -> str:
    """By which a config finds it."""
    place = f"port = {port}, unit = {MY_PV_UNIT}" if preset == "my-pv" else f'device = "{preset}"'
    return f'preset = "{preset}", {place}'


class Heater:
    def __init__(self, rating_w: float) -> None:
        self.rating_w = rating_w
        self.reset()

    def reset(self) -> None:
        self.element_w = self.rating_w  # 0 once its thermostat has opened
        self.on, self.level = False, 1.0
        self.timer_s: float = TIMER_S  # 0 is none
        self.deadline_s = math.inf
        self.start_state = "off"  # after a power cut

    @property
    def draws_w(self) -> float:
        return self.on * self.level * self.element_w

    def switch(self, on: bool, now_s: float, timer_s: float) -> None:
        self.on, self.deadline_s = on, now_s + timer_s if timer_s else math.inf

    def expire(self) -> None:
        self.on = not self.on


class MyPv(Device):
    POWER, TIMEOUT = Cell(MY_PV_UNIT, 1000), Cell(MY_PV_UNIT, 1004)

    def __init__(self, nameplate: Nameplate, heater: Heater) -> None:
        self._heater = heater
        super().__init__(nameplate)

    def boot(self) -> None:
        self.setting(self.POWER, 0)
        self.store((self.TIMEOUT, self._heater.timer_s))
        self.blank(self.POWER, 1004)

    def show(self, sensed: Sensed, now_s: float) -> None:
        self.put(self.POWER, self._heater.draws_w)
        self.put(self.TIMEOUT, self._heater.timer_s)

    def written(self, keys: list[Key], now_s: float) -> None:
        heater = self._heater
        if keys == self.TIMEOUT.keys:
            heater.timer_s = self.get(self.TIMEOUT)
            return
        heater.level = min(self.get(self.POWER) / heater.rating_w, 1)
        heater.switch(heater.level > 0, now_s, heater.timer_s * (heater.level > 0))


class MqttSwitches:
    """Each goes by the name of its preset. `operate` runs an action at the home's time."""

    def __init__(
        self,
        link: Link,
        heaters: Mapping[str, Heater],
        operate: Callable[[Callable[[float], Answer]], Answer],
    ) -> None:
        self.link, self._operate = link, operate
        for name, heater in heaters.items():
            if name.startswith("shelly"):
                self.link.subscribe(f"{name}/rpc", partial(self._hear_shelly, name, heater))
            for command in TASMOTA_COMMANDS * name.startswith("tasmota"):
                hear = partial(self._hear_tasmota, name, heater, command)
                self.link.subscribe(f"cmnd/{name}/{command}", hear)

    def _hear_shelly(self, name: str, heater: Heater, _: str, payload: bytes, __: bool) -> None:
        component = "Light" if name.endswith("dimmer") else "Switch"
        with suppress(ValueError, KeyError, TypeError, AttributeError):
            request = json.loads(payload)
            answer = self._operate(partial(_shelly, heater, component, request))
            frame = {"id": request["id"], "src": name, "dst": request["src"], **answer}
            self.link.publish(f"{request['src']}/rpc", json.dumps(frame))

    def _hear_tasmota(
        self, name: str, heater: Heater, command: str, _: str, payload: bytes, __: bool
    ) -> None:
        with suppress(ValueError):
            answer = self._operate(partial(_tasmota, heater, command, payload.decode().upper()))
            ending = "STATUS10" if command == "Status" else "RESULT"
            self.link.publish(f"stat/{name}/{ending}", json.dumps(answer))


def _shelly(heater: Heater, component: str, request: Answer, now_s: float) -> Answer:
    asked, _, method = request["method"].partition(".")
    parameters = request["params"]
    if asked != component or method not in ("Set", "GetStatus", "GetConfig") or parameters["id"]:
        return {"error": {"code": 404, "message": f"No handler for {request['method']}"}}
    if method == "GetConfig":
        settings = {"initial_state": heater.start_state, "auto_on": False, "auto_off": False}
        return {"result": {"id": 0, **settings}}
    if method == "Set":
        was_on, heater.level = heater.on, parameters.get("brightness", 100 * heater.level) / 100
        timer_s = parameters.get("toggle_after", 0) if heater.timer_s else 0
        heater.switch(bool(parameters["on"]), now_s, timer_s)
        return {"result": {"was_on": was_on} if component == "Switch" else None}
    status = {"id": 0, "output": heater.on, "apower": heater.draws_w}
    if heater.deadline_s < math.inf:
        status |= {"timer_started_at": now_s, "timer_duration": heater.deadline_s - now_s}
    return {"result": status}


def _tasmota(heater: Heater, command: str, value: str, now_s: float) -> Answer:
    def pulse(seconds: float) -> int:
        return math.ceil(seconds * 10 if seconds <= 11.1 else seconds + 100)

    if command == "Status":
        return {"StatusSNS": {"ENERGY": {"Power": round(heater.draws_w)}}}
    if command == "PulseTime1":
        if value:
            heater.timer_s = int(value) / 10 if int(value) <= 111 else int(value) - 100
        left_s = heater.deadline_s - now_s if heater.deadline_s < math.inf else 0
        return {command: {"Set": pulse(heater.timer_s), "Remaining": pulse(left_s)}}
    if command in ("PowerOnState", "SaveData"):
        return {command: "OFF" if command == "SaveData" else 0}
    if command == "Dimmer" and value:
        heater.level = int(value) / 100
    elif value:
        on = value in ("1", "ON")
        heater.switch(on, now_s, heater.timer_s * on)
    level = {"Dimmer": round(100 * heater.level)} if command == "Dimmer" else {}
    return {"POWER": "ON" if heater.on else "OFF", **level}
