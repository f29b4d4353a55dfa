"""Refusing a history from which no table that works can be made."""

import numpy as np

from emu.config import Config
from emu.errors import EmuError, typed
from emu.series import Floats, History

LEAST_DAYS = 0.8  # a day's recording, with room for a late start or a gap
KILOWATTS = (0.3, 25)  # where an appliance's peak lies if it is in kW. In watts it needs no hiding.
FEWEST_STEPS = 4


def days_covered(config: Config, history: History) -> float:
    """How many days' worth of the windows the history holds."""
    schedule = config.schedule()
    inside = schedule.places(history.means(schedule.slot_s).start_s) >= 0
    return float(inside.sum() / len(schedule.slots_of_day))


def check_length(config: Config, history: History) -> None:
    """One boil in a quarter of an hour would be taken for ninety-six a day."""
    if days_covered(config, history) < LEAST_DAYS:
        hours = float((history.end_s - history.start_s).sum()) / 3600
        held = f"{60 * hours:.0f} min" if hours < 2 else f"{hours:.0f} hours"
        raise EmuError(
            f"{config.path}: the history holds only {held}, which cannot show how often things "
            "run. Give at least a whole day of policy.windows, and better a week. "
            f"To record one: emu record {typed(config.path)}"
        )


def check_readings(config: Config, history: History) -> None:
    """The plugs must be in watts, and the mains must rise when they do."""
    if not config.policy.traits.follows_plugs:
        return
    slots = history.means(config.policy.slot_s)
    for column, appliance in enumerate(config.appliances):
        watts = history.appliance_w[:, column]
        if KILOWATTS[0] <= watts.max() <= KILOWATTS[1]:
            raise EmuError(
                f'{config.path}: "{appliance.name}" never reads above {watts.max():g} W. If that '
                f'is kW, put units = {{ "{appliance.history_column}" = "kW" }} under [history], '
                "with its column's name, and scale = 1000 in its plug's source, to have it in "
                "watts. Otherwise give a history in which it runs."
            )
        if watts.max() < appliance.on_w:
            raise no_run(config, appliance.name, "its on_w", appliance.on_w, watts)
        if slots.mains_w is None:
            continue
        steps_w = np.diff(slots.appliance_w[:, column])
        large = (np.abs(steps_w) >= appliance.on_w) & (slots.start_s[1:] == slots.end_s[:-1])
        ratios = np.diff(slots.mains_w)[large] / steps_w[large]
        if len(ratios) >= FEWEST_STEPS and np.median(ratios) < -0.5:
            raise EmuError(
                f'{config.path}: the mains falls when "{appliance.name}" starts, so it counts '
                "export as positive. Give --positive export."
            )


def no_run(config: Config, name: str, key: str, on_w: float, watts: Floats) -> EmuError:
    """The error for a load of which the history holds no run. `key` names its threshold."""
    cure = f"Lower {key}"
    if watts.min() >= on_w:
        cure = f"It is never off: raise {key} above {watts.min():g}"
    return EmuError(
        f'{config.path}: the history holds no whole run of "{name}" at {on_w:g} W or more '
        f"(its highest reading is {watts.max():g} W). {cure}, or give a longer history."
    )
