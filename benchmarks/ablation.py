"""What each term of the everyday policy gains: the same homes and seeds, with it and without.

A term may buy privacy with savings, as `policy.privacy` does too. So its gain is the leak that it
removes, less what the savings that it costs would have bought on that dial. A term earns its place
if that gain is above its standard error. The data comes from the folder in EMU_DATA.
"""

import argparse
import time
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
from everyday_parts import homes, meters
from everyday_parts.judge import Judge
from everyday_parts.meters import Setup
from threadpoolctl import threadpool_limits

LEAK_PER_KEPT = 1.5  # the slope of the dial around its default, in docs/figures.md
# For each term, the values within emu.policy.everyday that take it out.
TERMS = {
    "cost perturbation": {"planner.HOLDING_SHARE": 0},
    "privacy weight by savings": {"privacy_weight.LEAST_SHARE": 1},
    "weekly rhythm": {"load_forecast.WEEKLY_SHARE": 0},
    "recent load": {"load_forecast.RECENT_SHARE": 0},
    "uncertainty by time of day": {"load_forecast.LEAST_UNCERTAINTY": 1},
    "delay": {"delay.ACTIVE_SHARE": 0},
    "steep import": {"planner.STEEP_SHARE": 0},
    "wider spread": {"planner.SPREAD_WIDENING": 1},
    "price variability": {"planner.VARIABILITY_WEIGHT": 0},
    "noise": {"noise.SWING": 0, "noise.HOURLY": 0, "noise.QUARTERLY": 0},
}


def measure(judge: Judge, seed: int, values: dict[str, float]) -> tuple[float, float]:
    """Kept, and the leak."""
    with ExitStack() as stack:
        for name, value in values.items():
            stack.enter_context(patch(f"emu.policy.everyday.{name}", value))
        meter = meters.replayed(judge.home, Setup().config(judge.home.zone), seed)
    figures = judge.figures(meter, Setup())
    return figures["kept"], figures["leak"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("terms", nargs="*", help=f"of {', '.join(TERMS)}; by default all")
    parser.add_argument("--seeds", type=int, default=1, help="for each home")
    arguments = parser.parse_args()
    if unknown := set(arguments.terms) - set(TERMS):
        parser.error(f"no term is called {min(unknown)}")
    if not (data := homes.data_folder()) or not (data / "homes").is_dir():
        print("Skipped: needs the files of docs/figures.md. Set EMU_DATA to their folder.")
        return

    names = [*homes.SEVEN, *(homes.NORTH if (data / "north").is_dir() else ())]
    runs = list(enumerate([Judge(homes.whole_year(name)) for name in names] * arguments.seeds))
    whole = np.array([measure(judge, seed, {}) for seed, judge in runs])
    kept, leak = whole.mean(axis=0)
    print(f"With every term, {len(names)} homes keep {kept:.3f}, at a leak of {leak:.3f}.\n")
    print("| Without | Kept | Leak | The term's gain |\n|---|---|---|---|", flush=True)
    for term in arguments.terms or TERMS:
        change = np.array([measure(judge, seed, TERMS[term]) for seed, judge in runs]) - whole
        kept, leak = change.T
        cells = (
            f"{each.mean():+.3f} ± {each.std(ddof=1) / np.sqrt(len(each)):.3f}"
            for each in (kept, leak, leak - LEAK_PER_KEPT * kept)
        )
        print(f"| {term} | {' | '.join(cells)} |", flush=True)
    print(f"\nTook {time.process_time():.0f} s of processor.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
