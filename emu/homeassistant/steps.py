"""From a step in the config to a service call, and whether an entity shows it done. No I/O."""

import math
from typing import Any, NamedTuple

from emu.config.home_assistant import BUTTONS, NUMBERS, POWER, SELECTS, SWITCHES, Step
from emu.homeassistant.states import WATTS, EntityState, number_or_nan


class Call(NamedTuple):
    service: str
    data: dict[str, Any]
    entity: str | None = None
    state: str | None = None  # what the entity should show afterwards, if it shows anything

    def done(self, found: EntityState | None) -> bool:
        if found is None or self.state is None:
            return False
        if self.service.partition(".")[0] not in NUMBERS:
            return found.state == self.state
        # A device may round to its own step, or keep the number as a 32-bit float.
        shown, wanted = number_or_nan(found.state), float(self.state)
        return math.isclose(shown, wanted, rel_tol=1e-6, abs_tol=_step(found) / 2)


def setting(entity: str, state: str) -> Call:
    """The call that brings a number, select or switch to this state."""
    domain, data = entity.partition(".")[0], {"entity_id": entity}
    if domain in NUMBERS:
        return Call(f"{domain}.set_value", {**data, "value": float(state)}, entity, state)
    if domain in SELECTS:
        return Call(f"{domain}.select_option", {**data, "option": state}, entity, state)
    return Call(f"{domain}.turn_{state}", data, entity, state)


def call_for(step: Step, power_w: float, found: EntityState | None) -> Call:
    """`found` is the step's entity, whose unit, range and step size the set point is fitted to."""
    if step.entity is None:
        scaled = power_w * step.scale
        power = math.trunc(scaled) if abs(step.scale) >= 1 else round(scaled, 3)
        data = {key: power if value == POWER else value for key, value in step.data.items()}
        return Call(step.service or "", data)
    if step.domain in BUTTONS:
        return Call(f"{step.domain}.press", {"entity_id": step.entity}, step.entity)
    if step.domain in SWITCHES:
        return setting(step.entity, "on" if step.value else "off")
    if step.value == POWER and found:
        return setting(step.entity, str(_fitted(power_w * step.scale, found)))
    return setting(step.entity, str(step.value))


def _fitted(power_w: float, found: EntityState) -> float:
    """Never further from zero than was asked: a minimum above it is left to be refused."""
    size = _step(found)
    value = power_w / WATTS.get(found.unit, 1)
    low, high = (number_or_nan(found.attributes.get(key)) for key in ("min", "max"))
    if value > high >= 0:
        value = high
    if value < low <= 0:
        value = low
    return round(math.trunc(round(value / size, 6)) * size, 6) + 0.0


def _step(found: EntityState) -> float:
    size = number_or_nan(found.attributes.get("step"))
    return size if size > 0 else 1 / WATTS.get(found.unit, 1)
