"""The sections `[away]` and `[[dump_loads]]`: how emu may hide that nobody is home."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from emu.config.devices import Unit
from emu.config.home_assistant import NUMBERS, SWITCHES, EntityId
from emu.config.mqtt import Channel, Topic
from emu.config.section import Host, NotNegative, Port, Positive, Section
from emu.config.solar_limit import RevertTime, WatchdogName

MAX_DUMP_LOADS = 8
USUAL_HOURS_A_DAY = 12

LoadPreset = Literal["shelly-gen2", "shelly-gen2-dimmer", "tasmota", "tasmota-dimmer", "my-pv"]
LeastTime = Annotated[float, Field(ge=0, le=3600)]
_RELAYS = ("shelly-gen2", "tasmota")
_OVER_MQTT, _OVER_MODBUS = {"device", "channel"}, {"host", "port", "unit", "scale"}
_IN_HOME_ASSISTANT = {"entity", "power_entity", "watchdog"}


class PresenceConfig(Section):
    """Somebody is in while it is above 0, "on" or "home"."""

    entity: EntityId | None = None
    topic: Topic | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.entity is None) == (self.topic is None):
            raise ValueError('needs an entity or a topic, as in { entity = "zone.home" }')
        return self


class AwayConfig(Section):
    curtail_solar: bool = False
    budget_per_day: NotNegative | None = None
    presence: PresenceConfig | None = None


class DumpLoadConfig(Section):
    name: Annotated[str, Field(min_length=1, max_length=100)]
    power_w: Annotated[float, Field(gt=0, le=50_000)]
    on_off: bool = False  # a relay, which gives all of `power_w` or nothing
    useful: bool = False  # its energy is not wasted, as with heating in winter
    storage_wh: Positive | None = None  # makes it a tank, which fills, and is useful
    standing_loss_w: NotNegative = 0
    preset: LoadPreset | None = None
    device: Topic | None = None
    channel: Channel = 0
    host: Host | None = None
    port: Port = 502
    unit: Unit = 1
    scale: Annotated[float, Field(gt=0, le=20)] = 1  # multiplies the set point
    entity: EntityId | None = None
    power_entity: EntityId | None = None
    watchdog: WatchdogName = "emu_dump_load"
    revert_s: RevertTime = 60  # where it is emu that sets the timer
    min_on_s: LeastTime = 60
    min_off_s: LeastTime = 60
    max_wh_per_day: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _a_relay_is_on_or_off(cls, keys: object) -> object:
        if not isinstance(keys, dict):
            return keys
        domain = str(keys.get("entity")).partition(".")[0]
        return (
            keys | {"on_off": True} if keys.get("preset") in _RELAYS or domain in SWITCHES else keys
        )

    @model_validator(mode="after")
    def _one_device(self) -> Self:
        allowed: set[str] = set()
        if self.preset == "my-pv":
            allowed = _OVER_MODBUS
            if not self.host:
                raise ValueError('needs its address, as in host = "192.168.1.30"')
        elif self.preset:
            allowed = _OVER_MQTT
            if not self.device:
                raise ValueError(f'needs the name that {self.preset} goes by. Set device = "..."')
        elif self.entity:
            allowed = _IN_HOME_ASSISTANT
            if self.entity.partition(".")[0] not in (*SWITCHES, *NUMBERS):
                raise ValueError("has an entity that emu cannot set. Name a switch or a number")
            if not self.power_entity:
                raise ValueError("needs power_entity, the sensor of what the load draws")
        given = self.model_dump(exclude_defaults=True).keys()
        if stray := given & (_OVER_MQTT | _OVER_MODBUS | _IN_HOME_ASSISTANT) - allowed:
            cure = "Take it out" if allowed else "Set preset or entity too"
            raise ValueError(f"has {min(stray)}, which does not go with its other keys. {cure}")
        return self

    @property
    def daily_cap_wh(self) -> float:
        return self.max_wh_per_day or USUAL_HOURS_A_DAY * self.power_w

    @model_validator(mode="after")
    def _loss_of_a_tank(self) -> Self:
        if self.standing_loss_w and self.storage_wh is None:
            raise ValueError("has a standing loss, as only a tank has. Set storage_wh too")
        return self

    @property
    def is_useful(self) -> bool:
        return self.useful or self.storage_wh is not None
