"""The serial lines on which a simulated home answers Modbus RTU."""

import os
import re
import termios
import threading
import time
import tty
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from emu.errors import EmuError
from emu.simulator.home import Home
from emu.simulator.modbus import RequestLog, serve_rtu

BAUDS = {int(name[1:]): code for name, code in vars(termios).items() if re.match(r"B[1-9]", name)}
PARITIES = {"none": 0, "even": termios.PARENB, "odd": termios.PARENB | termios.PARODD}
FRAME_GAP_BITS, LEAST_GAP_S = 3.5 * 11, 0.00175  # the silence by which RTU tells frames apart


@contextmanager
def on_pty(home: Home, log: RequestLog, path: Path) -> Iterator[None]:
    """On a new pseudo-terminal, to which `path` is made a link. It must not exist yet."""
    with ExitStack() as stack:
        near, far = os.openpty()  # holding the far end open lets clients come and go
        stack.callback(os.close, near)
        stack.callback(os.close, far)
        tty.setraw(far)
        try:
            path.symlink_to(os.ttyname(far))
        except FileExistsError:
            raise EmuError(
                f"{path}: exists already. Give another --pty, or remove it if a killed simulator "
                "left it. To answer on a port that exists, use --serial."
            ) from None
        stack.callback(_remove_link, path, os.ttyname(far))
        with _serving(home, log, near, gap_s=0):
            yield


@contextmanager
def on_port(
    home: Home, log: RequestLog, path: Path, baud: int | None, parity: str | None
) -> Iterator[str]:
    """On a port that exists, whose settings stay unless others are given. Yields them in words."""
    if baud and baud not in BAUDS:
        raise EmuError(f"--baud: {baud} is no usual rate. Use one such as 9600, 19200 or 115200.")
    if parity and parity not in PARITIES:
        raise EmuError(f'--parity: "{parity}" is unknown. Use none, even or odd.')
    with ExitStack() as stack:
        try:
            port = os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
            stack.callback(os.close, port)
            found = termios.tcgetattr(port)
            stack.callback(_restore, port, found)
            speed = BAUDS[baud] if baud else found[tty.OSPEED]
            bits = PARITIES[parity] if parity else found[tty.CFLAG] & PARITIES["odd"]
            flags = termios.CS8 | termios.CREAD | termios.CLOCAL | found[tty.CFLAG] & termios.CSTOPB
            tty.setraw(port)
            raw = termios.tcgetattr(port)[tty.CC]
            termios.tcsetattr(port, termios.TCSAFLUSH, [0, 0, flags | bits, 0, speed, speed, raw])
        except (OSError, termios.error) as error:
            raise EmuError(
                f"{path}: cannot be used as a serial port ({error.args[-1]}). Check --serial, "
                "--baud and --parity, and that this user is in the group dialout."
            ) from None
        baud = next((rate for rate, code in BAUDS.items() if code == speed), 9600)
        parity = next((name for name, code in PARITIES.items() if code == bits), "none")
        with _serving(home, log, port, max(FRAME_GAP_BITS / baud, LEAST_GAP_S)):
            yield f"{baud} baud, parity {parity}"


def _remove_link(path: Path, target: str) -> None:
    """Unless something else has taken its place."""
    with suppress(OSError):
        if str(path.readlink()) == target:
            path.unlink()


def _restore(port: int, settings: list[int | list[bytes | int]]) -> None:
    with suppress(termios.error):  # it may have been unplugged
        termios.tcsetattr(port, termios.TCSANOW, settings)


@contextmanager
def _serving(home: Home, log: RequestLog, descriptor: int, gap_s: float) -> Iterator[None]:
    stopping = threading.Event()

    def send(data: bytes) -> None:
        time.sleep(gap_s)
        with suppress(BlockingIOError):
            os.write(descriptor, data)

    def serve() -> None:
        while not stopping.is_set():
            with suppress(OSError):
                serve_rtu(home, log, descriptor, send, stopping.is_set)
            stopping.wait(0.1)  # the other end has gone, and may come back

    os.set_blocking(descriptor, False)
    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()
