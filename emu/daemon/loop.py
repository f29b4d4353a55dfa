"""The control loop: readings to the supervisor, its verdict to the inverter and the dashboards."""

import logging
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from random import Random, SystemRandom

from emu.config import Config
from emu.control.limits import Limits
from emu.control.order import NO_ORDER
from emu.daemon.away import Away
from emu.daemon.clock import Clock
from emu.daemon.connections import Connections, Network
from emu.daemon.feeds import FeedWorker
from emu.daemon.folders import battery_name, label_folder, state_folder
from emu.daemon.habits import carried_over, kept_aside
from emu.daemon.handover.battery import BatteryFile
from emu.daemon.handover.control import Handover
from emu.daemon.handover.lock import InverterLock
from emu.daemon.handover.release import warn_if_unreleased
from emu.daemon.loaded_policy import LoadedPolicy
from emu.daemon.overrides import Overrides
from emu.daemon.privacy import set_privacy
from emu.daemon.publish.report import Reporter
from emu.daemon.publish.state import State, join_causes
from emu.daemon.publish.status_log import introduce_inverter
from emu.daemon.publish.telemetry import Telemetry
from emu.daemon.store import (
    ForecastFile,
    SavedState,
    StateFile,
    prepare,
)
from emu.daemon.warm_start import WarmStart
from emu.daemon.workers import LEASE_S, InverterWorker, MeterWorker, Worker
from emu.devices.interfaces import OwnerLimits
from emu.errors import EmuError
from emu.mqtt.commands import Commands
from emu.saved import Memory
from emu.supervision.messages import Mode, Readings, Status, Timing
from emu.supervision.owner_limits import differences, tightened
from emu.supervision.supervisor import Supervisor
from emu.tariff import LiveForecast

STEP_S = 1  # the longest between two steps
MODBUS_METER_DELAY_S, MQTT_METER_DELAY_S = 2, 10
STOP_S = 20  # the longest wait for the last release

log = logging.getLogger(__name__)


class Daemon:
    """Making one checks all that can be checked without a connection. It runs once.

    Either call `run`, or enter `running` and call `step` whenever `due_s` has come. On a clock
    that does not run by itself there is no thread, and each step does all the work.
    """

    def __init__(
        self,
        config: Config,
        *,
        dry_run: bool = False,
        clock: Clock | None = None,
        network: Network | None = None,
        random: Random | None = None,
        predecessor: "Daemon | None" = None,
    ) -> None:
        self.config = config
        self.unreleased = ""  # after `run`: why the inverter could not be handed back
        self.due_s = 0.0  # monotonic; step again by then, or as soon as there is news
        self._dry_run = dry_run
        self._clock = clock = clock or Clock()
        self._inverter_config = inverter_config = config.required_inverter()
        self._news: SimpleQueue[None] = SimpleQueue()  # unlike an Event, safe in a signal handler
        self._stopping = self._inherited = False
        self._asked_mode: Mode | None = None
        self._kept_aside: Memory = {}
        self._stepped_s = clock.real_s()
        self._owner_limits = OwnerLimits()

        meter = config.meter
        if meter is None and config.needs_meter:
            raise EmuError(
                f"{config.path}: needs a meter, to hide the whole house or to limit import or "
                "export. Add [meter]; left empty, it is the inverter's own."
            )
        self.connections = connections = Connections(
            config, self.wake, clock.monotonic_s, network or Network()
        )
        introduce = partial(introduce_inverter, inverter_config)
        self._inverter = InverterWorker(
            connections.inverter, inverter_config.poll_s, clock, self.wake, introduce
        )
        self._meter: MeterWorker | None = None
        if meter and connections.meter:
            self._meter = MeterWorker(connections.meter, meter.poll_s, clock, self.wake)
        self._telemetry = Telemetry(connections.link, config, self.set_mode)
        self.commands = Commands(connections.link, config.mqtt.prefix, self.wake)

        self._forecast: LiveForecast = LiveForecast(config)
        if predecessor and _pricing(predecessor.config) == _pricing(config):
            self._forecast = predecessor._forecast
        solver = ThreadPoolExecutor(1, "solver") if clock.runs_by_itself else None
        self._policy = LoadedPolicy(config, self._forecast, random or SystemRandom(), solver)
        mode = "protect" if dry_run else config.daemon.initial_mode
        self.supervisor = Supervisor(
            config, self._policy.make_strategy, self._timing(), mode, dry_run
        )
        self.commands.offer("privacy", partial(set_privacy, self.supervisor))
        self._overrides = Overrides(lambda: self.config, self.supervisor, self._forecast)
        self.commands.offer("override", self._overrides.take)
        self._away = Away(lambda: self.config, self.supervisor, connections, self.wake)
        self.commands.offer("away", self._away.take)
        self._reporter = Reporter(config, self._forecast, dry_run)
        self._warm_start = WarmStart(config, clock, self.wake)
        self.folder = state_folder(config, inverter_config)
        if not dry_run:
            prepare(self.folder)
        self.battery_file = BatteryFile(self.folder, config)
        self._battery_name = battery_name(inverter_config)
        self._state_file = StateFile(self.folder, dry_run, threaded=clock.runs_by_itself)
        forecasts = ForecastFile(self.folder, read_only=dry_run)
        self._feeds = FeedWorker(self._forecast, connections, forecasts, clock, self.wake)
        self._workers: list[Worker] = [self._feeds, *filter(None, [self._meter]), self._inverter]
        self.records = [self.battery_file.path]  # of the devices that it releases by itself
        self._outlets = None
        if (config.dump_loads or config.curtails) and not dry_run:
            from emu.daemon.surplus.outlets import Outlets

            self._outlets = Outlets(
                config, connections, self._inverter, self.folder, clock, self.wake
            )
            self._workers += self._outlets.workers
            self.records += self._outlets.records
        self._wiring = (_wiring(config), _pricing(config), connections.secrets_digest)

    def wake(self) -> None:
        """Have the loop step now. Safe from any thread and from a signal handler, as is `stop`."""
        if self._news.empty():
            self._news.put(None)

    def stop(self) -> None:
        self._stopping = True
        self.wake()

    def set_mode(self, mode: Mode) -> None:
        """The owner's choice, from the next step on. Safe from any thread."""
        self._asked_mode = mode
        self.wake()

    def adopt(self, other: "Daemon") -> bool:
        """Take on another's policy and limits, if it is wired alike. Call it between steps."""
        if self._wiring != other._wiring:
            return False
        if other._policy.plays_like(self._policy):
            self.supervisor.reconfigure(other.config, None)
        else:
            memory = other._with_habits(self._saved_state().memory)
            self.supervisor.reconfigure(other.config, other._policy.make_strategy, memory)
            self._kept_aside = other._kept_aside
            other._reporter.recall(self._reporter.remember())
            self._reporter = other._reporter
        self.config, self._policy = other.config, other._policy
        return True

    def inherit(self, other: "Daemon") -> None:
        """Start from another's mode and memory, and not from the saved ones."""
        self._recall(other._saved_state())
        self._inherited = True

    def run(self, lock: InverterLock, on_step: Callable[[State], None] = lambda _: None) -> None:
        """Control until `stop`, then release. `on_step` is called on this thread."""
        clock = self._clock
        with self.running(lock.confirm):
            while not self._stopping:
                on_step(self.step())
                with suppress(Empty):
                    self._news.get(timeout=max(self.due_s - clock.monotonic_s(), 0) / clock.speed)

    @contextmanager
    def running(self, confirm: Callable[[], None] = lambda: None) -> Iterator[None]:
        """Connect, and at the end hand the battery back. `confirm` raises if emu may not write."""
        if not self._inherited:
            self._recall(self._state_file.load() or SavedState(mode=self.supervisor.mode))
        self._inverter.handover = self._handover(confirm)
        with ExitStack() as at_end:  # last in, first out: the battery comes before all else
            at_end.enter_context(self.connections)
            if self._clock.runs_by_itself:
                at_end.callback(self._telemetry.stop)
                self._telemetry.start()
            at_end.callback(self._leave)
            at_end.callback(self._feeds.stop, STOP_S)
            self._feeds.start()
            if self._meter:
                at_end.callback(self._meter.stop, 0)
                self._meter.start()
            if self.config.home_assistant and self.supervisor.in_use.strategy.learning:
                at_end.callback(self._warm_start.stop, 0)
                self._warm_start.start()
            if self._outlets:
                at_end.callback(self._outlets.stop)
                self._outlets.start()
            at_end.callback(self._release)
            self._inverter.start()
            self._stepped_s = self._clock.real_s()
            yield

    def step(self) -> State:
        """Hand the latest readings to the supervisor, and its verdict to the inverter."""
        clock, supervisor = self._clock, self.supervisor
        if (still_s := clock.real_s() - self._stepped_s) > LEASE_S:
            log.warning("The loop stood still for %.0f s", still_s)
            supervisor.pause()
            self._reporter.pause()
        self._stepped_s = clock.real_s()
        if self._asked_mode:
            mode, self._asked_mode = self._asked_mode, None
            supervisor.set_mode(mode)
        commanded = self.commands.attend(clock.wall_s())
        if habits := self._warm_start.habits:
            self._warm_start.habits = None
            self._start_from(habits)
        for worker in self._workers:
            worker.catch_up()
        outlets = self._outlets
        now = outlets.add_to(self._readings()) if outlets else self._readings()
        order = self._overrides.order(now)
        verdict = supervisor.step(now if order is NO_ORDER else now._replace(order=order))
        self._inverter.order(outlets.order(verdict) if outlets else verdict.set_point)
        self.due_s = min(
            verdict.wake_s, now.monotonic_s + STEP_S, *[each.catch_up() for each in self._workers]
        )
        state = self._overrides.shown_in(self._reporter.state(now, supervisor, verdict))
        state = self._away.shown_in(state)
        state = outlets.shown_in(state) if outlets else state
        self._log_limits(now.owner_limits)
        if self._state_file.due(now.monotonic_s, supervisor.mode) or commanded:
            self._state_file.save(self._saved_state())
        if self._state_file.error:
            state = state._replace(cause=join_causes(state.cause, self._state_file.error))
        self._telemetry.update(state)
        return state

    def _readings(self) -> Readings:
        heard, inverter = self.connections.read(), self._inverter
        polled, handover = inverter.latest, inverter.handover
        return Readings(
            wall_s=self._clock.wall_s(),
            monotonic_s=self._clock.monotonic_s(),
            appliances=heard.plugs,
            battery=polled.battery,
            soc_pct=polled.details.soc_pct,
            meter=self._meter.latest if self._meter else heard.meter,
            solar=heard.solar or polled.solar,
            excluded=heard.excluded,
            solar_heard=heard.solar is not None,
            owner_limits=inverter.owner_limits,
            min_battery_w=polled.details.min_battery_w,
            spare_solar_w=polled.details.spare_solar_w,
            may_curtail=polled.details.may_curtail,
            asleep=polled.details.asleep,
            holds_meter=handover is not None and handover.holds_meter,
            inhibit=polled.details.inhibit,
            unaccepted=inverter.unaccepted,
            overridden_s=handover.overridden_s if handover else -math.inf,
            foreign=handover is not None and handover.foreign,
            write_error=inverter.write_error,
            storage_error=inverter.storage_error,
            away_until_s=self._away.until_s(self._clock.wall_s()),
        )

    def _log_limits(self, owner: OwnerLimits) -> None:
        if owner == self._owner_limits:
            return
        own, metered = Limits.of(self.config), self.config.meter is not None
        if not metered and (owner.max_import_w, owner.max_export_w) != (None, None):
            log.warning("The inverter limits import or export. Add [meter], so that emu can too")
        before, tighter = (
            differences(own, tightened(own, each, metered)) for each in (self._owner_limits, owner)
        )
        if tighter != before:
            log.info("Tighter limits in the inverter: %s", ", ".join(tighter) or "none")
        self._owner_limits = owner

    def _start_from(self, habits: Memory) -> None:
        """Give the policy these habits, unless it has learnt its own."""
        if self.supervisor.in_use.strategy.learning:
            self.supervisor.learn(habits)

    def _handover(self, confirm: Callable[[], None]) -> Handover | None:
        if self._dry_run:
            warn_if_unreleased(self.config.path)
            return None
        label_folder(self.folder, self.config, self._battery_name)
        file = self.battery_file
        handover = Handover(self.connections.inverter, file, confirm, self._clock)
        handover.owes_release = file.load()
        # In the other modes emu writes only to undo what it has left behind.
        handover.releases_first = self.supervisor.mode == "protect"
        return handover

    def _release(self) -> None:
        inverter = self._inverter
        inverter.stop(STOP_S)
        if inverter.handover and inverter.handover.outstanding:
            self.unreleased = inverter.write_error or "inverter: no answer"

    def _leave(self) -> None:
        self.unreleased = self.unreleased or (self._outlets.unreleased if self._outlets else "")
        self._state_file.save(self._saved_state())
        self._state_file.close()
        wall_s, mode = self._clock.wall_s(), self.supervisor.mode
        self._telemetry.update(State(wall_s, mode, Status.STOPPED, self.unreleased, self._dry_run))

    def _saved_state(self) -> SavedState:
        memory = self.supervisor.remember() | self._reporter.remember() | self._overrides.remember()
        memory |= self.connections.inverter.remember() | self._away.remember()
        memory |= self._outlets.remember() if self._outlets else {}
        return SavedState(mode=self.supervisor.mode, memory=self._kept_aside | memory)

    def _with_habits(self, memory: Memory) -> Memory:
        memory = carried_over(memory, self.config, self._policy.habits, self._clock.wall_s())
        self._kept_aside = kept_aside(memory, self._policy.habits)
        return memory

    def _recall(self, saved: SavedState) -> None:
        self.connections.inverter.recall(saved.memory)
        self.supervisor.recall(self._with_habits(saved.memory))
        self._reporter.recall(saved.memory)
        self._overrides.recall(saved.memory)
        self._away.recall(saved.memory)
        if self._outlets:
            self._outlets.recall(saved.memory)
        if not self._dry_run:
            self.supervisor.mode = saved.mode

    def _timing(self) -> Timing:
        meter, delay_s = self.config.meter, self.config.daemon.meter_delay_s
        if delay_s is None:
            delay_s = MODBUS_METER_DELAY_S if self._meter else MQTT_METER_DELAY_S
        return Timing(
            write_s=self.connections.inverter.pace.write_s,
            poll_s=max(self._inverter_config.poll_s, meter.poll_s if meter else 0),
            meter_delay_s=delay_s,
            meter_polled=self._meter is not None,
            slack_s=self._clock.slack_s,
            transit_s=self._clock.transit_s,
        )


def _pricing(config: Config) -> object:
    return config.tariff, config.solar, config.timezone


def _wiring(config: Config) -> object:
    """All that the connections and their checks are made from, the owner's profiles included."""
    plugs = [(each.name, each.on_w, each.source) for each in config.appliances]
    profiles = [device.profile or "" for device in (config.inverter, config.meter) if device]
    texts = [Path(name).read_bytes() for name in profiles if name.endswith(".toml")]
    links = (config.mqtt, config.home_assistant, config.inverter, config.meter)
    sources = (config.excluded_loads, config.away and config.away.presence, plugs)
    outlets = (config.dump_loads, config.curtails)
    return links, config.policy.traits, config.daemon, sources, outlets, texts
