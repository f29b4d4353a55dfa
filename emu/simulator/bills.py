"""What a replayed battery cost and saved."""

import numpy as np

from emu.config import Config
from emu.schedule import DAY_S, QUARTER_S
from emu.series import Floats, Registers
from emu.simulator import registers
from emu.simulator.self_consumption import self_consumption
from emu.simulator.trace import Outcome
from emu.tariff import ReplayOutlook

MINUTE_S = 60


def describe_bills(config: Config, outcome: Outcome, outlook: ReplayOutlook) -> list[str]:
    trace = outcome.trace(QUARTER_S)
    if not len(trace.start_s):
        return []
    buy, sell = outlook.billed_prices(trace.start_s, QUARTER_S)

    def bill(meter: Registers) -> float:
        return float(meter.import_w @ buy - meter.export_w @ sell) * QUARTER_S / 3.6e6

    with_emu = bill(registers.with_battery(outcome, trace.start_s, QUARTER_S))
    today = bill(_with_self_consumption(config, outcome, trace.start_s))
    bare = bill(registers.without_battery(outcome.history, trace.start_s, QUARTER_S))
    days = len(trace.start_s) * QUARTER_S / DAY_S
    return [
        f"The bill: {with_emu:,.2f} with emu, {today:,.2f} with plain self-consumption, "
        f"and {bare:,.2f} with no battery.",
        f"Loss: {trace.loss_wh.sum() / days:.0f} Wh a day, which those bills include.",
    ]


def _with_self_consumption(config: Config, outcome: Outcome, quarters_s: Floats) -> Registers:
    """By the minute where the history is that fine, and with no lag."""
    history = outcome.history
    step_s = MINUTE_S if np.median(history.end_s - history.start_s) < QUARTER_S else QUARTER_S
    means = history.means(step_s)
    house_w = means.house_w[np.isin(means.start_s // QUARTER_S * QUARTER_S, quarters_s)]
    battery_w, _ = self_consumption(config, house_w, step_s, float(outcome.soc_pct[0]))
    meter_w = (house_w + battery_w).reshape(len(quarters_s), -1)
    return Registers(meter_w.clip(0).mean(axis=1), (-meter_w).clip(0).mean(axis=1))
