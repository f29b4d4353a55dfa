"""The connection to the broker, which mends itself."""

import logging
import os
import secrets
import socket
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from emu.config.mqtt import MqttConfig
from emu.errors import EmuError
from emu.mqtt.payload import MAX_BYTES

KEEPALIVE_S = 5  # a broker that goes silent is given up after twice this
RETRY_S = (1, 2)  # the first wait, and the longest
CONNECT_TIMEOUT_S = 3

log = logging.getLogger(__name__)

Handler = Callable[[str, bytes, bool], None]
"""Takes the topic, the payload, and whether it is the replay of a retained message."""


class Link:
    """Set it up, then start it. Callbacks run on its thread, and must not block."""

    def __init__(self, config: MqttConfig) -> None:
        self.address = f"{config.host}:{config.broker_port}"
        self.cause = f"broker {self.address}: not connected yet"  # empty while connected
        self.on_connect: list[Callable[[], None]] = []
        self.on_disconnect: list[Callable[[], None]] = []
        self._handlers: dict[str, list[Handler]] = {}
        self._settled = threading.Event()
        self._will: tuple[str, str] | None = None
        self._refusal = ""

        client = self._client = _Client(self._lost)
        client.on_socket_open = _send_at_once
        client.on_connect = self._greeted
        client.on_subscribe = self._subscribed
        client.on_disconnect = self._dropped
        client.on_message = self._deliver
        password = _password(config)
        if config.username:
            client.username_pw_set(config.username, password)
        if config.tls:
            client.tls_set_context(_tls_context(config))
        files = (config.ca_file, config.cert_file, config.key_file)
        # For a reload to notice a new password or a renewed certificate.
        self.secrets_digest = hash((password, *(path.read_bytes() for path in files if path)))
        client.connect_async(config.host, config.broker_port, KEEPALIVE_S)

    @property
    def connected(self) -> bool:
        """Whether the broker has taken both the connection and the subscriptions."""
        return not self.cause

    def subscribe(self, topic: str, handler: Handler) -> None:
        """Hear one topic, without wildcards, on every connection."""
        self._handlers.setdefault(topic, []).append(handler)

    def set_will(self, topic: str, payload: str) -> None:
        """Leave this message retained when the link ends, however it ends."""
        self._will = (topic, payload)
        self._client.will_set(topic, payload, retain=True)

    def start(self) -> None:
        """Connect in the background, trying for as long as it takes."""
        self._client.loop_start()

    def wait(self, timeout_s: float = 10) -> bool:
        """Wait for the outcome of the first try. True if it is connected."""
        self._settled.wait(timeout_s)
        return self.connected

    def publish(self, topic: str, payload: str | bytes, retain: bool = False) -> None:
        """Send without blocking. At QoS 0, so that nothing piles up while the broker is away."""
        if self._client.is_connected():
            self._client.publish(topic, payload, retain=retain)

    def stop(self) -> None:
        if self._will:
            self.publish(*self._will, retain=True)  # a broker drops the will on a clean exit
        self._client.stopping = True
        self._client.disconnect()
        self._client.loop_stop()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _greeted(self, _c: Client, _u: None, _f: object, reason: ReasonCode, _p: object) -> None:
        if reason.is_failure:
            self._refusal = f"refused the login ({reason})"
        elif self._handlers:
            self._client.subscribe([(topic, 0) for topic in self._handlers])
        else:
            self._ready()

    def _subscribed(
        self, _c: Client, _u: None, _m: int, reasons: list[ReasonCode], _p: object
    ) -> None:
        for topic, reason in zip(self._handlers, reasons, strict=False):
            if reason.is_failure:
                log.warning("broker %s: may not read %s. Check its ACL", self.address, topic)
        self._ready()

    def _ready(self) -> None:
        self.cause = ""
        for callback in self.on_connect:
            guarded(callback)
        self._settled.set()

    def _dropped(self, *_: object) -> None:
        usual = "connection lost" if self.connected else "closed the connection unanswered"
        self._lost(self._refusal or usual)
        self._refusal = ""

    def _lost(self, why: str) -> None:
        was_connected, self.cause = self.connected, f"broker {self.address}: {why}"
        if was_connected:
            for callback in self.on_disconnect:
                guarded(callback)
        self._settled.set()

    def _deliver(self, _c: Client, _u: None, message: MQTTMessage) -> None:
        topic = message.topic
        for handler in self._handlers.get(topic, ()):
            guarded(handler, topic, message.payload, bool(message.retain))
        _acknowledge_at_once(self._client.socket())


class _Client(Client):
    """paho's client, but its thread outlives any exception and says why it cannot connect."""

    def __init__(self, lost: Callable[[str], None]) -> None:
        # An id of its own, so that the doctor or a dry run never evicts the daemon.
        super().__init__(CallbackAPIVersion.VERSION2, f"emu-{secrets.token_hex(6)}")
        self.stopping = False
        self.connect_timeout = CONNECT_TIMEOUT_S
        self.reconnect_delay_set(*RETRY_S)
        self._report_lost = lost

    def reconnect(self) -> MQTTErrorCode:
        try:
            return super().reconnect()
        except ssl.SSLCertVerificationError as error:
            self._report_lost(f"its certificate is not trusted ({error.verify_message})")
            raise
        except OSError as error:
            self._report_lost(f"cannot connect ({error.strerror or error})")
            raise

    def _sock_recv(self, bufsize: int) -> bytes:
        # paho gathers a message whole, up to 256 MB, and MQTT 3.1.1 has no way to decline one.
        # What is kept of a huge one is still too long to pass for a reading.
        del self._in_packet["packet"][2 * MAX_BYTES :]
        return super()._sock_recv(min(bufsize, 4 * MAX_BYTES))

    def loop_forever(self, *args: Any, **kwargs: Any) -> MQTTErrorCode:
        while not self.stopping:
            try:
                super().loop_forever(*args, **kwargs)
            except Exception as error:
                log.debug("The MQTT client failed", exc_info=True)
                self._report_lost(f"cannot be understood ({type(error).__name__})")
            if not self.stopping:
                time.sleep(RETRY_S[0])
                self.connect_async(self.host, self.port, self.keepalive)
        return MQTTErrorCode.MQTT_ERR_SUCCESS


def guarded(callback: Callable[..., None], *arguments: object) -> None:
    try:
        callback(*arguments)
    except Exception as error:
        # Only its type, as its text could hold a reading.
        log.error("A callback for a message failed with %s", type(error).__name__)
        log.debug("It failed here", exc_info=True)


def _send_at_once(_c: Client, _u: None, connection: Any) -> None:
    with suppress(OSError):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _acknowledge_at_once(connection: Any) -> None:
    # By default Mosquitto holds a message until the last is acknowledged, which Linux may put off
    # for 40 ms. Other systems lack the option.
    with suppress(OSError, AttributeError):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)


def _password(config: MqttConfig) -> str | None:
    path = config.password_file
    if name := config.password_credential:
        folder = os.environ.get("CREDENTIALS_DIRECTORY")
        if not folder:
            raise EmuError(
                f'mqtt.password_credential: only systemd hands over "{name}". Elsewhere, set '
                "CREDENTIALS_DIRECTORY to the folder that holds it, or use password_file."
            )
        path = Path(folder, name)
    if path is None:
        return None
    try:
        return path.read_text("utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        why = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise EmuError(
            f"{path}: the broker's password cannot be read ({why}). "
            "Put it in that file, alone, and let this user read it."
        ) from None


def _tls_context(config: MqttConfig) -> ssl.SSLContext:
    path = config.ca_file
    try:
        context = ssl.create_default_context(cafile=path)
        if path := config.cert_file:
            # Without a password of some kind, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(path, config.key_file, password="")
    except OSError as error:
        raise EmuError(
            f"{path}: cannot be used for TLS ({error.strerror}). "
            "Name readable PEM files in [mqtt], with a key that has no passphrase."
        ) from None
    return context
