"""The charge estimate against a simulated battery that is not quite the one in the config."""

from dataclasses import replace
from random import Random

import numpy as np

from emu.config import load_config
from emu.control.controller import Controller
from emu.control.messages import Snapshot
from emu.policy.registry import strategy_for
from emu.simulator.plant import Plant
from tests.support.homes import MIDNIGHT, habitual_runs, home, shipped_table


def ten_percent_off(battery, factor):
    """Capacity, resistance, self-discharge and efficiencies all off, for the worse below 1."""
    return replace(
        battery,
        capacity_wh=battery.capacity_wh * factor,
        resistance_ohm=battery.resistance_ohm / factor,
        self_discharge_per_s=battery.self_discharge_per_s / factor,
        charge_efficiency=min(battery.charge_efficiency * factor, 1),
        discharge_efficiency=min(battery.discharge_efficiency * factor, 1),
    )


def worst_error_by_day_pct(name, factor, days, reading):
    """With `reading`, the battery reports its charge in whole percent."""
    config = load_config(name)
    controller = Controller(config, strategy_for(config, shipped_table(name), Random(1)))
    plant = Plant(ten_percent_off(config.battery.build(), factor), 50, now_s=MIDNIGHT, delay_s=2)
    history = home(habitual_runs(days), length_s=days * 86400)
    worst_pct = [0.0] * days
    while (now_s := plant.now_s) < history.end_s[-1]:
        row = np.searchsorted(history.start_s, now_s, side="right") - 1
        kettle_w = tuple(history.appliance_w[row].tolist())
        soc_pct = round(plant.soc_pct) if reading else None
        decision = controller.step(Snapshot(now_s, now_s, kettle_w, plant.power_w, None, soc_pct))
        day = int(now_s - MIDNIGHT) // 86400
        worst_pct[day] = max(worst_pct[day], abs(decision.soc_pct - plant.soc_pct))
        plant.command(decision.battery_w)
        next_s = min(decision.wake_s, plant.next_change_s, float(history.end_s[row]))
        plant.advance(max(next_s, now_s + 1e-3))
    return worst_pct
