"""Solving and replaying, beside one HiGHS call for each of the paper's states.

The baseline is timed on the first and the last slot and scaled to all 60; --full runs them all.
"""

import os
import subprocess
import sys
import tempfile
import time
from datetime import date
from random import Random

import numpy as np

from emu.config import load_config
from emu.policy.paper.solver import solve
from emu.policy.paper.training import problem_for
from emu.policy.registry import strategy_for
from emu.policy.table_file import table_for
from emu.simulator.household import generate
from emu.simulator.replay import replay
from tests.support.reference_solver import Reference

SLOTS = 60
# A small parent, since a child's peak memory starts from that of the process that forked it.
MEASURE = (
    "import resource, subprocess, sys, time; start = time.perf_counter(); "
    "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
    "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


class TimedReference(Reference):
    solver_s = 0.0

    def best(self, *state):
        start_s = time.perf_counter()
        value = super().best(*state)
        self.solver_s += time.perf_counter() - start_s
        return value


def baseline(full):
    """The seconds spent in the solver's calls alone, and the largest difference from our values."""
    config = load_config("paper")
    problem = problem_for(config, config.model)
    reference, ours = TimedReference(problem), solve(problem, SLOTS).value
    value = np.zeros_like(ours)
    if full:
        for _ in range(SLOTS):
            value = reference.step(value)
        return reference.solver_s, np.abs(value - ours).max()
    last = np.abs(reference.step(value) - solve(problem, 1).value).max()
    first = np.abs(reference.step(solve(problem, SLOTS - 1).value) - ours).max()
    return reference.solver_s * SLOTS / 2, max(first, last)


def whole_process(name):
    with tempfile.TemporaryDirectory() as folder:
        train = [sys.executable, "-m", "emu", "train", name, "-o", f"{folder}{os.sep}table.npz"]
        runs = [subprocess.check_output([sys.executable, "-c", MEASURE, *train]) for _ in range(3)]
    seconds, kilobytes = np.median([list(map(float, run.split())) for run in runs], axis=0)
    return seconds, kilobytes / 1000


def replay_day_s(name):
    config = load_config(name)
    history = generate(config.zone, date(2026, 1, 12), 7, 1)
    strategy = strategy_for(config, table_for(config), Random(1))
    start_s = time.perf_counter()
    replay(config, history, strategy, lag_s=2, seed=1).trace()
    return (time.perf_counter() - start_s) / 7


baseline_s, difference = baseline("--full" in sys.argv)
print(f"Baseline: {baseline_s:.0f} s for 159,060 calls; values differ by at most {difference:.1e}")
print("Targets: paper and morning 100 x faster; all-day under 30 s and 500 MB; a day in under 1 s")
for name in ("paper", "morning", "all-day", "home-battery"):
    seconds, megabytes = whole_process(name)
    print(
        f"  {name}: emu train {seconds:.2f} s ({baseline_s / seconds:.0f} x), {megabytes:.0f} MB; "
        f"replay {replay_day_s(name):.3f} s a day"
    )
