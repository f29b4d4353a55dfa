"""Matching the names that an owner asks for with those in a file."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from emu.history.cells.units import measure_of
from emu.history.cells.words import Meanings

_FILLERS = {"sensor", "power", "active", "in", "w", "kw", "watt", "watts"}
FLOWS = frozenset({"import", "export", "consumption", "generation", "grid", "net"})
NOT_ELECTRICITY = frozenset({"other", "money", "fee", "remark", "id", "battery", "discharge"})


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """A name without its letter case and punctuation."""
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold()))


def gist(name: str) -> str:
    """What sensor.kettle_power, "Kettle (W)" and kettle_w have in common."""
    return "".join(word for word in plain(name).split() if word not in _FILLERS)


@dataclass(frozen=True)
class Sensor:
    """One quantity that a file holds."""

    label: str  # as messages show it
    names: tuple[str, ...]  # that it also answers to
    unit: str | None = None
    leg: str = ""  # channels that share a name but not a leg are added up
    meanings: Meanings = frozenset()
    meter: int = 0  # counts the meter ids of a file
    column: int = 0
    is_register: bool = False  # whether the meter, and not its owner, names these rows

    @property
    def is_electric(self) -> bool:
        return self.unit is None or measure_of(self.unit) is not None

    @property
    def may_be_meter(self) -> bool:
        return self.is_electric and not self.meanings & NOT_ELECTRICITY

    @property
    def battery_flow(self) -> str:
        """One of charge, discharge and net; or "" if it cannot be a home battery's power."""
        said = self.meanings
        if not self.is_electric or said & {"other", "money", "remark", "id", "vehicle"}:
            return ""
        ways = said & {"charge", "discharge"}
        if len(ways) == 1:
            return next(iter(ways))
        return "net" if ways or "battery" in said else ""

    @property
    def flow(self) -> str:
        """One of import, export, net, consumption and generation; or "" if its name is silent."""
        said = self.meanings
        if {"import", "export"} <= said:
            return "net"
        if "export" in said or {"grid", "generation"} <= said:
            return "export"
        if "import" in said or {"grid", "consumption"} <= said:
            return "import"
        if said & {"net", "grid"} or {"consumption", "generation"} <= said:
            return "net"
        return next(iter(said & FLOWS), "")

    def likeness(self, wanted: str) -> int:
        """How well it answers to a name: 0 for not at all, and more for better."""
        names = (self.label, *self.names)
        if wanted == self.label:
            return 4
        if plain(wanted) == plain(self.label):
            return 3
        if plain(wanted) and plain(wanted) in map(plain, names):
            return 2
        return int(bool(gist(wanted)) and gist(wanted) in map(gist, names))

    def rank(self, wanted: str) -> tuple[int, bool, bool, bool, bool]:
        """`likeness`, with ties going to a device's power over whatever else it reports."""
        says_power = any(plain(name) in ("value", "power", "apower") for name in self.names)
        return (
            self.likeness(wanted),
            self.is_electric,
            measure_of(self.unit) != "energy",
            says_power,
            "value" in self.meanings,
        )
