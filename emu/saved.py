"""What outlives a restart: a typed part for each owner, and the memory that holds them by name.

To save something new, declare its part beside its owner, and join `remember()` to the memory of
whatever holds the owner, with `|`:

    @dataclass
    class SavedCount(Saved, name="count"):
        since: date
        energy_wh: Amount = 0.0

    def remember(self) -> Memory:
        return SavedCount(self.since, self.energy_wh).memory()

    def recall(self, memory: Memory) -> None:
        if saved := SavedCount.within(memory):
            self.since, self.energy_wh = saved.since, saved.energy_wh

Once a part is released, its names stay, and a new field needs a default.
"""

import logging
from functools import cache
from typing import Annotated, Any, ClassVar, Self, cast

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError
from pydantic_core import to_jsonable_python

Memory = dict[str, Any]
"""The parts by name, as JSON. Each is checked only when its owner reads it."""

HABITS = "habits."  # starts the name of what is learnt of the household itself
LARGEST = 1e7  # of a power, an energy or a count; more comes from damage

Figure = Annotated[float, Field(gt=-LARGEST, lt=LARGEST)]
Amount = Annotated[float, Field(ge=0, lt=LARGEST)]
UnixTime = Annotated[float, Field(ge=0, lt=1e10)]

log = logging.getLogger(__name__)


def exactly(length: int) -> object:
    """For `Annotated`: a list of this length."""
    return Field(min_length=length, max_length=length)


class Saved:
    """The base of a part, which is a dataclass. Saving checks nothing, so it cannot stop emu."""

    __pydantic_config__ = ConfigDict(allow_inf_nan=False)
    part_name: ClassVar[str]

    def __init_subclass__(cls, name: str) -> None:
        cls.part_name = name

    def memory(self) -> Memory:
        return {self.part_name: to_jsonable_python(self, fallback=float)}

    @classmethod
    def within(cls, memory: Memory) -> Self | None:
        """None if this part is missing or damaged. Fields that it does not know are passed over."""
        if cls.part_name not in memory:
            return None
        try:
            part: Self = _checker(cast(type, cls)).validate_python(memory[cls.part_name])
        except ValidationError:
            log.warning("What emu had saved as %r is damaged. Going on without it", cls.part_name)
            return None
        return part


@cache
def _checker(part: type) -> TypeAdapter[Any]:
    return TypeAdapter(part)


def habits_in(memory: Memory) -> Memory:
    """What is learnt of the household itself, whoever has the battery."""
    return {name: part for name, part in memory.items() if name.startswith(HABITS)}


def from_lists(stored: object) -> Memory:
    """The memory of version 1 of the state and habits files, which held lists of numbers."""
    lists = TypeAdapter(dict[str, list[float]]).validate_python(stored)

    def named(key: str, *fields: str) -> dict[str, float]:
        return dict(zip(fields, lists.get(key, []), strict=False))

    def whole(key: str, field: str) -> dict[str, list[float]]:
        return {field: lists[key]} if key in lists else {}

    load: Memory = named("habits_median_w", "median_w") | named("habits_recent_w", "recent_w")
    for field in ("watched_s", "active_s", "mean_w", "rms_w", "weekly_w"):
        load |= whole(f"habits_{field}", field)
    bills = {
        key.removeprefix("savings."): values[0]
        for key, values in lists.items()
        if key.startswith("savings.") and values
    }
    delays_s: list[list[float]] = []
    while (key := f"plug_{len(delays_s)}_delays_s") in lists:
        delays_s.append(lists[key])
    still_s = lists.get("meter_still_s")
    parts = {
        "soc": named("soc_pct", "soc_pct"),
        "loss": named("loss_wh", "loss_wh"),
        "belief": whole("belief", "chances"),
        "credit": named("credit_wh", "credit_wh"),
        "lags": named("lag_s", "inverter_s", "spread_s", "plug_s"),
        "plug_delays": {"delays_s": delays_s} if delays_s else {},
        "plug_powers": whole("plug_w", "usual_w"),
        "soc_reading": named("soc_reading", "wall_s", "soc_pct"),
        "meter_stillness": {"spell_s": max(still_s)} if still_s else {},
        "coverage": named("today", "day", "wall_s", "due_s", "covered_s", "shown_wh"),
        "savings": bills,
        "habits.load": load,
        "habits.solar": whole("habits_solar_w", "past_w"),
        "habits.savings": named("habits_savings", "share", "days"),
    }
    return {name: part for name, part in parts.items() if part}
