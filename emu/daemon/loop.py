"""The control loop: readings to the supervisor, its verdict to the inverter and the dashboards."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from random import Random, SystemRandom

from emu.config import Config
from emu.daemon.clock import Clock
from emu.daemon.connections import Connections, holds_meter
from emu.daemon.feeds import FeedWorker
from emu.daemon.handover import Handover
from emu.daemon.head_start import HeadStart
from emu.daemon.lock import InverterLock
from emu.daemon.messages import Readings, Status, Timing
from emu.daemon.policy_runner import PolicyRunner
from emu.daemon.release import warn_if_unreleased
from emu.daemon.state import Mode, State, join_causes
from emu.daemon.status_log import introduce_inverter
from emu.daemon.store import (
    ForecastFile,
    SavedState,
    SettingsFile,
    StateFile,
    prepare,
    state_folder,
)
from emu.daemon.supervisor import Supervisor
from emu.daemon.telemetry import Telemetry
from emu.daemon.workers import LEASE_S, InverterWorker, MeterWorker
from emu.errors import EmuError
from emu.tariff import Outlook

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
        predecessor: "Daemon | None" = None,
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
        self._deciding = threading.Lock()  # held by whichever thread is in the supervisor
        self._worker: InverterWorker | None = None
        self._turned_s = time.monotonic()
        self._failure: Exception | None = None

        meter = config.meter
        if meter is None and config.needs_meter:
            raise EmuError(
                f"{config.path}: needs a meter, to hide the whole house or to limit import or "
                "export. Add [meter]; left empty, it is the inverter's own."
            )
        self._connections = connections = Connections(config, self._react, clock.monotonic_s)
        self._inverter = connections.inverter
        self._meter: MeterWorker | None = None
        if meter and connections.meter:
            self._meter = MeterWorker(connections.meter, meter.poll_s, clock, self.wake)
        self._telemetry = Telemetry(connections.link, config, self._ask_mode)

        self._outlook: Outlook = Outlook(config)
        if predecessor and _pricing(predecessor.config) == _pricing(config):
            self._outlook = predecessor._outlook
        random = random or SystemRandom()
        self._policy = PolicyRunner(config, self._timing(), self._outlook, random, dry_run)
        self._head_start = HeadStart(config, clock, self.wake)
        self._folder = state_folder(config, inverter_config)
        if not dry_run:
            prepare(self._folder)
        forecasts = ForecastFile(self._folder, read_only=dry_run)
        self._feeds = FeedWorker(self._outlook, connections, forecasts, clock, self.wake)
        self._wiring = (_wiring(config), _pricing(config), connections.secrets_digest)

    @property
    def _supervisor(self) -> Supervisor:
        return self._policy.supervisor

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
        with self._deciding:
            other._policy.take_over(self._policy)
            self.config, self._policy = other.config, other._policy
        return True

    def inherit(self, other: "Daemon") -> None:
        """Start from another's mode and memory, and not from the saved ones."""
        self._supervisor.inherit(other._supervisor)
        self._inherited = True

    def run(self, lock: InverterLock, on_turn: Callable[[State], None] = lambda _: None) -> None:
        """Control until `stop`, then release. `on_turn` is called on this thread."""
        state_file = StateFile(self._folder, read_only=self._dry_run)
        if not self._inherited and (saved := state_file.load()):
            self._supervisor.recall(saved.memory)
            if not self._dry_run:
                self._supervisor.mode = saved.mode
        self._policy.start_from()
        handover = self._handover(lock)
        poll_s = self._inverter_config.poll_s
        introduce = partial(introduce_inverter, self._inverter_config)
        worker = InverterWorker(self._inverter, handover, poll_s, self._clock, self.wake, introduce)
        with ExitStack() as at_end:  # last in, first out: the battery comes before all else
            at_end.enter_context(self._connections)
            at_end.callback(self._telemetry.stop)
            at_end.callback(self._leave, state_file)
            self._telemetry.start()
            at_end.callback(self._feeds.stop, STOP_S)
            self._feeds.start()
            if self._meter:
                at_end.callback(self._meter.stop, 0)
                self._meter.start()
            if self.config.home_assistant and self._supervisor.learning:
                at_end.callback(self._head_start.stop, 0)
                self._head_start.start()
            at_end.callback(self._release, worker, handover)
            worker.start()
            self._control(worker, state_file, on_turn)

    def _control(
        self, worker: InverterWorker, state_file: StateFile, on_turn: Callable[[State], None]
    ) -> None:
        clock, self._turned_s, self._worker = self._clock, time.monotonic(), worker
        while not self._stopping:
            with self._deciding:
                state, wake_s = self._turn(worker, state_file)
            self._telemetry.update(state)
            on_turn(state)
            wait_s = min(wake_s - clock.monotonic_s(), TURN_S)
            with suppress(Empty):
                self._news.get(timeout=max(wait_s, 0) / clock.speed)

    def _turn(self, worker: InverterWorker, state_file: StateFile) -> tuple[State, float]:
        if self._failure:
            raise self._failure
        if (still_s := time.monotonic() - self._turned_s) > LEASE_S:
            log.warning("The loop stood still for %.0f s", still_s)
            self._supervisor.pause()
        self._turned_s = time.monotonic()
        if self._asked_mode:
            mode, self._asked_mode = self._asked_mode, None
            self._supervisor.set_mode(mode)
        if habits := self._head_start.habits:
            self._head_start.habits = None
            self._policy.start_from(habits)
        now = self._readings(worker)
        if worker.owner_limits != self._policy.owner_limits:  # known before the first reading
            self._policy.keep_to(worker.owner_limits)
            now = self._readings(worker)
        command_w, wake_s, state, grid = self._supervisor.step(now)
        worker.order(command_w, grid)
        if state_file.due(now.monotonic_s, self._supervisor.mode):
            state_file.save(self._saved_state())
        if state_file.error:
            state = state._replace(cause=join_causes(state.cause, state_file.error))
        return state, wake_s

    def _react(self) -> None:
        """Answer a plug on the thread that heard it: waking the loop first would cost time."""
        if (worker := self._worker) and self._deciding.acquire(blocking=False):
            try:
                amended = self._amend_order(worker)
            except Exception as error:
                self._failure, amended = error, False  # for the loop to raise, which then releases
            finally:
                self._deciding.release()
            if amended:
                worker.hurry()
        self.wake()

    def _amend_order(self, worker: InverterWorker) -> bool:
        policy, clock = self._policy, self._clock
        if self._asked_mode or self._stopping or worker.owner_limits != policy.owner_limits:
            return False
        plugs = self._connections.read_plugs()
        command_w = policy.supervisor.answer_plugs(clock.wall_s(), clock.monotonic_s(), plugs)
        if command_w is not None:
            worker.amend(command_w)
        return command_w is not None

    def _readings(self, worker: InverterWorker) -> Readings:
        heard, polled = self._connections.read(), worker.latest
        return Readings(
            self._clock.wall_s(),
            self._clock.monotonic_s(),
            heard.plugs,
            polled.battery,
            polled.soc_pct,
            self._meter.latest if self._meter else heard.meter,
            worker.write_error,
            polled.asleep,
            heard.solar or polled.solar,
            polled.hands_off or self._policy.hands_off,
            worker.holds_meter,
            worker.storage_error,
            polled.min_battery_w,
            polled.spare_solar_w,
        )

    def _ask_mode(self, mode: Mode) -> None:
        self._asked_mode = mode
        self.wake()

    def _handover(self, lock: InverterLock) -> Handover | None:
        if self._dry_run:
            warn_if_unreleased(self.config)
            return None
        file = SettingsFile(self._folder, self._inverter_config)
        handover = Handover(self._inverter, file, lock.confirm)
        # In the other modes emu writes only to undo what it has left behind.
        handover.owes_release = file.load() or self._supervisor.mode == "protect"
        return handover

    def _release(self, worker: InverterWorker, handover: Handover | None) -> None:
        self._worker = None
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
            meter_delay_s=delay_s + self._clock.transit_s,
            meter_polled=self._meter is not None,
            slack_s=self._clock.slack_s,
        )


def _pricing(config: Config) -> object:
    return config.tariff, config.solar, config.timezone


def _wiring(config: Config) -> object:
    """All that the connections are made from, the owner's own profiles included."""
    plugs = [(each.name, each.on_w, each.source) for each in config.appliances]
    profiles = [device.profile or "" for device in (config.inverter, config.meter) if device]
    texts = [Path(name).read_bytes() for name in profiles if name.endswith(".toml")]
    policy = (holds_meter(config), config.needs_plugs)
    links = (config.mqtt, config.home_assistant, config.inverter, config.meter)
    return links, policy, config.daemon, plugs, texts
