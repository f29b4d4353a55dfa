"""The control loop: readings to the supervisor, its verdict to the inverter and the dashboards."""

import logging
import os
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from random import Random, SystemRandom

from emu.config import Config
from emu.daemon.clock import Clock
from emu.daemon.handover import Handover
from emu.daemon.lock import InverterLock
from emu.daemon.messages import Readings, Status, Timing
from emu.daemon.state import Mode, State
from emu.daemon.store import SavedState, SettingsFile, StateFile, prepare, state_folder
from emu.daemon.supervisor import Supervisor
from emu.daemon.telemetry import Telemetry
from emu.daemon.workers import LEASE_S, InverterWorker, MeterWorker
from emu.devices.connect import open_inverter, open_meter
from emu.errors import EmuError
from emu.mqtt.inputs import Inputs, trackers_for
from emu.mqtt.link import Link
from emu.policy.registry import strategy_for
from emu.policy.table import table_for

TURN_S = 1  # the longest between two turns
MODBUS_METER_DELAY_S, MQTT_METER_DELAY_S = 2, 10
STOP_S = 20  # the longest wait for the last release

log = logging.getLogger(__name__)


class Daemon:
    """Making one checks all that can be checked without a connection. It runs once."""

    def __init__(
        self,
        config: Config,
        *,
        dry_run: bool = False,
        clock: Clock | None = None,
        random: Random | None = None,
    ) -> None:
        self.config = config
        self.unreleased = ""  # after `run`: why the inverter could not be handed back
        self._dry_run = dry_run
        self._clock = clock = clock or Clock()
        self._inverter_config = inverter_config = config.required_inverter()
        self._news: SimpleQueue[None] = SimpleQueue()  # unlike an Event, safe in a signal handler
        self._stopping = False
        self._asked_mode: Mode | None = None
        self._inherited = False

        meter = config.meter
        if meter is None and config.needs_meter:
            raise EmuError(
                f"{config.path}: needs a meter, to protect the house or to limit import or export. "
                "Add [meter]; left empty, it is the inverter's own."
            )
        self._inverter = open_inverter(inverter_config, writable=False)
        self._meter: MeterWorker | None = None
        trackers, meter_tracker = trackers_for(config)
        self._plug_count = len(trackers)
        if meter_tracker:
            trackers.append(meter_tracker)
        elif meter:
            device = open_meter(meter, inverter_config, self._inverter)
            self._meter = MeterWorker(device, meter.poll_s, clock, self.wake)
        self._link = Link(config.mqtt)
        self._inputs = Inputs(self._link, trackers, self.wake, clock.monotonic_s)
        self._telemetry = Telemetry(self._link, config, self._ask_mode)

        table = table_for(config)
        self._supervisor = Supervisor(
            config,
            lambda: strategy_for(config, table, random or SystemRandom()),
            self._timing(),
            "protect" if dry_run else config.daemon.initial_mode,
            dry_run,
        )
        self._folder = state_folder(config, inverter_config)
        if not dry_run:
            prepare(self._folder)
        self._wiring = (_wiring(config), self._plug_count, self._link.secrets_digest)

    def wake(self) -> None:
        """Have the loop turn now. Safe from any thread and from a signal handler, as is `stop`."""
        if self._news.empty():
            self._news.put(None)

    def stop(self) -> None:
        self._stopping = True
        self.wake()

    def adopt(self, other: "Daemon") -> bool:
        """Take on another's policy and limits, if it is wired alike. Call it from `on_turn`."""
        if self._wiring != other._wiring:
            return False
        other.inherit(self)
        other._supervisor.take_over(self._supervisor)
        self.config, self._supervisor = other.config, other._supervisor
        return True

    def inherit(self, other: "Daemon") -> None:
        """Start from another's mode and memory, and not from the saved ones."""
        self._supervisor.mode = other._supervisor.mode
        self._supervisor.recall(other._supervisor.remember())
        self._inherited = True

    def run(self, lock: InverterLock, on_turn: Callable[[State], None] = lambda _: None) -> None:
        """Control until `stop`, then release. `on_turn` is called on this thread."""
        state_file = StateFile(self._folder, read_only=self._dry_run)
        if not self._inherited and (saved := state_file.load()):
            self._supervisor.recall(saved.memory)
            if not self._dry_run:
                self._supervisor.mode = saved.mode
        handover = self._handover(lock)
        poll_s = self._inverter_config.poll_s
        worker = InverterWorker(self._inverter, handover, poll_s, self._clock, self.wake)
        with ExitStack() as at_end:  # last in, first out: the battery comes before all else
            at_end.enter_context(self._link)
            at_end.callback(self._telemetry.stop)
            at_end.callback(self._leave, state_file)
            self._telemetry.start()
            if self._meter:
                at_end.callback(self._meter.stop, 0)
                self._meter.start()
            at_end.callback(self._release, worker, handover)
            worker.start()
            self._control(worker, state_file, on_turn)

    def _control(
        self, worker: InverterWorker, state_file: StateFile, on_turn: Callable[[State], None]
    ) -> None:
        clock, turned_s = self._clock, time.monotonic()
        while not self._stopping:
            if time.monotonic() - turned_s > LEASE_S:
                log.warning("The loop stood still for %.0f s", time.monotonic() - turned_s)
                self._supervisor.pause()
            turned_s = time.monotonic()
            if self._asked_mode:
                mode, self._asked_mode = self._asked_mode, None
                self._supervisor.set_mode(mode)
            now = self._readings(worker)
            verdict = self._supervisor.step(now)
            worker.order(verdict.command_w, for_good=self._supervisor.mode != "protect")
            self._telemetry.update(verdict.state)
            if state_file.due(now.monotonic_s, self._supervisor.mode):
                state_file.save(self._saved_state())
            on_turn(verdict.state)
            wait_s = min(verdict.wake_s - clock.monotonic_s(), TURN_S)
            with suppress(Empty):
                self._news.get(timeout=max(wait_s, 0) / clock.speed)

    def _readings(self, worker: InverterWorker) -> Readings:
        heard = self._inputs.read()
        plugs, meters = heard[: self._plug_count], heard[self._plug_count :]
        meter = self._meter.latest if self._meter else meters[0] if meters else None
        battery, soc_pct, asleep = worker.latest
        times_s = (self._clock.wall_s(), self._clock.monotonic_s())
        return Readings(*times_s, plugs, battery, soc_pct, meter, worker.write_error, asleep)

    def _ask_mode(self, mode: Mode) -> None:
        self._asked_mode = mode
        self.wake()

    def _handover(self, lock: InverterLock) -> Handover | None:
        file = SettingsFile(self._folder, self._inverter_config)
        if self._dry_run:
            if os.path.lexists(file.path):
                log.warning(
                    "An earlier emu may not have handed the battery back, and a dry run does not. "
                    "Stop it, and run: emu release %s",
                    self.config.path,
                )
            return None
        handover = Handover(self._inverter, file, lock.confirm)
        # In the other modes emu writes only to undo what it has left behind.
        handover.owes_release = file.load() or self._supervisor.mode == "protect"
        return handover

    def _release(self, worker: InverterWorker, handover: Handover | None) -> None:
        worker.stop(STOP_S)
        if handover and handover.outstanding:
            self.unreleased = worker.write_error or "inverter: no answer"

    def _leave(self, state_file: StateFile) -> None:
        state_file.save(self._saved_state())
        state_file.close()
        wall_s, mode = self._clock.wall_s(), self._supervisor.mode
        self._telemetry.update(State(wall_s, mode, Status.STOPPED, self.unreleased, self._dry_run))

    def _saved_state(self) -> SavedState:
        return SavedState(mode=self._supervisor.mode, memory=self._supervisor.remember())

    def _timing(self) -> Timing:
        meter, delay_s = self.config.meter, self.config.daemon.meter_delay_s
        if delay_s is None:
            delay_s = MODBUS_METER_DELAY_S if self._meter else MQTT_METER_DELAY_S
        return Timing(
            write_s=self._inverter.pace.write_s,
            poll_s=max(self._inverter_config.poll_s, meter.poll_s if meter else 0),
            meter_delay_s=delay_s,
            meter_polled=self._meter is not None,
            slack_s=self._clock.slack_s,
        )


def _wiring(config: Config) -> object:
    """All that the connections are made from, the owner's own profiles included."""
    plugs = [(each.name, each.on_w, each.source) for each in config.appliances]
    profiles = [device.profile or "" for device in (config.inverter, config.meter) if device]
    texts = [Path(name).read_bytes() for name in profiles if name.endswith(".toml")]
    return config.mqtt, config.inverter, config.meter, config.daemon, plugs, texts
