"""Writing users' files without ever leaving half of one."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from emu.errors import EmuError


def _private_mode(folder: Path) -> int:
    """0600, but 0640 in a folder that is set up to share its files with one group and nobody else.

    /etc/emu is one: root writes the config and the table there, and the service must read them.
    """
    mode = folder.stat().st_mode
    shared = mode & stat.S_ISGID and not mode & (stat.S_IRWXO | stat.S_IWGRP)
    return 0o640 if shared else 0o600


@contextmanager
def replacing(path: Path, mode: int | None = None) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only once it is whole and on the disk.

    Nearly all of emu's files tell of the household, so by default only the owner may read it.
    """
    draft = path.with_name(f".{path.name}.new")
    try:
        if path.exists() and not path.is_file():
            # A pipe or a device such as /dev/stdout must be written to, never replaced.
            with path.open("wb") as file:
                yield file
            return
        mode = mode or _private_mode(path.parent)
        draft.unlink(missing_ok=True)
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        raise EmuError(
            f"{path}: cannot be written ({error.strerror}). "
            "Check that its folder exists, is writable and has room."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink(missing_ok=True)
