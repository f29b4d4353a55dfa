"""The meter under each way of running the battery, and the bill that comes of it."""

from collections.abc import Callable
from dataclasses import fields, replace
from random import Random
from typing import Any, NamedTuple

import numpy as np

from emu.audit.presence.findings import MeterName
from emu.audit.presence.price_following import price_following
from emu.config import Config
from emu.policy.everyday.register_noise import usual_noise_w
from emu.policy.registry import strategy_for
from emu.schedule import DAY_S
from emu.series import Floats, History, Registers
from emu.simulator.replay import replay
from emu.simulator.self_consumption import self_consumption
from emu.tariff import ReplayForecast
from emu.tariff.bill import bill

WARM_UP_DAYS = 21
SEED = 0  # the same file gives the same report
YEAR_S = 365 * DAY_S


class SimulatedMeter(NamedTuple):
    power_w: Floats
    stored_wh: float = 0  # how much fuller the battery ends than it began
    both_ways_w: Floats | float = 0  # imported and exported within an interval, so not in `power_w`


class Simulation(NamedTuple):
    """One row for each interval of the meter."""

    config: Config
    history: History
    import_price: Floats
    export_price: Floats
    meters: dict[MeterName, SimulatedMeter]

    def bill_per_year(self, name: MeterName) -> float:
        """Energy left in the battery counts at the mean price, or a few days would mislead."""
        meter, start_s = self.meters[name], self.history.start_s
        interval_s = float(self.history.end_s[0] - start_s[0])
        registers = Registers.from_net(meter.power_w, meter.both_ways_w)
        prices = (self.import_price, self.export_price)
        whole = bill(self.config, start_s, interval_s, registers, prices, stored_wh=meter.stored_wh)
        return whole.settled * YEAR_S / (len(start_s) * interval_s)


def simulate(
    config: Config, history: History, interval_s: int, progress: Callable[[float], None]
) -> Simulation:
    """`history` has one row for each interval of the meter."""
    longer = with_warm_up(history)
    first = len(longer.start_s) - len(history.start_s)
    prices = ReplayForecast(config, longer).billed_prices(longer.start_s, interval_s)

    def curtailed(meter_w: Floats) -> Floats:
        return meter_w.clip(-config.limits.export_cap_w)

    counted_w = history.registers.both_ways_w if history.registers else 0.0
    has_battery = history.battery_w is not None
    # A replay has no lag, so each battery is billed for the marks that the real one left.
    marks_w = counted_w if has_battery else 0.0

    def meter(battery_w: Floats, energy_wh: Floats, noise_w: float = 0) -> SimulatedMeter:
        return SimulatedMeter(
            curtailed(history.house_w + battery_w[first:]),
            energy_wh[-1] - energy_wh[first - 1],
            marks_w + max(0.0, noise_w - float(np.mean(marks_w))),
        )

    meters: dict[MeterName, SimulatedMeter] = {
        "no_battery": SimulatedMeter(curtailed(history.house_w), 0, counted_w - marks_w)
    }
    if history.battery_w is not None:
        meters["recorded"] = SimulatedMeter(history.house_w + history.battery_w, 0, marks_w)
    meters["self_consumption"] = meter(*self_consumption(config, longer.house_w, interval_s))
    if max(np.ptp(each) for each in prices) > 1e-6:
        meters["price_following"] = meter(
            *price_following(config, longer.house_w, prices, interval_s)
        )
    meters["emu"] = meter(*_everyday(config, longer, interval_s, progress), usual_noise_w(config))
    return Simulation(config, history, prices[0][first:], prices[1][first:], meters)


def with_warm_up(history: History) -> History:
    """Copies of the first weeks, put before them.

    emu learns the household from those, and each battery reaches its usual charge, so that even a
    few days show how things stand once emu has settled in.
    """
    first_s = history.start_s[0]
    days = max(1, min(int((history.end_s[-1] - first_s) // DAY_S), WARM_UP_DAYS))
    if days >= 7:
        days -= days % 7  # so that a Monday's copy is a Monday
    copy = history.within([(first_s, first_s + days * DAY_S)])
    parts = [
        replace(copy, start_s=copy.start_s - back * DAY_S, end_s=copy.end_s - back * DAY_S)
        for back in reversed(range(days, WARM_UP_DAYS + days, days))
    ]
    joined: dict[str, Any] = {
        field.name: np.concatenate([getattr(part, field.name) for part in [*parts, history]])
        for field in fields(history)
        if isinstance(getattr(history, field.name), np.ndarray)
    }
    return replace(history, registers=None, **joined)


def _everyday(
    config: Config, history: History, interval_s: int, progress: Callable[[float], None]
) -> tuple[Floats, Floats]:
    # Like the other batteries, it neither curtails nor burns. Trips are priced apart.
    uncapped = config.solar.model_copy(update={"curtail": False})
    config = config.model_copy(update={"away": None, "dump_loads": [], "solar": uncapped})
    history = replace(history, away=None)
    strategy = strategy_for(config, None, Random(SEED), ReplayForecast(config, history))
    trace = replay(config, history, strategy, seed=SEED, progress=progress).trace(interval_s)
    return trace.battery_w, trace.soc_pct / 100 * config.battery.capacity_wh
