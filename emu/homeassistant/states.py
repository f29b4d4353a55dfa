"""An entity's state, and the number in it. No reason given here quotes a reading."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from emu.mqtt.payload import NoReading

WATTS = {"mW": 1e-3, "W": 1.0, "kW": 1e3, "MW": 1e6}
NO_STATE = ("unavailable", "unknown")
MISSING = "Home Assistant has no such entity"


class EntityState(NamedTuple):
    state: str
    attributes: Mapping[str, Any]

    @property
    def unit(self) -> str:
        return str(self.attributes.get("unit_of_measurement") or "")


def number(entity: EntityState | None) -> float:
    if entity is None:
        raise NoReading(MISSING)
    if entity.state in NO_STATE:
        raise NoReading(f"its state is {entity.state}")
    value = number_or_nan(entity.state)
    if math.isnan(value):
        raise NoReading("its state is not a number")
    return value


def number_or_nan(state: Any) -> float:
    try:
        value = float(state)
    except (TypeError, ValueError):
        return math.nan
    return value if math.isfinite(value) else math.nan


def watts(entity: EntityState | None) -> float:
    value = number(entity)
    return value * watts_per_unit(entity.unit if entity else "")


def watts_per_unit(unit: str) -> float:
    if unit not in WATTS:
        has = f"its unit is {unit[:20]}" if unit else "it has no unit"
        raise NoReading(f"{has}. Name a sensor of power, in W or kW")
    return WATTS[unit]


def apply(states: dict[str, EntityState], event: Mapping[str, Any]) -> list[str]:
    """Take an event of `subscribe_entities` into `states`. Returns the entities that changed."""
    added, changed, removed = event.get("a", {}), event.get("c", {}), event.get("r", [])
    for entity, whole in added.items():
        states[entity] = EntityState(whole["s"], whole.get("a", {}))
    for entity, difference in changed.items():
        before = states.get(entity, EntityState("unknown", {}))
        new, gone = difference.get("+", {}), difference.get("-", {}).get("a", ())
        attributes = {key: value for key, value in before.attributes.items() if key not in gone}
        states[entity] = EntityState(new.get("s", before.state), attributes | new.get("a", {}))
    for entity in removed:
        states.pop(entity, None)
    return [*added, *changed, *removed]
