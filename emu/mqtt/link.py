"""The connection to the broker, which comes back by itself."""

import logging
import secrets
import select
import socket
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from ipaddress import IPv6Address, ip_address
from typing import Any, Self

from paho.mqtt.client import Client, MQTTMessage, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from emu.config.mqtt import MqttConfig
from emu.config.secrets import read_secret, secret_path
from emu.errors import EmuError
from emu.mqtt.message_count import MessageCount
from emu.tls import checking_context

KEEPALIVE_S = 5  # a broker that goes silent is given up after twice this
MAX_PACKET_BYTES = 2**20  # room for days of prices
RETRY_S = 1
CONNECT_TIMEOUT_S = 3
FAREWELL_S = 1
GREETING_S = KEEPALIVE_S  # some brokers that lack MQTT 5 do not refuse it, but stay silent
FLOOD_PER_S = 200
GATHER_S = 0.001
OLD_PROTOCOL = (
    "speaks only MQTT 3.1.1, so emu cannot decline a huge message, and obeys a retained command "
    "as it is sent. Upgrade it"
)

log = logging.getLogger(__name__)

Handler = Callable[[str, bytes, bool], None]
"""Takes the topic, the payload, and whether it is the replay of a retained message."""


class Link:
    """Set it up, then start it. Callbacks run on its threads, one at a time, and must be brief."""

    def __init__(self, config: MqttConfig) -> None:
        self.address = f"{config.host}:{config.broker_port}"
        self.cause = f"broker {self.address}: not connected yet"  # empty while connected
        self.on_loopback = False  # known once it has connected
        self.speaks_mqtt_5 = True  # likewise
        self.on_failure: list[Callable[[], None]] = []  # after each try, too
        self.on_connect: list[Callable[[], None]] = []
        self.on_disconnect: list[Callable[[], None]] = []
        self._config = config
        self._handlers: dict[str, list[Handler]] = {}
        self._no_echo: set[str] = set()
        self._commands: set[str] = set()
        self._will: tuple[str, str] | None = None
        self._password = _password(config)
        self._tls = _tls_context(config) if config.tls else None
        files = (config.ca_file, config.cert_file, config.key_file)
        # For a reload to notice a new password or a renewed certificate.
        self.secrets_digest = hash((self._password, *(path.read_bytes() for path in files if path)))
        # An id of its own, so that the doctor or a dry run never evicts the daemon.
        self._client_id = f"emu-{secrets.token_hex(6)}"
        self._client: _Client | None = None
        self._refusal: ReasonCode | None = None
        self._count = MessageCount()
        self._settled = threading.Event()
        self._ended = threading.Event()  # the present connection
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._keep_connected, name="mqtt", daemon=True)

    @property
    def connected(self) -> bool:
        """Whether the broker has taken both the connection and the subscriptions."""
        return not self.cause

    @property
    def trusted(self) -> bool:
        """Whether a command that forces the battery or switches a load may come this way."""
        return self._config.has_login or self.on_loopback

    def subscribe(self, topic: str, handler: Handler, *, echo: bool = True) -> None:
        """Hear one topic, without wildcards, on every connection.

        Without `echo`, a broker that knows MQTT 5 keeps this link's own messages back.
        """
        self._handlers.setdefault(topic, []).append(handler)
        if not echo:
            self._no_echo.add(topic)

    def subscribe_command(self, topic: str, handler: Callable[[bytes], None]) -> None:
        """Hear each command once, as it is given.

        A retained one is never passed on, since it would come again and undo later choices: at
        each connection, of this link or of a bridge to another broker. Only MQTT 5 tells that a
        message is retained as it is first sent.
        """
        warned = False

        def hear(_topic: str, payload: bytes, retained: bool) -> None:
            nonlocal warned
            if payload and not retained:
                handler(payload)
            elif payload and not warned:
                warned = True
                log.warning("%s: ignored a retained command. Send it without retain", topic)

        self._commands.add(topic)
        self.subscribe(topic, hear)

    def set_will(self, topic: str, payload: str) -> None:
        """Leave this message retained when the link ends, however it ends."""
        self._will = (topic, payload)

    def start(self) -> None:
        """Connect in the background, trying for as long as it takes."""
        self._thread.start()

    def wait(self, timeout_s: float = 10) -> bool:
        """Wait for the outcome of the first try. True if it is connected."""
        self._settled.wait(timeout_s)
        return self.connected

    def publish(self, topic: str, payload: str | bytes, retain: bool = False) -> None:
        """Send without blocking. At QoS 0, so that nothing piles up while the broker is away."""
        if (client := self._client) and client.is_connected():
            client.publish(topic, payload, retain=retain)

    def stop(self) -> None:
        if self._will and (client := self._client) and client.is_connected():
            # A broker drops the will on a clean exit. One that is still sending as the socket
            # closes may drop emu's last messages too, so wait until it has them.
            with suppress(RuntimeError, ValueError):
                client.publish(*self._will, qos=1, retain=True).wait_for_publish(FAREWELL_S)
        self._stopped.set()
        self._ended.set()
        if self._thread.is_alive():
            self._thread.join(CONNECT_TIMEOUT_S)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _keep_connected(self) -> None:
        while not self._stopped.is_set():
            # Only in MQTT 5 can a client decline a huge message, which paho would gather whole.
            why = self._connect_and_serve(MQTTv5)
            if why is None:
                why = self._connect_and_serve(MQTTv311)
            self._lost(why or "closed the connection unanswered")
            self._stopped.wait(RETRY_S)

    def _connect_and_serve(self, protocol: MQTTProtocolVersion) -> str | None:
        """Returns why the connection ended, or None if the broker may not know this protocol."""
        client, self._refusal = self._make_client(protocol), None
        self._ended.clear()
        limit = None
        if protocol == MQTTv5:
            limit = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            limit.MaximumPacketSize = MAX_PACKET_BYTES
        try:
            if not self._stopped.is_set():
                config = self._config
                client.connect(config.host, config.broker_port, KEEPALIVE_S, properties=limit)
        except ssl.SSLCertVerificationError as error:
            return f"its certificate is not trusted ({error.verify_message})"
        except (OSError, UnicodeError) as error:
            return f"cannot connect ({getattr(error, 'strerror', None) or error})"
        self._client = client
        if not self._stopped.is_set():
            client.loop_start()
            self._ended.wait(GREETING_S)
            if protocol != MQTTv5 or client.is_connected():
                self._ended.wait()
        client.disconnect()
        client.loop_stop()
        self._client = None
        if self.connected:
            return (
                f"cannot be understood ({client.failure})" if client.failure else "connection lost"
            )
        if self._refusal is None or self._refusal == "Unsupported protocol version":
            return None
        return f"refused the login ({self._refusal})"

    def _make_client(self, protocol: MQTTProtocolVersion) -> "_Client":
        client = _Client(self._client_id, protocol, self._ended.set)
        client.on_socket_open = _send_at_once
        client.on_connect = self._greeted
        client.on_subscribe = self._subscribed
        client.on_message = self._deliver
        if self._config.username:
            client.username_pw_set(self._config.username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        if self._will:
            client.will_set(*self._will, retain=True)
        return client

    def _greeted(
        self, client: Client, _u: None, _f: object, reason: ReasonCode, _p: object
    ) -> None:
        if reason.is_failure:
            self._refusal = reason
            return
        connection: Any = client.socket()
        self.on_loopback = is_loopback(connection.getpeername()[0])
        self.speaks_mqtt_5 = client.protocol == MQTTv5
        if self._handlers and self.speaks_mqtt_5:
            client.subscribe([(topic, self._options(topic)) for topic in self._handlers])
        elif self._handlers:
            client.subscribe([(topic, 0) for topic in self._handlers])
        else:
            self._ready()

    def _options(self, topic: str) -> SubscribeOptions:
        return SubscribeOptions(
            noLocal=topic in self._no_echo, retainAsPublished=topic in self._commands
        )

    def _subscribed(
        self, _c: Client, _u: None, _m: int, reasons: list[ReasonCode], _p: object
    ) -> None:
        # Mosquitto's acl_file refuses nothing here: it keeps the messages back. See Tracker.
        for topic, reason in zip(self._handlers, reasons, strict=False):
            if reason.is_failure:
                log.warning("broker %s: may not read %s. Check its ACL", self.address, topic)
        self._ready()

    def _ready(self) -> None:
        self.cause = ""
        for callback in self.on_connect:
            guarded(callback)
        self._settled.set()

    def _lost(self, why: str) -> None:
        was_connected, self.cause = self.connected, f"broker {self.address}: {why}"
        if was_connected:
            for callback in self.on_disconnect:
                guarded(callback)
        if not self._stopped.is_set():
            for callback in self.on_failure:
                guarded(callback)
        self._settled.set()

    def _hear(self, topic: str, payload: bytes, retained: bool) -> None:
        for handler in self._handlers.get(topic, ()):
            guarded(handler, topic, payload, retained)

    def _deliver(self, client: Client, _u: None, message: MQTTMessage) -> None:
        self._hear(message.topic, bytes(message.payload), bool(message.retain))
        if self._count.add(time.monotonic()) <= FLOOD_PER_S:
            _acknowledge_at_once(client.socket())
        else:
            _let_messages_gather(client.socket())


class _Client(Client):
    """paho's client for one connection. It says when its thread ends, however that ends."""

    def __init__(
        self, client_id: str, protocol: MQTTProtocolVersion, on_end: Callable[[], None]
    ) -> None:
        super().__init__(
            CallbackAPIVersion.VERSION2, client_id, protocol=protocol, reconnect_on_failure=False
        )
        self.connect_timeout = CONNECT_TIMEOUT_S
        self.failure = ""
        self._on_end = on_end

    def loop_forever(self, *args: Any, **kwargs: Any) -> MQTTErrorCode:
        try:
            return super().loop_forever(*args, **kwargs)
        except Exception as error:
            log.debug("The MQTT client failed", exc_info=True)
            self.failure = type(error).__name__
            return MQTTErrorCode.MQTT_ERR_UNKNOWN
        finally:
            self._on_end()


def is_loopback(host: str) -> bool:
    address = ip_address(host)
    return ((isinstance(address, IPv6Address) and address.ipv4_mapped) or address).is_loopback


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


def _let_messages_gather(connection: Any) -> None:
    """Waking for each message of a flood is dear. It never pauses while a message waits."""
    with suppress(OSError, TypeError, ValueError):  # closed meanwhile
        if not select.select([connection], [], [], 0)[0]:
            _acknowledge_at_once(connection)
            time.sleep(GATHER_S)


def _password(config: MqttConfig) -> str | None:
    path = secret_path("mqtt.password", config.password_file, config.password_credential)
    return read_secret(path, "the broker's password", "Put it alone in that file") if path else None


def _tls_context(config: MqttConfig) -> ssl.SSLContext:
    path = config.ca_file
    try:
        context = checking_context(path)
        if path := config.cert_file:
            # Without a password of some kind, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(path, config.key_file, password="")
    except OSError as error:
        raise EmuError(
            f"{path}: cannot be used for TLS ({error.strerror}). "
            "Name readable PEM files in [mqtt], with a key that has no passphrase."
        ) from None
    return context
