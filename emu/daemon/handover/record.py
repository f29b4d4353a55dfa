"""The record of a device that emu has taken. It holds all that a release needs.

It is written before the first write to the device, and removed once the release is confirmed.
Until then even a damaged one stays where it is, as the sign that a release is owed.
"""

import logging
import os
from abc import abstractmethod
from contextlib import suppress
from pathlib import Path
from typing import ClassVar

from emu.config.devices import InverterConfig
from emu.config.section import Section
from emu.daemon.folders import file_name

log = logging.getLogger(__name__)


class Record(Section):
    """A subclass for each kind of device adds its address and settings, and joins `release._kind`.

    Its paths are absolute, and it says where a secret is, never the secret itself.
    """

    KIND: ClassVar[str]  # one word, for the file's name
    PRIVATE: ClassVar[bool] = False  # that it was taken tells that the house is empty

    config_path: Path
    # The address of the daemon's battery. While its lock is held, the device is that daemon's.
    lock: InverterConfig

    @abstractmethod
    def release(self) -> str:
        """Hand the device back and say so in a sentence, or raise an `EmuError`."""


def record_path(folder: Path, kind: type[Record], device: str) -> Path:
    """Write there with `store.save`."""
    return folder / f"taken-{kind.KIND}-{file_name(device)}.json"


def record_paths(folder: Path, kind: str = "*") -> list[Path]:
    try:
        return sorted(folder.glob(f"taken-{kind}-*.json"))
    except OSError:
        return []


def forget(path: Path, private: bool = False) -> None:
    with suppress(OSError):
        path.unlink()
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)  # or a power cut could bring the file back
        finally:
            os.close(folder)
    if os.path.lexists(path) and not private:
        log.warning(
            "%s cannot be removed. Delete it once you can, "
            "or a later release will undo what you set in the device meanwhile",
            path,
        )
