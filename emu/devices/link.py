"""One Modbus connection, over TCP or RTU. Every write of emu's passes through here.

An RTU reply does not say which request it answers, and one to a read gives not even its address.
So a unit that has failed to answer is out of step: its reply may yet come, and pass for the next.
The next read of that unit is therefore made twice, with a wait for silence in between.
"""

import errno
import logging
import math
import os
import socket
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple

from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU

from emu.config.devices import Parity
from emu.devices.frames import WRITE_ONE, RtuFrames, TcpFrames
from emu.devices.interfaces import DeviceError, Transport

Table = Literal["holding", "input"]


MOST_STRAYS = 8  # bursts of bytes that are waited out, so that a noisy line cannot hold emu

_REFUSALS = {
    1: "it lacks that function. Check the profile",
    2: "it has no such register. Check the profile and the unit",
    3: "it does not allow that value. Check that Modbus control is enabled on it",
    4: "it has failed, or Modbus control is not enabled on it",
    6: "it is busy",
    10: "the device behind it is away",
    11: "that unit does not answer. Check the unit",
}
_NOT_OPEN = {
    errno.ENOENT: "does not exist. Plug the adapter in, and check serial_port",
    errno.EACCES: "may not be opened. Add this user to the group dialout, and start emu again",
    errno.EPERM: "is barred to this service or container. Under systemd, allow it with "
    "DeviceAllow= in: systemctl edit emu",
}

# Its log repeats each failure that is raised here, with frames that hold readings and commands.
logging.getLogger("pymodbus.logging").disabled = True


class Refused(DeviceError):
    """The device answered, with a Modbus exception."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.no_such_register = code in (1, 2, 3)  # devices differ in which they give
        self.failed = code == 4  # which some give for a register that they lack, too


class Tcp(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


class Serial(NamedTuple):
    path: str
    baud: int
    parity: Parity
    stop_bits: int

    def __str__(self) -> str:
        return self.path


Client = ModbusTcpClient | ModbusSerialClient
Frames = Callable[[bool, bytes], bytes]


class Lines:
    """The real sockets, serial ports and time. A test bench may give a link its own."""

    def monotonic_s(self) -> float:
        return time.monotonic()

    def sleep(self, duration_s: float) -> None:
        time.sleep(duration_s)

    def link_type(self) -> "type[Link]":
        return Link

    def client(self, place: Tcp | Serial, rtu: bool, timeout_s: float, frames: Frames) -> Client:
        """Not yet connected. All that it sends and receives passes through `frames`."""
        if isinstance(place, Tcp):
            return ModbusTcpClient(
                place.host,
                port=place.port,
                framer=FramerType.RTU if rtu else FramerType.SOCKET,
                timeout=timeout_s,
                retries=0,
                trace_packet=frames,
            )
        return ModbusSerialClient(
            place.path,
            baudrate=place.baud,
            parity=place.parity[0].upper(),
            stopbits=place.stop_bits,
            timeout=timeout_s,
            retries=0,
            trace_packet=frames,
        )

    def connect(self, client: Client, place: Tcp | Serial, timeout_s: float) -> None:
        if isinstance(client, ModbusSerialClient):
            if not client.connect():
                raise DeviceError(f"{place}: {_why_not_open(str(place))}")
            return
        assert isinstance(place, Tcp)
        try:  # not left to pymodbus, which drops the reason
            client.socket = socket.create_connection(place, timeout_s)
        except (OSError, UnicodeError) as error:
            raise DeviceError(
                f"{place}: cannot connect ({getattr(error, 'strerror', None) or error}). "
                "Check host and port, that Modbus TCP is on, and that no other program holds it"
            ) from None


REAL_LINES = Lines()


class Link(Transport):
    """Connects when first used. Devices that share it take turns, request by request."""

    place: Tcp | Serial

    def __init__(
        self,
        place: Tcp | Serial,
        *,
        writable: bool = False,
        timeout_s: float = 1,
        gap_s: float = 0,
        reconnect_s: float = 0,
        rtu_over_tcp: bool = False,
        lines: Lines = REAL_LINES,
    ) -> None:
        super().__init__(writable=writable)
        self.place, self.lines = place, lines
        self._timeout_s = timeout_s
        self._gap_s = gap_s
        self._reconnect_s = reconnect_s
        self._free_s = -math.inf
        self._turn = threading.RLock()
        self._rtu = rtu_over_tcp or isinstance(place, Serial)
        self._frames = RtuFrames() if self._rtu else TcpFrames()
        self._out_of_step: set[int] = set()  # units
        self._client = lines.client(place, self._rtu, timeout_s, self._frames)
        if isinstance(place, Serial):
            # RTU frames are told apart by 3.5 characters of silence, and at least 1.75 ms.
            self._gap_s = max(gap_s, 3.5 * 11 / place.baud, 0.00175)

    def read(self, unit: int, address: int, count: int = 1, table: Table = "holding") -> list[int]:
        client = self._client
        read = client.read_input_registers if table == "input" else client.read_holding_registers

        def send() -> ModbusPDU:
            if unit in self._out_of_step:
                read(address, count=count, device_id=unit)
                self._await_silence()
                self._out_of_step.discard(unit)
            return read(address, count=count, device_id=unit)

        function = 4 if table == "input" else 3
        reply = self._ask(unit, function, address, send, lambda got: len(got.registers) == count)
        return list(reply.registers)

    def write(self, unit: int, address: int, words: Sequence[int], function: int = 16) -> None:
        """Function 6 serves for single words only; several always go by function 16."""
        single = function == WRITE_ONE and len(words) == 1

        def send() -> ModbusPDU:
            if single:
                return self._client.write_register(address, words[0], device_id=unit)
            return self._client.write_registers(address, list(words), device_id=unit)

        def fits(reply: ModbusPDU) -> bool:
            same = reply.registers == list(words) if single else reply.count == len(words)
            return not self._rtu or (same and reply.address == address)

        with self._turn:
            self.check_writable()
            if single and isinstance(self._frames, RtuFrames) and self._frames.echoes is None:
                with suppress(Refused):  # only a read tells an echo from an acknowledgement
                    self.read(unit, address)
            self._ask(unit, WRITE_ONE if single else 16, address, send, fits)

    def close(self) -> None:
        with self._turn:
            if self._client.connected:
                self._hang_up()

    def _hang_up(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]
        self.hang_ups += 1
        self._free_s = self.lines.monotonic_s() + self._reconnect_s

    def _await_silence(self) -> None:
        for _ in range(MOST_STRAYS):
            if not self._client.recv(None):
                return
        raise ModbusException("the line is never silent")

    def _ask(
        self,
        unit: int,
        function: int,
        address: int,
        send: Callable[[], ModbusPDU],
        fits: Callable[[ModbusPDU], bool],
    ) -> ModbusPDU:
        with self._turn:
            if (wait_s := self._free_s - self.lines.monotonic_s()) > 0:
                self.lines.sleep(wait_s)
            if not self._client.connected:
                self.lines.connect(self._client, self.place, self._timeout_s)
            try:
                reply = send()
            except (ModbusException, OSError) as error:
                raise self._failure(unit, self._explain(error, unit)) from None
            if reply.function_code & 0x7F != function or not (reply.isError() or fits(reply)):
                raise self._failure(unit, "gave a garbled answer. Check the connection")
            self._free_s = self.lines.monotonic_s() + self._gap_s
        if reply.isError():
            why = _REFUSALS.get(reply.exception_code, "see its manual")
            verb = "read" if function in (3, 4) else "write"
            raise Refused(
                f"{self.place}: unit {unit} refused to {verb} register {address} "
                f"(exception {reply.exception_code}): {why}",
                reply.exception_code,
            )
        return reply

    def _failure(self, unit: int, problem: str) -> DeviceError:
        self._hang_up()  # which over Modbus TCP is the end of any late reply
        if self._rtu:
            self._out_of_step.add(unit)
        return DeviceError(f"{self.place}: {problem}")

    def _explain(self, error: Exception, unit: int) -> str:
        if isinstance(self.place, Serial):
            return f"unit {unit} does not answer. Check the wiring, unit, baud and parity"
        if isinstance(error, ConnectionException | OSError):
            return "closed the connection. It may be restarting, or serve one program at a time"
        if isinstance(self._frames, TcpFrames) and (other := self._frames.other_unit) is not None:
            return f"answers as unit {other} when unit {unit} is asked. Try unit = {other}"
        framing = "set rtu_over_tcp = true if it is behind a plain RS485 gateway"
        if self._rtu:
            framing = "the gateway's wiring, baud and parity"
        return (
            f"unit {unit} does not answer within {self._timeout_s:g} s. "
            f"Check that it is on, and {framing}"
        )


def _why_not_open(path: str) -> str:
    try:
        os.close(os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK))
    except OSError as error:
        if error.errno in _NOT_OPEN:
            return _NOT_OPEN[error.errno]
    return "cannot be opened. Check that it is a serial port, and that no other program holds it"
