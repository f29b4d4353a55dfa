"""Saving the plugs' readings as history, in the form of Home Assistant's export."""

import csv
import fcntl
import io
import math
import os
import re
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from datetime import UTC, datetime
from pathlib import Path

from emu.config import Config
from emu.config.history import USUAL_MAINS
from emu.daemon.connections import open_entities
from emu.errors import EmuError
from emu.mqtt.inputs import HeardInputs, trackers_for
from emu.mqtt.link import Link
from emu.reading import Reading
from emu.schedule import UNSET_CLOCK_S

HEADER = b"entity_id,state,last_changed"
GAP = "unavailable"
REPEAT_S = 60  # an unchanged reading is written again, so that a crash loses no more than this
SYNC_S = 60
LEAST_STEP_S = 0.1
_TAIL_BYTES = 65536
_WHOLE_ROW = re.compile(rb".+,(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?Z)\r?")

Row = tuple[str, str, float]  # the entity, its state, and Unix time


class Rows:
    """Turns readings into rows. No I/O, and no clock of its own."""

    def __init__(self, entities: Sequence[str]) -> None:
        self._written = dict.fromkeys(entities, (GAP, -math.inf))

    def note(self, readings: Sequence[Reading], wall_s: float) -> list[Row]:
        rows: list[Row] = []
        if wall_s < UNSET_CLOCK_S:
            return rows
        for (entity, (last, last_s)), reading in zip(self._written.items(), readings, strict=True):
            state = GAP if reading.watts is None else f"{round(reading.watts, 2):.10g}"
            if last != GAP and abs(wall_s - last_s) > 2 * REPEAT_S:
                # The computer slept or its clock stepped: nothing is known of the time between.
                rows.append((entity, GAP, last_s + 0.001))
                last = GAP
            if state != last or (state != GAP and wall_s - last_s >= REPEAT_S):
                rows.append((entity, state, wall_s))
                last_s = wall_s
            self._written[entity] = (state, last_s)
        return rows

    def close(self, wall_s: float) -> list[Row]:
        return self.note([Reading(None)] * len(self._written), wall_s)


def record(
    config: Config,
    path: Path,
    stop: threading.Event,
    say: Callable[[str], None],
    duration_s: float = math.inf,
) -> int:
    """Append to `path` until `stop` is set or the time is up. Returns the number of rows."""
    trackers, meter = trackers_for(config)
    entities = [appliance.history_column for appliance in config.appliances] if trackers else []
    if meter:
        trackers.append(meter)
        entities.append(config.history.mains or USUAL_MAINS)
    if not entities:
        cure = "Give one a source."
        if config.policy.traits.learns:
            cure = f"The {config.policy.kind} policy needs no recording."
        raise EmuError(f"{config.path}: has no plug or meter with a source to record. {cure}")
    if len(set(entities)) < len(entities):
        raise EmuError(f"{config.path}: has two sources with one column. Give each its own.")
    link, home_assistant = Link(config.mqtt), open_entities(config)
    inputs, rows = HeardInputs(link, trackers, entities=home_assistant), Rows(entities)
    causes: set[str] = set()
    count, end_s = 0, time.monotonic() + duration_s
    with _appending(path, entities) as append, link, home_assistant or nullcontext():
        link.wait()
        say(f"Recording {', '.join(entities)} to {path}. Stop with Ctrl-C.")
        while not stop.wait(LEAST_STEP_S) and time.monotonic() < end_s:
            readings = inputs.read()
            count += append(rows.note(readings, time.time()))
            before, causes = causes, {reading.cause for reading in readings if reading.cause}
            for cause in sorted(causes - before):
                say(f"Waiting: {cause}")
            if before and not causes:
                say("Every source is being heard.")
        return count + append(rows.close(time.time()))


@contextmanager
def _appending(path: Path, entities: Sequence[str]) -> Iterator[Callable[[list[Row]], int]]:
    synced_s = time.monotonic()

    def append(rows: list[Row]) -> int:
        nonlocal synced_s
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            (entity, state, _stamp(wall_s)) for entity, state, wall_s in rows
        )
        file.write(text.getvalue().encode())
        file.flush()
        if time.monotonic() - synced_s >= SYNC_S:
            synced_s = time.monotonic()
            os.fsync(file.fileno())
        return len(rows)

    if path.suffix == ".gz" or (path.exists() and not path.is_file()):
        raise EmuError(f"{path}: is not a plain file that can be added to. Name a .csv file.")
    try:
        # It shows when the household is at home, so it is for its owner alone.
        with open(path, "a+b", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            append(_resume(file, path, entities))
            yield append
            os.fsync(file.fileno())
    except BlockingIOError:
        raise EmuError(f"{path}: another emu record is writing to it. Stop that first.") from None
    except OSError as error:
        raise EmuError(
            f"{path}: cannot be written ({error.strerror}). "
            "Check that its folder exists, is writable and has room."
        ) from error


def _resume(file: io.BufferedRandom, path: Path, entities: Sequence[str]) -> list[Row]:
    """Make the file's end fit to add to. Returns the rows that mark the gap since then."""
    size = file.seek(0, os.SEEK_END)
    if not size:
        file.write(HEADER + b"\n")
        return []
    file.seek(0)
    if file.readline(100).removeprefix(b"\xef\xbb\xbf").rstrip() != HEADER:
        raise EmuError(f"{path}: holds something else than a recording. Name another file.")
    first = file.readline(_TAIL_BYTES).rstrip(b"\n")
    file.seek(max(0, size - _TAIL_BYTES))
    *lines, last = file.read().split(b"\n")
    # Training takes only the times that all sensors cover, and would drop the new rows.
    for entity, _, _ in _parsed([first, *lines[1:]]):
        if entity not in entities:
            raise EmuError(
                f'{path}: holds "{entity}", which emu would not record. Name another file with -o.'
            )
    if _WHOLE_ROW.fullmatch(last) or not lines:
        file.write(b"\n")
        lines.append(last)
    elif last:
        file.truncate(size - len(last))  # half a row, from a power cut
    ended = {row[0]: row for row in _parsed(lines)}
    return [
        (entity, GAP, wall_s + 0.001)
        for entity, state, wall_s in ended.values()
        if entity in entities and state != GAP
    ]


def _parsed(lines: list[bytes]) -> Iterator[Row]:
    for line in lines:
        if match := _WHOLE_ROW.fullmatch(line):
            entity, state, *_ = next(csv.reader([line.decode(errors="replace")]))
            yield entity, state, datetime.fromisoformat(match[1].decode()).timestamp()


def _stamp(wall_s: float) -> str:
    return f"{datetime.fromtimestamp(round(wall_s, 3), UTC):%Y-%m-%dT%H:%M:%S.%f}"[:-3] + "Z"
