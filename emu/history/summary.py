"""The figures of a meter's files, for an owner to compare with their bill."""

from dataclasses import asdict, dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from emu.errors import EmuError
from emu.history.meter import negated
from emu.history.power.steps import PowerSteps, added
from emu.history.read import SensorSeries

VERSION = 1


@dataclass(frozen=True)
class MeterSummary:
    first_start: datetime
    last_end: datetime
    step_s: float
    import_kwh: float
    export_kwh: float | None  # None where the files have no export
    load_kwh: float | None
    solar_kwh: float | None
    charge_kwh: float | None  # of a battery that was already there
    discharge_kwh: float | None
    prices: list[str]
    gaps: int
    gaps_s: float
    assumed: list[str]

    def as_json(self) -> dict[str, Any]:
        times = {"first_start": self.first_start.isoformat(), "last_end": self.last_end.isoformat()}
        return {"version": VERSION} | asdict(self) | times


def summarise(contents: SensorSeries, zone: ZoneInfo, path: Path) -> MeterSummary:
    house = contents.house
    meter = house.meter
    if house.load and not house.taken:
        parts = [house.load, house.solar and negated(house.solar), house.battery]
        meter = added(list(filter(None, parts)), need_all=True)
    assert meter
    rows = np.flatnonzero(~np.isnan(meter.watts))
    if not len(rows):
        raise EmuError(
            f"{path}: the sensors have no readings at the same time. Export the same days."
        )
    first_s, last_s = meter.edges_s[rows[0]], meter.edges_s[rows[-1] + 1]

    def kwh(steps: PowerSteps | None, sign: int = 1) -> float | None:
        if not steps:
            return None
        return round(replace(steps, watts=(sign * steps.watts).clip(min=0)).energy_kwh, 3) + 0.0

    # A meter counts import and export apart, also where both fall within one interval.
    registers = house.given and (house.taken or not house.load)
    return MeterSummary(
        first_start=datetime.fromtimestamp(first_s, zone),
        last_end=datetime.fromtimestamp(last_s, zone),
        step_s=int(meter.resolution_s) if meter.resolution_s % 1 == 0 else meter.resolution_s,
        import_kwh=kwh(house.taken if registers else meter) or 0.0,
        export_kwh=kwh(house.given) if registers else kwh(meter, -1) or None,
        load_kwh=kwh(house.load),
        solar_kwh=kwh(house.solar),
        charge_kwh=kwh(house.battery),
        discharge_kwh=kwh(house.battery, -1),
        prices=list(contents.prices),
        gaps=int(np.count_nonzero(np.diff(rows) > 1)),
        gaps_s=round(float(last_s - first_s - meter.covered_s), 1) + 0.0,
        assumed=list(contents.notes.assumed),
    )
