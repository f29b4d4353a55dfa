"""A dump load, or a limit on the panels, through Home Assistant's entities.

No entity has a timer, so emu keeps one running in Home Assistant. The automations in
deploy/home-assistant/emu-away.yaml act when it runs out.
"""

import time

from emu.config.away import DumpLoadConfig
from emu.config.home_assistant import POWER, SWITCHES, HomeAssistantConfig, Step
from emu.config.solar_limit import SolarLimitConfig
from emu.devices.actuators import About, AppliesTo, SolarLimit, SwitchedLoad
from emu.devices.interfaces import Settings, Transport
from emu.devices.takeover import FLASH_WEAR
from emu.homeassistant.client import Client, HomeAssistantError
from emu.homeassistant.states import MISSING, NO_STATE, WATTS, EntityState, number_or_nan, watts
from emu.homeassistant.steps import Call, call_for, setting
from emu.mqtt.payload import NoReading

READ_BACK_S = 10


class _WatchedEntity(Transport):
    """An entity that emu sets, and the timer, switch and automation of its watchdog."""

    def __init__(
        self, home: HomeAssistantConfig, entity: str, watchdog: str, revert_s: int, *others: str
    ) -> None:
        super().__init__(writable=False)
        self.place = self._entity = entity
        self._revert_s = revert_s
        self._helpers = [f"{kind}.{watchdog}" for kind in ("timer", "input_boolean", "automation")]
        self.client = Client(home, [entity, *self._helpers, *others])

    def look(self) -> EntityState:
        self.client.call("ping")  # the answer comes after every change so far
        found = self.client.states.get(self._entity)
        if found is None or found.state in NO_STATE:
            raise HomeAssistantError(f"{self._entity}: {f'is {found.state}' if found else MISSING}")
        return found

    def watchdog_problem(self) -> str:
        states = [self.client.states.get(helper) for helper in self._helpers]
        for helper, found in zip(self._helpers, states, strict=True):
            if found is None or found.state == "unavailable":
                return f"{helper} is missing"
        return "" if states[2] and states[2].state == "on" else f"{self._helpers[2]} is turned off"

    def call_for(self, power_w: float, full_w: float | None) -> Call:
        """A number in percent is of `full_w`."""
        found = self.look()
        if self._entity.partition(".")[0] in SWITCHES:
            return setting(self._entity, "on" if power_w else "off")
        if found.unit not in WATTS and not (found.unit == "%" and full_w):
            cure = "Set rating_w" if found.unit == "%" else "Name a number in W, kW or %"
            raise HomeAssistantError(f"{self._entity}: emu cannot tell its scale. {cure}")
        scale = 100 / full_w if full_w and found.unit == "%" else 1
        least = number_or_nan(found.attributes.get("min")) * WATTS.get(found.unit, 1) / scale
        step = Step(entity=self._entity, value=POWER, scale=scale)
        return call_for(step, least if power_w < least else power_w, found)

    def hold(self, call: Call) -> None:
        if not self.watchdog_problem():
            timer, armed, _ = self._helpers
            self._perform(Call("timer.start", {"entity_id": timer, "duration": self._revert_s}))
            self._change(setting(armed, "on"))
        self._change(call)

    def let_go(self, call: Call) -> None:
        self._change(call)
        if not self.watchdog_problem():
            timer, armed, _ = self._helpers
            self._change(setting(armed, "off"))
            self._perform(Call("timer.cancel", {"entity_id": timer}))

    def close(self) -> None:
        self.client.close()

    def _change(self, call: Call) -> None:
        def done() -> bool:
            return call.done(self.client.states.get(call.entity or ""))

        if not done():
            self._perform(call)
        end_s = time.monotonic() + READ_BACK_S
        while not done():
            if self.client.receive(end_s - time.monotonic()) is None:
                raise HomeAssistantError(f"{call.entity}: does not show what was set")

    def _perform(self, call: Call) -> None:
        self.check_writable()
        domain, _, service = call.service.partition(".")
        self.client.call(
            "call_service", READ_BACK_S, domain=domain, service=service, service_data=call.data
        )


class EntityLoad(SwitchedLoad):
    link: _WatchedEntity
    write_s = 5

    def __init__(self, home: HomeAssistantConfig, config: DumpLoadConfig) -> None:
        self._config, self._sensor = config, config.power_entity or ""
        watched = (config.entity or "", config.watchdog, config.revert_s, self._sensor)
        super().__init__(_WatchedEntity(home, *watched))

    def describe(self) -> About:
        self.link.call_for(0, self._config.power_w)
        self.read()
        if problem := self.link.watchdog_problem():
            return About(None, f"has no timer, since {problem}. See docs/away.md")
        return About(self._config.revert_s)

    def read(self) -> float:
        self.link.look()
        try:
            return watts(self.link.client.states.get(self._sensor))
        except NoReading as reason:
            raise HomeAssistantError(f"{self._sensor}: {reason}") from None

    def command(self, power_w: float) -> None:
        call = self.link.call_for(power_w, self._config.power_w)
        if problem := self.link.watchdog_problem():
            raise HomeAssistantError(f"has no timer, since {problem}")
        self.link.hold(call)

    def release(self, saved: Settings) -> None:
        self.link.let_go(self.link.call_for(0, self._config.power_w))


class EntityLimit(SolarLimit):
    link: _WatchedEntity

    def __init__(self, home: HomeAssistantConfig, config: SolarLimitConfig) -> None:
        super().__init__(
            _WatchedEntity(home, config.entity or "", config.watchdog, config.revert_s)
        )
        self._config, self.write_s = config, config.write_s
        self.applies_to = AppliesTo.OUTPUT if config.hybrid else AppliesTo.SOLAR
        self._owners = 0.0

    def describe(self) -> About:
        self.link.call_for(0, self._config.rating_w)
        revert_s = None if self.link.watchdog_problem() else self._config.revert_s
        if self._config.accept_flash_wear:
            return About(revert_s)
        return About(revert_s, f"{FLASH_WEAR} Set accept_flash_wear = true in [solar.limit]")

    def owner_settings(self) -> Settings:
        state = self.link.look().state
        self._owners = number_or_nan(state)
        return {"state": state}

    def command(self, power_w: float) -> None:
        call = self.link.call_for(power_w, self._config.rating_w)
        if (problem := self.link.watchdog_problem()) and not self.accept_no_fallback:
            raise HomeAssistantError(f"has no timer, since {problem}")
        # The owner's own limit may be one that the grid demands.
        lowest = min(float(call.state or 0), self._owners)
        self.link.hold(setting(str(self.link.place), str(lowest)))

    def release(self, saved: Settings) -> None:
        state = saved.get("state", self.link.look().attributes.get("max", 100))
        self.link.let_go(setting(str(self.link.place), str(state)))
