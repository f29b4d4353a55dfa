"""What outlives the daemon: its state, and the owner's settings of the inverter."""

import logging
import os
import re
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from emu.config.devices import InverterConfig
from emu.config.root import InverterSetup
from emu.config.section import Section
from emu.daemon.rate_limit import RateLimit
from emu.daemon.state import Mode
from emu.daemon.versioned_json import read_record, write_record
from emu.errors import EmuError

SERVICE_CONFIGS, SERVICE_STATE = Path("/etc/emu"), Path("/var/lib/emu")
SAVE_EVERY_S = (2, 900)  # the first wait, which doubles up to the second
MODE_SAVES = (20, 1800)  # at once, and the seconds between more; the rest wait for the beat

log = logging.getLogger(__name__)


class SavedState(Section):
    mode: Mode
    memory: dict[str, list[float]] = {}


class _SavedSettings(Section):
    profile: str
    settings: dict[str, int]


def state_folder(config: InverterSetup, inverter: InverterConfig) -> Path:
    if config.daemon.state_dir:
        return config.daemon.state_dir
    if folders := os.environ.get("STATE_DIRECTORY"):
        return Path(folders.split(":")[0])
    if config.path.absolute().parent == SERVICE_CONFIGS:  # as for `sudo emu release`
        return SERVICE_STATE
    parts = (inverter.host or inverter.serial_port, inverter.port, inverter.unit)
    name = re.sub(r"[^\w.]+", "-", "-".join(str(part) for part in parts if part is not None))
    base = Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"))  # noqa: PTH111
    return base / "emu" / name.strip("-").lower()


def prepare(folder: Path) -> None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        problem = "" if os.access(folder, os.W_OK | os.X_OK) else "Permission denied"
    except OSError as error:
        problem = error.strerror or str(error)
    if problem:
        raise EmuError(
            f"{folder}: cannot hold the state ({problem}). "
            "Set daemon.state_dir to a folder that this user may write to."
        )


class StateFile:
    """Saves on a fixed beat, which says nothing of runs or decoys, and never blocks the caller."""

    def __init__(self, folder: Path, read_only: bool = False) -> None:
        self._path = folder / "state.json"
        self._read_only = read_only
        self._writer = ThreadPoolExecutor(1, "state")
        self._writing: Future[None] | None = None
        self._mode_saves = RateLimit(*MODE_SAVES)
        self._mode: Mode | None = None
        self._wait_s: float = SAVE_EVERY_S[0]
        self._due_s: float | None = None
        self._failing = False

    def load(self) -> SavedState | None:
        return read_record(self._path, SavedState, set_aside=not self._read_only)

    def due(self, now_s: float, mode: Mode) -> bool:
        """Whether to `save` now."""
        if self._due_s is None:
            self._due_s, self._mode = now_s + self._wait_s, mode
        if self._writing and not self._writing.done():
            return False
        if now_s >= self._due_s:
            self._wait_s = min(2 * self._wait_s, SAVE_EVERY_S[1])
            # Counted from the last beat, since the loop turns sooner when a reading comes.
            self._due_s += self._wait_s * (1 + (now_s - self._due_s) // self._wait_s)
            return True
        return mode != self._mode and self._mode_saves.spend(now_s)

    def save(self, state: SavedState) -> None:
        self._mode = state.mode
        if not self._read_only:
            self._writing = self._writer.submit(self._write, state)

    def close(self) -> None:
        """Wait for what is being written."""
        self._writer.shutdown()

    def _write(self, state: SavedState) -> None:
        try:
            write_record(self._path, state)
        except EmuError as error:
            if not self._failing:
                log.warning("%s", error)
            self._failing = True
        else:
            self._failing = False


class SettingsFile:
    """The owner's settings. The file is there whenever emu may have changed them."""

    def __init__(self, folder: Path, inverter: InverterConfig) -> None:
        self.path = folder / "inverter.json"
        self._profile = Path(inverter.profile).stem
        self.settings: dict[str, int] | None = None

    def load(self) -> bool:
        """Whether there was a file, of use or not."""
        found = os.path.lexists(self.path)
        saved = read_record(self.path, _SavedSettings)
        if saved and saved.profile != self._profile:
            log.warning("%s is for the profile %s. Going on without it", self.path, saved.profile)
        elif saved:
            self.settings = saved.settings
        return found

    def keep(self, settings: dict[str, int]) -> None:
        if settings != self.settings:
            write_record(self.path, _SavedSettings(profile=self._profile, settings=settings))
            self.settings = settings

    def forget(self) -> None:
        self.settings = None
        with suppress(OSError):
            self.path.unlink()
