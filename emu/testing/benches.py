"""The two ways to run a daemon beside the simulator: on a virtual clock, and in real time."""

import math
import shutil
import threading
import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from random import Random

from pymodbus.exceptions import ConnectionException

from emu.config import Config
from emu.config.mqtt import MqttConfig
from emu.daemon.clock import Clock, FastClock, VirtualClock
from emu.daemon.connections import Network
from emu.daemon.handover.lock import InverterLock
from emu.daemon.loop import Daemon
from emu.daemon.publish.state import State
from emu.devices.link import Client, Frames, Lines, Serial, Tcp
from emu.errors import EmuError
from emu.mqtt.broker import EmbeddedBroker
from emu.mqtt.link import Link
from emu.saved import Memory
from emu.simulator.simulator import Simulator
from emu.testing.broker import MOSQUITTO, Mosquitto
from emu.testing.virtual import VirtualBroker, VirtualLines, VirtualLink

LEAST_STEP_S = 0.05
REAL_TICK_S = 0.1  # how often the home's plugs and meter publish in real time
PATIENCE_S = 30


class Bench(ABC):
    """It runs one daemon at a time."""

    clock: Clock
    broker_port: int | None = None

    def __init__(self) -> None:
        self.daemon: Daemon | None = None
        self.state: State | None = None  # the daemon's latest
        self.published: defaultdict[str, list[bytes]] = defaultdict(list)  # by the daemon
        self._running = ExitStack()
        self._lines: VirtualLines | _RealLines | None = None

    @abstractmethod
    def link(self, config: MqttConfig) -> Link:
        """A client of this bench's broker."""

    @abstractmethod
    def step(self) -> bool:
        """Let the daemon do what is due. False if there is nothing new to record."""

    @abstractmethod
    def wait(self, until_s: float) -> None:
        """Let time pass until something is due, and at most until then."""

    def start(self, config: Config, simulator: Simulator, seed: int, habits: Memory) -> None:
        self._lines = lines = self._new_lines(simulator)
        network = Network(lines, partial(self._daemon_link, lambda: lines.cut))
        daemon = Daemon(config, clock=self.clock, network=network, random=Random(seed))
        daemon.supervisor.learn(habits)
        self._running.enter_context(self._run(daemon))
        self.daemon = daemon

    def stop(self) -> None:
        self.daemon = self.state = None
        self._running.close()

    def kill(self, state_folder: Path) -> None:
        """A thread cannot be killed. So it is cut off, and what it saves as it stops is undone."""
        if self.daemon and self._lines:
            self._lines.cut = True
            left = state_folder.with_name("state-at-kill")
            shutil.copytree(state_folder, left)
            self.stop()
            shutil.rmtree(state_folder)
            left.rename(state_folder)

    def close(self) -> None:
        self.stop()

    @abstractmethod
    def _new_lines(self, simulator: Simulator) -> "VirtualLines | _RealLines": ...

    @abstractmethod
    @contextmanager
    def _run(self, daemon: Daemon) -> Iterator[None]: ...

    def _daemon_link(self, is_cut: Callable[[], bool], config: MqttConfig) -> Link:
        link = self.link(config)
        send = link.publish

        def publish(topic: str, payload: str | bytes, retain: bool = False) -> None:
            if not is_cut():
                data = payload.encode() if isinstance(payload, str) else payload
                self.published[topic].append(data)
                send(topic, payload, retain)

        link.publish = publish  # type: ignore[method-assign]
        return link


class _HeldClock(VirtualClock):
    held = False  # a killed daemon must take no time to stop

    def sleep(self, duration_s: float) -> None:
        if not self.held:
            super().sleep(duration_s)


class VirtualBench(Bench):
    clock: _HeldClock

    def __init__(self, start_s: float) -> None:
        super().__init__()
        self.clock = _HeldClock(start_s)
        self._broker = VirtualBroker()
        self._due_s, self._heard = -math.inf, 0

    def link(self, config: MqttConfig) -> Link:
        return self._broker.link(config)

    def step(self) -> bool:
        now_s, daemon = self.clock.monotonic_s(), self.daemon
        if daemon is None:
            self._due_s = now_s // 1 + 1
            return True
        link = daemon.connections.link
        assert isinstance(link, VirtualLink)
        if now_s < self._due_s and link.heard == self._heard:
            return False
        self._heard = link.heard
        self.state = daemon.step()
        self._due_s = now_s + max(daemon.due_s - now_s, LEAST_STEP_S)
        return True

    def wait(self, until_s: float) -> None:
        self.clock.sleep(min(self._due_s, until_s) - self.clock.monotonic_s())

    def kill(self, state_folder: Path) -> None:
        self.clock.held = True
        try:
            super().kill(state_folder)
        finally:
            self.clock.held = False

    def _new_lines(self, simulator: Simulator) -> VirtualLines:
        return VirtualLines(simulator, self.clock.monotonic_s)

    @contextmanager
    def _run(self, daemon: Daemon) -> Iterator[None]:
        self._due_s = -math.inf
        with daemon.running():
            yield


class _RealLines(Lines):
    cut = False

    def client(self, place: Tcp | Serial, rtu: bool, timeout_s: float, frames: Frames) -> Client:
        def unless_cut(sending: bool, data: bytes) -> bytes:
            if self.cut:
                raise ConnectionException("cut")
            return frames(sending, data)

        return super().client(place, rtu, timeout_s, unless_cut)


class RealBench(Bench):
    """The daemon has its threads, and reaches the simulator and a broker through sockets."""

    def __init__(self, start_s: float, folder: Path) -> None:
        super().__init__()
        self._broker = Mosquitto(folder) if MOSQUITTO else EmbeddedBroker()
        self._broker.start()
        self.broker_port = self._broker.port
        self.clock = FastClock(start_s, speed=1)
        self._failure: BaseException | None = None
        self._sampled_s = -1.0

    def link(self, config: MqttConfig) -> Link:
        return Link(config)

    def step(self) -> bool:
        if failure := self._failure:
            self._failure = None
            raise failure
        before_s, self._sampled_s = self._sampled_s, self.clock.monotonic_s() // 1
        return self._sampled_s != before_s

    def wait(self, until_s: float) -> None:
        time.sleep(max(min(until_s - self.clock.monotonic_s(), REAL_TICK_S), 0))

    def close(self) -> None:
        try:
            super().close()
        finally:
            self._broker.stop()

    def _new_lines(self, simulator: Simulator) -> _RealLines:
        return _RealLines()

    @contextmanager
    def _run(self, daemon: Daemon) -> Iterator[None]:
        def note(state: State) -> None:
            if self.daemon is daemon:
                self.state = state

        def run() -> None:
            try:
                daemon.run(lock, note)
            except BaseException as failure:
                self._failure = failure

        with InverterLock(daemon.config.required_inverter()) as lock:
            thread = threading.Thread(target=run, name="emu", daemon=True)
            thread.start()
            try:
                if not daemon.connections.link.wait(PATIENCE_S):
                    raise self._failure or EmuError(daemon.connections.link.cause)
                yield
            finally:
                daemon.stop()
                thread.join()
