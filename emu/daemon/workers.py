"""A thread for each Modbus device, so that a stuck one delays neither the loop nor the other."""

import logging
import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import NamedTuple, Protocol

from emu.clamp import clamp
from emu.control.lag import SETTLE_S, STEP_W
from emu.daemon.clock import Clock
from emu.daemon.handover.control import Handover
from emu.daemon.store import StorageError
from emu.devices.interfaces import Description, Inverter, InverterReading, Meter, OwnerLimits
from emu.errors import EmuError
from emu.reading import Reading
from emu.supervision.messages import SetPoint

LEASE_S = 3  # of real time; a command that the loop has not renewed for so long is dropped
RETRY_S = 1
LIMITS_EVERY_S = 60  # the owner may raise the reserve at any time, as before a storm
BEHIND_S = 4  # a battery that stays off its command so long may have met a new limit
QUICK_POLLS = 4  # as many as usual, while a step is on its way: its lag is learnt from them

log = logging.getLogger(__name__)


class Polled(NamedTuple):
    battery: Reading
    solar: Reading | None = None
    details: InverterReading = InverterReading(None, None)

    def differs_from(self, other: "Polled") -> bool:
        """In more than what can wait for the loop's next turn."""
        if self.solar and other.solar and self.solar.differs_from(other.solar):
            return True
        return self.battery.differs_from(other.battery) or self._state() != other._state()

    def _state(self) -> tuple[object, ...]:
        now = self.details
        whole_pct = None if now.soc_pct is None else now.soc_pct // 1
        return whole_pct, now.asleep, self.solar is None, now.inhibit, now.min_battery_w


class Passenger(Protocol):
    """What shares the inverter's connection, and so its thread. It raises nothing."""

    def work(self) -> float: ...

    def finish(self) -> None: ...


class Worker(ABC):
    """`wake` is called, on the worker's thread, at any news."""

    def __init__(self, name: str, poll_s: float, clock: Clock, wake: Callable[[], None]) -> None:
        self._name = name
        self._poll_s = poll_s
        self._clock = clock
        self._wake = wake
        self._news: SimpleQueue[None] = SimpleQueue()  # wakes a thread sooner than an Event
        self._stopping = False
        self._due_s = math.inf  # on a clock that no thread can wait for
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        if self._clock.runs_by_itself:
            self._thread.start()
        else:
            self._due_s = -math.inf

    def catch_up(self) -> float:
        """Without a thread, do on the caller's what is due. Returns when to be called again."""
        while self._due_s <= self._clock.monotonic_s():
            self._due_s = self._work()
        return self._due_s

    def stop(self, timeout_s: float) -> None:
        self._stopping = True
        self.prompt()
        if self._thread.is_alive():
            self._thread.join(timeout_s)
        elif self._due_s < math.inf:
            self._finish()

    def _run(self) -> None:
        while not self._stopping:
            next_s = self._work()
            if (wait_s := next_s - self._clock.monotonic_s()) > 0:
                with suppress(Empty):
                    self._news.get(timeout=wait_s / self._clock.speed)
        self._finish()

    def prompt(self) -> None:
        if self._due_s < math.inf:
            self._due_s = -math.inf
        elif self._news.empty():
            self._news.put(None)

    @abstractmethod
    def _work(self) -> float:
        """Do what is due, and return when to be called again."""

    def _finish(self) -> None:  # noqa: B027 (not every worker has something to do)
        """Called on its thread, as that ends."""

    def _cause(self, error: Exception) -> str:
        if isinstance(error, EmuError):
            return f"{self._name}: {error}"
        log.debug("The %s's driver failed", self._name, exc_info=True)
        return f"{self._name}: its driver failed with {type(error).__name__}"


class MeterWorker(Worker):
    def __init__(self, meter: Meter, poll_s: float, clock: Clock, wake: Callable[[], None]) -> None:
        super().__init__("meter", poll_s, clock, wake)
        self._meter = meter
        self.latest = Reading(None, "meter: no reading yet")

    def _work(self) -> float:
        began_s = self._clock.monotonic_s()
        try:
            watts, cause = self._meter.read(), "meter: reports no value"
        except Exception as error:
            watts, cause = None, self._cause(error)
        now_s = self._clock.monotonic_s()
        if watts is None:
            self.latest = self.latest._replace(cause=cause)
            # It may share its connection, which the inverter should have most of the time.
            return now_s + max(self._poll_s, 4 * (now_s - began_s))
        self.latest = Reading(watts, "", now_s)
        self._wake()
        return max(began_s + self._poll_s, 2 * now_s - began_s)

    def _finish(self) -> None:
        self._meter.close()


class InverterWorker(Worker):
    """Carries out the latest order only. Without `handover` it only reads."""

    def __init__(
        self,
        inverter: Inverter,
        poll_s: float,
        clock: Clock,
        wake: Callable[[], None],
        introduce: Callable[[Description], None] = lambda _: None,
    ) -> None:
        super().__init__("inverter", poll_s, clock, wake)
        self._inverter = inverter
        self.handover: Handover | None = None  # set it before the start
        self.passenger: Passenger | None = None  # likewise
        self.latest = self._announced = Polled(Reading(None, "inverter: no reading yet"))
        self._introduce = introduce
        self.write_error = self.storage_error = self.unaccepted = ""
        self.owner_limits = OwnerLimits()
        self._limits_read_s = self._followed_s = -math.inf
        self._order: SetPoint | None = None
        self._lapses_s = -math.inf
        self._noted_w = 0.0  # what stood written when this thread last looked
        self._polled_s = self._retry_s = self._quick_until_s = -math.inf
        self._answering = self._introduced = False

    def order(self, set_point: SetPoint | None) -> None:
        """Call it at every step of the loop. None hands the battery back."""
        self._lapses_s = self._clock.real_s() + LEASE_S
        if set_point != self._order:
            self._order = set_point
            self.prompt()

    def _work(self) -> float:
        # Writes go first. A device that cannot be read may still be released, but not commanded.
        next_s = min(self.passenger.work() if self.passenger else math.inf, self._write())
        if self.handover and self.handover.limits_at_take:
            self.owner_limits, self.handover.limits_at_take = self.handover.limits_at_take, None
        before_w, self._noted_w = self._noted_w, self._written_w()
        now_s, step_w = self._clock.monotonic_s(), abs(self._noted_w - before_w)
        if step_w >= STEP_W:
            self._quick_until_s = now_s + SETTLE_S
        # Just after a command the next is least likely, so a poll then is least in its way.
        if now_s >= self._polled_s + self._period_s() * (0.5 if step_w else 1):
            self._poll()
            return -math.inf
        return min(next_s, self._polled_s + self._period_s(), now_s + RETRY_S)

    def _written_w(self) -> float:
        return (self.handover.written_w or 0.0) if self.handover else 0.0

    def _write(self) -> float:
        now_s = self._clock.monotonic_s()
        if self.handover is None:
            return math.inf
        if now_s < self._retry_s:
            return self._retry_s
        order = self._order if self._clock.real_s() < self._lapses_s else None
        if order is not None and not self._answering:
            return math.inf
        try:
            next_s = self.handover.pursue(order, now_s)
        except StorageError as error:
            self.write_error, self.storage_error = "", f"state folder {error}"
        except Exception as error:
            self.write_error, self.storage_error = self._cause(error), ""
        else:
            self.write_error = self.storage_error = ""
            return next_s
        self._retry_s = self._clock.monotonic_s() + RETRY_S
        return self._retry_s

    def _off_command(self) -> bool:
        return abs((self.latest.battery.watts or 0.0) - self._written_w()) >= STEP_W / 2

    def _period_s(self) -> float:
        if self._off_command() and self._answering and self._polled_s < self._quick_until_s:
            return clamp(self._poll_s / QUICK_POLLS, self._inverter.pace.write_s, self._poll_s)
        return self._poll_s

    def _poll(self) -> None:
        began_s, limits = self._clock.monotonic_s(), self.owner_limits
        self._inverter.note_interval(min(began_s - self._polled_s, self._poll_s))
        self._polled_s = began_s
        try:
            self._get_acquainted()
            reading, cause = self._inverter.read(), "inverter: reports no battery power"
            if self.handover:
                self.handover.note(reading, self._clock.monotonic_s())
        except Exception as error:
            reading, cause = None, self._cause(error)
        self._answering = reading is not None
        if reading is None or reading.battery_w is None:
            self.latest = self.latest._replace(battery=self.latest.battery._replace(cause=cause))
            return
        now_s = self._clock.monotonic_s()
        # After a failure or a long wait, the loop may have given the inverter up.
        last = self.latest.battery
        resumed = bool(last.cause) or now_s - last.heard_s > 2 * self._poll_s
        battery = Reading(reading.battery_w, "", now_s)
        solar = None if reading.solar_w is None else Reading(reading.solar_w, "", now_s)
        self.latest = Polled(battery, solar, reading)
        if resumed or self.owner_limits != limits or self.latest.differs_from(self._announced):
            self._announced = self.latest
            self._wake()

    def _get_acquainted(self) -> None:
        commanded = self.handover is not None and self.handover.written_w is not None
        if not commanded or not self._off_command():
            self._followed_s = self._polled_s
        every_s = BEHIND_S if self._polled_s - self._followed_s >= BEHIND_S else LIMITS_EVERY_S
        if not self._introduced or self._polled_s >= self._limits_read_s + every_s:
            self.owner_limits = self._inverter.owner_limits()
            self._limits_read_s = self._polled_s
            if self.unaccepted:  # a watchdog in Home Assistant may have been switched on since
                self._judged(self._inverter.describe())
        if not self._introduced:
            self._introduce(self._judged(self._inverter.describe()))
            if self.handover and self.handover.releases_first and not self.unaccepted:
                self.handover.owes_release = True
            self._introduced = True

    def _judged(self, about: Description) -> Description:
        objection = about.unfit or about.unaccepted
        self.unaccepted = objection and f"inverter: {objection}"
        return about

    def _finish(self) -> None:
        if self.passenger:
            self.passenger.finish()
        if self.handover:
            try:
                self.handover.finish()
                self.write_error = ""
            except Exception as error:
                self.write_error = self._cause(error)
        self._inverter.close()
