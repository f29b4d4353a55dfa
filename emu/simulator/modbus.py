"""Modbus servers for a simulated home.

pymodbus's own can delay or withhold a reply, but the other faults are beyond its public interface:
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
from contextlib import suppress
from pathlib import Path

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

SLOW_S = 0.5
LOOK_UP_S = 0.05  # how often a server checks whether it should stop
AWAY = {Fault.OFFLINE, Fault.REBOOT}


def answer(home: Home, unit: int, request: bytes) -> bytes | None:
    """The reply to one request, without its framing, or None for silence."""
    faults = home.faults()
    if faults & {Fault.SILENT, *AWAY}:
        return None
    if Fault.SLOW in faults:
        time.sleep(SLOW_S)
    try:
        return _carry_out(home, unit, request)
    except Refusal as refusal:
        return None if refusal.code == SILENCE else bytes([request[0] | 0x80, refusal.code])
    except struct.error:
        return bytes([request[0] | 0x80, BAD_VALUE])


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

    def __init__(self, home: Home, host: str, port: int) -> None:
        super().__init__((host, port), socketserver.BaseRequestHandler)
        self._home = home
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
        with client.makefile("rb") as stream:
            while len(header := stream.read(7)) == 7:
                transaction, protocol, length, unit = struct.unpack(">HHHB", header)
                if protocol or not 2 <= length <= 254 or not (request := stream.read(length - 1)):
                    return
                if reply := answer(self._home, unit, request):
                    client.sendall(
                        struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply
                    )


class RtuServer:
    """On a pseudo-terminal, to which `path` is made a link. Baud and parity do not matter there."""

    def __init__(self, home: Home, path: Path) -> None:
        import tty  # not on Windows

        self._home, self._path = home, path
        # Holding the far end open lets clients come and go.
        self._near, self._far = os.openpty()
        try:
            tty.setraw(self._far)
            if path.is_symlink() and str(path.readlink()).startswith("/dev/pts/"):
                path.unlink()  # left by a simulator that was killed
            path.symlink_to(os.ttyname(self._far))
        except OSError:
            self._close()
            raise
        os.set_blocking(self._near, False)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()
        self._path.unlink(missing_ok=True)
        self._close()

    def _close(self) -> None:
        os.close(self._near)
        os.close(self._far)

    def _serve(self) -> None:
        frame = b""
        while not self._stopping.is_set():
            if not select.select([self._near], [], [], LOOK_UP_S)[0]:
                frame = b""  # silence ends a broken frame
                continue
            frame = frame[-256:] + os.read(self._near, 256)
            if len(frame) >= 4 and frame == _with_crc(frame[:-2]):
                reply = answer(self._home, frame[0], frame[1:-2])
                if reply and reply != bytes([frame[1] | 0x80, NO_UNIT]):  # on a bus, nobody answers
                    with suppress(BlockingIOError):
                        os.write(self._near, _with_crc(frame[:1] + reply))
                frame = b""


def _with_crc(data: bytes) -> bytes:
    return data + FramerRTU.compute_CRC(data).to_bytes(2)
