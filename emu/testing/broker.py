"""A real broker for a test, on a free port of this computer."""

import getpass
import os
import shutil
import socket
import subprocess
import time
from pathlib import Path

from emu.errors import EmuError

MOSQUITTO = shutil.which(
    "mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin"
)
START_S = 30


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


class Mosquitto:
    """It can start again, on the same port."""

    host = "127.0.0.1"

    def __init__(self, folder: Path, settings: str = "allow_anonymous true") -> None:
        self.port = free_port()
        self.process: subprocess.Popen[bytes] | None = None
        self._config = folder / f"mosquitto-{self.port}.conf"
        self._log = self._config.with_suffix(".log")
        # Started by root, it would become a user who cannot read the test's files.
        self._config.write_text(
            f"user {getpass.getuser()}\nset_tcp_nodelay true\n"
            f"listener {self.port} {self.host}\n{settings}\n"
        )

    def start(self) -> None:
        """Return once it is listening."""
        command = [MOSQUITTO or "mosquitto", "-c", str(self._config)]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        deadline_s = time.monotonic() + START_S
        while not self._listening():
            if self.process.poll() is not None or time.monotonic() > deadline_s:
                self.stop()
                raise EmuError(f"Mosquitto did not start: {self._log.read_text()}")
            time.sleep(0.01)

    def stop(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process = None

    def _listening(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex((self.host, self.port)) == 0
