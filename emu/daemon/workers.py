"""A thread for each Modbus device, so that a stuck one delays neither the loop nor the other."""

import logging
import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import NamedTuple

from emu.clamp import clamp
from emu.control.lag import SETTLE_S, STEP_W
from emu.daemon.clock import Clock
from emu.daemon.handover import Handover
from emu.daemon.messages import GridSetPoint
from emu.daemon.store import StorageError
from emu.devices.interfaces import Description, Inverter, Meter, OwnerLimits
from emu.errors import EmuError
from emu.reading import Reading

LEASE_S = 3  # of real time; a command that the loop has not renewed for so long is dropped
RETRY_S = 1
LIMITS_EVERY_S = 60  # the owner may raise the reserve at any time, as before a storm
BEHIND_S = 4  # a battery that stays off its command so long may have met a new limit
QUICK_POLLS = 4  # as many as usual, while a step is on its way: its lag is learnt from them

log = logging.getLogger(__name__)


class Polled(NamedTuple):
    battery: Reading
    soc_pct: float | None = None
    asleep: bool = False
    solar: Reading | None = None
    hands_off: str = ""
    min_battery_w: float | None = None
    spare_solar_w: float = 0.0

    def differs_from(self, other: "Polled") -> bool:
        """In more than what can wait for the loop's next turn."""
        if self.solar and other.solar and self.solar.differs_from(other.solar):
            return True
        return self.battery.differs_from(other.battery) or self._state() != other._state()

    def _state(self) -> tuple[object, ...]:
        whole_pct = None if self.soc_pct is None else self.soc_pct // 1
        return whole_pct, self.asleep, self.solar is None, self.hands_off, self.min_battery_w


class Worker(ABC):
    """`wake` is called, on the worker's thread, at any news."""

    def __init__(self, name: str, poll_s: float, clock: Clock, wake: Callable[[], None]) -> None:
        self._name = name
        self._poll_s = poll_s
        self._clock = clock
        self._wake = wake
        self._news: SimpleQueue[None] = SimpleQueue()  # wakes a thread sooner than an Event
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self, timeout_s: float) -> None:
        self._stopping = True
        self._prompt()
        if self._thread.is_alive():
            self._thread.join(timeout_s)

    def _run(self) -> None:
        while not self._stopping:
            next_s = self._work()
            if (wait_s := next_s - self._clock.monotonic_s()) > 0:
                with suppress(Empty):
                    self._news.get(timeout=wait_s / self._clock.speed)
        self._finish()

    def _prompt(self) -> None:
        if self._news.empty():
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
        handover: Handover | None,
        poll_s: float,
        clock: Clock,
        wake: Callable[[], None],
        introduce: Callable[[Description], None] = lambda _: None,
    ) -> None:
        super().__init__("inverter", poll_s, clock, wake)
        self._inverter = inverter
        self._handover = handover
        self.latest = self._announced = Polled(Reading(None, "inverter: no reading yet"))
        self._introduce = introduce
        self.write_error = self.storage_error = ""
        self.owner_limits = OwnerLimits()
        self._limits_read_s = self._followed_s = -math.inf
        self._order: tuple[float | None, GridSetPoint | None] = (None, None)
        self._lapses_s = self._hurry_s = -math.inf
        self._busy = threading.Lock()  # held by whichever thread is at the device
        self._noted_w = 0.0  # what stood written when this thread last looked
        self._polled_s = self._retry_s = self._quick_until_s = -math.inf
        self._answering = self._introduced = False

    @property
    def holds_meter(self) -> bool:
        return self._handover is not None and self._handover.holds_meter

    def order(self, command_w: float | None, grid: GridSetPoint | None = None) -> None:
        """Call it on every turn of the loop. None hands the battery back."""
        self._lapses_s = time.monotonic() + LEASE_S
        if (command_w, grid) != self._order:
            self._order = (command_w, grid)
            self._prompt()

    def amend(self, command_w: float) -> None:
        """Change the order between two turns. Follow it with `hurry`."""
        self._order = (command_w, None)

    def hurry(self) -> None:
        """Write on the caller's thread if the device is quick and free, which spares waking ours.

        One that has just hung costs the caller a timeout, and no longer counts as quick.
        """
        began_s = time.monotonic()
        quick = self._inverter.link.quick and began_s >= self._hurry_s
        if quick and self._busy.acquire(blocking=False):
            try:
                if self._handover and self._handover.written_w is not None:
                    self._write()
            finally:
                self._busy.release()
            # The caller has messages to read, which would pile up in a flood.
            self._hurry_s = began_s + 4 * (time.monotonic() - began_s)
        self._prompt()

    def _work(self) -> float:
        with self._busy:
            return self._write_and_poll()

    def _write_and_poll(self) -> float:
        # Writes go first. A device that cannot be read may still be released, but not commanded.
        next_s = self._write()
        if self._handover and self._handover.limits_at_take:
            self.owner_limits, self._handover.limits_at_take = self._handover.limits_at_take, None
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
        return (self._handover.written_w or 0.0) if self._handover else 0.0

    def _write(self) -> float:
        now_s = self._clock.monotonic_s()
        if self._handover is None:
            return math.inf
        if now_s < self._retry_s:
            return self._retry_s
        command_w, grid = self._order
        if time.monotonic() >= self._lapses_s:
            command_w = None
        if command_w is not None and not self._answering:
            return math.inf
        try:
            next_s = self._handover.pursue(command_w, now_s, grid)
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
        except Exception as error:
            reading, cause = None, self._cause(error)
        self._answering = reading is not None
        if reading and self._handover:
            self._handover.note(reading)
        if reading is None or reading.battery_w is None:
            self.latest = self.latest._replace(battery=self.latest.battery._replace(cause=cause))
            return
        now_s = self._clock.monotonic_s()
        # After a failure or a long wait, the loop may have given the inverter up.
        last = self.latest.battery
        resumed = bool(last.cause) or now_s - last.heard_s > 2 * self._poll_s
        battery = Reading(reading.battery_w, "", now_s)
        solar = None if reading.solar_w is None else Reading(reading.solar_w, "", now_s)
        self.latest = Polled(
            battery,
            reading.soc_pct,
            reading.asleep,
            solar,
            reading.hands_off,
            reading.min_battery_w,
            reading.spare_solar_w,
        )
        if resumed or self.owner_limits != limits or self.latest.differs_from(self._announced):
            self._announced = self.latest
            self._wake()

    def _get_acquainted(self) -> None:
        commanded = self._handover is not None and self._handover.written_w is not None
        if not commanded or not self._off_command():
            self._followed_s = self._polled_s
        every_s = BEHIND_S if self._polled_s - self._followed_s >= BEHIND_S else LIMITS_EVERY_S
        if not self._introduced or self._polled_s >= self._limits_read_s + every_s:
            self.owner_limits = self._inverter.owner_limits()
            self._limits_read_s = self._polled_s
        if not self._introduced:
            self._introduce(self._inverter.describe())
            self._introduced = True

    def _finish(self) -> None:
        if self._handover:
            try:
                with self._busy:
                    self._handover.finish()
                self.write_error = ""
            except Exception as error:
                self.write_error = self._cause(error)
        self._inverter.close()
