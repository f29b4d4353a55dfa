"""How fast the everyday policy solves, and replays a year. Times are the processor's.

A solve's baseline is the day-ahead plan of EMHASS, which is no dependency of emu: install it in
an environment of its own, and name that Python. A replay's baseline is scoring its trace.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from datetime import date
from pathlib import Path
from statistics import median
from zoneinfo import ZoneInfo

import numpy as np
from everyday_parts.homes import SEVEN, data_folder
from threadpoolctl import threadpool_limits

from emu.config import load_config
from emu.policy.everyday.planner import Planner
from emu.policy.everyday.table import Table
from emu.schedule import DAY_S
from emu.series import History
from emu.simulator.household import generate
from emu.tariff import ReplayForecast

LEARNT_DAYS, TIMED_DAYS = 14, 9
SOLVE_TARGET, REPLAY_TARGET = 10, 2


def invented_days(step_s: int) -> History:
    """Sun and a dynamic tariff together, which gives emu the most targets to choose from."""
    days, options = LEARNT_DAYS + TIMED_DAYS + 2, {"solar_peak_w": 5000, "tariff": True}
    history = generate(ZoneInfo("UTC"), date(2025, 4, 1), days, 1, **options).means(step_s)
    ripple = np.random.default_rng(0).normal(0, 0.005, len(history.start_s)).round(4)
    buy, sell = history.import_price + ripple, history.export_price + ripple
    return replace(history, import_price=buy, export_price=sell)


def solves(step_s: int, emhass: Path | None) -> None:
    config = load_config("everyday").model_copy(update={"timezone": "UTC"})
    history, per_day = invented_days(step_s), DAY_S // step_s
    forecast = ReplayForecast(config, history)
    planner, used_s, days = Planner(config, forecast, None), [], []
    for row, now_s in enumerate(history.start_s[: (LEARNT_DAYS + TIMED_DAYS) * per_day]):
        if row % per_day == per_day * 13 // 24 and row > LEARNT_DAYS * per_day:
            forecast.advance(now_s)  # tomorrow's prices have just come
            start_s = time.process_time()
            problem = Table(planner.problem(now_s)).problem
            used_s.append(time.process_time() - start_s)
            columns = {
                "start_s": history.start_s[row:],
                "load_w": problem.load_w,
                "solar_w": problem.solar_w.mean(axis=1),
                "buy": problem.import_price,
                "sell": problem.export_price,
            }
            days.append({name: values[:per_day].tolist() for name, values in columns.items()})
        planner.observe(now_s + step_s, step_s, history.house_w[row], history.solar_w[row])
    own_s, hours = median(used_s), len(problem.load_w) * problem.slot_s / 3600
    print(f"Prices by {step_s // 60} minutes: emu plans {hours:g} hours in {own_s * 1000:.1f} ms")
    if not emhass:
        return
    battery = config.battery.build()
    given = {"step_s": step_s, "days": days, "capacity_wh": battery.capacity_wh}
    given |= {"power_w": battery.max_charge_w, "efficiency": battery.charge_efficiency}
    script = Path(__file__).parent / "everyday_parts/emhass_plan.py"
    found = json.loads(run(emhass, "-I", script, text=json.dumps(given))[1])
    for call, words in (("first_s", "a first plan"), ("repeated_s", "a repeated plan")):
        theirs_s = median(found[call])
        print(
            f"  EMHASS {found['version']}, 24 hours, {words}: {theirs_s * 1000:.0f} ms, "
            f"{theirs_s / own_s:.1f} times as long (target {SOLVE_TARGET})"
        )
    print(f"  EMHASS took {found['peak_mb']:.0f} MB")


def run(*command: object, text: str = "") -> tuple[float, str]:
    """The processor's time, and what was printed."""

    def children_s() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before_s, words = children_s(), list(map(str, command))
    try:
        done = subprocess.run(words, input=text, capture_output=True, text=True, check=False)
    except OSError as error:
        raise SystemExit(f"{words[0]}: {error.strerror}") from None
    if done.returncode:
        raise SystemExit(done.stderr)
    return children_s() - before_s, done.stdout


def years(data: Path, scorer: Path | None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        trace = Path(folder, "trace.csv")
        for name in ("california-1", "sydney-13", "london-agile", "sydney-33-agile"):
            home = (data / f"homes/{name}.csv.gz", "--timezone", SEVEN[name])
            interval = ("--meter-interval", 3600 if name.startswith("california") else 1800)
            emu = (sys.executable, "-m", "emu", "replay", "everyday")
            own_s, _ = run(*emu, *home, *interval, "-o", trace)
            line = f"A year of {name}: {own_s:.1f} s"
            if scorer:
                scored_s, _ = run(sys.executable, scorer, trace)
                line += f", {own_s / scored_s:.2f} times the scorer's {scored_s:.1f} s"
                line += f" (target at most {REPLAY_TARGET})"
            print(line, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--emhass", type=Path, metavar="PYTHON", help="a Python that has EMHASS")
    parser.add_argument("--scorer", type=Path, metavar="PATH", help="a script that scores a trace")
    parser.add_argument("--solves-only", action="store_true")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        for step_s in (1800, 900):
            solves(step_s, arguments.emhass)
    if arguments.solves_only:
        return
    if data := data_folder():
        years(data, arguments.scorer)
    else:
        print("Skipped the replays: they need homes/*.csv.gz. Set EMU_DATA to the folder above.")


if __name__ == "__main__":
    main()
