"""The household and the conditions that every policy in an audit meets alike."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from emu.audit.appliances.findings import Hardware
from emu.audit.appliances.readings import LabelledReadings, Mask
from emu.config import Config
from emu.errors import EmuError
from emu.policy.decoy.fit import above_baseline
from emu.schedule import DAY_S
from emu.series import Floats, History
from emu.simulator.trace import Trace

WHOLE_HOUSE = "whole house"
# Beside each window: the attacker's context, and room for a policy to warm up and to overrun.
MARGIN_S = 3600
MAIN_INTERVALS_S = (60, 300, 900)
PACE_SLACK = 1.25  # a plug that means to report every second is often a little slower


class TargetLoad(NamedTuple):
    """Something whose runs the attackers look for."""

    name: str
    on_w: float
    pause_s: float = 0


@dataclass(frozen=True)
class Scenario:
    config: Config
    history: History
    truth: History  # with each load as an appliance
    reactive: History | None  # with the reactive power as its mains
    lag_s: float
    seed: int
    interval_s: int  # of the meter, unless an evaluation says otherwise
    hardware: Hardware = field(default_factory=Hardware)

    @classmethod
    def around_windows(
        cls, config: Config, history: History, reactive: History | None, lag_s: float, seed: int
    ) -> Self:
        """Keep only what matters of the history, and meter it by the minute if it allows that."""
        interval_s = next((s for s in MAIN_INTERVALS_S if resolves(history, s)), None)
        if interval_s is None:
            raise EmuError(
                f"the history has a reading every {history.resolution_s:.0f} s, too few to show "
                "runs. Export it at a minute or finer, or make one with emu record."
            )
        spans_s = _spans_s(config, history)
        history = history.within(spans_s)
        if not (config.schedule().places(history.means(interval_s).start_s) >= 0).any():
            raise EmuError(
                f"{config.path}: the history has no whole {interval_s} s within policy.windows "
                f"({', '.join(config.policy.windows)}). Give one that covers those hours."
            )
        reactive = reactive and reactive.within(spans_s)
        return cls(config, history, _truth(config, history), reactive, lag_s, seed, interval_s)

    @property
    def loads(self) -> list[TargetLoad]:
        policy = self.config.policy
        house = [TargetLoad(WHOLE_HOUSE, policy.house_on_w)] if policy.traits.follows_meter else []
        return house + [
            TargetLoad(each.name, each.on_w, each.pause_s) for each in self.config.appliances
        ]

    @property
    def window_s_per_day(self) -> int:
        return len(self.config.schedule().slots_of_day) * self.config.policy.slot_s

    def inside(self, start_s: Floats) -> Mask:
        return self.config.schedule().places(start_s) >= 0

    def readings(self, traces: list[Trace], interval_s: int) -> list[LabelledReadings]:
        """For each load, the replays of one history, one after another."""
        trace, runs = traces[0], len(traces)
        local_s = self.config.schedule().local_times_s(trace.start_s)
        shared = LabelledReadings(
            interval_s=interval_s,
            local_s=np.tile(local_s, runs),
            opens=np.tile(np.diff(trace.start_s, prepend=-np.inf) > interval_s, runs),
            scored=np.tile(self.inside(trace.start_s), runs),
            day=np.tile(np.unique(local_s // DAY_S, return_inverse=True)[1], runs),
            # Rounded as in a trace file, or the attacker would learn from the arithmetic's noise.
            meter_w=np.concatenate([each.meter_w for each in traces]).round(2),
            house_w=np.tile(trace.house_w, runs),
            reactive_var=self._reactive_var(trace.start_s, interval_s, runs),
            on=np.empty(0, dtype=bool),
            on_w=0,
        )
        # A slow meter would average a short run away, so there any minute that is on counts.
        truth = self.truth.within([(trace.start_s[0], trace.start_s[-1] + interval_s)])
        truth = truth.means(min(interval_s, self.interval_s))
        readings = []
        for load, watts in zip(self.loads, truth.appliance_w.T, strict=True):
            on_s = truth.start_s[watts >= load.on_w] // interval_s * interval_s
            on = np.isin(trace.start_s, on_s)
            readings.append(replace(shared, on=np.tile(on, runs), on_w=load.on_w))
        return readings

    def _reactive_var(self, start_s: Floats, interval_s: int, runs: int) -> Floats | None:
        if self.reactive is None:
            return None
        means = self.reactive.means(interval_s)
        if not len(means.start_s):
            raise EmuError("--reactive: has no readings in the audited hours. Leave it out.")
        return np.tile(np.interp(start_s, means.start_s, means.house_w), runs)


def resolves(history: History, interval_s: float) -> bool:
    """Whether the history is fine enough to say what a meter of this pace would show."""
    return history.resolution_s <= interval_s * PACE_SLACK


def _truth(config: Config, history: History) -> History:
    """The whole house runs when it is well above its own slow baseline, as the policy has it."""
    policy = config.policy
    if not policy.traits.follows_meter:
        return history
    house = above_baseline(history, history.means(policy.slot_s), policy.slot_s, policy.house_on_w)
    return replace(
        history,
        names=(WHOLE_HOUSE, *history.names),
        appliance_w=np.hstack([house.appliance_w, history.appliance_w]),
    )


def _spans_s(config: Config, history: History) -> list[tuple[float, float]]:
    """The windows that the history touches, with their margins."""
    schedule = config.schedule()
    spans_s: list[tuple[float, float]] = []
    for rows in history.stretches():
        first_s = history.start_s[rows.start] // schedule.slot_s * schedule.slot_s
        slots_s = np.arange(first_s, history.end_s[rows.stop - 1], schedule.slot_s)
        for slot_s in slots_s[schedule.places(slots_s) >= 0].tolist():
            begin_s = slot_s - MARGIN_S
            if spans_s and begin_s <= spans_s[-1][1]:
                begin_s = spans_s.pop()[0]
            spans_s.append((begin_s, slot_s + schedule.slot_s + MARGIN_S))
    return spans_s
