"""Just enough of an MQTT 3.1.1 broker for the demo: on loopback, at QoS 0, with no sessions.

The brokers that exist as libraries need compiled packages, which a 32-bit Pi has no wheels for.
"""

import socket
import socketserver
import threading
from contextlib import suppress
from typing import Self

from paho.mqtt.client import topic_matches_sub

from emu.errors import EmuError

HOST = "127.0.0.1"
MAX_PACKET_BYTES = 2**21
CONNECT, CONNACK, PUBLISH, PUBACK, SUBSCRIBE, SUBACK, PINGREQ, PINGRESP = 1, 2, 3, 4, 8, 9, 12, 13


class EmbeddedBroker:
    """Listens without passwords, by default on a free port. It can start again."""

    host = HOST

    def __init__(self, port: int = 0) -> None:
        self.port = port
        self._server: _Server | None = None

    def start(self) -> None:
        """Return once it is listening."""
        try:
            server = self._server = _Server(self.port)
        except OSError as error:
            raise EmuError(
                f"The embedded broker cannot listen on {HOST}:{self.port}. Choose a free port."
            ) from error
        self.port = server.server_address[1]
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()

    def stop(self) -> None:
        server, self._server = self._server, None
        if server:
            server.shutdown()
            server.server_close()
            for client in list(server.filters):
                with suppress(OSError):
                    client.connection.shutdown(socket.SHUT_RDWR)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, port: int) -> None:
        super().__init__((HOST, port), _Client)
        self.filters: dict[_Client, list[str]] = {}
        self.retained: dict[bytes, bytes] = {}

    def publish(self, topic: bytes, payload: bytes, retain: bool) -> None:
        if retain:
            self.retained[topic] = payload
        for client, filters in list(self.filters.items()):
            client.offer(filters, topic, payload, replay=False)


class _Client(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True
    server: _Server

    def handle(self) -> None:
        self._sending = threading.Lock()
        self.server.filters[self] = []
        with suppress(OSError, IndexError, ValueError):  # it has gone, or does not speak MQTT
            while self._answer(*self._receive()):
                pass
        del self.server.filters[self]

    def offer(self, filters: list[str], topic: bytes, payload: bytes, replay: bool) -> None:
        if any(topic_matches_sub(each, topic.decode()) for each in filters):
            self._send(PUBLISH, len(topic).to_bytes(2) + topic + payload, flags=replay)

    def _answer(self, kind: int, flags: int, body: bytes) -> bool:
        """False once the connection is over."""
        if kind == CONNECT:
            known = _split(body)[1][0] == 4  # the level of MQTT 3.1.1
            self._send(CONNACK, bytes([0, not known]))
            return known
        if kind == PUBLISH:
            topic, payload = _split(body)
            number, payload = (payload[:2], payload[2:]) if flags & 6 else (b"", payload)
            self.server.publish(topic, payload, retain=bool(flags & 1))
            if number:
                self._send(PUBACK, number)
        elif kind == SUBSCRIBE:
            filters: list[str] = []
            rest = body[2:]
            while rest:
                name, rest = _split(rest)
                filters, rest = [*filters, name.decode()], rest[1:]
            self.server.filters[self] += filters
            self._send(SUBACK, body[:2] + bytes(len(filters)))
            for topic, payload in list(self.server.retained.items()):
                if payload:
                    self.offer(filters, topic, payload, replay=True)
        elif kind == PINGREQ:
            self._send(PINGRESP, b"")
        return kind in (PUBLISH, SUBSCRIBE, PINGREQ)

    def _receive(self) -> tuple[int, int, bytes]:
        kind, flags = divmod(self.rfile.read(1)[0], 16)
        length = 0
        for shift in (0, 7, 14, 21):
            more, digit = divmod(self.rfile.read(1)[0], 128)
            length += digit << shift
            if not more:
                break
        if length > MAX_PACKET_BYTES:
            raise ValueError("too long")
        return kind, flags, self.rfile.read(length)

    def _send(self, kind: int, body: bytes, flags: int = 0) -> None:
        header, length = [kind << 4 | flags], len(body)
        while length >= 128:
            length, digit = divmod(length, 128)
            header.append(digit | 128)
        with self._sending, suppress(OSError):
            self.connection.sendall(bytes([*header, length]) + body)


def _split(data: bytes) -> tuple[bytes, bytes]:
    """A string that its length precedes, and the rest."""
    end = 2 + int.from_bytes(data[:2])
    return data[2:end], data[end:]
