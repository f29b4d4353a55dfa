"""A battery driven through Home Assistant's entities and services.

Nothing on this path has a watchdog of its own, so emu keeps a timer running in Home Assistant,
and deploy/home-assistant/emu-watchdog.yaml hands the battery back when that runs out.
"""

import math
import time
from collections.abc import Callable, Mapping, Sequence

from emu.config.devices import InverterConfig
from emu.config.home_assistant import BUTTONS, EntityBatteryConfig, HomeAssistantConfig, Step
from emu.devices.interfaces import Description, Inverter, InverterReading, Pace, Transport
from emu.devices.takeover import unaccepted
from emu.homeassistant.client import Client, HomeAssistantError, Refused
from emu.homeassistant.states import NO_STATE, number, watts
from emu.homeassistant.steps import Call, call_for, setting
from emu.homeassistant.write_budget import WriteBudget
from emu.mqtt.payload import NoReading
from emu.saved import Memory

TIMER = "timer.emu_watchdog"
HAS_BATTERY = "input_boolean.emu_has_battery"
AUTOMATION = "automation.emu_watchdog"
HAND_BACK = "script.emu_hand_back"
WATCHDOG = (TIMER, HAS_BATTERY, AUTOMATION, HAND_BACK)


class _Link(Transport):
    def __init__(self, client: Client, writable: bool) -> None:
        super().__init__(writable=writable)
        self.place = client.place
        self._client = client
        client.on_hang_up = self._hung_up

    def close(self) -> None:
        self._client.close()

    def _hung_up(self) -> None:
        self.hang_ups += 1


class EntityBattery(Inverter):
    def __init__(
        self,
        connection: HomeAssistantConfig,
        battery: EntityBatteryConfig,
        inverter: InverterConfig,
        *,
        writable: bool = False,
        monotonic: Callable[[], float] = time.monotonic,
    ) -> None:
        self._config = battery
        self._inverter = inverter
        self._monotonic = monotonic
        steps = battery.take + battery.command + battery.charge + battery.discharge + battery.idle
        self._settings = list(
            dict.fromkeys(s.entity for s in steps if s.entity and s.domain not in BUTTONS)
        )
        named = [battery.power, battery.state_of_charge, *WATCHDOG]
        named += [step.entity for step in steps + battery.release]
        self._client = Client(connection, filter(None, named))
        super().__init__(_Link(self._client, writable))
        keep_alive_s = min(inverter.revert_s, battery.repeat_s or math.inf) / 3
        self.pace = Pace(battery.write_s, keep_alive_s)
        # Room is kept to take control and command once, and for a release, which is never refused.
        longest = max(map(len, (battery.command, battery.charge, battery.discharge, battery.idle)))
        kept = len(battery.take) + longest + len(battery.release) + len(self._settings)
        self._writes = WriteBudget(battery.max_writes_per_day - kept)
        self._asked_w = 0.0
        self._written_w: float | None = None
        self._written_s = -math.inf

    def describe(self) -> Description:
        self._refresh()
        name = f"{self._config.power} in {self._client.place}"
        risks = self._unaccepted()
        if self._watchdog_problem():
            return Description(name, None, "It keeps the last command.", unaccepted=risks)
        revert_s = self._inverter.revert_s
        fallback = f"Home Assistant, if it is running, hands it back after {revert_s} s."
        return Description(name, revert_s, fallback, unaccepted=risks)

    def read(self) -> InverterReading:
        self._refresh()
        config, states = self._config, self._client.states
        entity = config.power
        try:
            power_w = watts(states.get(entity)) * config.power_scale
            soc_pct = None
            if config.state_of_charge:
                entity = config.state_of_charge
                soc_pct = number(states.get(entity))
        except NoReading as reason:
            raise HomeAssistantError(f"{entity}: {reason}") from None
        sign = -1 if self._inverter.flip_reading else 1
        return InverterReading(sign * power_w, soc_pct, self._in_control(), inhibit=self._inhibit())

    def in_control(self) -> bool | None:
        self._refresh()
        return self._in_control()

    def remember(self) -> Memory:
        return self._writes.remember(self._monotonic(), time.time())

    def recall(self, memory: Memory) -> None:
        self._writes.recall(memory, self._monotonic(), time.time())

    def owner_settings(self) -> dict[str, int | str]:
        self._refresh()
        self._check_allowed()  # here too, since a failed `take` is followed by a release's writes
        if self._state(HAS_BATTERY) == "on":  # then they are an earlier emu's
            return {}
        states = {entity: self._state(entity) for entity in self._settings}
        return {entity: state for entity, state in states.items() if state not in NO_STATE}

    def take(self) -> None:
        self._refresh()
        self._check_allowed()
        self._written_w, self._asked_w = None, 0.0
        if self._has_helpers():
            self._feed_watchdog()
            self._perform(setting(HAS_BATTERY, "on"))
        # Where it can be set beforehand, so that an old set point does not act for a moment.
        for step in self._config.command:
            if step.has_power and step.entity and self._state(step.entity) not in NO_STATE:
                self._run([step])
        self._run(self._config.take)
        self._write(0)
        self._feed_watchdog()

    def command(self, power_w: float) -> None:
        self._asked_w, last_w = power_w, self._written_w
        # To stop or turn round is always written: it may be a limit that asks for it.
        same_way = last_w is not None and power_w * last_w > 0
        if power_w == last_w or (
            same_way and abs(power_w - (last_w or 0)) < self._config.deadband_w
        ):
            return
        self._refresh()
        self._check_allowed()
        self._write(power_w)

    def keep_alive(self) -> None:
        self._refresh()
        self._check_allowed()
        self._feed_watchdog()
        due_s = self._written_s + (self._config.repeat_s or math.inf) - self.pace.keep_alive_s
        if self._monotonic() >= due_s:
            self._write(self._asked_w, again=True)
        elif self._written_w is not None and not self._shows(*self._steps_for(self._written_w)):
            self._write(self._asked_w)

    def release(self, saved: Mapping[str, int | str] | None = None) -> None:
        self._refresh()
        self._written_w = None
        # Without the helpers nothing tells who has the battery, so consent decides.
        unsure = self._in_control() is None and self._config.allow_control
        if saved is None and not (unsure or self._state(HAS_BATTERY) == "on"):
            return
        # A call to an entity that is away reports success, so the integration must be up.
        self._wait_for(self._config.power, lambda: self._state(self._config.power) not in NO_STATE)
        failures = []
        for step in self._config.release:  # one that fails must not keep the others from running
            try:
                self._run([step])
            except HomeAssistantError as error:
                failures.append(error)
                self._refresh()
        if failures:
            raise failures[0]
        for entity in reversed(self._settings):  # the mode last, as it may hide the others
            if saved and entity in saved and self._state(entity) not in NO_STATE:
                self._change(setting(entity, str(saved[entity])))
        if self._has_helpers():
            self._perform(setting(HAS_BATTERY, "off"))
            self._perform(Call("timer.cancel", {"entity_id": TIMER}))

    def _steps_for(self, power_w: float) -> tuple[list[Step], float]:
        """The steps of a command, and the power that they are given."""
        config = self._config
        power_w = -power_w if self._inverter.flip_command else power_w
        if config.command:
            return config.command, power_w
        if power_w == 0 and config.idle:
            return config.idle, 0
        return (config.charge if power_w >= 0 else config.discharge), abs(power_w)

    def _write(self, power_w: float, again: bool = False) -> None:
        steps, step_w = self._steps_for(power_w)
        self._written_w = None
        self._run(steps, step_w, again)
        self._written_w, self._written_s = power_w, self._monotonic()

    def _run(self, steps: Sequence[Step], power_w: float = 0, again: bool = False) -> None:
        for step in steps:
            if entity := step.entity:
                # Some appear only once an earlier step has set the mode.
                self._wait_for(entity, lambda: self._state(entity) != "unavailable")
            self._change(call_for(step, power_w, self._client.states.get(entity or "")), again)

    def _change(self, call: Call, again: bool = False) -> None:
        """A write that reaches the device, unless its entity shows that already."""
        if again or not call.done(self._client.states.get(call.entity or "")):
            self.link.check_writable()
            self._writes.count(self._monotonic())
            self._perform(call)

    def _perform(self, call: Call) -> None:
        self.link.check_writable()
        domain, _, service = call.service.partition(".")
        timeout_s = self._config.read_back_s
        try:
            self._client.call(
                "call_service", timeout_s, domain=domain, service=service, service_data=call.data
            )
        except Refused as refusal:
            # Which step it was would tell the log whether the battery charges or discharges.
            raise HomeAssistantError(
                f"{self._client.place}: refused a step ({refusal.code}). Try each step of "
                "[home_assistant.battery] in its developer tools"
            ) from None
        if (entity := call.entity) and call.state is not None:
            self._wait_for(entity, lambda: call.done(self._client.states.get(entity)))

    def _wait_for(self, entity: str, ready: Callable[[], bool]) -> None:
        end_s = time.monotonic() + self._config.read_back_s
        while not ready():
            if entity not in self._client.states:
                raise HomeAssistantError(f"{entity}: Home Assistant has no such entity")
            if time.monotonic() >= end_s:
                raise HomeAssistantError(
                    f"{entity}: is {self._state(entity)}. Check its integration"
                    if self._state(entity) in NO_STATE
                    else f"{entity}: does not show what was set. If it is slow, raise read_back_s"
                )
            self._client.receive(end_s - time.monotonic())

    def _feed_watchdog(self) -> None:
        if self._has_helpers():
            data = {"entity_id": TIMER, "duration": self._inverter.revert_s}
            self._perform(Call("timer.start", data, TIMER, "active"))

    def _check_allowed(self) -> None:
        if reason := self._inhibit():
            raise HomeAssistantError(reason)

    def _inhibit(self) -> str:
        """Why emu may not command the battery now."""
        if not self._config.allow_control:
            return (
                "may only be read. To let emu drive it, read docs/home-assistant.md and set "
                "allow_control = true in [home_assistant.battery]"
            )
        if risks := self._unaccepted():
            return f"is only observed. {risks.rstrip('.')}"
        if not self._writes.allow(self._monotonic()):
            return (
                "has had its max_writes_per_day in the last 24 hours. "
                "Raise write_s or deadband_w in [home_assistant.battery]"
            )
        return ""

    def _unaccepted(self) -> str:
        """Home Assistant does not say which settings are kept in flash memory."""
        problem = self._watchdog_problem()
        lasting = problem and f"Install the watchdog as in docs/home-assistant.md: {problem}."
        return unaccepted(self._inverter, lasting, in_ram=False)

    def _watchdog_problem(self) -> str:
        for entity in WATCHDOG:
            if self._state(entity) == "unavailable":
                return f"{entity} is missing"
        return "" if self._state(AUTOMATION) == "on" else f"{AUTOMATION} is turned off"

    def _has_helpers(self) -> bool:
        return "unavailable" not in (self._state(TIMER), self._state(HAS_BATTERY))

    def _in_control(self) -> bool | None:
        if not self._shows(self._config.take):
            return False
        return self._state(HAS_BATTERY) == "on" if self._has_helpers() else None

    def _shows(self, steps: Sequence[Step], power_w: float = 0) -> bool:
        """Whether each entity that these steps set is as the last of them would leave it."""
        states = self._client.states
        calls = {s.entity: call_for(s, power_w, states.get(s.entity)) for s in steps if s.entity}
        return all(call.state is None or call.done(states.get(e)) for e, call in calls.items())

    def _state(self, entity: str) -> str:
        found = self._client.states.get(entity)
        return found.state if found else "unavailable"

    def _refresh(self) -> None:
        """The answer comes after every change so far, so the states are then up to date."""
        self._client.call("ping")
