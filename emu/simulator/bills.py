"""What a replayed battery cost and saved."""

import numpy as np

from emu.config import Config
from emu.schedule import DAY_S, QUARTER_S
from emu.series import Floats, Registers
from emu.simulator.self_consumption import self_consumption
from emu.simulator.trace import Outcome
from emu.tariff import ReplayForecast
from emu.tariff.bill import bill, monthly_peaks

MINUTE_S = 60


def describe_bills(config: Config, outcome: Outcome, forecast: ReplayForecast) -> list[str]:
    trace = outcome.trace(QUARTER_S)
    if not len(trace.start_s):
        return []
    start_s, prices = trace.start_s, forecast.billed_prices(trace.start_s, QUARTER_S)
    meters = (
        outcome.registers(start_s, QUARTER_S),
        _with_self_consumption(config, outcome, start_s),
        Outcome.without_battery(outcome.history, outcome.max_export_w).registers(
            start_s, QUARTER_S
        ),
    )
    given_wh = -float(np.diff(outcome.taken_wh).clip(max=0).sum())
    bills = [bill(config, start_s, QUARTER_S, each, prices, given_wh=given_wh) for each in meters]
    days = len(start_s) * QUARTER_S / DAY_S
    lines = [f"The bill: {_three([each.paid for each in bills], ',.2f')}."]
    if peak := config.tariff.peak:
        months = [monthly_peaks(config, peak, start_s, QUARTER_S, each.import_w) for each in meters]
        means_kw = [sum(month.peak_w for month in each) / len(each) / 1000 for each in months]
        lines.append(f"Of that, for peaks: {_three([each.peaks for each in bills], ',.2f')}.")
        lines.append(f"The mean month's peak, in kW: {_three(means_kw, '.1f')}.")
    lines.append(f"Loss: {trace.loss_wh.sum() / days:.0f} Wh a day, which those bills include.")
    if wear := bills[0].wear:
        lines.append(f"Wear with emu: {wear:,.2f}, which they do not.")
    return lines


def _three(figures: list[float], form: str) -> str:
    with_emu, today, bare = (format(each, f"z{form}") for each in figures)
    return f"{with_emu} with emu, {today} with plain self-consumption, and {bare} with no battery"


def _with_self_consumption(config: Config, outcome: Outcome, quarters_s: Floats) -> Registers:
    """By the minute where the history is that fine, and with no lag."""
    history = outcome.history
    step_s = MINUTE_S if np.median(history.end_s - history.start_s) < QUARTER_S else QUARTER_S
    means = history.means(step_s)
    house_w = means.house_w[np.isin(means.start_s // QUARTER_S * QUARTER_S, quarters_s)]
    battery_w, _ = self_consumption(config, house_w, step_s, float(outcome.soc_pct[0]))
    meter_w = (house_w + battery_w).clip(-outcome.max_export_w).reshape(len(quarters_s), -1)
    return Registers(*(flow_w.mean(axis=1) for flow_w in Registers.from_net(meter_w)))
