"""Holding a sensor's readings against the rest of their table."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from emu.errors import EmuError
from emu.history.cells.numbers import NumberReader
from emu.history.cells.shapes import Cells, Places, quoted
from emu.history.cells.units import scale_of
from emu.history.cells.words import without_ids
from emu.history.notes import Notes
from emu.history.power.counters import is_counter
from emu.history.sensor_log import SensorLog
from emu.series import Floats

_MOST_CORRECTIONS = 3  # rows that repeat a time under another word


def mixed_codes(
    path: Path, known: list[tuple[str, ...]], codes: Places, time_s: Floats, length_s: Floats | None
) -> EmuError | None:
    """Rows for the same times that differ in words which emu does not know are two sensors."""
    order = np.argsort(time_s, kind="stable")
    clash = (np.diff(time_s[order]) == 0) & (np.diff(codes[order]) != 0)
    if length_s is not None:
        clash &= np.diff(length_s[order]) == 0
    if clash.sum() <= _MOST_CORRECTIONS:
        return None
    at = int(clash.argmax())
    pairs = zip(known[codes[order[at]]], known[codes[order[at + 1]]], strict=False)
    first, second = (
        quoted(without_ids(cell)) for cell in next((p for p in pairs if p[0] != p[1]), ("", ""))
    )
    return EmuError(
        f"{path}: has rows marked {first} and rows marked {second} for the same times, "
        f"and does not say what they are. Name them, as in --mains {first} --export {second}, "
        "or add them up with a + between the names."
    )


def check_total(log: SensorLog, cells: list[str], notes: Notes) -> None:
    """Several totals may be those of days, with or without one for all."""
    values = log.values[np.isfinite(log.values)]
    if log.measure != "energy" or len(values) < 2 or is_counter(values, False):
        return
    reader = NumberReader(None, ",")
    with suppress(EmuError):
        totals = reader.read(Cells(cells, log.path, np.zeros(len(cells), np.intp)), 0, 1)
        if not (totals["doubt"].any() or totals["measure"].any()):
            summed = values.sum() / (scale_of(log.sensor.unit or "Wh") or 1)
            readings = (totals["value"].sum(), *totals["value"])
            notes.compare(summed, min(readings, key=lambda t: abs(abs(t) - abs(summed))))
