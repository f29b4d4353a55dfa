"""The audits' speed and errors: `python benchmarks/audit.py [presence] [claims] [CONFIG...]`.

`presence` goes from a supplier's download of quarter hours to the report, for a year and for ten.
Its baseline is score_presence.py on that year, where that script lies beside the data.
`claims` counts what the audit says of invented homes that have no routine, and how many days away
it finds in the measured homes, where add_trips.py lies beside the data to send them on trips.
A config's name times the appliance audit of the paper's 33 days. Its baseline is `emu replay`, of
which an audit makes about twenty.
"""

import csv
import gzip
import itertools
import os
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from random import Random
from typing import NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from emu.audit.assumptions import usual_config
from emu.simulator.self_consumption import self_consumption
from tests.audit.households import AIMLESS, aimless, claims, exposure_of, history_of, net_meter

APPLIANCE_CONFIGS = ("paper", "morning", "all-day", "home-battery")
APPLIANCE_TARGET_S = 120
SECONDS_FILE, HOME_FILE = "eco-house2-seconds.csv.gz", "homes/sydney-13.csv.gz"


class Used(NamedTuple):
    wall_s: float
    processor_s: float
    peak_mb: float

    def __str__(self) -> str:
        return f"{self.wall_s:.1f} s ({self.processor_s:.1f} s of processor, {self.peak_mb:.0f} MB)"


def run(*arguments: object) -> Used:
    start_s = time.perf_counter()
    with tempfile.TemporaryFile() as said:
        child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=said, stderr=said)
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            said.seek(0)
            raise SystemExit(said.read().decode())
    used_s = usage.ru_utime + usage.ru_stime
    return Used(time.perf_counter() - start_s, used_s, usage.ru_maxrss / 1024)


def write_download(home: Path, years: int, path: Path) -> None:
    """A measured year of half hours, each split unevenly in two, and repeated."""
    with gzip.open(home, "rt") as file:
        loads_w = [float(row["load_w"]) for row in csv.DictReader(file)]
    random, moment = Random(0), datetime(2012, 1, 1, tzinfo=UTC)
    with path.open("w") as file:
        file.write("Start,Consumption (kWh)\n")
        for load_w in loads_w * years:
            share = random.uniform(0.3, 0.7)
            for part in (share, 1 - share):
                file.write(f"{moment.isoformat()},{part * load_w / 2000:.3f}\n")
                moment += timedelta(minutes=15)


def presence(data: Path, folder: Path) -> None:
    download, trace, zone = folder / "download.csv", folder / "trace.csv", ("--timezone", "UTC")
    tariff = ("--off-peak", "00:30-05:30=0.09")  # or the battery would have nothing to earn
    audit = ("-m", "emu", "audit", download, *zone, *tariff, "-o", folder / "report.html")
    write_download(data / HOME_FILE, 1, download)
    year = run(*audit)
    print(f"presence, a year: {year}", flush=True)
    if (scorer := data.parent / "tools/score_presence.py").exists():
        home = (data / HOME_FILE, "--timezone", "Etc/GMT-10", "--meter-interval", 1800)
        run("-m", "emu", "replay", "everyday", *home, "-o", trace)
        scored = run(scorer, trace)
        print(f"  {year.wall_s / scored.wall_s:.1f} runs of the scorer, at {scored} (target 3)")
    write_download(data / HOME_FILE, 10, download)
    ten = run(*audit)
    print(f"presence, ten years: {ten}; {ten.processor_s / year.processor_s:.1f} times a year")


def false_claims() -> None:
    homes = list(itertools.product(AIMLESS, (7, 14, 30, 90, 365), (900, 1800, 3600), range(10)))
    claimed = sum(bool(claims(aimless(*home[:3], 10_000 + n))) for n, home in enumerate(homes))
    print(f"claims: {claimed} of {len(homes)} homes with no routine get one (target under 5 %)")


def days_away(data: Path, folder: Path) -> None:
    """Days of leaving and of coming back are not counted."""
    if not (tool := data.parent / "tools/add_trips.py").exists():
        return
    counts: dict[str, np.ndarray] = {}
    for group in ("homes", "north"):
        for seed, home in enumerate(sorted((data / group).glob("*.csv.gz"))):
            run(tool, home, "--seed", seed, "-o", folder / "trips.csv")
            with (folder / "trips.csv").open() as file:
                rows = list(csv.DictReader(file))
            load_w, solar_w, away = (
                np.array([float(row[name]) for row in rows])
                for name in ("load_w", "solar_w", "away")
            )
            first, second = (datetime.fromisoformat(row["time"]) for row in rows[:2])
            interval_s = (second - first).seconds
            history = history_of(load_w, interval_s, solar_w)
            battery_w, _ = self_consumption(usual_config("UTC"), history.house_w, interval_s)
            for name, seen in {
                "the load": history,
                "a meter with solar": net_meter(history, history.house_w),
                "a meter with solar and a battery": net_meter(history, history.house_w + battery_w),
            }.items():
                exposure = exposure_of(seen)
                truth = exposure.calendar.grid(away).mean(axis=1)
                found = [
                    (exposure.away[truth == side].sum(), (truth == side).sum()) for side in (1, 0)
                ]
                counts[name] = counts.get(name, 0) + np.array(found)
    for name, ((found, away), (wrong, at_home)) in counts.items():
        print(f"days away, from {name}: {found} of {away} found, {wrong} of {at_home} others named")


def appliances(name: str, data: Path, folder: Path) -> None:
    history = data / SECONDS_FILE
    replay = run("-m", "emu", "replay", name, history, "--lag", 2, "-o", folder / "trace.csv")
    audit = run("-m", "emu", "audit", name, history, "-o", folder / "report.html")
    print(
        f"audit {name}: {audit.wall_s:.0f} s "
        f"(target {APPLIANCE_TARGET_S} s; one replay {replay.wall_s:.1f} s)",
        flush=True,
    )


def main() -> None:
    beside = (
        path.parent for path in Path(__file__).resolve().parents[2].glob(f"*/data/{SECONDS_FILE}")
    )
    data = Path(os.environ["EMU_DATA"]) if "EMU_DATA" in os.environ else next(beside, None)
    if data is None:
        print(f"Skipped: needs {SECONDS_FILE} and {HOME_FILE}. Set EMU_DATA to their folder.")
        return
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or ("presence", "claims", *APPLIANCE_CONFIGS):
            if name == "presence":
                presence(data, Path(folder))
            elif name == "claims":
                false_claims()
                days_away(data, Path(folder))
            else:
                appliances(name, data, Path(folder))


if __name__ == "__main__":
    main()
