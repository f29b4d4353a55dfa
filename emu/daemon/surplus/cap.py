"""Keeping a cap on the panels, on the inverter's thread or on one of its own."""

import math
from collections.abc import Callable

from emu.daemon.clock import Clock
from emu.daemon.connections import DARK_W
from emu.daemon.handover.lease import Lease
from emu.daemon.surplus.loads import CHECK_EVERY_S, RETRY_S, reason
from emu.daemon.workers import LEASE_S, Worker
from emu.devices.actuators import SolarLimit
from emu.reading import Reading

POLL_S = 1


class CapKeeper:
    """Like a dump load, it logs nothing."""

    def __init__(self, lease: Lease[SolarLimit], clock: Clock) -> None:
        self.limit, self.lease, self._clock = lease.device, lease, clock
        self.ready = False
        self.cause = ""
        self._order_w: float | None = None
        self._lapses_s = self._check_s = self._retry_s = -math.inf

    def order(self, power_w: float | None) -> bool:
        """Call it at every step. None lifts the cap. Returns whether this is news."""
        self._lapses_s = self._clock.real_s() + LEASE_S
        before_w, self._order_w = self._order_w, power_w
        if power_w is None and before_w is not None:
            self._retry_s = -math.inf
        return power_w != before_w

    def work(self) -> float:
        """Do what is due, and return when to be called again."""
        now_s = self._clock.monotonic_s()
        if now_s < self._retry_s:
            return self._retry_s
        order_w = self._order_w if self.ready and self._clock.real_s() < self._lapses_s else None
        try:
            next_s = self.lease.pursue(order_w, now_s)
            if order_w is None and now_s >= self._check_s:
                self._check_s = now_s + CHECK_EVERY_S
                self.lease.check()
                self.ready, self.cause = True, ""
        except Exception as error:
            self.ready, self.cause = False, f"solar limit: {reason(error)}"
            next_s = self._retry_s = self._clock.monotonic_s() + RETRY_S
        return min(next_s, self._check_s if order_w is None else math.inf, now_s + RETRY_S)

    def finish(self) -> None:
        try:
            self.lease.release()
        except Exception as error:
            self.cause = f"solar limit: {reason(error)}"


class CapWorker(Worker):
    """For a limit that has a connection of its own, and may tell the solar power too."""

    def __init__(self, keeper: CapKeeper, clock: Clock, wake: Callable[[], None]) -> None:
        super().__init__("solar limit", POLL_S, clock, wake)
        self._keeper = keeper
        self.solar: Reading | None = None

    def _work(self) -> float:
        next_s, now_s = self._keeper.work(), self._clock.monotonic_s()
        try:
            watts = self._keeper.limit.solar_w()
            self.solar = None if watts is None else Reading(max(watts, 0.0), "", now_s)
        except Exception as error:
            last_w = self.solar.watts if self.solar else None
            if last_w is None or last_w >= DARK_W:  # many say nothing from dusk to dawn
                self.solar = Reading(None, f"solar limit: {reason(error)}")
            return self._clock.monotonic_s() + RETRY_S
        return min(next_s, now_s + POLL_S)

    def _finish(self) -> None:
        self._keeper.finish()
        self._keeper.limit.close()
