"""The section `[home_assistant]`, and a battery that is driven through its entities."""

import re
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from emu.config.section import ConfigPath, NotNegative, Positive, Section

POWER = "{power_w}"  # in a step, this stands for the set point
NUMBERS = ("number", "input_number")
SELECTS = ("select", "input_select")
SWITCHES = ("switch", "input_boolean")
BUTTONS = ("button", "input_button")

_NAME = re.compile(r"[a-z0-9_]+\.[a-z0-9_]+")


def _entity_id(name: str) -> str:
    if not _NAME.fullmatch(name) or len(name) > 255:
        raise ValueError('must be the id of an entity, as in "sensor.grid_power"')
    return name


def _address(url: str) -> str:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https", "ws", "wss") and bool(parts.hostname)
        usable = usable and parts.port != 0 and url.isprintable() and " " not in url
    except ValueError:
        usable = False
    if not usable or parts.username or parts.query or parts.fragment:
        raise ValueError('must be an address alone, as in "http://homeassistant.local:8123"')
    return url.rstrip("/")


EntityId = Annotated[str, AfterValidator(_entity_id)]


class Step(Section):
    """Sets an entity, presses a button or calls a service."""

    entity: EntityId | None = None
    value: bool | float | str | None = None
    service: str | None = None
    data: dict[str, bool | int | float | str] = {}
    scale: float = 1  # multiplies the set point

    @property
    def domain(self) -> str:
        return (self.entity or self.service or "").partition(".")[0]

    @property
    def has_power(self) -> bool:
        return POWER in (self.value, *self.data.values())

    @model_validator(mode="after")
    def _doable(self) -> Self:
        if bool(self.entity) == bool(self.service):
            raise ValueError("needs either an entity to set or a service to call")
        if self.scale == 0:
            raise ValueError("has a scale of 0. Use 1, or -1 to turn the sign round")
        if self.service:
            if not _NAME.fullmatch(self.service) or self.value is not None:
                raise ValueError('must look like { service = "script.turn_on", data = { ... } }')
        elif self.data:
            raise ValueError("has data, which only a service takes. Give the entity a value")
        elif self.domain in NUMBERS:
            if not isinstance(self.value, float) and self.value != POWER:
                raise ValueError(f'sets a number. Give it a value, as in 500 or "{POWER}"')
        elif self.domain in SELECTS:
            if not isinstance(self.value, str) or self.value == POWER:
                raise ValueError('sets a select. Give it one of its options, as in value = "Auto"')
        elif self.domain in SWITCHES:
            if not isinstance(self.value, bool):
                raise ValueError("sets a switch. Give it value = true or value = false")
        elif self.domain not in BUTTONS:
            raise ValueError("cannot be set. Name a number, a select, a switch or a button")
        elif self.value is not None:
            raise ValueError("presses a button, which takes no value. Take that out")
        return self


class EntityBatteryConfig(Section):
    """How to read a battery and, with the steps, how to drive it."""

    power: EntityId
    power_scale: float = 1  # -1 where the entity is positive while the battery discharges
    state_of_charge: EntityId | None = None
    allow_control: bool = False
    max_writes_per_day: Annotated[int, Field(ge=10)] = 1000
    write_s: Annotated[float, Field(ge=0, le=300)] = 10  # the least time between commands
    deadband_w: NotNegative = 50  # a smaller change of the set point is not written
    read_back_s: Annotated[float, Field(gt=0, le=120)] = 10
    repeat_s: Positive | None = None  # for a command that expires
    take: list[Step] = []
    command: list[Step] = []  # for a set point with a sign; or the next three
    charge: list[Step] = []
    discharge: list[Step] = []
    idle: list[Step] = []
    release: list[Step] = []

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.power_scale == 0:
            raise ValueError("has a power_scale of 0. Use 1, or -1 to turn the sign round")
        if self.command and (self.charge or self.discharge or self.idle):
            raise ValueError("has two ways to command. Keep command, or charge and discharge")
        if any(step.has_power for step in self.take + self.release):
            raise ValueError(f'has "{POWER}" in take or release. Write a number there')
        if self.allow_control:
            ways = [self.command] if self.command else [self.charge, self.discharge]
            if not all(any(step.has_power for step in steps) for steps in ways):
                raise ValueError(
                    f'allows control, but does not say how. Put a step with "{POWER}" in command, '
                    "or in both charge and discharge"
                )
            if not self.release:
                raise ValueError("allows control, but has no way back. Add the steps of release")
        return self


class HomeAssistantConfig(Section):
    url: Annotated[str, AfterValidator(_address)]
    token_file: ConfigPath | None = None
    token_credential: Annotated[str, Field(pattern=r"^[\w.-]+$")] | None = None  # systemd's
    ca_file: ConfigPath | None = None  # by default the system's authorities
    battery: EntityBatteryConfig | None = None

    @model_validator(mode="before")
    @classmethod
    def _no_token_here(cls, keys: object) -> object:
        if isinstance(keys, dict) and "token" in keys:
            raise ValueError("takes no token. Put it in a file, and name that in token_file")
        return keys

    @model_validator(mode="after")
    def _one_token(self) -> Self:
        if bool(self.token_file) == bool(self.token_credential):
            raise ValueError("needs one token. Set either token_file or token_credential")
        return self

    @property
    def tls(self) -> bool:
        return urlsplit(self.url).scheme in ("https", "wss")

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def port(self) -> int:
        return urlsplit(self.url).port or (443 if self.tls else 80)
