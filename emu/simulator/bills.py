"""What a replayed battery cost and saved."""

from emu.config import Config
from emu.schedule import DAY_S, QUARTER_S
from emu.simulator.trace import Outcome
from emu.tariff import ReplayOutlook, Savings


def describe_bills(config: Config, outcome: Outcome, outlook: ReplayOutlook) -> list[str]:
    trace, savings = outcome.trace(QUARTER_S), Savings(config)
    if not len(trace.start_s):
        return []
    columns = (trace.house_w, trace.battery_w, *outlook.billed_prices(trace.start_s, QUARTER_S))
    noise_kwh = config.policy.register_noise_w * QUARTER_S / 3.6e6
    for house_w, battery_w, buy, sell in zip(*(column.tolist() for column in columns), strict=True):
        savings.add(QUARTER_S, house_w, battery_w, buy, sell, float(outcome.soc_pct[0]))
        savings.bill += noise_kwh * max(buy - sell, 0.0)
    days = len(trace.start_s) * QUARTER_S / DAY_S
    return [
        f"The bill: {savings.bill:,.2f} with emu, {savings.bill_with_self_consumption:,.2f} with "
        f"plain self-consumption, and {savings.bill_without_battery:,.2f} with no battery.",
        f"Loss: {trace.loss_wh.sum() / days:.0f} Wh a day, which those bills include.",
    ]
