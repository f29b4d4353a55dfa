"""A broker, the simulator and the daemon on free loopback ports, in sped-up time."""

import logging
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from emu.config import Config
from emu.config.daemon import DaemonConfig
from emu.config.devices import InverterConfig, MeterConfig
from emu.config.mqtt import SourceConfig
from emu.daemon.clock import FastClock
from emu.daemon.handover.lock import InverterLock
from emu.daemon.loop import Daemon
from emu.daemon.publish.state import State
from emu.mqtt.broker import HOST, EmbeddedBroker
from emu.series import History
from emu.simulator.home import Truth
from emu.simulator.load import Load
from emu.simulator.simulator import Settings, Simulator

SAMPLE_S, FRAME_S = 0.02, 0.3  # of real time
REVERT_S = 1000  # the most, and yet only moments of real time


class Chart(Protocol):
    line_every_s: int  # between two captions, where there is no terminal to draw on

    def add(self, truth: Truth, state: State | None) -> None: ...

    def draw(self) -> Text: ...

    def caption(self, truth: Truth) -> str: ...


class Stage:
    def __init__(self, simulator: Simulator, broker_port: int, end_s: float) -> None:
        self.simulator = simulator
        self.broker_port = broker_port
        self.state: State | None = None
        self.decoys = 0
        self.running: Future[None] = Future()
        self._end_s = end_s

    def note(self, state: State) -> None:
        self.decoys += state.decoy and not (self.state and self.state.decoy)
        self.state = state

    def play(self, chart: Chart, console: Console) -> Truth:
        """Show the chart as it grows, and give the home as it is at the end."""
        frame_s = line_s = 0.0
        with Live(console=console, auto_refresh=False, transient=True) as live:
            while True:
                if self.running.done():
                    self.running.result()  # raises whatever ended the daemon
                truth = self.simulator.home.truth()
                chart.add(truth, self.state)
                if truth.time_s >= self._end_s:
                    return truth
                if not console.is_interactive and truth.time_s >= line_s:
                    line_s = (truth.time_s // chart.line_every_s + 1) * chart.line_every_s
                    console.print(chart.caption(truth))
                elif console.is_interactive and time.monotonic() >= frame_s:
                    frame_s = time.monotonic() + FRAME_S
                    live.update(Group(chart.draw(), chart.caption(truth)), refresh=True)
                time.sleep(SAMPLE_S)

    def loss_wh(self, end: Truth) -> float:
        settings = self.simulator.settings
        return end.taken_wh - (end.soc_pct - settings.soc_pct) / 100 * settings.battery.capacity_wh


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="emu-demo-") as folder:
        yield Path(folder)


@contextmanager
def staged(
    config: Config, folder: Path, settings: Settings, played: History, speed: float, poll_s: float
) -> Iterator[Stage]:
    """`folder` is the daemon's state folder."""
    logging.getLogger("emu").setLevel(logging.ERROR)
    sys.setswitchinterval(0.0005)  # a thread that waits its turn loses sped-up seconds
    with ExitStack() as running:
        broker = running.enter_context(EmbeddedBroker())
        place = {"host": HOST, "port": broker.port, "discovery": False}
        mqtt = config.mqtt.model_copy(update=place)
        topics = {each.name: f"home/{each.name}/power" for each in config.appliances}
        clock = FastClock(float(played.start_s[0]), speed)
        load = Load(played)
        settings = replace(settings, port=0, load=load, broker=mqtt, topics=topics)
        simulator = running.enter_context(Simulator(settings, clock.wall_s))
        inverter = InverterConfig(
            profile=simulator.home.inverter.profile,
            host=HOST,
            port=simulator.port,
            revert_s=REVERT_S,
            poll_s=poll_s,
        )
        wiring = {
            "appliances": [
                each.model_copy(update={"source": SourceConfig(topic=topics[each.name])})
                for each in config.appliances
            ],
            "mqtt": mqtt,
            "inverter": inverter,
            "meter": MeterConfig(poll_s=max(poll_s, 5)),
            "daemon": DaemonConfig(state_dir=folder),
        }
        daemon = Daemon(config.model_copy(update=wiring), clock=clock)
        stage = Stage(simulator, broker.port, float(played.end_s[-1]))
        lock = running.enter_context(InverterLock(inverter))
        thread = running.enter_context(ThreadPoolExecutor(1, "daemon"))
        running.callback(daemon.stop)
        stage.running = thread.submit(daemon.run, lock, stage.note)
        yield stage
