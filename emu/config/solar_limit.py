"""The section `[solar.limit]`: where the panels are capped, if not at the battery's inverter."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from emu.config.devices import Unit
from emu.config.home_assistant import NUMBERS, EntityId
from emu.config.section import Host, Port, Positive, Section

WatchdogName = Annotated[str, Field(pattern=r"^[a-z0-9_]+$", max_length=100)]
RevertTime = Annotated[int, Field(ge=2, le=600)]


class SolarLimitConfig(Section):
    """A solar inverter with SunSpec, or a number in Home Assistant."""

    host: Host | None = None
    port: Port = 502
    unit: Unit = 1
    entity: EntityId | None = None
    rating_w: Positive | None = None  # what 100 % of the entity stands for
    hybrid: bool = False  # the entity limits sun and battery together
    watchdog: WatchdogName = "emu_solar_limit"
    write_s: Annotated[float, Field(ge=0, le=300)] = (
        10  # the least time between the entity's writes
    )
    revert_s: RevertTime = 60
    accept_no_fallback: bool = False
    accept_flash_wear: bool = False

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if bool(self.host) == bool(self.entity):
            raise ValueError("needs either the host of a solar inverter, or an entity")
        if self.entity and self.entity.partition(".")[0] not in NUMBERS:
            raise ValueError('needs a number, as in entity = "number.active_power_limit"')
        given = self.model_dump(exclude_defaults=True).keys()
        if self.host and (stray := given & {"rating_w", "hybrid", "watchdog"}):
            raise ValueError(f"has {min(stray)}, which only an entity takes. Take it out")
        return self
