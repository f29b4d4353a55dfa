"""One emu at a time for each inverter on this computer."""

import errno
import fcntl
import hashlib
import os
import socket
import struct
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Self

from emu.config.devices import InverterConfig
from emu.daemon.connections import battery_identity
from emu.errors import EmuError


class InUse(EmuError):
    """Another emu has this inverter."""


class InverterLock:
    """Held from when it is made until it is closed, or its process ends in any way.

    On Linux it is an abstract socket, which needs no folder that all users and a sandboxed
    service could write to.
    """

    def __init__(self, config: InverterConfig) -> None:
        self._config = config
        self._held: dict[str, int] = {}
        self.confirm()

    def confirm(self) -> None:
        """Look the host up again: at boot, its name may not have had an address yet."""
        name = battery_identity(self._config)
        if name in self._held:
            return
        key = f"emu-{hashlib.sha256(name.encode()).hexdigest()[:32]}"
        try:
            self._held[name] = _claim(key)
        except OSError as error:
            if error.errno not in (errno.EADDRINUSE, errno.EAGAIN):
                raise EmuError(f"inverter {name}: cannot be locked ({error.strerror}).") from error
            raise InUse(
                f"inverter {name}: another emu is already running for it{_how_to_stop(key)}"
            ) from None

    def covers(self, config: InverterConfig) -> bool:
        return battery_identity(config) in self._held

    def close(self) -> None:
        while self._held:
            os.close(self._held.popitem()[1])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _claim(name: str) -> int:
    """A file descriptor that holds the name."""
    if sys.platform == "linux":
        with socket.socket(socket.AF_UNIX) as holder:
            holder.bind(f"\0{name}")
            holder.listen()  # never answered, but a caller learns the holder's process id
            return holder.detach()
    with Path(tempfile.gettempdir(), name).open("a") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return os.dup(file.fileno())


def _how_to_stop(name: str) -> str:
    """The end of a sentence about the process that holds the name."""
    pid = user = 0
    if sys.platform == "linux":
        with suppress(OSError), socket.socket(socket.AF_UNIX) as caller:
            caller.setblocking(False)
            caller.connect(f"\0{name}")
            holder = caller.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
            pid, user, _ = struct.unpack("iII", holder)
    if not pid:
        return ". Stop that one first: with Ctrl-C in its terminal, or by stopping its service."
    sudo = "" if os.geteuid() in (0, user) else "sudo "
    command = f"{sudo}kill {pid}"
    with suppress(OSError):
        if "/emu.service" in Path(f"/proc/{pid}/cgroup").read_text():
            command = "sudo systemctl stop emu"
        elif "State:\tT" in Path(f"/proc/{pid}/status").read_text():  # suspended
            command += f"; {sudo}kill -CONT {pid}"
    return f", as process {pid}. Stop that one first, with: {command}"
