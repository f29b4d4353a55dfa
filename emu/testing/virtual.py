"""Modbus and MQTT without sockets or threads, for a clock that is moved by hand.

No request takes any time: one that would have timed out fails at once.
"""

from collections.abc import Callable

from pymodbus import FramerType
from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusIOException
from pymodbus.pdu import ModbusPDU

from emu.config.mqtt import MqttConfig
from emu.devices.frames import RtuFrames
from emu.devices.link import Client, Frames, Lines, Link, Serial, Table, Tcp
from emu.mqtt.link import Link as MqttLink
from emu.simulator.devices.device import HOLDING, INPUT
from emu.simulator.modbus import AWAY, Request, answer, answer_frame
from emu.simulator.simulator import Simulator


class VirtualLines(Lines):
    """Wherever a link is meant to lead, it leads to this simulator."""

    def __init__(self, simulator: Simulator, monotonic_s: Callable[[], float]) -> None:
        self.simulator, self._monotonic_s = simulator, monotonic_s
        self.cut = False  # nothing gets through any more

    def monotonic_s(self) -> float:
        return self._monotonic_s()

    def sleep(self, duration_s: float) -> None:
        pass

    def link_type(self) -> type[Link]:
        return _Link

    def client(self, place: Tcp | Serial, rtu: bool, timeout_s: float, frames: Frames) -> Client:
        return (_RtuClient if rtu else _TcpClient)(self, timeout_s, frames)

    def connect(self, client: Client, place: Tcp | Serial, timeout_s: float) -> None:
        client.connect()


class _Client(ModbusTcpClient):
    def __init__(self, lines: VirtualLines, timeout_s: float, frames: Frames) -> None:
        super().__init__("", framer=FramerType.RTU, retries=0, trace_packet=frames)
        self._lines, self._simulator, self._timeout_s = lines, lines.simulator, timeout_s
        self._hang_ups: int | None = None  # the simulator's count as this connection was made
        self._late_s = 0.0  # of the answer that is being made

    @property
    def connected(self) -> bool:
        return self._hang_ups is not None

    @property
    def intact(self) -> bool:
        return self._hang_ups == self._simulator.hang_ups and not self._lines.cut

    def connect(self) -> bool:
        if self._hang_ups is None:
            self._hang_ups = self._simulator.hang_ups
        return True

    def close(self) -> None:
        self._hang_ups = None

    def _delay(self, duration_s: float) -> None:
        self._late_s += duration_s


class _RtuClient(_Client):
    """Whole frames go both ways, so that checksums and echoes are met as on a real line."""

    _received = b""

    def send(self, request: bytes, addr: object = None) -> int:
        self._received, self._late_s = b"", 0.0
        if not self._lines.cut:
            home, log = self._simulator.home, self._simulator.requests
            answer_frame(home, log, request, self._receive, self._delay)
        return len(request)

    def recv(self, size: int | None) -> bytes:
        received, self._received = self._received, b""
        return received

    def _receive(self, data: bytes) -> None:
        if self._late_s < self._timeout_s:
            self._received += data


class _TcpClient(_Client):
    """TCP's framing has no faults of its own, and is left out for speed."""

    def execute(self, no_response_expected: bool, request: ModbusPDU) -> ModbusPDU:
        simulator, decoder = self._simulator, self.framer.decoder
        if not self.intact or simulator.home.faults() & AWAY:
            raise ConnectionException("closed")
        self._late_s, data = 0.0, bytes([request.function_code]) + decoder.encode(request)
        reply = answer(simulator.home, request.dev_id, data, simulator.requests, self._delay)
        if reply and self._late_s < self._timeout_s:
            return decoder.decode(reply)
        raise ModbusIOException("no answer")


class _Link(Link):
    """Nearly every request is a read of a sound device, which is spared the trip into bytes."""

    lines: VirtualLines
    _client: _Client

    def read(self, unit: int, address: int, count: int = 1, table: Table = "holding") -> list[int]:
        simulator, function = self.lines.simulator, INPUT if table == "input" else HOLDING
        home = simulator.home
        if self._is_sound() and (words := home.glance(unit, function, address, count)):
            simulator.requests.add(Request(home.time_s, unit, function, address, words, None))
            return words[:]
        return super().read(unit, address, count, table)

    def _is_sound(self) -> bool:
        """Only whole frames show that an echo or a late reply is over."""
        may_echo = isinstance(self._frames, RtuFrames) and self._frames.echoes is not False
        return self._client.intact and not (may_echo or self._out_of_step)


class VirtualBroker:
    """Delivers each message at once, on the sender's thread."""

    def __init__(self) -> None:
        self.links: list[VirtualLink] = []
        self.retained: dict[str, bytes] = {}

    def link(self, config: MqttConfig) -> "VirtualLink":
        return VirtualLink(config, self)


class VirtualLink(MqttLink):
    def __init__(self, config: MqttConfig, broker: VirtualBroker) -> None:
        super().__init__(config)
        self._broker = broker
        self.heard = 0  # a count of messages

    def start(self) -> None:
        self.on_loopback = True
        self._broker.links.append(self)
        self._ready()
        for topic, payload in list(self._broker.retained.items()):
            self._hear(topic, payload, True)

    def publish(self, topic: str, payload: str | bytes, retain: bool = False) -> None:
        data = payload.encode() if isinstance(payload, str) else payload
        if retain and data:
            self._broker.retained[topic] = data
        elif retain:
            self._broker.retained.pop(topic, None)
        for link in self._broker.links:
            if topic in link._handlers and not (link is self and topic in self._no_echo):
                link.heard += 1
                link._hear(topic, data, retain and topic in link._commands)

    def stop(self) -> None:
        self._broker.links.remove(self)
        if self._will:
            self.publish(*self._will, retain=True)
