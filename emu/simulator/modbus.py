"""Modbus for a simulated home: answers, their log, and their framing over TCP and RTU.

pymodbus's own server can delay or withhold a reply, but the other faults are beyond its interface:
it tells of a new connection without handing it over, so a client can be neither dropped nor turned
away. And it opens a serial port by name, which the near end of a pseudo-terminal does not have.
"""

import os
import select
import socket
import socketserver
import struct
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from pymodbus.framer import FramerRTU

from emu.simulator.devices.device import (
    BAD_FUNCTION,
    BAD_VALUE,
    HOLDING,
    INPUT,
    NO_UNIT,
    SILENCE,
    Refusal,
)
from emu.simulator.faults import Fault
from emu.simulator.home import Home, Write

SLOW_S, LATE_S = 0.5, 1.5
LOG_LENGTH = 10_000
LONGEST_FRAME = 256
LOOK_UP_S = 0.05  # how often a server checks whether it should stop
AWAY = {Fault.OFFLINE, Fault.REBOOT}


class Request(NamedTuple):
    time_s: float  # in the household
    unit: int
    function: int
    address: int | None  # None if the request was too short to have one
    values: list[int]  # those written, or those that a read was given
    exception: int | None  # the code with which it was refused; 0 for no reply at all


class RequestLog:
    """The latest requests over every connection. Safe to use from any thread."""

    def __init__(self) -> None:
        self._requests: deque[Request] = deque(maxlen=LOG_LENGTH)
        self.on_write: Callable[[Request], None] | None = None

    def note(self, time_s: float, unit: int, request: bytes, reply: bytes | None) -> None:
        function = request[0]
        exception = SILENCE if reply is None else reply[1] if reply[0] & 0x80 else None
        read = reply[2:] if reply and exception is None else b""
        data = {6: request[3:], 16: request[6:]}.get(function, read)
        values = list(struct.unpack_from(f">{len(data) // 2}H", data))
        address = int.from_bytes(request[1:3]) if len(request) >= 3 else None
        self.add(Request(time_s, unit, function, address, values, exception))

    def add(self, request: Request) -> None:
        self._requests.append(request)
        if self.on_write and request.function in (6, 16):
            self.on_write(request)

    def read(self) -> list[Request]:
        """Oldest first."""
        return list(self._requests)

    def clear(self) -> None:
        self._requests.clear()


def answer(
    home: Home,
    unit: int,
    request: bytes,
    log: RequestLog | None = None,
    sleep: Callable[[float], None] = time.sleep,
) -> bytes | None:
    """The reply to one request, without its framing, or None for silence."""
    faults = home.faults()
    time_s, reply = home.time_s, None
    if not faults & {Fault.SILENT, *AWAY}:
        if Fault.SLOW in faults:
            sleep(SLOW_S)
        try:
            reply = _carry_out(home, unit, request)
        except Refusal as refusal:
            reply = None if refusal.code == SILENCE else bytes([request[0] | 0x80, refusal.code])
        except struct.error:
            reply = bytes([request[0] | 0x80, BAD_VALUE])
    if log:
        log.note(time_s, unit, request, reply)
    if Fault.LATE_REPLY in faults:
        sleep(LATE_S)
    return reply


def _carry_out(home: Home, unit: int, request: bytes) -> bytes:
    function = request[0]
    if function not in (HOLDING, INPUT, 6, 16):
        raise Refusal(BAD_FUNCTION)
    address, number = struct.unpack_from(">HH", request, 1)
    if function == 6:
        home.write(Write(unit, address, [number], function))
    elif not 1 <= number <= 125:
        raise Refusal(BAD_VALUE)
    elif function == 16:
        home.write(Write(unit, address, list(struct.unpack(f">{number}H", request[6:])), function))
    else:
        words = home.read(unit, function, address, number)
        return struct.pack(f">BB{number}H", function, 2 * number, *words)
    return request[:5]


class TcpServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True

    def __init__(
        self, home: Home, log: RequestLog, host: str, port: int, rtu: bool = False
    ) -> None:
        """With `rtu` it is a plain RS485 gateway, which passes the line's frames on as they are."""
        super().__init__((host, port), socketserver.BaseRequestHandler)
        self._home, self._log, self._rtu = home, log, rtu
        self._clients: list[socket.socket] = []
        threading.Thread(target=self.serve_forever, args=[LOOK_UP_S], daemon=True).start()

    def hang_up(self) -> None:
        for client in list(self._clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def stop(self) -> None:
        self.shutdown()
        self.server_close()
        self.hang_up()

    def finish_request(self, request: object, client_address: object) -> None:
        assert isinstance(request, socket.socket)
        if self._admits():
            self._clients.append(request)
            with suppress(OSError):
                self._serve(request)
            self._clients.remove(request)

    def _pass_on(self, data: bytes) -> None:
        """A gateway does not know who asked, so a late reply reaches a later connection too."""
        for client in list(self._clients):
            with suppress(OSError):
                client.sendall(data)

    def _admits(self) -> bool:
        faults = self._home.faults()
        single = self._home.inverter.single_connection or Fault.SINGLE_CONNECTION in faults
        for _ in range(25):  # the last client's thread may not yet have seen it leave
            if not (single and self._clients):
                return not faults & AWAY
            time.sleep(0.01)
        return False

    def _serve(self, client: socket.socket) -> None:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._rtu:
            serve_rtu(self._home, self._log, client.fileno(), self._pass_on, lambda: False)
            return
        with client.makefile("rb") as stream:
            while len(header := stream.read(7)) == 7:
                transaction, protocol, length, unit = struct.unpack(">HHHB", header)
                if protocol or not 2 <= length <= 254 or not (request := stream.read(length - 1)):
                    return
                if reply := answer(self._home, unit, request, self._log):
                    client.sendall(
                        struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply
                    )


def serve_rtu(
    home: Home,
    log: RequestLog,
    descriptor: int,
    send: Callable[[bytes], object],
    stopping: Callable[[], bool],
) -> None:
    """Answer the frames that arrive, until told to stop or the other end has gone."""
    frame = b""
    while not stopping():
        if not select.select([descriptor], [], [], LOOK_UP_S)[0]:
            frame = b""  # silence ends a broken frame
            continue
        if not (data := os.read(descriptor, LONGEST_FRAME)):
            return
        frame = frame[-LONGEST_FRAME:] + data
        if len(frame) >= 4 and frame == _with_crc(frame[:-2]):
            answer_frame(home, log, frame, send)
            frame = b""


def answer_frame(
    home: Home,
    log: RequestLog,
    frame: bytes,
    send: Callable[[bytes], object],
    sleep: Callable[[float], None] = time.sleep,
) -> None:
    """Send what comes back on an RTU line for one whole frame."""
    faults = home.faults()
    if Fault.ECHO in faults:
        send(frame)
    reply = answer(home, frame[0], frame[1:-2], log, sleep)
    if reply and reply != bytes([frame[1] | 0x80, NO_UNIT]):  # on a bus, nobody answers
        reply = _with_crc(frame[:1] + reply)
        send(reply[:-1] + bytes([reply[-1] ^ 1]) if Fault.BAD_CRC in faults else reply)


def _with_crc(data: bytes) -> bytes:
    return data + FramerRTU.compute_CRC(data).to_bytes(2)
