"""A broker, the simulator and the daemon on free loopback ports, in sped-up time."""

import tempfile
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

from emu.config import Config
from emu.config.daemon import DaemonConfig
from emu.config.devices import InverterConfig, MeterConfig
from emu.config.mqtt import MqttConfig, SourceConfig
from emu.daemon.clock import FastClock
from emu.daemon.lock import InverterLock
from emu.daemon.loop import Daemon
from emu.daemon.state import State
from emu.history.series import History
from emu.mqtt.broker import HOST, EmbeddedBroker
from emu.policy.table import PolicyTable, save_table
from emu.simulator.home import Truth
from emu.simulator.load import Load
from emu.simulator.simulator import Settings, Simulator

TOPIC = "home/kettle/power"
INVERTER_DELAY_S = 1
REVERT_S = 600  # a few seconds of real time


class Stage:
    def __init__(self, simulator: Simulator, broker_port: int) -> None:
        self.simulator = simulator
        self.broker_port = broker_port
        self.state: State | None = None
        self.decoys = 0
        self.running: Future[None] = Future()

    def truth(self) -> Truth:
        if self.running.done():
            self.running.result()  # raises whatever ended the daemon
        return self.simulator.home.truth()

    def note(self, state: State) -> None:
        self.decoys += state.decoy and not (self.state and self.state.decoy)
        self.state = state


@contextmanager
def staged(config: Config, table: PolicyTable, played: History, speed: float) -> Iterator[Stage]:
    with ExitStack() as running:
        folder = Path(running.enter_context(tempfile.TemporaryDirectory(prefix="emu-demo-")))
        save_table(table, folder / "table.npz")
        broker = running.enter_context(EmbeddedBroker())
        mqtt = MqttConfig(host=HOST, port=broker.port, discovery=False)
        clock = FastClock(float(played.start_s[0]), speed)
        settings = Settings(
            port=0,
            battery=config.battery.build(),
            delay_s=INVERTER_DELAY_S,
            load=Load(played),
            broker=mqtt,
            topics={"kettle": TOPIC},
        )
        simulator = running.enter_context(Simulator(settings, clock.wall_s))
        inverter = InverterConfig(host=HOST, port=simulator.port, revert_s=REVERT_S)
        kettle = config.appliances[0].model_copy(update={"source": SourceConfig(topic=TOPIC)})
        wiring = {
            "policy": config.policy.model_copy(update={"table": folder / "table.npz"}),
            "appliances": [kettle],
            "mqtt": mqtt,
            "inverter": inverter,
            "meter": MeterConfig(poll_s=5),
            "daemon": DaemonConfig(state_dir=folder),
        }
        daemon = Daemon(config.model_copy(update=wiring), clock=clock)
        stage = Stage(simulator, broker.port)
        lock = running.enter_context(InverterLock(inverter))
        thread = running.enter_context(ThreadPoolExecutor(1, "daemon"))
        running.callback(daemon.stop)
        stage.running = thread.submit(daemon.run, lock, stage.note)
        yield stage
