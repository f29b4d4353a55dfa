"""A battery left to its inverter, over a whole history: the yardstick of a replay and an audit."""

import numpy as np

from emu.config import Config
from emu.series import Floats
from emu.tariff import Savings


def self_consumption(
    config: Config, house_w: Floats, step_s: float, soc_pct: float | None = None
) -> tuple[Floats, Floats]:
    """The battery's power in each step, and its energy at the step's end."""
    savings = Savings(config)
    rows = [
        (savings.run_shadow(step_s, watts, soc_pct), savings.shadow_wh)
        for watts in house_w.tolist()
    ]
    battery_w, energy_wh = np.array(rows).T
    return battery_w, energy_wh
