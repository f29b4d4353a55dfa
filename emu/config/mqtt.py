"""The section `[mqtt]`, and the sources of power readings."""

from itertools import product
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, Field, PlainValidator, TypeAdapter, model_validator

from emu.config.home_assistant import EntityId
from emu.config.section import ConfigPath, Host, Port, Positive, Section

PresetName = Literal[
    "plain",
    "tasmota",
    "shelly-gen1",
    "shelly-gen1-em",
    "shelly-3em",
    "shelly-gen2",
    "shelly-pro-3em",
    "zigbee2mqtt",
    "esphome",
    "homeassistant",
    "dsmr",
    "dsmr-json",
    "evcc",
]
MAX_TERMS = 12
_MQTT_KEYS = {"preset", "device", "channel", "topic", "path", "availability_topic"}
_MQTT_KEYS |= {"export_topic", "export_path"}


def _one_topic(topic: str) -> str:
    if "#" in topic or "+" in topic or not topic.isprintable():
        raise ValueError("must name one topic. Take out any +, # or control character")
    return topic


Topic = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_one_topic)]
Prefix = Annotated[Topic, AfterValidator(lambda topic: topic.rstrip("/"))]
JsonPath = Annotated[str, Field(max_length=200)]  # as in ENERGY.Power
Channel = Annotated[int, Field(ge=0, le=99)]
Place = tuple[str | None, str | None]  # a topic and a path; None for the preset's own
Item = TypeVar("Item")


def _one_or_list(item: Any) -> PlainValidator:
    """Unlike a union, it reports a mistake once, for the form that was written."""

    def check(value: object) -> object:
        several = Annotated[tuple[item, ...], Field(max_length=MAX_TERMS)]
        kind = several if isinstance(value, list | tuple) else item | None
        return TypeAdapter(kind).validate_python(value)

    return PlainValidator(check)


def listed(value: Item | tuple[Item, ...] | None) -> tuple[Item, ...]:
    return value if isinstance(value, tuple) else () if value is None else (value,)


Entities = Annotated[str | tuple[str, ...] | None, _one_or_list(EntityId)]
Topics = Annotated[str | tuple[str, ...] | None, _one_or_list(Topic)]
Paths = Annotated[str | tuple[str, ...] | None, _one_or_list(JsonPath)]
Channels = Annotated[int | tuple[int, ...] | None, _one_or_list(Channel)]


class MqttConfig(Section):
    host: Host = "127.0.0.1"
    port: Port | None = None  # 1883, or 8883 with TLS
    username: str | None = None
    password_file: ConfigPath | None = None
    password_credential: Annotated[str, Field(pattern=r"^[\w.-]+$")] | None = None  # systemd's
    tls: bool = False
    ca_file: ConfigPath | None = None  # by default the system's authorities
    cert_file: ConfigPath | None = None
    key_file: ConfigPath | None = None
    prefix: Prefix = "emu"
    state_interval_s: Annotated[float, Field(ge=0.05, le=60)] = 1
    discovery: bool = True
    discovery_per_entity: bool = True  # does nothing, but stored configs hold it
    discovery_prefix: Prefix = "homeassistant"

    @model_validator(mode="before")
    @classmethod
    def _no_password_here(cls, keys: object) -> object:
        if isinstance(keys, dict) and "password" in keys:
            raise ValueError("takes no password. Put it in a file, and name that in password_file")
        return keys

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.password_file and self.password_credential:
            raise ValueError("has two passwords. Keep password_file or password_credential")
        if (self.password_file or self.password_credential) and not self.username:
            raise ValueError("has a password but no user. Set username")
        if (self.ca_file or self.cert_file or self.key_file) and not self.tls:
            raise ValueError("names a certificate, but TLS is off. Set tls = true")
        if self.key_file and not self.cert_file:
            raise ValueError("has a key without its certificate. Set cert_file")
        return self

    @property
    def has_login(self) -> bool:
        """A name alone is none: anyone can give it."""
        return bool(self.password_file or self.password_credential or self.cert_file)

    @property
    def broker_port(self) -> int:
        return self.port or (8883 if self.tls else 1883)


class SourceConfig(Section):
    """Where a reading comes from: an entity of Home Assistant, or MQTT.

    Over MQTT, each key that is set overrides the preset. The powers of a list add up.
    """

    entity: Entities = None
    export_entity: Entities = None  # where a meter reports each way apart
    preset: PresetName = "plain"
    device: Topic | None = None  # the name from which the preset makes its topics
    channel: Channels = None
    topic: Topics = None
    path: Paths = None
    export_topic: Topics = None
    export_path: Paths = None
    scale: float | None = None  # to watts
    availability_topic: Topic | None = None
    stale_s: Positive | None = None  # the longest silence after any reading
    hold_s: Positive = 600  # the longest silence after a reading that says "on"
    max_w: Positive | None = None  # more than this is a fault

    @property
    def imports(self) -> list[Place]:
        return _places(listed(self.topic), listed(self.path))

    @property
    def exports(self) -> list[Place]:
        if not (self.export_topic or self.export_path):
            return []
        return _places(
            listed(self.export_topic or self.topic), listed(self.export_path or self.path)
        )

    @model_validator(mode="after")
    def _each_term_once(self) -> Self:
        imports, exports = self.imports, self.exports
        entities = listed(self.entity) + listed(self.export_entity)
        for terms in (imports + exports, entities, listed(self.channel)):
            if len(set(terms)) < len(terms):
                raise ValueError("would count one reading twice. Name each only once")
        if len(listed(self.channel)) > 1 and (self.topic or self.path or exports):
            raise ValueError("has several channels beside a topic or path. List those instead")
        return self

    @model_validator(mode="after")
    def _findable(self) -> Self:
        if self.scale == 0:
            raise ValueError("has a scale of 0. Use 1 for watts and 1000 for kilowatts")
        if self.export_entity and not self.entity:
            raise ValueError("has export_entity alone. Set entity to the power that is imported")
        if self.entity:
            if over_mqtt := sorted(self.model_dump(exclude_defaults=True).keys() & _MQTT_KEYS):
                raise ValueError(f"has an entity and MQTT's {over_mqtt[0]}. Keep one of them")
            return self
        if self.preset == "plain" and self.device:
            raise ValueError('has a device, but no preset. Name its make, as in preset = "tasmota"')
        if self.preset == "plain" and not self.topic:
            raise ValueError(
                'needs a topic, as in topic = "home/kettle/power", or a preset, or an entity'
            )
        if not (self.topic or self.device or self.preset.startswith(("dsmr", "evcc"))):
            raise ValueError(f'needs the name that {self.preset} goes by. Set device = "..."')
        if self.preset == "evcc" and 0 in listed(self.channel):
            raise ValueError("has channel 0, but evcc counts its charging points from 1")
        if self.preset in ("esphome", "homeassistant") and self.device and "/" not in self.device:
            raise ValueError('needs both parts in device, as in "PREFIX/kettle_power"')
        return self


def _places(topics: tuple[str, ...], paths: tuple[str, ...]) -> list[Place]:
    if min(len(topics), len(paths)) <= 1:
        return list(product(topics or [None], paths or [None]))
    if len(topics) != len(paths):
        raise ValueError("needs one path for all its topics, or one for each")
    return list(zip(topics, paths, strict=True))
