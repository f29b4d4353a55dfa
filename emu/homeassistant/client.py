"""One logged-in connection to Home Assistant. The token goes nowhere but to it."""

import json
import logging
import ssl
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

from websockets.exceptions import InvalidHandshake, WebSocketException
from websockets.sync.client import connect
from websockets.sync.connection import Connection

from emu.config.home_assistant import HomeAssistantConfig
from emu.config.secrets import read_secret, secret_path
from emu.devices.interfaces import DeviceError
from emu.errors import EmuError
from emu.homeassistant.states import EntityState, apply
from emu.tls import checking_context

TIMEOUT_S = 5
# After a refused token: the first wait, and the longest. Failed logins can get an address banned.
REFUSED_WAIT_S = (30, 3600)
MAX_MESSAGE_BYTES = 64 * 2**20  # all the states of a large home, or a day of one busy sensor
TOKEN_ADVICE = "Make a long-lived access token on your profile page in Home Assistant"

# At debug level the library logs each message, the token and the readings among them.
_NO_LOG = logging.Logger("websockets")
_NO_LOG.disabled = True


class HomeAssistantError(DeviceError):
    """Home Assistant is silent or refuses. The text holds no reading, and never the token."""


class Refused(HomeAssistantError):
    """It answered a command with an error."""

    def __init__(self, message: str, code: str) -> None:
        super().__init__(message)
        self.code = code


class Client:
    """Connects when first used, and afresh after a failure. Use it from one thread at a time.

    `states` follows the `watched` entities for as long as calls are made.
    """

    def __init__(self, config: HomeAssistantConfig, watched: Iterable[str] = ()) -> None:
        self.place = f"Home Assistant at {config.host}:{config.port}"
        self.watched = set(watched)
        self.states: dict[str, EntityState] = {}
        self.version = ""  # once it has connected
        self.on_hang_up: Callable[[], None] = lambda: None
        self._url = _websocket_url(config.url)
        self._token_path = secret_path(
            "home_assistant.token", config.token_file, config.token_credential
        )
        self._token = _read_token(self._token_path)
        self.secrets_digest = hash(self._token)  # for a reload to notice a new token
        self._tls = _tls_context(config) if config.tls else None
        self._socket: Connection | None = None
        self._connected = ExitStack()
        self._id = 0
        self._refused_until_s, self._refused_wait_s = 0.0, REFUSED_WAIT_S[0]

    def open(self) -> None:
        """Returns once it is logged in and has the watched entities' states."""
        if self._socket:
            return
        if time.monotonic() < self._refused_until_s:
            raise self._token_refused()
        self._socket = self._connect()
        greeting = self._receive_in_time(TIMEOUT_S)
        if greeting["type"] != "auth_required":
            raise self.give_up("cannot be understood. Check home_assistant.url")
        self.version = str(greeting.get("ha_version", ""))
        self._send({"type": "auth", "access_token": self._token})
        if self._receive_in_time(TIMEOUT_S).get("type") != "auth_ok":
            self.close()
            self._refused_until_s = time.monotonic() + self._refused_wait_s
            self._refused_wait_s = min(2 * self._refused_wait_s, REFUSED_WAIT_S[1])
            raise self._token_refused()
        self._refused_wait_s = REFUSED_WAIT_S[0]
        if self.watched:  # an empty list would mean every entity
            try:
                self.call("subscribe_entities", entity_ids=sorted(self.watched))
            except Refused:
                self.close()
                raise
            self._receive_in_time(TIMEOUT_S)  # the states as they are

    def call(self, command: str, timeout_s: float = TIMEOUT_S, **fields: Any) -> Any:
        """The command's result."""
        self.open()
        asked = self.ask(command, **fields)
        end_s = time.monotonic() + timeout_s
        while True:
            reply = self._receive_in_time(end_s - time.monotonic())
            if reply.get("id") == asked and reply.get("type") != "event":
                break
        if reply.get("success") is False:
            # Its own message may quote a set point, so only the code is passed on.
            code = str(reply.get("error", {}).get("code"))[:40]
            raise Refused(f"{self.place}: refused {command} ({code})", code)
        return reply.get("result")

    def ask(self, command: str, **fields: Any) -> int:
        """Send a command without waiting. Returns the id that its reply will carry."""
        self._id += 1
        self._send({"id": self._id, "type": command, **fields})
        return self._id

    def receive(self, timeout_s: float) -> dict[str, Any] | None:
        """The next message, if one comes. An event's "changed" lists the entities in it."""
        try:
            message: dict[str, Any] = json.loads(self._open_socket().recv(max(timeout_s, 0)))
            if message["type"] == "event":
                message["changed"] = apply(self.states, message["event"])
        except TimeoutError:
            return None
        except (OSError, WebSocketException):
            raise self.give_up("connection lost") from None
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise self.give_up("cannot be understood. Check home_assistant.url") from None
        return message

    def give_up(self, why: str) -> HomeAssistantError:
        self.close()
        return HomeAssistantError(f"{self.place}: {why}")

    def close(self) -> None:
        socket, self._socket = self._socket, None
        self.states.clear()
        if socket:
            self.on_hang_up()
            with suppress(OSError, WebSocketException):
                self._connected.close()

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _token_refused(self) -> HomeAssistantError:
        return HomeAssistantError(
            f"{self.place}: refused the token. {TOKEN_ADVICE}, and put it in {self._token_path}"
        )

    def _connect(self) -> Connection:
        try:
            connection = connect(
                self._url,
                ssl=self._tls,
                proxy=None,
                compression=None,
                open_timeout=TIMEOUT_S,
                close_timeout=0.5,
                ping_interval=None,
                max_size=MAX_MESSAGE_BYTES,
                logger=_NO_LOG,
            )
            return self._connected.enter_context(connection)
        except ssl.SSLCertVerificationError as error:
            why = f"its certificate is not trusted ({error.verify_message}). Set ca_file"
        except InvalidHandshake:
            why = "does not offer the WebSocket API. Check the address, and http or https"
        except (OSError, WebSocketException, UnicodeError) as error:
            refused = isinstance(error, ssl.SSLError | ConnectionResetError)
            if refused and self._tls and self._tls.maximum_version == ssl.TLSVersion.TLSv1_2:
                self._tls.maximum_version = ssl.TLSVersion.MAXIMUM_SUPPORTED
                return self._connect()
            reason = getattr(error, "strerror", None) or "no answer"
            why = f"cannot connect ({reason}). Check the address, and that it is running"
        raise self.give_up(why)

    def _open_socket(self) -> Connection:
        if self._socket is None:
            raise self.give_up("connection lost")
        return self._socket

    def _send(self, message: dict[str, Any]) -> None:
        try:
            self._open_socket().send(json.dumps(message))
        except (OSError, WebSocketException):
            raise self.give_up("connection lost") from None

    def _receive_in_time(self, timeout_s: float) -> dict[str, Any]:
        message = self.receive(timeout_s) if timeout_s > 0 else None
        if message is None:
            raise self.give_up("no answer")
        return message


def _websocket_url(url: str) -> str:
    """A ws:// or wss:// address is taken whole, as an add-on's has a path of its own."""
    scheme, _, rest = url.partition("://")
    if scheme.lower().startswith("ws"):
        return url
    # What is copied from the browser often ends in a dashboard's path.
    return f"{scheme.lower().replace('http', 'ws')}://{rest.partition('/')[0]}/api/websocket"


def _read_token(path: Path | None) -> str:
    assert path  # the config has either a file or a credential
    if path.name.startswith("eyJ") and path.name.count(".") == 2:  # as all its tokens look
        raise EmuError(
            "The token itself stands where its file should be named. "
            "Put the token in a file, and give that file's name."
        )
    cure = f"{TOKEN_ADVICE}, put it alone in that file"
    return read_secret(path, "Home Assistant's token", cure, one_word=True)


def _tls_context(config: HomeAssistantConfig) -> ssl.SSLContext:
    try:
        context = checking_context(config.ca_file)
    except OSError as error:
        raise EmuError(
            f"{config.ca_file}: cannot be used for TLS ({error.strerror}). "
            "Name a readable PEM file in home_assistant.ca_file."
        ) from None
    # The library reads and writes on two threads, which now and then loses the first request to
    # TLS 1.3's session tickets. So that version is kept for servers that take no other.
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    return context
