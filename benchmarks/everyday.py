"""What the everyday policy saves and hides, under conditions that an audit does not try.

The data comes from the folder in EMU_DATA, as docs/figures.md describes it; any year in its
`more/` is measured too. The attacker is that of `emu audit`. An outside scorer is a Python
script that takes a replay's trace and prints JSON: `kept` and `leak` for presence, `f_protected`
for the kettle. Its figures are printed beside emu's own.

*Kept* is the battery's savings as a share of those of the cheapest schedule, which knows the
future. The first 28 days are not scored. Borrowed sun is another home's, in the same season.
"""

import argparse
import json
import os
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from everyday_parts import homes, kettle, meters
from everyday_parts.homes import NORTHERN_SUN, SEVEN, SOUTHERN_SUN
from everyday_parts.judge import Figures, Judge, scored_outside
from everyday_parts.meters import Setup
from threadpoolctl import threadpool_limits

from emu.config.policy import USUAL_PRIVACY

PRIVACIES = (0, 2, 3.5, 5, 7, 10)
USUAL, SMALL, AWAKE = Setup(), Setup(5000, 2500), Setup(awake_loss_w=30)
SELF, CHEAPEST, DAILY, BARE = "self-consumption", "cheapest schedule", "daily meter", "no battery"
EMU = f"privacy {USUAL_PRIVACY}"

OTHERS = {
    "REFIT, sun": partial(homes.refit, SOUTHERN_SUN),
    "REFIT, prices": partial(homes.refit, agile=True),
    "REFIT, sun and prices": partial(homes.refit, NORTHERN_SUN, agile=True),
    "ECO, sun": partial(homes.eco_days, NORTHERN_SUN),
    "ECO, prices": partial(homes.eco_days, agile=True),
    "invented, sun": partial(homes.invented, 1, 4000),
    "invented, prices": partial(homes.invented, 2, tariff=True),
    "invented, sun and prices": partial(homes.invented, 3, 6000, tariff=True),
    "London's load, Sydney's sun": partial(homes.swapped, "london-agile", SOUTHERN_SUN),
    "california-1's load, Sydney's sun": partial(homes.swapped, "california-1", "sydney-13"),
}
FINE = {
    "REFIT by the minute, sun": partial(homes.refit, SOUTHERN_SUN, by_minute=True),
    "REFIT by the minute, prices": partial(homes.refit, agile=True, by_minute=True),
    "ECO by the second, sun": partial(homes.eco_week, SOUTHERN_SUN),
    "ECO by the second, prices": partial(homes.eco_week, agile=True),
}
PRESENCE = {
    "ECO's presence, sun": partial(homes.eco_presence, SOUTHERN_SUN),
    "ECO's presence, prices": partial(homes.eco_presence, agile=True),
}
MORE = homes.more_names()
YEARS = {name: partial(homes.whole_year, name) for name in (*SEVEN, *MORE)}
HOMES = YEARS | OTHERS | FINE | PRESENCE


class Trial(NamedTuple):
    home: str
    meter: str  # one of the names above, or "privacy" and a number
    setup: Setup = USUAL


class Table(NamedTuple):
    """Each row holds the mean of its trials' figures, or the sum of their counts."""

    title: str
    columns: tuple[str, ...]
    rows: dict[str, list[Trial]]


def over_seven(*names: str, setup: Setup = USUAL) -> dict[str, list[Trial]]:
    return {name: [Trial(home, name, setup) for home in SEVEN] for name in names}


def by_home(chosen, *names: str, setup: Setup = USUAL) -> dict[str, list[Trial]]:
    return {f"{home}: {name}": [Trial(home, name, setup)] for home in chosen for name in names}


MAIN = ("kept", "saved", "leak", "outside_kept", "outside_leak")
EACH = (*MAIN, "leak_low", "leak_high", "leak_network", "jumps")
EVENTS = ("jumps", "getting_up", "bedtime", "away")
INVENTED = [name for name in OTHERS if name.startswith("invented")]
TABLES = {
    "curve": Table(
        "The seven homes' mean",
        (*MAIN, "leak_network", "jumps"),
        over_seven(*(f"privacy {each}" for each in PRIVACIES), SELF, CHEAPEST, DAILY),
    ),
    "homes": Table("Each of the seven", EACH, by_home(SEVEN, EMU, SELF)),
    "more": Table("Real years that played no part in the design", EACH, by_home(MORE, EMU, SELF)),
    "others": Table("Homes put together from parts", EACH, by_home(OTHERS, EMU, SELF)),
    "registers": Table(
        "Fine loads, 2 s of lag, and import and export counted apart",
        ("kept", "saved", "leak", "leak_registers", "both_ways_wh"),
        by_home(FINE, EMU, SELF, BARE),
    ),
    "register-noise": Table(
        "The same without and with noise in the registers",
        ("kept", "saved", "leak", "leak_registers", "both_ways_wh"),
        {
            f"{home}: {name}": [Trial(home, EMU, Setup(register_noise_wh=noise_wh))]
            for home in FINE
            for name, noise_wh in (("no noise", 0), ("the default noise", None))
        },
    ),
    "awake": Table(
        "30 W of loss while awake",
        ("kept", "saved", "leak", "awake_h"),
        over_seven(EMU, SELF, setup=AWAKE),
    ),
    "small": Table("A battery of 5 kWh and 2.5 kW", MAIN, over_seven(EMU, SELF, setup=SMALL)),
    "presence": Table(
        "Presence as the residents logged it, with 5 kWh",
        ("kept", "auc", "auc_blind", "leak", "leak_low", "leak_high"),
        by_home(PRESENCE, EMU, SELF, DAILY, BARE, setup=SMALL),
    ),
    "away": Table(
        "Events that still show",
        EVENTS,
        {
            f"{group}: {name}": [Trial(home, name) for home in chosen]
            for group, chosen in (("the seven", SEVEN), ("invented", INVENTED))
            for name in (EMU, SELF, BARE)
        },
    ),
}


def measure(trials: list[Trial], seed: int, scorer: Path | None) -> dict[Trial, Figures]:
    """The trials of one home."""
    name = trials[0].home
    judge, found = Judge(HOMES[name]()), {}
    home = judge.home
    for trial in trials:
        _, kind, setup = trial
        if kind.startswith("privacy"):
            meter = meters.replayed(home, setup.config(home.zone, float(kind.split()[1])), seed)
        elif kind == SELF:
            meter = meters.replayed(home, setup.config(home.zone), None)
        elif kind == CHEAPEST:
            meter = judge.cheapest(setup)
        else:
            meter = judge.daily() if kind == DAILY else judge.no_battery
        coarse = name in YEARS or name in OTHERS
        network = coarse and setup == USUAL and kind in (EMU, SELF)
        found[trial] = judge.figures(meter, setup, network)
        if kind == DAILY:
            del found[trial]["kept"], found[trial]["saved"]
        if scorer and coarse and setup != AWAKE and kind.startswith("privacy"):
            battery = ("--capacity-wh", setup.capacity_wh, "--power-w", setup.power_w)
            found[trial] |= scored_outside(scorer, meter.trace, home.zone, *battery)
    # A scorer may also give its own figures for the other meters, under these endings.
    for trial, figures in found.items():
        ending = {SELF: "_self_consumption", CHEAPEST: "_cheapest", DAILY: "_daily"}.get(
            trial.meter
        )
        told = found.get(trial._replace(meter=EMU), {})
        for key in ("outside_kept", "outside_leak"):
            if f"{key}{ending}" in told:
                figures[key] = told[f"{key}{ending}"]
    return found


def cell(column: str, found: list[Figures]) -> str:
    if not all(column in each for each in found):
        return ""
    if column in EVENTS:
        shown, of = (sum(each[key] for each in found) for key in (column, f"{column}_of"))
        return f"{shown / of:.0%}" if column == "jumps" else f"{shown} of {of}"
    value = np.mean([each[column] for each in found])
    return (
        f"{value:.{0 if column.endswith(('saved', '_wh')) else 1 if '_h' in column[-2:] else 3}f}"
    )


def show(title: str, columns: tuple[str, ...], rows: dict[str, list[Figures]]) -> None:
    columns = tuple(each for each in columns if any(cell(each, row) for row in rows.values()))
    print(f"\n{title}\n\n| | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 1)}")
    for name, found in rows.items():
        print(f"| {name} | {' | '.join(cell(each, found) for each in columns)} |")


def main() -> None:
    names = [*TABLES, "kettle"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(names)}; by default all")
    parser.add_argument("--scorer", type=Path, metavar="PATH", help="an outside one, for presence")
    parser.add_argument("--kettle-scorer", type=Path, metavar="PATH", help="and for the kettle")
    parser.add_argument("--seed", type=int, default=1, help="of the policy's noise")
    parser.add_argument("--jobs", type=int, default=2, help="processes")
    parser.add_argument("--json", type=Path, metavar="PATH", help="write every figure there, too")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(names):
        parser.error(f"no table is called {min(unknown)}. Choose from {', '.join(names)}")
    for scorer in filter(None, (arguments.scorer, arguments.kettle_scorer)):
        if not scorer.is_file():
            parser.error(f"{scorer}: no such file")
    if not (data := homes.data_folder()) or not (data / "homes").is_dir():
        print("Skipped: needs the files of docs/figures.md. Set EMU_DATA to their folder.")
        return

    chosen, trials = arguments.tables or names, defaultdict(dict)
    tables = [TABLES[name] for name in chosen if name in TABLES]
    for trial in (trial for table in tables for row in table.rows.values() for trial in row):
        trials[trial.home][trial] = None
    start_s, found = time.perf_counter(), {}
    os.environ["OMP_NUM_THREADS"] = "1"  # for an outside scorer, as for the workers
    with ProcessPoolExecutor(max(arguments.jobs, 1), None, threadpool_limits, (1,)) as pool:
        if "kettle" in chosen:
            kettles = pool.submit(kettle.measure, arguments.seed, arguments.kettle_scorer)
        one_home = partial(measure, seed=arguments.seed, scorer=arguments.scorer)
        for each in pool.map(one_home, map(list, trials.values())):
            found |= each
    for title, columns, rows in tables:
        show(title, columns, {name: [found[each] for each in row] for name, row in rows.items()})
    if "kettle" in chosen:
        rows = {name: [figures] for name, figures in kettles.result().items()}
        show("The kettle, by the minute", ("f", "outside_f_protected", "loss_wh"), rows)
    if arguments.json:
        listed = [trial._asdict() | figures for trial, figures in found.items()]
        arguments.json.write_text(json.dumps(listed))
    used_s = sum(os.times()[:4])
    print(f"\nTook {time.perf_counter() - start_s:.0f} s, and {used_s:.0f} s of processor.")


if __name__ == "__main__":
    main()
