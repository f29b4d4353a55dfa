"""The sections `[inverter]` and `[meter]`."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from emu.config.mqtt import SourceConfig
from emu.config.section import Host, Port, Section

SUNSPEC = "sunspec"
HOME_ASSISTANT = "home-assistant"  # no Modbus: its entities are in [home_assistant.battery]

Unit = Annotated[int, Field(ge=0, le=255)]
Baud = Annotated[int, Field(ge=300, le=1_000_000)]
Parity = Literal["none", "even", "odd"]
WordOrder = Literal["hi-lo", "lo-hi"]


class Connection(Section):
    """What is usual for a make, which its profile says. The defaults are SunSpec's."""

    port: Port = 502
    baud: Baud = 9600
    parity: Parity = "none"
    unit: Unit = 1
    other_units: dict[str, Unit | Annotated[list[Unit], Field(min_length=1)]] = {}  # or candidates
    word_order: WordOrder = "hi-lo"
    write_function: Literal[6, 16] = 16
    gap_s: Annotated[float, Field(ge=0, le=2)] = 0  # between two requests
    reconnect_s: Annotated[float, Field(ge=0, le=2)] = 0  # between two connections


class DeviceConfig(Section):
    """A Modbus device. What is left out comes from its profile."""

    profile: str | None = None  # "sunspec", a shipped profile's name, or a .toml file
    host: Host | None = None
    port: Port | None = None
    rtu_over_tcp: bool = False  # for a gateway that passes the serial line's frames on as they are
    serial_port: Annotated[str, Field(pattern=r"^(/|COM)")] | None = None
    baud: Baud | None = None
    parity: Parity | None = None
    stop_bits: Literal[1, 2] = 1
    unit: Unit | None = None
    other_units: dict[str, Unit] = {}  # by the names that the profile gives them
    word_order: WordOrder | None = None
    timeout_s: Annotated[float, Field(ge=0.05, le=10)] = 1
    poll_s: Annotated[float, Field(ge=0.05, le=10)] = 1
    flip_reading: bool = False

    @field_validator("profile")
    @classmethod
    def _beside_config(cls, profile: str | None, info: ValidationInfo) -> str | None:
        if profile and profile.endswith(".toml"):
            return str((info.context or {}).get("folder", Path()) / Path(profile).expanduser())
        return profile

    @model_validator(mode="after")
    def _one_connection(self) -> Self:
        if self.host and self.serial_port:
            raise ValueError("has two connections. Keep host for TCP, or serial_port for RTU")
        if self.port and not self.host:
            raise ValueError("has a port but no host. Set host, or take out port")
        if self.rtu_over_tcp and not self.host:
            raise ValueError("has rtu_over_tcp but no host. Set the gateway's, or take that out")
        if (self.baud or self.parity) and not self.serial_port:
            raise ValueError("has baud or parity but no serial_port. Set it, or take those out")
        return self


class InverterConfig(DeviceConfig):
    profile: str = SUNSPEC
    sunspec_model: Literal[124, 704] | None = None  # by default 704, but 124 on a hybrid
    revert_s: Annotated[int, Field(ge=2, le=1000)] = 15
    require_revert: bool = True  # refuse control if the device has a timer that does not hold
    write_s: Annotated[float, Field(ge=0, le=10)] | None = None  # the least time between commands
    flip_command: bool = False
    # A device with either risk is only observed until the owner has accepted it.
    accept_no_fallback: bool = False
    accept_flash_wear: bool = False
    allow_solar_throttling: bool = False  # command in daylight even where that loses solar power
    use_grid_set_point: bool = True
    # Of a hybrid, for sun and battery together. By default its own reading, where there is one.
    ac_rating_w: Annotated[float, Field(ge=100, le=1_000_000)] | None = None

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        if not (self.host or self.serial_port or self.profile == HOME_ASSISTANT):
            raise ValueError('needs host = "192.168.1.20", or serial_port = "/dev/ttyUSB0"')
        if self.ac_rating_w and self.profile == HOME_ASSISTANT:
            raise ValueError("has ac_rating_w, which only a Modbus profile uses. Take it out")
        if self.sunspec_model and self.profile != SUNSPEC:
            raise ValueError("has sunspec_model, but another profile. Take one of them out")
        return self


class MeterConfig(DeviceConfig):
    """Without a connection or a profile of its own, the meter has the inverter's."""

    source: SourceConfig | None = None  # over MQTT instead
    without_grid_meter: bool = False  # the whole house is behind the inverter, which measures it

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.source and (self.profile or self.host or self.serial_port):
            raise ValueError("is both on MQTT and on Modbus. Keep source, or the other keys")
        if self.source and self.flip_reading:
            raise ValueError("flips only a Modbus meter. Give source a negative scale instead")
        return self
