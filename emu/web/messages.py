"""What the page reads of the daemon's messages. docs/mqtt.md gives each field's meaning."""

from typing import Annotated, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from emu.daemon.publish.plan import MOST_SLOTS

Figure = Annotated[float, Field(gt=-1e12, lt=1e12)]
Time = Annotated[AwareDatetime, Field(ge="1970-01-01T00:00:00Z", lt="3000-01-01T00:00:00Z")]


class Message(BaseModel):
    model_config = ConfigDict(frozen=True)


class HeardState(Message):
    version: Literal[1]
    time: Time
    mode: str
    status: str
    cause: str = ""
    dry_run: bool = False
    plan: str | None = None
    limit: str | None = None
    overrides: str | None = None
    away: bool | None = None  # None where the config has no [away]
    away_from: Time | None = None
    away_until: Time | None = None
    away_cost_per_day: Figure | None = None
    away_means_suffice: bool | None = None
    privacy: Figure | None = None
    meter_w: Figure | None = None
    load_w: Figure | None = None
    solar_w: Figure | None = None
    battery_w: Figure | None = None
    soc_pct: Figure | None = None
    import_price: Figure | None = None
    export_price: Figure | None = None
    savings_today: Figure | None = None
    covered_pct: Figure | None = None
    shown_wh: Figure | None = None


class HeardSlot(Message):
    start: Time
    action: str
    target_w: Figure
    soc_pct: Figure
    load_w: Figure
    solar_w: Figure
    import_price: Figure
    export_price: Figure


class HeardPlan(Message):
    version: Literal[1] = 1
    slot_s: Annotated[float, Field(gt=0, le=3600)] | None = None
    slots: Annotated[tuple[HeardSlot, ...], Field(max_length=MOST_SLOTS)] = ()
