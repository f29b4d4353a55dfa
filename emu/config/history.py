"""The section `[history]`: how to read the household's files, where they do not say themselves."""

from pathlib import Path
from typing import Literal

from pydantic import field_validator

from emu.config.section import Positive, Section
from emu.config.zones import ZoneName

USUAL_MAINS = "mains_w"

Unit = Literal["W", "kW", "Wh", "kWh"]
Stamps = Literal["start", "end"]


class FileSettings(Section):
    """Each settles only what a file leaves open, so that it cannot break another that is clear."""

    timezone: ZoneName | None = None  # of times without an offset; by default the config's
    time_column: str | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    decimal_mark: Literal[".", ","] | None = None
    encoding: str | None = None
    unit: Unit | None = None  # of the house's readings, not of an appliance's
    energy: Literal["counter", "per-interval"] | None = None
    stamps: Stamps | None = None  # which end of its interval a time marks
    positive: Literal["import", "export"] | None = None  # what the mains' positive values are
    price_unit: Literal["whole", "cents", "per-MWh"] | None = None  # where no header says

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str) -> str:
        try:
            "a".encode(name).decode(name, "replace")
        except (LookupError, ValueError):
            raise ValueError('is no known encoding. Use a name like "cp1251"') from None
        return name


class HistoryConfig(FileSettings):
    mains: str | None = USUAL_MAINS  # "" for none
    export: str | None = None  # where the mains counts import alone
    load: str | None = None  # gross consumption; by default load_w, if there is one
    solar: str | None = None  # by default solar_w, if there is one
    battery: str | None = None  # one that was already there; positive while it charges
    import_price: str | None = None  # per kWh; by default the column of this name
    export_price: str | None = None
    units: dict[str, Unit] = {}  # by sensor
    max_gap_s: Positive | None = None  # the longest that a reading holds
    files: dict[str, FileSettings] = {}  # by a file's name, in which * stands for anything

    def for_file(self, path: Path) -> "HistoryConfig":
        settings = self
        for pattern, own in self.files.items():
            if names_file(pattern, path):
                settings = settings.model_copy(update=own.model_dump(exclude_none=True))
        return settings


def names_file(pattern: str, path: Path) -> bool:
    return pattern in (path.name, str(path)) or (bool(Path(pattern).parts) and path.match(pattern))
