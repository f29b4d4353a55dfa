"""Who may see the page, which holds all that emu hides from the meter.

A browser sends another site's requests to this computer too, even on loopback. Their Origin gives
them away. A site that points its own name at this computer is given away by the Host.
"""

import os
import secrets
import socket
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

from werkzeug import Request

from emu.config.secrets import read_secret
from emu.errors import EmuError
from emu.mqtt.link import is_loopback
from emu.rate_limit import RateLimit

CREDENTIAL, NO_CREDENTIAL = "web-password", "unset"  # as in systemd/emu-web.service
SHORTEST_PASSWORD = 8
GUESSES = (10, 10)  # at once, and the seconds between more


class TooManyGuesses(Exception):
    pass


class Access:
    """`host` is the address listened on, and `names` are further names of the page."""

    def __init__(self, host: str, password: str | None = None, names: Sequence[str] = ()) -> None:
        self._local = _is_local(host)
        if password is None and (names or not self._local):
            raise EmuError(
                f"{'--name' if self._local else f'--host {host}'}: would show your day to the "
                "network, so the page needs a password. Put one in a file, and name that with "
                "--password-file FILE."
            )
        self.needs_login = password is not None
        self._password = password or ""
        computer = socket.gethostname()
        own = [] if self._local else [host, computer, f"{computer}.local"]
        self._names = {name.lower() for name in ("localhost", *own, *names)}
        self._guesses = RateLimit(*GUESSES)
        self._lock = threading.Lock()

    def refusal(self, request: Request) -> str:
        """Why this request is taken for another site's, if it is."""
        host, origin = request.headers.get("Host", "").lower(), request.headers.get("Origin")
        if not self._is_own(host):
            return "This is not a name of emu's page. Use its address, or start it with --name."
        foreign = origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")
        elsewhere = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        by_link = request.method == "GET" and request.headers.get("Sec-Fetch-Dest") == "document"
        return (
            "Another site may not use emu's page." if foreign or (elsewhere and not by_link) else ""
        )

    def accepts(self, guess: str) -> bool:
        with self._lock:
            if not self._guesses.allows(time.monotonic()):
                raise TooManyGuesses
            if not (right := secrets.compare_digest(guess.encode(), self._password.encode())):
                self._guesses.spend(time.monotonic())
            return right

    def _is_own(self, host: str) -> bool:
        with suppress(ValueError):
            name = urlsplit(f"//{host}").hostname or ""
            # No other site can be reached under one of this computer's bare addresses.
            return name in self._names or ip_address(name).is_loopback or not self._local
        return False


def read_password(path: Path | None) -> str | None:
    """From this file, or else from systemd's credential, if there is one."""
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    source = path or (Path(folder, CREDENTIAL) if folder else None)
    if source is None or not (path or source.exists()):
        return None
    password = read_secret(source, "the page's password", "Put it alone in that file")
    if password == NO_CREDENTIAL and not path:
        return None
    if len(password) < SHORTEST_PASSWORD:
        raise EmuError(
            f"{source}: the password is short. Use {SHORTEST_PASSWORD} characters or more."
        )
    return password


def _is_local(host: str) -> bool:
    with suppress(ValueError):
        return host == "localhost" or is_loopback(host)
    return False
