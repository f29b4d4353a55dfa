"""The appliance audit from end to end: which policies to evaluate, and what to warn of."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from random import Random
from typing import NamedTuple

import numpy as np
from joblib import Parallel, cpu_count, delayed

from emu.audit.appliances.evaluation import Evaluated, Evaluation
from emu.audit.appliances.findings import (
    ENOUGH_DAYS,
    ENOUGH_RUNS,
    FORMAT_VERSION,
    ApplianceConditions,
    ApplianceFindings,
    Fitted,
    Hardware,
    LoadSeen,
)
from emu.audit.appliances.policies import (
    FLOOR,
    NO_BATTERY,
    BatteryPolicy,
    from_table,
    levellers,
    papers_policy,
    self_consumption,
)
from emu.audit.appliances.readings import LabelledReadings, Mask
from emu.audit.appliances.scenario import Scenario, TargetLoad, resolves
from emu.clamp import clamp
from emu.config import Config
from emu.errors import EmuError
from emu.policy.table import PolicyTable
from emu.series import History
from emu.simulator.trace import Trace

METER_INTERVALS_S = (1, 10, 60, 900)
SOC_STEPS = 5
# A learner needs many decoys to see through them, so short histories are replayed more often.
WANTED_ROWS, MIN_RUNS, MAX_RUNS = 20_000, 2, 10
MAX_PROCESSES = 4
SMALL_ROWS = 1000  # up to here, starting other processes takes longer than the work
FITTED_NOTES = {
    "audited days": "The table was fitted on some or all of the audited days, which may flatter "
    "it. For a stricter test, train on one period and audit another.",
    "other days": "The table was fitted on other days than those audited.",
    "unknown": "The table comes from a written model, which does not say what days it was fitted "
    "on. To fit it to this household, run emu train.",
}


@dataclass(frozen=True)
class Options:
    soc_pct: float | None = None
    lag_s: float | None = None  # by default the config's
    runs: int | None = None  # by default enough for the attacker to learn from
    seed: int = 0
    price_per_kwh: float = 0.30
    currency: str = ""
    hardware: Hardware = field(default_factory=Hardware)


class ApplianceAudit(NamedTuple):
    """The findings, and what the plots need beside them."""

    findings: ApplianceFindings
    scenario: Scenario
    trace: Trace  # one replay of the config's own table
    decoy: Mask  # for each row of that trace


def audit_appliances(
    config: Config,
    table: PolicyTable,
    history: History,
    reactive: History | None,
    options: Options,
    progress: Callable[[float], None] = lambda share: None,
) -> ApplianceAudit:
    lag_s = config.policy.lag_s if options.lag_s is None else options.lag_s
    scenario = Scenario.around_windows(config, history, reactive, lag_s, options.seed)
    scenario = replace(scenario, hardware=options.hardware)
    unprotected = NO_BATTERY.replay(scenario, None, Random()).outcome.trace(scenario.interval_s)
    bare = scenario.readings([unprotected], scenario.interval_s)
    rows = int(bare[0].scored.sum())
    runs = options.runs or clamp(math.ceil(WANTED_ROWS / rows), MIN_RUNS, MAX_RUNS)
    seen = [_seen(load, readings) for load, readings in zip(scenario.loads, bare, strict=True)]
    conditions = _conditions(scenario, table, bare[0], options)
    notes = _notes(scenario, conditions)

    own = from_table("protected", config, table)
    paces = tuple(s for s in METER_INTERVALS_S if s != scenario.interval_s and resolves(history, s))
    headline = [Evaluation(each, options.soc_pct, runs, paces) for each in (own, NO_BATTERY, FLOOR)]
    rivals, by_soc = [], []
    if any(load.days_with_runs >= 2 for load in seen):
        rivals = [
            Evaluation(each, options.soc_pct, runs) for each in _rivals(scenario, table, notes)
        ]
        charges_pct = np.linspace(config.limits.reserve_pct, config.limits.ceiling_pct, SOC_STEPS)
        sweep_runs = math.ceil(runs / 2)  # at full length, these would double the time
        by_soc = [Evaluation(own, soc_pct, sweep_runs) for soc_pct in charges_pct.tolist()]

    evaluations = headline + by_soc + rivals  # the longest first, so that no core idles at the end
    processes = 1 if rows <= SMALL_ROWS else min(cpu_count(), MAX_PROCESSES)
    evaluated: list[Evaluated] = []
    for each in Parallel(processes, return_as="generator", batch_size=1, max_nbytes=None)(
        delayed(evaluation.run)(scenario, options.price_per_kwh) for evaluation in evaluations
    ):
        evaluated.append(each)
        progress(len(evaluated) / len(evaluations))
    protected, no_battery, floor, *rest = (each.result for each in evaluated)
    findings = ApplianceFindings(
        version=FORMAT_VERSION,
        conditions=conditions,
        loads=seen,
        no_battery=no_battery,
        protected=protected,
        floor=floor,
        rivals=rest[len(by_soc) :],
        by_soc=rest[: len(by_soc)],
        notes=notes,
    )
    return ApplianceAudit(findings, scenario, evaluated[0].trace, evaluated[0].decoy)


def fitted_on(table: PolicyTable, history: History) -> Fitted:
    if table.model.fitted_span_s is None:
        return "unknown"
    shared = history.within([table.model.fitted_span_s])
    return "audited days" if len(shared.start_s) else "other days"


def _rivals(scenario: Scenario, table: PolicyTable, notes: list[str]) -> list[BatteryPolicy]:
    """Adds to `notes` why a rival is missing."""
    rivals = [*self_consumption(scenario), *levellers(scenario)]
    if table.kind == "paper":
        return rivals
    if not scenario.config.appliances:
        notes.append("The paper's policy is not among the rivals: it needs an appliance's plug.")
        return rivals
    try:
        return [papers_policy(scenario), *rivals]
    except EmuError as error:
        notes.append(f"The paper's policy is not among the rivals: {error}")
        return rivals


def _seen(load: TargetLoad, readings: LabelledReadings) -> LoadSeen:
    rows = np.flatnonzero(readings.on & readings.scored)
    apart_s = np.abs(np.diff(readings.local_s[rows], prepend=-np.inf))
    runs = int((apart_s > readings.interval_s + load.pause_s).sum())
    days = len(np.unique(readings.day[rows]))
    return LoadSeen(load.name, load.on_w, runs, days, runs < ENOUGH_RUNS or days < ENOUGH_DAYS)


def _conditions(
    scenario: Scenario, table: PolicyTable, readings: LabelledReadings, options: Options
) -> ApplianceConditions:
    config, local_s = scenario.config, readings.local_s[readings.scored]
    first, last = (datetime.fromtimestamp(s, UTC).date().isoformat() for s in local_s[[0, -1]])
    return ApplianceConditions(
        config=config.path.name,
        kind=table.kind,
        table_fitted_on=fitted_on(table, scenario.history),
        windows=config.policy.windows,
        capacity_wh=config.battery.capacity_wh,
        first_date=first,
        last_date=last,
        days=len(np.unique(readings.day[readings.scored])),
        meter_interval_s=scenario.interval_s,
        lag_s=scenario.lag_s,
        seed=scenario.seed,
        reactive=scenario.reactive is not None,
        price_per_kwh=options.price_per_kwh,
        currency=options.currency,
        hardware=options.hardware,
        awake_loss_w=config.battery.awake_loss_w,
    )


def _notes(scenario: Scenario, conditions: ApplianceConditions) -> list[str]:
    notes = [FITTED_NOTES[conditions.table_fitted_on]]
    if scenario.history.mains_w is None:
        notes.append(
            "The history has no mains, so the house is the appliances alone, with nothing else to "
            "hide among or to give them away. Name the mains with --mains."
        )
    if not resolves(scenario.history, METER_INTERVALS_S[0]):
        notes.append(
            f"The history has detail down to {scenario.history.resolution_s:.0f} s only, so faster "
            "meters were not tried. They see more, above all the battery's lag."
        )
    if scenario.reactive is None:
        notes.append("The attackers saw no reactive power, which the battery does not hide.")
    return notes
