"""Times EMHASS's day-ahead plan. Run by the Python that has EMHASS; it imports nothing of emu.

It reads a battery and some days as JSON, and prints the seconds that each plan took.
"""

import asyncio
import json
import logging
import resource
import sys
import time
from importlib.metadata import version
from pathlib import Path

import pandas as pd
from emhass import utils
from emhass.optimization import Optimization

given, log = json.load(sys.stdin), logging.getLogger("emhass")
root = Path(utils.__file__).parent
paths = {"root_path": root, "associations_path": root / "data/associations.csv"}
settings = json.loads((root / "data/config_defaults.json").read_text()) | {
    "optimization_time_step": given["step_s"] // 60,
    "number_of_deferrable_loads": 0,
    "set_use_pv": True,
    "set_use_battery": True,
    "set_nodischarge_to_grid": False,
    "battery_nominal_energy_capacity": given["capacity_wh"],
    "battery_charge_power_max": given["power_w"],
    "battery_discharge_power_max": given["power_w"],
    "battery_charge_efficiency": given["efficiency"],
    "battery_discharge_efficiency": given["efficiency"],
    "battery_minimum_state_of_charge": 0,
    "battery_maximum_state_of_charge": 1,
    "battery_target_state_of_charge": 0.5,
    "num_threads": 1,
}
parameters = asyncio.run(utils.build_params(paths, {"time_zone": "UTC"}, settings, log))
sections = utils.get_yaml_parse(parameters, log)


def plan_s(day: dict, optimiser: Optimization | None) -> tuple[float, Optimization]:
    index = pd.to_datetime(day["start_s"], unit="s", utc=True)
    frame = pd.DataFrame(day, index=index.round("min"))
    frame.index.freq = pd.Timedelta(seconds=given["step_s"])
    start_s = time.process_time()
    optimiser = optimiser or Optimization(*sections, "buy", "sell", "profit", paths, log)
    plan = optimiser.perform_dayahead_forecast_optim(frame, frame.solar_w, frame.load_w)
    used_s = time.process_time() - start_s
    if optimiser.optim_status != "Optimal" or not plan.P_batt.abs().max():
        raise SystemExit(f"EMHASS found no plan for the battery: {optimiser.optim_status}")
    return used_s, optimiser


_, kept = plan_s(given["days"][-1], None)  # which also pays for whatever is loaded on first use
found = {
    "version": version("emhass"),
    "first_s": [plan_s(day, None)[0] for day in given["days"]],
    "repeated_s": [plan_s(day, kept)[0] for day in given["days"]],
    "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
}
print(json.dumps(found))
