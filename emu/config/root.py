"""The whole config, and the checks that span its sections."""

from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, PrivateAttr, model_validator

from emu.config.away import MAX_DUMP_LOADS, AwayConfig, DumpLoadConfig
from emu.config.battery import BatteryConfig, LimitsConfig
from emu.config.daemon import DaemonConfig
from emu.config.devices import InverterConfig, MeterConfig
from emu.config.history import HistoryConfig
from emu.config.home_assistant import HomeAssistantConfig
from emu.config.model import ModelConfig
from emu.config.mqtt import MqttConfig, SourceConfig
from emu.config.policy import PolicyConfig
from emu.config.section import Positive, Section
from emu.config.tariff import SolarConfig, TariffConfig
from emu.config.zones import ZoneName
from emu.errors import EmuError
from emu.schedule import Schedule

MAX_APPLIANCES = 6  # the joint hypothesis doubles with each
MAX_EXCLUDED_LOADS = 8

_shared_schedule = lru_cache(maxsize=8)(Schedule)  # many parts of a daemon ask for the same


class ApplianceConfig(Section):
    name: Annotated[str, Field(min_length=1, max_length=100)]
    column: str | None = None  # in history files; by default the name with _w
    on_w: Positive = 500
    weight: Positive = 1
    pause_s: Annotated[float, Field(ge=0, le=7200)] = 0  # the longest pause within one run
    source: SourceConfig | None = None

    @property
    def history_column(self) -> str:
        return self.column or f"{self.name}_w"


class ExcludedLoadConfig(Section):
    """A load that the battery leaves alone, such as a car."""

    name: Annotated[str, Field(min_length=1, max_length=100)]
    column: str | None = None  # in history files; by default the name with _w
    source: SourceConfig | None = None

    @property
    def history_column(self) -> str:
        return self.column or f"{self.name}_w"


class InverterSetup(Section):
    """The sections that are enough to hand the battery back."""

    inverter: InverterConfig | None = None
    daemon: DaemonConfig = Field(default_factory=DaemonConfig)
    home_assistant: HomeAssistantConfig | None = None

    _path: Path = PrivateAttr(default=Path("emu.toml"))

    @property
    def path(self) -> Path:
        """The file that this was read from."""
        return self._path

    def required_inverter(self) -> InverterConfig:
        if self.inverter is None:
            raise EmuError(
                f'{self.path}: names no inverter. Add [inverter] with host = "192.168.1.20", '
                "or let emu init write a config."
            )
        if self.inverter.profile == "home-assistant":
            if not (self.home_assistant and self.home_assistant.battery):
                raise EmuError(
                    f"{self.path}: the inverter's profile is home-assistant, but no entities are "
                    "named. Add [home_assistant.battery], as in docs/home-assistant.md."
                )
            # Its address names the lock and the state's folder.
            place = {"host": self.home_assistant.host, "port": self.home_assistant.port}
            return self.inverter.model_copy(update=place)
        return self.inverter


class Config(InverterSetup):
    version: Literal[1] = 1
    timezone: ZoneName
    battery: BatteryConfig
    limits: LimitsConfig = Field(default_factory=LimitsConfig)
    policy: PolicyConfig = Field(default_factory=PolicyConfig)
    appliances: list[ApplianceConfig] = Field(default=[], max_length=MAX_APPLIANCES)
    excluded_loads: list[ExcludedLoadConfig] = Field(default=[], max_length=MAX_EXCLUDED_LOADS)
    model: ModelConfig | None = None
    history: HistoryConfig = Field(default_factory=HistoryConfig)
    mqtt: MqttConfig = Field(default_factory=MqttConfig)
    meter: MeterConfig | None = None
    tariff: TariffConfig = Field(default_factory=TariffConfig)
    solar: SolarConfig = Field(default_factory=SolarConfig)
    away: AwayConfig | None = None
    dump_loads: list[DumpLoadConfig] = Field(default=[], max_length=MAX_DUMP_LOADS)

    @model_validator(mode="after")
    def _can_hide_absence(self) -> Self:
        if len({load.name for load in self.dump_loads}) < len(self.dump_loads):
            raise ValueError("dump_loads: two have the same name. Give each its own")
        if self.away and not self.policy.traits.learns:
            raise ValueError('away: needs the everyday policy. Set kind = "everyday" in [policy]')
        return self

    @model_validator(mode="after")
    def _something_to_protect(self) -> Self:
        names = [appliance.name for appliance in self.appliances]
        if len(set(names)) < len(names):
            raise ValueError("appliances: two have the same name. Give each its own")
        if not names and self.policy.traits.follows_plugs:
            raise ValueError('appliances: there is none. Add [[appliances]] with name = "kettle"')
        return self

    @model_validator(mode="after")
    def _can_exclude(self) -> Self:
        loads = self.excluded_loads
        names, columns = [load.name for load in loads], [load.history_column for load in loads]
        sources = [load.source.model_dump_json() for load in loads if load.source]
        for each in (names, columns, sources):
            if len(set(each)) < len(each):
                raise ValueError("excluded_loads: two share a name, column or source. Keep one")
        if loads and not self.policy.traits.learns:
            raise ValueError('excluded_loads: need the everyday policy. Set kind = "everyday"')
        return self

    @property
    def needs_meter(self) -> bool:
        return self.policy.traits.follows_meter or self.limits.needs_meter

    @property
    def curtails(self) -> bool:
        """Whether the owner lets emu cap the panels."""
        return self.solar.curtail or (self.away is not None and self.away.curtail_solar)

    @property
    def write_s(self) -> float:
        """The least time between commands, where the owner has set it."""
        if self.inverter is None:
            return 0.0
        battery = self.home_assistant and self.home_assistant.battery
        if battery and self.inverter.profile == "home-assistant":
            return battery.write_s
        return self.inverter.write_s or 0.0

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def usable_wh(self) -> tuple[float, float]:
        """The stored energy at the owner's reserve and at their ceiling."""
        capacity_wh, limits = self.battery.capacity_wh, self.limits
        return capacity_wh * (limits.reserve_pct / 100), capacity_wh * (limits.ceiling_pct / 100)

    def with_columns(self, columns: list[str] | None) -> "Config":
        """With one more appliance for each history column beyond those of its own."""
        more = (columns or [])[len(self.appliances) :]
        if len(self.appliances) + len(more) > MAX_APPLIANCES or len(set(more)) < len(more):
            raise EmuError(f"--appliance: give at most {MAX_APPLIANCES}, and each only once.")
        names = {each.name for each in self.appliances}
        added = [
            ApplianceConfig.model_construct(name=f"{c} 2" if c in names else c, column=c)
            for c in more
        ]
        return self.model_copy(update={"appliances": [*self.appliances, *added]})

    def schedule(self) -> Schedule:
        return _shared_schedule(tuple(self.policy.windows), self.policy.slot_s, self.zone)
