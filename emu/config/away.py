"""The sections `[away]` and `[[dump_loads]]`: how emu may hide that nobody is home."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from emu.config.home_assistant import EntityId
from emu.config.mqtt import Topic
from emu.config.section import NotNegative, Positive, Section

MAX_DUMP_LOADS = 8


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

    @model_validator(mode="after")
    def _loss_of_a_tank(self) -> Self:
        if self.standing_loss_w and self.storage_wh is None:
            raise ValueError("has a standing loss, as only a tank has. Set storage_wh too")
        return self

    @property
    def is_useful(self) -> bool:
        return self.useful or self.storage_wh is not None
