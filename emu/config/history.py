"""The section `[history]`: how to read the household's files, where they do not say themselves."""

from typing import Literal

from pydantic import field_validator

from emu.config.section import Positive, Section
from emu.config.zones import ZoneName

USUAL_MAINS = "mains_w"


class HistoryConfig(Section):
    mains: str | None = USUAL_MAINS  # "" for none
    load: str | None = None  # gross consumption; by default load_w, if there is one
    solar: str | None = None  # by default solar_w, if there is one
    battery: str | None = None  # one that was already there; positive while it charges
    import_price: str | None = None  # per kWh; by default the column of this name
    export_price: str | None = None
    timezone: ZoneName | None = None  # of times without an offset; by default the config's
    time_column: str | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    decimal_mark: Literal[".", ","] | None = None
    encoding: str | None = None
    units: dict[str, Literal["W", "kW"]] = {}
    max_gap_s: Positive | None = None  # the longest that a reading holds

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str) -> str:
        try:
            "a".encode(name).decode(name, "replace")
        except (LookupError, ValueError):
            raise ValueError('is no known encoding. Use a name like "cp1251"') from None
        return name
