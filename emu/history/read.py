"""Reading history files into one `History`."""

import re
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from emu.config import Config
from emu.config.history import USUAL_MAINS
from emu.errors import EmuError
from emu.history.cells import quoted
from emu.history.layout import LABELS_FILE, WHOLE_HOUSE
from emu.history.names import Sensor, plain
from emu.history.series import Floats, History, Origin
from emu.history.steps import Steps, all_edges_s, to_steps
from emu.history.table import Log, TableReader
from emu.schedule import DAY_S

MAX_READINGS = 40_000_000  # of the wanted sensors, in all files
MAX_DAYS = 3660
MAX_HOUSE_KW = 50  # a peak below this many watts was probably given in kilowatts
_HISTORY_FILE = re.compile(r"[^.].*(?<!_button_press)\.(csv|tsv|dat)(\.gz)?", re.I)

Note = Callable[[str], None]
Role = int | str  # an appliance's place in the config, or a key of [history]
USUAL = {
    "load": "load_w",
    "solar": "solar_w",
    "battery": "",
    "import_price": "import_price",
    "export_price": "export_price",
}
Parts = list[list[Log]]  # the sensors to add up, each with its logs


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
    columns = list(appliances or [each.history_column for each in config.appliances])
    if len(columns) != len(config.appliances):
        listed = ", ".join(each.name for each in config.appliances) or "none"
        raise EmuError(
            f"{config.path}: --appliance names {len(columns)}, but the config's appliances are: "
            f"{listed}. Give one for each in that order, or change [[appliances]]."
        )
    wanted = _choose(config, _files(paths), columns, mains, note)
    steps = {
        role: [
            to_steps(
                logs,
                role in ("mains", "load"),
                config.history.max_gap_s,
                note,
                hourly_will_do=_everyday(config) or role not in ("mains", "load", *range(9)),
            )
            for logs in parts
        ]
        for role, parts in wanted.items()
    }
    _check_scale(config, wanted, steps, note)
    del wanted  # the logs take as much memory as the history
    history = _join(config, steps)
    if not len(history.start_s):
        raise EmuError(
            f"{paths[0]}: the sensors have no readings at the same time. Export the same days of "
            'each, or do without the mains: history.mains = "".'
        )
    if (history.end_s - history.start_s).sum() > MAX_DAYS * DAY_S:
        raise EmuError(f"{paths[0]}: covers more than {MAX_DAYS:,} days. Export fewer.")
    return history


def _everyday(config: Config) -> bool:
    return str(config.policy.kind) == "everyday"


def _files(paths: Sequence[Path]) -> list[Path]:
    files: list[Path] = []
    for path in paths:
        try:
            inside = sorted(path.iterdir()) if path.is_dir() else None
        except OSError as error:
            raise EmuError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
        files += (
            [path] if inside is None else [p for p in inside if _HISTORY_FILE.fullmatch(p.name)]
        )
    files = [file for file in dict.fromkeys(files) if file.name != LABELS_FILE]
    if not files:
        raise EmuError(f"{', '.join(map(str, paths))}: no history here. Give .csv or .dat files.")
    return files


def _choose(
    config: Config, files: list[Path], columns: list[str], mains: str | None, note: Note
) -> dict[Role, Parts]:
    house = config.history.mains if mains is None else mains
    usual = mains is None and house == USUAL_MAINS
    given = {role: getattr(config.history, role) for role in USUAL}
    names: dict[Role, str] = dict(enumerate(columns))
    names["mains"] = house or ""
    for role, name in given.items():
        names[role] = USUAL[role] if name is None else name
    shelf = _Shelf(config, files, [*filter(None, names.values()), WHOLE_HOUSE], note)
    wanted: dict[Role, Parts] = {
        at: shelf.require(name, "--appliance") for at, name in enumerate(columns)
    }
    for role, name in given.items():
        if name:
            wanted[role] = shelf.require(name, "--" + role.replace("_", "-"))
    if house and not usual and "load" not in wanted:
        wanted["mains"] = shelf.require(house, "--mains")
    elif house and "load" not in wanted:
        for role, name in ("mains", house), ("mains", WHOLE_HOUSE), ("load", names["load"]):
            if name and (parts := shelf.find(name, unused=name != house)):
                wanted[role] = parts
                break
    if "mains" in wanted or "load" in wanted:
        for role in ("solar", "import_price", "export_price"):
            if given[role] is None and (parts := shelf.find(USUAL[role], unused=True)):
                wanted[role] = parts
    elif _everyday(config):
        raise shelf.lacks(house or "mains", "--mains or --load")
    elif config.policy.protect == "house":
        raise shelf.lacks(house or "mains", "--mains", ', which policy.protect = "house" needs')
    else:
        others = f": {_listed(unused)}" if (unused := shelf.unused()) else ""
        note(f"There is no mains, so the house is the appliances alone. --mains names one{others}.")
    for key, parts in wanted.items():
        labels = [logs[0].sensor.label for logs in parts]
        if plain(" ".join(labels)) != plain(names[key]):
            note(f"Took {' + '.join(map(quoted, labels))} for {names[key]}.")
    for file in files:
        if file not in {log.path for log in shelf.used} and ".dat" not in file.suffixes:
            note(f"{file}: has none of the sensors, and was not used.")
    return wanted


class _Shelf:
    """The logs that may be wanted, from all the files."""

    def __init__(self, config: Config, files: list[Path], names: list[str], note: Note) -> None:
        self.used: list[Log] = []
        self._logs: list[Log] = []
        self._sensors: dict[Path, list[Sensor]] = {}
        names = names + [part.strip() for name in names for part in name.split("+")]
        for file in files:
            reader = TableReader(file, config, names, note)
            self._logs += reader.read()
            self._sensors[file] = list(reader.sensors)
            if sum(len(log.watts) for log in self._logs) > MAX_READINGS:
                raise EmuError(
                    f"{file}: brings the readings past {MAX_READINGS:,}. Give fewer days."
                )

    def find(self, name: str, unused: bool = False) -> Parts:
        taken = {(log.path, log.sensor) for log in self.used} if unused else set()
        legs: dict[str, list[Log]] = {}
        for file, sensors in self._sensors.items():
            alike = [s for s in sensors if s.likeness(name) and (file, s) not in taken]
            best = max((sensor.rank(name) for sensor in alike), default=None)
            alike = [sensor for sensor in alike if sensor.rank(name) == best]
            if len({plain(sensor.label) for sensor in alike}) > 1:
                raise EmuError(f"{file}: {quoted(name)} fits {_listed(alike)}. Name one in full.")
            if alike and not alike[0].may_be_power:
                raise EmuError(
                    f"{file}: {quoted(alike[0].label)} is in {alike[0].unit}, and so is not power. "
                    "Export the sensor that reads W or kW."
                )
            for log in self._logs:
                if log.path == file and log.sensor in alike:
                    legs.setdefault(log.sensor.leg, []).append(log)
                    self.used.append(log)
        return list(legs.values())

    def unused(self) -> list[Sensor]:
        taken = {log.sensor for log in self.used}
        sensors = (sensor for each in self._sensors.values() for sensor in each)
        return [sensor for sensor in sensors if sensor.may_be_power and sensor not in taken]

    def require(self, name: str, flag: str) -> Parts:
        whole = any(s.label == name for sensors in self._sensors.values() for s in sensors)
        parts = []
        for part in [name] if whole else name.split("+"):
            if not (found := self.find(part.strip())):
                raise self.lacks(part, flag)
            parts += found
        return parts

    def lacks(self, name: str, flag: str, why: str = "") -> EmuError:
        first, *others = self._sensors
        sensors = [sensor for each in self._sensors.values() for sensor in each]
        labels = {plain(sensor.label): sensor.label for sensor in sensors}
        near = get_close_matches(plain(name), labels, n=1)
        garbled = not all(label.isascii() for label in labels.values())
        return EmuError(
            f"{first}{f' and {len(others)} more' if others else ''}: no readings of "
            f"{quoted(name)}{why}. "
            + (f"Did you mean {quoted(labels[near[0]])}? " if near else "")
            + f"With {flag}, name one of: {_listed(sensors) or '(none)'}."
            + (" If these look garbled, set history.encoding." if garbled else "")
        )


def _listed(sensors: list[Sensor]) -> str:
    labels = list(dict.fromkeys(quoted(sensor.label) for sensor in sensors))
    return ", ".join(labels[:20]) + (f" and {len(labels) - 20:,} more" if len(labels) > 20 else "")


def _check_scale(
    config: Config, wanted: dict[Role, Parts], steps: dict[Role, list[Steps]], note: Note
) -> None:
    """Exports seldom give a unit, so look out for kilowatts and for counters of energy."""
    for at, parts in wanted.items():
        if at in ("import_price", "export_price"):
            continue
        log, watts = parts[0][0], steps[at][0].watts
        watts = watts[~np.isnan(watts)]
        label, peak = quoted(log.sensor.label), np.abs(watts).max()
        if len(watts) > 20 and (watts[1:] >= watts[:-1]).all() and len(np.unique(watts)) > 20:
            note(f"{log.path}: {label} only ever rises, like a counter of energy. Is it power?")
        if log.sensor.unit or not 0 < peak < MAX_HOUSE_KW:
            continue
        doubt = (
            f"{log.path}: {label} peaks at {peak:g}, so it may be in kilowatts. "
            f'Set history.units = {{ {label} = "kW" }}, or "W" if it is not.'
        )
        if isinstance(at, str):
            raise EmuError(doubt)
        if peak < config.appliances[at].on_w <= 1000 * peak:
            note(doubt)  # it may as well have stood by all the time


def _join(config: Config, steps: dict[Role, list[Steps]]) -> History:
    """Rows for the time in which every sensor that the policy depends on has a reading."""
    end_s = max(part.edges_s[-1] for parts in steps.values() for part in parts)
    steps = {role: [part.until(end_s) for part in parts] for role, parts in steps.items()}
    edges_s = all_edges_s([part for parts in steps.values() for part in parts])
    count = len(config.appliances)
    plugs: list[Role] = [] if _everyday(config) else list(range(count))
    house: list[Role] = ["load", "solar"] if "load" in steps else ["mains", "battery"]
    known = np.ones(len(edges_s), dtype=bool)
    for role in plugs + house:
        for part in steps.get(role, []):
            known &= ~np.isnan(part.at(edges_s))
    known[:-1] &= edges_s[1:] > edges_s[:-1]

    def total(role: Role) -> Floats | None:
        if role not in steps:
            return None
        values = steps[role][0].at(edges_s)[known]
        for part in steps[role][1:]:
            values += part.at(edges_s)[known]
        missing = np.isnan(values)
        if role in ("import_price", "export_price") and missing.any():
            values[missing] = np.nanmedian(steps[role][0].watts)
        return np.nan_to_num(values, copy=False)

    appliance_w = np.empty((known.sum(), count))
    for column in range(count):
        appliance_w[:, column] = total(column)
    mains_w, solar_w, origin = total("mains"), total("solar"), Origin("appliances")
    if (load_w := total("load")) is not None:
        mains_w, origin = load_w if solar_w is None else load_w - solar_w, Origin("load")
    elif mains_w is not None:
        origin = Origin("meter", bool((mains_w < 0).any()), "battery" in steps)
        if (battery_w := total("battery")) is not None:
            mains_w -= battery_w
    return History(
        names=tuple(appliance.name for appliance in config.appliances),
        start_s=edges_s[known],
        end_s=edges_s[1:][known[:-1]],
        appliance_w=appliance_w,
        mains_w=mains_w,
        resolution_s=max(part.resolution_s for role in plugs or house[:1] for part in steps[role]),
        solar_w=solar_w,
        import_price=total("import_price"),
        export_price=total("export_price"),
        origin=origin,
    )
