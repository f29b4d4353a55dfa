"""The README's figures: `emu audit` on each home, with its defaults and a real awake loss.

The homes come from the folder in EMU_DATA, and docs/figures.md describes them.
"""

import json
import subprocess
import sys
from pathlib import Path
from statistics import mean

from everyday_parts.homes import NORTH, SEVEN, data_folder

AWAKE_LOSS_W = 30
GROUPS = {"Tuned on": ("homes", SEVEN), "Not tuned on": ("north", NORTH)}
METERS = ("emu", "self_consumption")
EVENTS = ("unusual_mornings", "unusual_bedtimes", "days_away")


def audit(history: Path, zone: str) -> dict:
    flags = ["--timezone", zone, "--awake-loss", str(AWAKE_LOSS_W), "--json"]
    command = [sys.executable, "-m", "emu", "audit", str(history), *flags]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout)["results"]


def show(name: str, homes: list[dict]) -> None:
    """Every cell of a row is over the same homes."""
    bare = mean(home["no_battery"]["bill_per_year"] for home in homes)
    saved = [bare - mean(home[meter]["bill_per_year"] for home in homes) for meter in METERS]
    leaks = [mean(home[meter]["scores"]["leak"] for home in homes) for meter in METERS]
    cells = [f"{each:.0f}" for each in saved] + [f"{each:.2f}" for each in leaks]
    for event in EVENTS:
        shown = [sum(home[meter][event]["shown"] for home in homes) for meter in METERS]
        cells.append(f"{shown[0]}, {shown[1]} of {sum(h['emu'][event]['of'] for h in homes)}")
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    data = data_folder()
    if not data or not all((data / folder).is_dir() for folder, _ in GROUPS.values()):
        print("Skipped: needs the files of docs/figures.md. Set EMU_DATA to their folder.")
        return
    columns = [f"{figure}, {meter}" for figure in ("saved", "leak") for meter in METERS]
    columns += [f"{event} that show" for event in EVENTS]
    print(f"| | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 1)}")
    for group, (folder, zones) in GROUPS.items():
        homes = []
        for name, zone in zones.items():
            homes.append(audit(data / folder / f"{name}.csv.gz", zone))
            show(name, homes[-1:])
        show(f"**{group}**", homes)


if __name__ == "__main__":
    main()
