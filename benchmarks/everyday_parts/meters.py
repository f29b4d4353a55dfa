"""What the meter shows under emu, under self-consumption and under the cheapest schedule."""

from random import Random
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from emu.config import Config, load_config
from emu.control.messages import Snapshot
from emu.control.strategy import PowerRequest, Strategy
from emu.policy.registry import strategy_for
from emu.series import Floats, History, interval_means
from emu.simulator.replay import replay
from emu.simulator.trace import Outcome, Trace
from emu.tariff import ReplayForecast
from everyday_parts.homes import Home

TRICKLE_W = 25


class Setup(NamedTuple):
    """What may differ from the shipped config."""

    capacity_wh: float = 10_000
    power_w: float = 5000
    awake_loss_w: float = 0
    register_noise_wh: float | None = 0  # None is emu's default, which sizes it

    def config(self, zone: str, privacy: float | None = None) -> Config:
        fields = load_config("everyday").model_dump(exclude_unset=True) | {"timezone": zone}
        fields["battery"] |= {"capacity_wh": self.capacity_wh, "awake_loss_w": self.awake_loss_w}
        fields["battery"] |= dict.fromkeys(("max_charge_w", "max_discharge_w"), self.power_w)
        fields["policy"]["register_noise_wh_per_day"] = self.register_noise_wh
        if privacy is not None:
            fields["policy"]["privacy"] = privacy
        return Config.model_validate(fields)


class Meter(NamedTuple):
    """The two registers, as mean powers by interval."""

    import_w: Floats
    export_w: Floats
    awake: Floats | None = None  # the share of each interval
    trace: Trace | None = None

    @property
    def net_w(self) -> Floats:
        return self.import_w - self.export_w


class SelfConsumption(Strategy):
    """An inverter's own mode. It sleeps at either end, and never makes up for its lag."""

    keeps_awake = False

    def __init__(self, config: Config) -> None:
        self._least_w = TRICKLE_W + config.battery.awake_loss_w

    def demand_w(self, now: Snapshot) -> float:
        return -now.house_w

    def steer(self, now: Snapshot, min_w: float, max_w: float) -> PowerRequest:
        room_w = -min_w if now.house_w > 0 else max_w
        return PowerRequest(-now.house_w if room_w > self._least_w else 0.0, 0.0)


def no_battery(home: Home) -> Meter:
    start_s = home.history.means(home.interval_s).start_s
    return Meter(*Outcome.without_battery(home.history).registers(start_s, home.interval_s))


def replayed(home: Home, config: Config, seed: int | None) -> Meter:
    """With no `seed`, under self-consumption."""
    history, forecast = home.history, ReplayForecast(config, home.history)
    strategy = (
        SelfConsumption(config)
        if seed is None
        else strategy_for(config, None, Random(seed), forecast)
    )
    outcome = replay(config, history, strategy, lag_s=home.lag_s, seed=seed)
    trace = outcome.priced_trace(home.interval_s, forecast)
    moving = np.abs(np.diff(outcome.taken_wh)) * 3600 > 1e-3 * np.diff(outcome.time_s)
    awake = interval_means(outcome.time_s, moving, trace.start_s, home.interval_s)
    return Meter(*outcome.registers(trace.start_s, home.interval_s), awake, trace)


def cheapest(means: History, buy: Floats, sell: Floats, config: Config) -> Meter:
    """With perfect foresight, and no loss but the converter's. No controller can match it."""
    battery, count = config.battery.build(), len(buy)
    hours = float(means.end_s[0] - means.start_s[0]) / 3600
    one, nothing = sparse.identity(count), np.zeros(count)
    flow = [hours * battery.charge_efficiency * one, -hours / battery.discharge_efficiency * one]
    # The columns: import, export, charge, discharge, and the energy stored.
    balances = [[one, -one, -one, one, None], [None, None, *flow, sparse.eye(count, k=-1) - one]]
    tops = [np.inf, np.inf, battery.max_charge_w, battery.max_discharge_w, battery.capacity_wh]
    found = linprog(
        np.concatenate([buy, -np.minimum(sell, buy), nothing, nothing, nothing]),
        A_eq=sparse.bmat(balances),
        b_eq=np.r_[means.house_w, -battery.capacity_wh / 2, nothing[1:]],
        bounds=np.column_stack([np.zeros(5 * count), np.repeat(tops, count)]),
    )
    net_w = found.x[:count] - found.x[count : 2 * count]
    return Meter(net_w.clip(0), (-net_w).clip(0))
