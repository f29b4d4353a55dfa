"""Reading history files into one `History`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from emu.config import Config
from emu.config.history import USUAL_MAINS, names_file
from emu.errors import EmuError
from emu.history.away import AWAY, read_away
from emu.history.catalog import Parts, SensorCatalog, files_in
from emu.history.cells.shapes import quoted
from emu.history.channels import tell_choice
from emu.history.house import House
from emu.history.house_finder import USUAL_LOAD, USUAL_SOLAR, HouseFinder
from emu.history.meter import magnitude
from emu.history.notes import Notes
from emu.history.power.convert import MAX_HOUSE_KW, PowerConverter, readings
from emu.history.power.counters import is_counter
from emu.history.power.intervals import HOUR_S
from emu.history.power.steps import PowerSteps, added, all_edges_s, to_steps
from emu.history.prices import PRICES, read_prices
from emu.history.sensor_log import SensorLog
from emu.history.tables.columns import WHOLE_HOUSE
from emu.schedule import DAY_S
from emu.series import Floats, History, Origin, Registers

MAX_DAYS = 3660
LEAST_CAR_W = 1000
METER_COLUMNS = 2  # import and export

Note = Callable[[str], None]


@dataclass(frozen=True)
class SensorSeries:
    """Each sensor's power or price over time, before they are joined into rows."""

    house: House
    appliances: list[PowerSteps]
    prices: dict[str, PowerSteps]
    notes: Notes
    excluded: Sequence[PowerSteps] = ()
    away: PowerSteps | None = None


def read_history(
    config: Config,
    paths: Sequence[Path],
    appliances: Sequence[str] | None = None,
    mains: str | None = None,
    note: Note = lambda text: None,
) -> History:
    """Read the config's appliances and mains, or those named, from files and folders.

    `note` is told whatever had to be assumed or left out.
    """
    with reading_files(note) as notes:
        contents = read_contents(config, paths, appliances, mains, notes)
        return _checked_history(config, contents, paths)


@contextmanager
def reading_files(note: Note) -> Iterator[Notes]:
    """Gathers the notes, and tells them at the end: before a refusal too, which one may explain."""
    notes = Notes()
    try:
        yield notes
    except MemoryError:
        raise EmuError(
            "The history is too large for this computer's memory. Give fewer days or sensors, or "
            "read it on a larger computer."
        ) from None
    finally:
        for line in notes.lines:
            note(line)


def _checked_history(config: Config, contents: SensorSeries, paths: Sequence[Path]) -> History:
    house = contents.house
    if house.given and not (house.taken or house.load):
        raise EmuError(
            f"{paths[0]}: holds only export or solar, and not what the home drew. Give the file "
            "of import too, or name its column with --mains."
        )
    history = _join(config, contents)
    if not len(history.start_s):
        raise EmuError(
            f"{paths[0]}: the sensors have no readings at the same time. Export the same days of "
            'each, or do without the mains: history.mains = "".'
        )
    if history.mains_resolution_s > 1.1 * HOUR_S and not config.policy.traits.follows_plugs:
        raise EmuError(
            f"{paths[0]}: has a reading every {history.mains_resolution_s / HOUR_S:.3g} hours, "
            "which shows nothing of a day. Download hourly or finer readings."
        )
    if (history.end_s - history.start_s).sum() > MAX_DAYS * DAY_S:
        raise EmuError(f"{paths[0]}: covers more than {MAX_DAYS:,} days. Export fewer.")
    return history


def read_contents(
    config: Config,
    paths: Sequence[Path],
    appliances: Sequence[str] | None,
    mains: str | None,
    notes: Notes,
) -> SensorSeries:
    columns = list(appliances or [each.history_column for each in config.appliances])
    if len(columns) != len(config.appliances):
        known = ", ".join(each.name for each in config.appliances) or "none"
        raise EmuError(
            f"{config.path}: --appliance names {len(columns)}, but the config's appliances are: "
            f"{known}. Give one for each in that order, or change [[appliances]]."
        )
    files, settings, everyday = files_in(paths), config.history, config.policy.traits.learns
    notes = replace(notes, name_files=len(files) > 1)
    required = everyday or config.policy.traits.follows_meter
    mains_name = settings.mains if mains is None else mains
    given = [settings.export, settings.load, settings.solar, (settings.battery or "").lstrip("-")]
    given += [settings.import_price, settings.export_price]
    names = [*columns, mains_name, *given, WHOLE_HOUSE, USUAL_LOAD, USUAL_SOLAR, *PRICES]
    names += [load.history_column for load in config.excluded_loads]
    names += [AWAY] if config.away else []
    seek_meter = mains is None and mains_name == USUAL_MAINS and not settings.load
    seek_meter &= required or (len(files) > 1 and ".dat" not in files[0].suffixes)
    catalog = SensorCatalog(config, files, list(filter(None, names)), seek_meter, notes)

    plugs = []
    for at, name in enumerate(columns):
        # The everyday policy only passes an appliance on to the trace.
        optional = everyday and not appliances
        parts = catalog.find(name) if optional else _require_plug(catalog, name)
        on_w = config.appliances[at].on_w
        plugs.append(_appliance(config, on_w, parts, name, notes) if parts else PowerSteps.never())
    excluded = list(_excluded_loads(config, catalog, notes))
    prices = read_prices(config, catalog, notes)
    away = read_away(catalog, notes) if config.away else None
    hourly_will_do = everyday or config.policy.protect != "house"
    house = HouseFinder(config, catalog, notes, hourly_will_do).find(mains, required)
    if not (house.taken or house.given or house.load):
        if everyday:
            why = ", nor any sensor that is plainly the meter"
            raise catalog.lacks(mains_name or "mains", "--mains or --load", why)
        if required:
            why = ', which policy.protect = "house" needs'
            raise catalog.lacks(mains_name or "mains", "--mains", why)
        more = " --mains names one." if catalog.unused() else ""
        notes.tell(f"There is no mains, so the house is the appliances alone.{more}")
    used = {log.path for log in catalog.used}
    for file in files:
        if file not in used and ".dat" not in file.suffixes:
            notes.about(file).tell("has none of the sensors, and was not used.")
    for pattern in settings.files.keys() - settings.units.keys():
        if not any(names_file(pattern, file) for file in files):
            notes.tell(f"The settings for {quoted(pattern)} fit none of these files.")
    return SensorSeries(house, plugs, prices, notes, excluded, away)


def _excluded_loads(config: Config, catalog: SensorCatalog, notes: Notes) -> Iterator[PowerSteps]:
    for load in config.excluded_loads:
        if parts := catalog.find(load.history_column):
            yield _appliance(config, LEAST_CAR_W, parts, load.history_column, notes)
        else:
            notes.tell(
                f"There is no {quoted(load.history_column)}, so {quoted(load.name)} is left alone "
                "only where it is large enough to be noticed. Set its column in [[excluded_loads]]."
            )


def _require_plug(catalog: SensorCatalog, name: str) -> Parts:
    try:
        return catalog.require(name, "--appliance")
    except EmuError as error:
        if len(catalog.unused()) > METER_COLUMNS:
            raise
        raise EmuError(
            f"{error} If this is your meter alone, it suits only the everyday policy: "
            "hiding an appliance needs its plug's readings."
        ) from None


def _appliance(config: Config, on_w: float, parts: Parts, name: str, notes: Notes) -> PowerSteps:
    tell_choice(notes, [log for part in parts for log in part], name)
    legs = []
    for logs in parts:
        log = logs[0]
        _doubt_unit(log, name, on_w, notes.about(log.path))
        watts = PowerConverter(name, config.zone, notes).appliance(logs)
        steps = to_steps(watts, False, notes, hourly_will_do=config.policy.traits.learns)
        if log.sensor.leg == "export":
            steps = replace(steps, watts=-magnitude(steps).watts)
        legs.append(steps)
    return added(legs, need_all=True)


def _doubt_unit(log: SensorLog, name: str, on_w: float, notes: Notes) -> None:
    """Plugs seldom give a unit, so look out for kilowatts and for counters of energy."""
    values = readings(log)
    if log.measure != "energy" and len(values) > 20 and is_counter(values, named_so=False):
        notes.tell(f"{quoted(name)} keeps rising, like a counter of energy. Is it power?")
    np.abs(values, out=values).sort()
    peak = values[-min(3, len(values))] if len(values) else 0
    if not log.measure and peak < min(MAX_HOUSE_KW, on_w) and on_w <= 1000 * peak:
        notes.tell(  # it may as well have stood by all the time
            f"{quoted(name)} peaks at {peak:g} and has no unit. If that is not W, set "
            f"--unit {quoted(name)}=kW for power, or =kWh for energy (history.units)."
        )


def _join(config: Config, contents: SensorSeries) -> History:
    """Rows for the time in which every sensor that the policy depends on has a reading."""
    house, notes = contents.house, contents.notes
    mains = house.load or house.meter
    offset = house.solar if house.load else house.battery  # what comes off it
    plugs = [] if config.policy.traits.learns else contents.appliances
    needed = [*plugs, *filter(None, [mains, offset])]
    end_s = max(steps.edges_s[-1] for steps in needed)
    every = [
        *needed,
        *contents.appliances,
        *contents.excluded,
        *filter(None, [house.solar, house.battery, house.load and house.meter]),
        *contents.prices.values(),
        *filter(None, [contents.away]),
    ]
    edges_s = all_edges_s([steps.until(end_s) for steps in every])
    known = np.ones(len(edges_s), dtype=bool)
    for steps in needed:
        known &= ~np.isnan(steps.until(end_s).at(edges_s))
    known[:-1] &= edges_s[1:] > edges_s[:-1]
    start_s, stop_s = edges_s[known], edges_s[1:][known[:-1]]

    def column(steps: PowerSteps, what: str = "", filler: float = 0) -> Floats:
        values = steps.until(end_s).at(edges_s)[known]
        if (missing := np.isnan(values)).any():
            values[missing] = filler
            if what and (hours := (stop_s - start_s)[missing].sum() / HOUR_S) >= 1:
                notes.assume(f"For {hours:,.0f} hours with no {what}, {filler:g} was taken.")
        return values

    appliance_w = np.empty((len(start_s), len(contents.appliances)))
    for at, steps in enumerate(contents.appliances):
        appliance_w[:, at] = column(steps)
    mains_w = column(mains) if mains else None
    origin = Origin("load" if house.load else "appliances")
    if mains_w is not None:
        if not house.load:
            origin = Origin("meter", bool((mains_w < 0).any()), battery_removed=bool(offset))
        if offset:
            mains_w -= column(offset)
    solar_w = column(house.solar, "reading of solar") if house.solar else None
    battery_w = column(house.battery, "reading of the battery") if house.battery else None
    excluded_w = [column(steps).clip(0) for steps in contents.excluded]
    registers = None
    if house.taken and (house.given or house.load or house.battery) and mains_w is not None:
        # Where the meter has no reading, the other columns tell what it would have shown.
        taken_w, given_w = (
            column(steps, filler=np.nan) if steps else np.zeros(len(start_s))
            for steps in (house.taken, house.given)
        )
        np.nan_to_num(given_w, copy=False)
        rest_w = mains_w + given_w + (0 if battery_w is None else battery_w)
        np.copyto(taken_w, rest_w, where=np.isnan(taken_w))
        registers = Registers.from_net(taken_w - given_w, np.minimum(taken_w, given_w).clip(0))
    prices = {
        role: column(steps, role.replace("_", " "), float(np.nanmedian(steps.watts)))
        for role, steps in contents.prices.items()
    }
    return History(
        names=tuple(appliance.name for appliance in config.appliances),
        start_s=start_s,
        end_s=stop_s,
        appliance_w=appliance_w,
        mains_w=mains_w,
        resolution_s=max(steps.resolution_s for steps in plugs or needed[:1]),
        solar_w=solar_w,
        import_price=prices.get("import_price"),
        export_price=prices.get("export_price"),
        battery_w=battery_w,
        excluded_w=np.sum(excluded_w, axis=0) if excluded_w else None,
        away=column(contents.away) if contents.away else None,
        registers=registers,
        origin=replace(origin, assumed=tuple(notes.assumed)),
        mains_resolution_s=mains.resolution_s if mains else 0,
    )
