"""What outlives the daemon: its mode, its memory and the forecasts that it has heard."""

import errno
import logging
import os
import tempfile
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import ClassVar

from emu.config.section import Section
from emu.daemon.versioned_json import Migration, read_record, write_record
from emu.errors import EmuError
from emu.rate_limit import RateLimit
from emu.saved import Memory, from_lists
from emu.supervision.messages import Mode
from emu.tariff.received import SavedForecasts

SAVE_EVERY_S = (2, 900)  # the first wait, which doubles up to the second
MODE_SAVES = (20, 1800)  # at once, and the seconds between more
SETTLED_S = 2  # a mode that has held so long has an allowance of its own


log = logging.getLogger(__name__)


class StorageError(EmuError):
    """The state folder cannot be written."""


class SavedState(Section):
    mode: Mode
    memory: Memory = {}

    MIGRATIONS: ClassVar[tuple[Migration, ...]] = (
        lambda old: {**old, "memory": from_lists(old["memory"])},
    )


class _SavedMode(Section):
    mode: Mode


def check_folder(folder: Path) -> None:
    """Raise if the daemon would refuse this state folder. It leaves nothing behind."""
    try:
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        # Only a real write tells a read-only file system from a lack of permission.
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        if error.errno != errno.ENOSPC:  # that may pass, so the daemon starts and says so
            raise _unusable(folder, error) from None


def prepare(folder: Path) -> None:
    check_folder(folder)
    with suppress(OSError):  # tried again at each write
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)


def _unusable(folder: Path, error: OSError) -> StorageError:
    cure = {
        errno.ENOSPC: "Make room on that disk, or set daemon.state_dir to a folder on another",
        errno.EROFS: "Set daemon.state_dir to a folder on a disk that can be written to",
    }.get(error.errno or 0, "Set daemon.state_dir to a folder that this user may write to")
    return StorageError(f"{folder}: cannot hold the state ({error.strerror or error}). {cure}.")


def save(path: Path, content: Section) -> None:
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)  # it may have been removed
        write_record(path, content)
    except (OSError, EmuError) as error:
        reason = error if isinstance(error, OSError) else error.__cause__
        raise _unusable(path.parent, reason if isinstance(reason, OSError) else OSError()) from None


class StateFile:
    """Saves on a fixed beat, which says nothing of runs or decoys, and never blocks the caller."""

    def __init__(self, folder: Path, read_only: bool = False, threaded: bool = True) -> None:
        self._path = folder / "state.json"
        # A second copy of a mode that keeps emu from the battery, should the first be damaged.
        self._mode_path = folder / "mode.json"
        self._read_only = read_only
        self._writer = ThreadPoolExecutor(1, "state") if threaded else None
        self._writing: Future[None] | None = None
        self._mode_saves = RateLimit(*MODE_SAVES)
        self._settled_saves = RateLimit(*MODE_SAVES)
        self._mode: Mode | None = None  # on file
        self._latest: tuple[Mode | None, float] = (None, 0.0)  # the mode, and since when
        self._wait_s: float = SAVE_EVERY_S[0]
        self._due_s: float | None = None
        self._copied_mode: Mode | None = None
        self.error = ""  # why the last save failed

    def load(self) -> SavedState | None:
        set_aside = not self._read_only
        saved = read_record(self._path, SavedState, set_aside)
        if saved or not os.path.lexists(self._mode_path):
            return saved
        copy = read_record(self._mode_path, _SavedMode, set_aside=False)
        return SavedState(mode=copy.mode if copy else "off")

    def due(self, now_s: float, mode: Mode) -> bool:
        """Whether to `save` now."""
        if self._due_s is None:
            self._due_s, self._mode = now_s + self._wait_s, mode
        if mode != self._latest[0]:
            self._latest = (mode, now_s)
        if self._writing and not self._writing.done():
            return False
        if now_s >= self._due_s:
            self._wait_s = min(2 * self._wait_s, SAVE_EVERY_S[1])
            # Counted from the last beat, since the loop turns sooner when a reading comes.
            self._due_s += self._wait_s * (1 + (now_s - self._due_s) // self._wait_s)
            return True
        if mode == self._mode:
            return False
        # A storm of changes must not wear the disk, but "protect" is never left on file wrongly.
        settled = now_s - self._latest[1] >= SETTLED_S
        return (
            self._mode_saves.spend(now_s)
            or self._mode == "protect"
            or (settled and self._settled_saves.spend(now_s))
        )

    def save(self, state: SavedState) -> None:
        self._mode = state.mode
        if self._read_only:
            return
        if self._writer:
            self._writing = self._writer.submit(self._write, state)
        else:
            self._write(state)

    def close(self) -> None:
        """Wait for what is being written."""
        if self._writer:
            self._writer.shutdown()

    def _write(self, state: SavedState) -> None:
        try:
            if state.mode == "protect":
                with suppress(OSError):
                    self._mode_path.unlink()
            elif state.mode != self._copied_mode or not os.path.lexists(self._mode_path):
                save(self._mode_path, _SavedMode(mode=state.mode))
            self._copied_mode = state.mode
            save(self._path, state)
        except StorageError as error:
            if not self.error:
                log.warning("%s", error)
            self.error = f"state folder {error}"
        else:
            self.error = ""


class ForecastFile:
    """The prices and the solar forecast heard so far, which a feed may not send again."""

    def __init__(self, folder: Path, read_only: bool = False) -> None:
        self._path = folder / "forecasts.json"
        self._read_only = read_only

    def load(self) -> SavedForecasts:
        saved = read_record(self._path, SavedForecasts, set_aside=not self._read_only)
        return saved or SavedForecasts()

    def save(self, received: SavedForecasts) -> None:
        if not self._read_only:
            save(self._path, received)
