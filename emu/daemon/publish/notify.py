"""Telling systemd how the daemon is, as sd_notify(3) describes."""

import math
import os
import socket
import time
from contextlib import suppress


class Notifier:
    """Does nothing outside systemd, and never blocks."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        watchdog_us = os.environ.get("WATCHDOG_USEC", "")
        # A quarter of the time allowed, so that one late turn of the loop is not fatal.
        self._feed_every_s = int(watchdog_us) / 4e6 if watchdog_us.isdecimal() else math.inf
        self._fed_s = time.monotonic()

    def ready(self) -> None:
        self._send("READY=1")

    def status(self, text: str) -> None:
        self._send("STATUS=" + " ".join(text.split()))

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def feed_watchdog(self) -> None:
        """Call it on every turn of the control loop, and from nowhere else."""
        if time.monotonic() - self._fed_s >= self._feed_every_s:
            self._fed_s = time.monotonic()
            self._send("WATCHDOG=1")

    def _send(self, message: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)
