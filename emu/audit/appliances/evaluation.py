"""One policy, replayed and attacked.

The learners take seconds to import, so the process that only hands out this work does not.
"""

from dataclasses import dataclass, replace
from random import Random
from typing import NamedTuple

import numpy as np

from emu.audit.appliances.attackers.bayes import Bayesian
from emu.audit.appliances.findings import PolicyResult, Privacy
from emu.audit.appliances.policies import BatteryPolicy, Policy, Replay
from emu.audit.appliances.readings import LabelledReadings, Mask
from emu.audit.appliances.scenario import Scenario
from emu.audit.appliances.scoring import (
    Attack,
    Estimate,
    can_judge,
    ratio,
    risk_as_in_paper,
    risk_on_meter,
)
from emu.schedule import DAY_S
from emu.series import Floats
from emu.simulator.trace import Trace

DAYS_PER_YEAR = 365
MAX_FINE_ROWS = 3_000_000  # five weeks by the second, which bounds the memory


class Evaluated(NamedTuple):
    result: PolicyResult
    trace: Trace  # of the first replay
    decoy: Mask  # for each of its rows


@dataclass(frozen=True)
class Evaluation:
    policy: Policy
    soc_pct: float | None
    runs: int
    other_intervals_s: tuple[int, ...] = ()

    def replays(self, scenario: Scenario) -> list[Replay]:
        """The replays; only one where the policy leaves nothing to chance."""
        replays: list[Replay] = []
        for number in range(self.runs):
            random = Random(f"{scenario.seed}/{number}")
            unused = random.getstate()
            run = self.policy.replay(scenario, self.soc_pct, random)
            if replays and np.array_equal(run.outcome.taken_wh, replays[0].outcome.taken_wh):
                break
            replays.append(run)
            if random.getstate() == unused:
                break
        return replays

    def run(self, scenario: Scenario, price_per_kwh: float) -> Evaluated:
        replays = self.replays(scenario)
        traces = [run.outcome.trace(scenario.interval_s) for run in replays]
        by_load = scenario.readings(traces, scenario.interval_s)
        target_w = mean_targets_w(scenario, replays, traces[0])
        others = {s: _informed_at(scenario, replays, s) for s in self.other_intervals_s}
        privacy = {
            load.name: judge(readings, target_w, {s: each[place] for s, each in others.items()})
            for place, (load, readings) in enumerate(zip(scenario.loads, by_load, strict=True))
            if can_judge(readings)
        }
        loss_wh = _loss_wh_per_day(scenario, traces, by_load[0])
        result = PolicyResult(
            policy=self.policy.name,
            setting=self.policy.setting,
            soc_pct=self.soc_pct,
            runs=len(replays),
            loss_wh_per_day=loss_wh,
            cost_per_year=loss_wh.value * DAYS_PER_YEAR / 1000 * price_per_kwh,
            cycles_per_year=self._cycles_per_year(scenario, replays, by_load[0]),
            privacy=privacy,
        )
        return Evaluated(
            result, traces[0], replays[0].decoy(traces[0].start_s, scenario.interval_s)
        )

    def _cycles_per_year(
        self, scenario: Scenario, replays: list[Replay], readings: LabelledReadings
    ) -> float:
        """The energy that the battery gives, in multiples of its capacity."""
        if not isinstance(self.policy, BatteryPolicy):
            return 0
        given_wh = sum(np.maximum(-np.diff(run.outcome.taken_wh), 0).sum() for run in replays)
        cycles = given_wh / scenario.config.battery.capacity_wh
        return float(cycles / _covered_days(scenario, readings).sum() * DAYS_PER_YEAR)


def judge(
    readings: LabelledReadings, target_w: Floats, by_interval_s: dict[int, Estimate | None]
) -> Privacy:
    from emu.audit.appliances.attackers.informed import Informed
    from emu.audit.appliances.attackers.weiss import Weiss

    attacks = {kind.name: Attack(kind(readings)) for kind in (Informed, Bayesian, Weiss)}
    scores = {name: attack.f_score() for name, attack in attacks.items()}
    strongest = max(scores, key=lambda name: scores[name].value)
    by_interval_s = by_interval_s | {int(readings.interval_s): scores[strongest]}
    return Privacy(
        f=scores[strongest],
        strongest=strongest,
        f_by_attacker=scores,
        f_by_interval_s={s: f for s, f in sorted(by_interval_s.items()) if f},
        risk_as_in_paper=risk_as_in_paper(readings, target_w),
        risk_on_meter=risk_on_meter(readings, attacks[Bayesian.name]),
    )


def mean_targets_w(scenario: Scenario, replays: list[Replay], trace: Trace) -> Floats:
    return np.concatenate(
        [run.mean_target_w(trace.start_s, scenario.interval_s) for run in replays]
    )


def _loss_wh_per_day(
    scenario: Scenario, traces: list[Trace], readings: LabelledReadings
) -> Estimate:
    """All that the traces lose, beside the windows too, for each day's worth of windows."""
    loss_wh = np.concatenate([trace.loss_wh for trace in traces])
    by_day_wh = np.bincount(readings.day, loss_wh).astype(float)
    return ratio(by_day_wh, _covered_days(scenario, readings))


def _covered_days(scenario: Scenario, readings: LabelledReadings) -> Floats:
    """For each date, the share of its windows that was replayed, summed over the replays."""
    return (
        np.bincount(readings.day, readings.scored) * readings.interval_s / scenario.window_s_per_day
    )


def _informed_at(
    scenario: Scenario, replays: list[Replay], interval_s: int
) -> list[Estimate | None]:
    """Each load's F on a meter of another pace, from as much of the replays as fits."""
    from emu.audit.appliances.attackers.informed import Informed

    history, zone = scenario.history, scenario.config.zone
    rows = (history.end_s - history.start_s).sum() / interval_s
    if rows > MAX_FINE_ROWS:
        history = history.on_dates(
            history.dates(zone)[-MAX_FINE_ROWS * interval_s // DAY_S :], zone
        )
    traces = [
        replace(run.outcome, history=history).trace(interval_s)
        for run in replays[: max(1, int(MAX_FINE_ROWS // rows))]
    ]
    if not len(traces[0].start_s):
        return [None] * len(scenario.loads)
    return [
        Attack(Informed(readings)).f_score() if can_judge(readings) else None
        for readings in scenario.readings(traces, interval_s)
    ]
