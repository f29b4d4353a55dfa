"""Reading history for a command, and saying what was read."""

import sys
from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from emu.audit.report.wording import counted
from emu.config import Config
from emu.history.read import read_history
from emu.history.summary import MeterSummary
from emu.runs import find_runs
from emu.series import History

SLOW_S = 90  # a minute's pace, with room for jitter
MANY_GAPS_A_DAY = 10


def say_once() -> Callable[[str], None]:
    said: set[str] = set()

    def say(text: str) -> None:
        if text not in said:
            said.add(text)
            print(text, file=sys.stderr)

    return say


def read_for(
    config: Config, paths: list[Path], appliances: list[str] | None, mains: str | None
) -> History:
    say = say_once()
    history = read_history(config, paths, appliances, mains, note=say)
    for line in describe(config, history):
        say(line)
    return history


def describe_summary(summary: MeterSummary) -> Iterator[str]:
    first, last = summary.first_start, summary.last_end
    covered_s = last.timestamp() - first.timestamp() - summary.gaps_s
    yield f"From    {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} ({first.tzinfo})"
    yield f"Step    {_duration(summary.step_s)}"
    gaps = f"{summary.gaps:,}, {_duration(summary.gaps_s)} in all"
    yield f"Gaps    {gaps if summary.gaps else 'none'}"
    for name in ("import", "export", "load", "solar"):
        if (kwh := getattr(summary, f"{name}_kwh")) is not None:
            yield f"{name.title():8}{kwh:,.1f} kWh, or {kwh * 86400 / covered_s:,.1f} kWh a day"
    if summary.charge_kwh is not None:
        yield f"Battery {summary.charge_kwh:,.1f} kWh in, and {summary.discharge_kwh:,.1f} kWh out"
    if summary.prices:
        yield f"Prices  {' and '.join(name.removesuffix('_price') for name in summary.prices)}"


def describe(config: Config, history: History) -> Iterator[str]:
    """The span, the pace, the gaps and the runs."""
    first, last = (
        f"{datetime.fromtimestamp(moment_s, config.zone):%Y-%m-%d %H:%M}"
        for moment_s in (history.start_s[0], history.end_s[-1])
    )
    covered_s = float((history.end_s - history.start_s).sum())
    yield (
        f"Read {_duration(covered_s)} from {first} to {last} ({config.timezone}), "
        f"with detail down to {history.resolution_s:g} s."
    )
    gaps_s = history.start_s[1:] - history.end_s[:-1]
    gaps_s = gaps_s[gaps_s > 0]
    if len(gaps_s):
        yield (
            f"  {counted(len(gaps_s), 'gap')}: {_duration(gaps_s.sum())} in all, "
            f"the longest {_duration(gaps_s.max())}."
        )
    else:
        yield "  No gaps."
    if len(gaps_s) > MANY_GAPS_A_DAY * max(1, covered_s / 86400):
        yield "  If a sensor is silent only because nothing changes, raise history.max_gap_s."
    if history.resolution_s > SLOW_S and config.appliances:
        yield "  At this pace short runs are blurred or missed. emu record makes a finer history."
    for column, appliance in enumerate(config.appliances):
        runs = find_runs(history, column, appliance.on_w, appliance.pause_s)
        if runs:
            yield (
                f"  {appliance.name}: {counted(len(runs), 'run')}, typically "
                f"{_duration(np.median([run.length_s for run in runs]))} at "
                f"{np.median([run.power_w for run in runs]):.0f} W."
            )
        else:
            yield (
                f"  {appliance.name}: no whole run. It peaks at "
                f"{history.appliance_w[:, column].max():g} W, and on_w is {appliance.on_w:g}."
            )


def _duration(seconds: float | np.floating) -> str:
    for unit, unit_s in (("days", 86400), ("hours", 3600), ("min", 60)):
        if seconds >= 2 * unit_s:
            return f"{round(seconds / unit_s, 1):g} {unit}"
    return f"{seconds:.3g} s"
