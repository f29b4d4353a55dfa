"""The policies in an audit, and how each is replayed over the history."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from random import Random
from typing import NamedTuple

import numpy as np

from emu.audit.appliances.load_levelling import LastLevel, SelfConsumption, SteadyTarget, WholeSteps
from emu.audit.appliances.readings import Mask
from emu.audit.appliances.scenario import Scenario
from emu.config import Config
from emu.config.policy import PaperConfig
from emu.control.messages import Snapshot
from emu.control.strategy import PowerRequest, Slot, Strategy
from emu.policy.registry import strategy_for
from emu.policy.table import PolicyTable
from emu.policy.train import train, training_for
from emu.series import Floats, History
from emu.simulator.replay import replay
from emu.simulator.trace import Outcome

PAPER_ENERGY_STEPS = 240  # as in its Table I
PAPER_MAX_TARGETS = 20
PAPER_BELIEF_STEPS = {1: 10, 2: 4, 3: 2}  # by the number of appliances; beyond these, 1


class Replay(NamedTuple):
    outcome: Outcome
    target_since_s: Floats
    target_w: Floats  # what the policy asked the meter to show of the protected load
    decoying: Floats  # 1 while that was a decoy, else 0

    def mean_target_w(self, start_s: Floats, interval_s: float) -> Floats:
        return self._means(self.target_w, start_s, interval_s)

    def decoy(self, start_s: Floats, interval_s: float) -> Mask:
        return self._means(self.decoying, start_s, interval_s) > 0

    def _means(self, held: Floats, start_s: Floats, interval_s: float) -> Floats:
        edges_s = np.append(self.target_since_s, self.outcome.history.end_s[-1])
        total = np.cumsum(np.append(0, held * np.diff(edges_s)))
        before, after = np.interp([start_s, start_s + interval_s], edges_s, total)
        return np.asarray((after - before) / interval_s).round(2)


@dataclass(frozen=True)
class Policy(ABC):
    name: str
    setting: str

    @abstractmethod
    def replay(self, scenario: Scenario, soc_pct: float | None, random: Random) -> Replay: ...


@dataclass(frozen=True)
class BatteryPolicy(Policy):
    """A strategy in the daemon's controller, on the simulated battery."""

    config: Config
    strategy: Callable[[Random], Strategy]

    def replay(self, scenario: Scenario, soc_pct: float | None, random: Random) -> Replay:
        recorder = _TargetRecorder(self.strategy(random))
        hardware = scenario.hardware
        outcome = replay(
            self.config,
            scenario.history,
            recorder,
            soc_pct=soc_pct,
            lag_s=scenario.lag_s,
            plug_interval_s=hardware.plug_interval_s,
            meter=hardware.meter or self.config.needs_meter,
            ramp_w_per_s=hardware.ramp_w_per_s or math.inf,
            dead_band_w=hardware.dead_band_w,
            seed=random.getrandbits(64) if hardware.plug_interval_s else None,
        )
        return Replay(outcome, *np.array(recorder.changes, dtype=float).T)


@dataclass(frozen=True)
class IdealPolicy(Policy):
    """No real battery: a share of the protected load is taken off the meter, at once and free."""

    share: float

    def replay(self, scenario: Scenario, soc_pct: float | None, random: Random) -> Replay:
        history = scenario.history
        load_w = _protected_w(scenario.config, history)
        given_wh = self.share * load_w * (history.end_s - history.start_s) / 3600
        after_wh = -np.cumsum(given_wh)
        time_s = np.column_stack([history.start_s, history.end_s]).ravel()
        taken_wh = np.column_stack([after_wh + given_wh, after_wh]).ravel()
        nothing = np.zeros(len(time_s))
        outcome = Outcome(history, time_s, taken_wh, nothing, nothing)
        return Replay(outcome, history.start_s, (1 - self.share) * load_w, np.zeros(len(load_w)))


NO_BATTERY = IdealPolicy("none", "", share=0)
FLOOR = IdealPolicy("floor", "", share=1)


def from_table(name: str, config: Config, table: PolicyTable) -> BatteryPolicy:
    return BatteryPolicy(name, "", config, partial(strategy_for, config, table))


def papers_policy(scenario: Scenario) -> BatteryPolicy:
    """The paper's policy for this battery and these windows, fitted on the audited days."""
    config = _with_policy(scenario.config, kind="paper", table=None, train_days=None)
    if "paper" not in scenario.config.policy.model_fields_set:
        config = _with_policy(config, paper=_paper_grids(config, scenario.history))
    # Fitted here, since training refuses an appliance that never ran, and an audit takes one.
    model = training_for(config).fit(config, scenario.history)
    return from_table("paper", config, train(config.model_copy(update={"model": model}), None))


def self_consumption(scenario: Scenario) -> list[BatteryPolicy]:
    """What the inverter does by itself, if there is a mains for it to go by."""
    if scenario.history.mains_w is None:
        return []
    config = _with_policy(scenario.config, protect="house")
    return [BatteryPolicy("self-consumption", "", config, lambda _: SelfConsumption(config))]


def levellers(scenario: Scenario) -> list[BatteryPolicy]:
    """Each rival as published, on the whole house, and also on the appliances alone."""
    scopes = ["house"] if scenario.history.mains_w is not None else []
    scopes += ["appliances"] if scenario.config.appliances else []
    return [rival for scope in scopes for rival in _levellers(scenario, scope)]


def _levellers(scenario: Scenario, scope: str) -> list[BatteryPolicy]:
    config = _with_policy(scenario.config, protect=scope)
    means = scenario.history.means(scenario.interval_s)
    # In its favour, the steady target starts from the true mean of the load to come.
    mean_w = float(_protected_w(config, means)[scenario.inside(means.start_s)].mean())
    return [
        BatteryPolicy("best-effort", scope, config, lambda _: LastLevel(config)),
        BatteryPolicy("nill", scope, config, lambda _: SteadyTarget(config, mean_w)),
        BatteryPolicy("lazy-stepping", f"{scope}, LS1", config, lambda _: WholeSteps(config)),
        BatteryPolicy("lazy-stepping", f"{scope}, LS2", config, partial(WholeSteps, config)),
    ]


def _paper_grids(config: Config, history: History) -> PaperConfig:
    """The paper's own grids, stretched or shrunk only where this battery or load needs it."""
    battery = config.battery.build()
    min_w, max_w = battery.rated_bounds_w()
    load_w = _protected_w(config, history.means(config.policy.slot_s))
    least_w, most_w = float(load_w.min(initial=0)), float(load_w.max(initial=1))
    coarse_enough_w = (most_w - least_w + max_w - min_w) / PAPER_MAX_TARGETS
    level_w = max(min(PaperConfig().level_w, max_w, -min_w), coarse_enough_w)
    return PaperConfig(
        level_w=10 * math.ceil(level_w / 10),
        min_load_w=least_w,
        max_load_w=most_w,
        energy_step_wh=battery.capacity_wh / PAPER_ENERGY_STEPS,
        belief_steps=PAPER_BELIEF_STEPS.get(len(config.appliances), 1),
    )


def _with_policy(config: Config, **changes: object) -> Config:
    return config.model_copy(update={"policy": config.policy.model_copy(update=changes)})


def _protected_w(config: Config, history: History) -> Floats:
    return (
        history.house_w if config.policy.traits.follows_meter else history.appliance_w.sum(axis=1)
    )


class _TargetRecorder(Strategy):
    """Passes everything on, and notes each change of the target."""

    def __init__(self, strategy: Strategy) -> None:
        self._strategy = strategy
        self.warm_up_s = strategy.warm_up_s
        self.keeps_awake = strategy.keeps_awake
        self.changes = [(0.0, 0.0, False)]  # the time, the target, and whether it is a decoy

    def plan(self, slot: Slot) -> None:
        self._strategy.plan(slot)

    def steer(self, now: Snapshot, min_w: float, max_w: float) -> PowerRequest:
        wish = self._strategy.steer(now, min_w, max_w)
        if (wish.target_w, wish.decoy) != self.changes[-1][1:]:
            self.changes.append((now.wall_s, wish.target_w, wish.decoy))
        return wish

    def unfinished(self, now: Snapshot) -> bool:
        return self._strategy.unfinished(now)
