"""The record of a test's run."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from emu.simulator.modbus import Request


class Sample(NamedTuple):
    """The truth at one moment, and what emu said then."""

    elapsed_s: float
    load_w: float
    solar_w: float
    battery_w: float
    meter_w: float
    soc_pct: float
    obeying: bool
    status: str
    target_w: float | None
    command_w: float | None
    cause: str


def describe_write(write: Request) -> str:
    outcome = {None: "", 0: ", unanswered"}.get(write.exception, f", exception {write.exception}")
    return f"write {write.values} to register {write.address} of unit {write.unit}{outcome}"


def write_trace(path: Path, samples: Sequence[Sample], events: Iterable[tuple[float, str]]) -> None:
    """As CSV, with each event on a row of its own, before the sample of its moment."""
    rows: list[dict[str, float | str]] = [{"elapsed_s": s, "event": text} for s, text in events]
    rows += [sample._asdict() for sample in samples]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, [*Sample._fields, "event"])
        writer.writeheader()
        for row in sorted(rows, key=lambda row: round(float(row["elapsed_s"]), 3)):
            writer.writerow({k: round(v, 3) if isinstance(v, float) else v for k, v in row.items()})
