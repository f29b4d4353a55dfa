"""The sensors of all the files, and finding those that the owner names."""

import re
from collections.abc import Sequence
from contextlib import closing
from difflib import get_close_matches
from pathlib import Path

from emu.config import Config
from emu.errors import EmuError
from emu.history.cells.shapes import quoted
from emu.history.formats.detect import tables_in
from emu.history.notes import Notes
from emu.history.sensor import Sensor, gist, plain
from emu.history.sensor_log import SensorLog
from emu.history.tables.columns import LABELS_FILE, WHOLE_HOUSE
from emu.history.tables.header import NoTable
from emu.history.tables.reader import TableReader

MAX_READINGS = 40_000_000  # of the wanted sensors, in all files
_HISTORY_FILE = re.compile(r"[^.~].*(?<!_button_press)\.((csv|tsv|dat|xml)(\.gz)?|xlsx)", re.I)

_EVIDENT_HOUSE = ("mains w", "load w", WHOLE_HOUSE)

Parts = list[list[SensorLog]]  # the sensors to add up, each with its logs


def files_in(paths: Sequence[Path]) -> list[Path]:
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
        raise EmuError(
            f"{', '.join(map(str, paths))}: no history here. Give .csv, .xlsx, .xml or .dat files."
        )
    return files


class SensorCatalog:
    """Reads the sensors that answer to `names`, and any that may be the meter if that is sought."""

    def __init__(
        self, config: Config, files: list[Path], names: list[str], seek_meter: bool, notes: Notes
    ) -> None:
        self.used: list[SensorLog] = []
        self._logs: list[SensorLog] = []
        self._sensors: dict[Path, list[Sensor]] = {file: [] for file in files}
        names = names + [part.strip() for name in names for part in name.split("+")]

        def wants(sensor: Sensor, beside: list[Sensor]) -> bool:
            if any(map(sensor.likeness, names)):
                return True
            if not seek_meter or not sensor.may_be_meter:
                return seek_meter and bool(sensor.battery_flow)
            evident = (plain(other.label) in _EVIDENT_HOUSE for other in beside)
            return bool(sensor.flow or sensor.battery_flow) or not any(evident)

        for file in files:
            problem: EmuError | None = None
            encoding = config.history.for_file(file).encoding
            with closing(tables_in(file, encoding, notes.about(file))) as tables:
                for title, blocks in tables:
                    reader = TableReader(file, config, names, wants, notes.about(file))
                    try:
                        self._logs += reader.read(blocks, title)
                    except NoTable as error:
                        problem = problem or error
                    self._sensors[file] += reader.sensors
                    if sum(len(log.values) for log in self._logs) > MAX_READINGS:
                        raise EmuError(
                            f"{file}: brings the readings past {MAX_READINGS:,}. Give fewer days."
                        )
            if problem and not self._sensors[file]:
                raise problem

    @property
    def where(self) -> str:
        first, *others = self._sensors
        return f"{first}{f' and {len(others)} more' if others else ''}"

    def spare_logs(self) -> list[SensorLog]:
        """Those that may be the meter, and have no other use."""
        taken = set(map(id, self.used))
        return [log for log in self._logs if log.sensor.may_be_meter and id(log) not in taken]

    def beside(self, logs: list[SensorLog]) -> list[SensorLog]:
        """Those in the same files that have no use yet."""
        taken, paths = set(map(id, self.used)), {log.path for log in logs}
        return [log for log in self._logs if log.path in paths and id(log) not in taken]

    def find(self, name: str, unused: bool = False, likeness: int = 1) -> Parts:
        """With `unused`, for a name that the owner did not give: a row's tag alone will not do."""
        taken = {(log.path, log.sensor) for log in self.used} if unused else set()
        legs: dict[str, list[SensorLog]] = {}
        for file, sensors in self._sensors.items():
            alike = [s for s in sensors if s.likeness(name) >= likeness and (file, s) not in taken]
            if unused:
                alike = [s for s in alike if s.likeness(name) > 1 or gist(s.label) == gist(name)]
            best = max((sensor.rank(name) for sensor in alike), default=None)
            alike = [sensor for sensor in alike if sensor.rank(name) == best]
            if len({plain(sensor.label) for sensor in alike}) > 1:
                raise EmuError(f"{file}: {quoted(name)} fits {listed(alike)}. Name one in full.")
            if alike and not alike[0].is_electric:
                raise EmuError(
                    f"{file}: {quoted(alike[0].label)} is in {alike[0].unit}, and so is not power. "
                    "Export the sensor that reads W, kW, Wh or kWh."
                )
            for log in self._logs if alike else []:
                if log.path is file and log.sensor in alike:
                    legs.setdefault(log.sensor.leg, []).append(log)
        return [self.use(logs) for logs in legs.values()]

    def use(self, logs: list[SensorLog]) -> list[SensorLog]:
        for log in logs:
            if log.fault:
                raise log.fault
        self.used += logs
        return logs

    def unused(self) -> list[Sensor]:
        taken = {log.sensor for log in self.used}
        sensors = (sensor for each in self._sensors.values() for sensor in each)
        return [sensor for sensor in sensors if sensor.may_be_meter and sensor not in taken]

    def require(self, name: str, flag: str) -> Parts:
        whole = any(s.label == name for sensors in self._sensors.values() for s in sensors)
        parts = []
        for part in [name] if whole else name.split("+"):
            if not (found := self.find(part.strip())):
                raise self.lacks(part, flag)
            parts += found
        return parts

    def lacks(self, name: str, flag: str, why: str = "") -> EmuError:
        sensors = [sensor for each in self._sensors.values() for sensor in each]
        labels = {plain(sensor.label): sensor.label for sensor in sensors}
        near = get_close_matches(plain(name), labels, n=1)
        garbled = not all(label.isascii() for label in labels.values())
        return EmuError(
            f"{self.where}: no readings of {quoted(name)}{why}. "
            + (f"Did you mean {quoted(labels[near[0]])}? " if near else "")
            + f"With {flag}, name one of: {listed(sensors) or '(none)'}."
            + (" If these look garbled, set --encoding (history.encoding)." if garbled else "")
        )


def listed(sensors: list[Sensor]) -> str:
    labels = list(dict.fromkeys(quoted(sensor.label) for sensor in sensors))
    return ", ".join(labels[:20]) + (f" and {len(labels) - 20:,} more" if len(labels) > 20 else "")
