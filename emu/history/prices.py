"""The prices in a history, in whole currency for each kWh."""

from dataclasses import replace
from itertools import chain

import numpy as np

from emu.config import Config
from emu.errors import EmuError
from emu.history.catalog import SensorCatalog
from emu.history.cells.shapes import quoted
from emu.history.cells.units import price_scale, scale_of
from emu.history.notes import Notes, setting
from emu.history.power.convert import readings
from emu.history.power.steps import PowerSteps, added, to_steps
from emu.history.sensor_log import SensorLog
from emu.series import Floats

PRICES = ("import_price", "export_price")
_SCALES = {"whole": 1.0, "cents": 0.01, "per-MWh": 0.001}
_MOST_EUROS = 2  # a kWh, as the median; in cents, even a feed-in price is more


def read_prices(config: Config, catalog: SensorCatalog, notes: Notes) -> dict[str, PowerSteps]:
    prices = {}
    for role in PRICES:
        name, flag = getattr(config.history, role), f"--{role.replace('_', '-')}"
        parts = catalog.require(name, flag) if name else catalog.find(role) if name is None else []
        if parts and not name and not any(len(readings(log)) for log in chain(*parts)):
            notes.assume(f"The column {role} is empty, and was left out.")
            continue
        steps = []
        for logs in parts:
            logs = [replace(log, values=_per_kwh(log, config)) for log in logs]
            steps.append(to_steps(logs, False, notes, hourly_will_do=True, is_price=True))
        if steps:
            prices[role] = added(steps, need_all=True)
    return prices


def _per_kwh(log: SensorLog, config: Config) -> Floats:
    # The reader of numbers took the kWh of "ct/kWh" for the column's unit, and scaled by it.
    log = replace(log, values=log.values / (scale_of(log.sensor.unit or "W") or 1))
    scale, given = price_scale(log.sensor.label), log.table.settings.price_unit
    if scale != 1 or given:
        return log.values * (_SCALES[given] if given and scale == 1 else scale)
    sizes = np.abs(readings(log))
    usual = float(np.median(sizes)) if len(sizes) else 0
    if usual > (config.tariff.max_price or _MOST_EUROS * config.tariff.per_euro):
        raise EmuError(
            f"{log.path}: {quoted(log.sensor.label)} is mostly about {usual:.3g}, which is a lot "
            f"for a kWh. Set {setting('price_unit')} to cents or per-MWh, or to whole if that is "
            "the price in your currency."
        )
    return log.values
