"""A dump load's thread, which keeps its least times and daily cap, and checks what it draws.

Nothing here is logged, since the times would tell that the house is empty.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime
from zoneinfo import ZoneInfo

from emu.config.away import DumpLoadConfig
from emu.control.messages import DumpLoad
from emu.daemon.clock import Clock
from emu.daemon.handover.lease import Lease
from emu.daemon.store import SAVE_EVERY_S
from emu.daemon.workers import LEASE_S, Worker
from emu.devices.actuators import MAX_REVERT_S, SwitchedLoad
from emu.errors import EmuError

POLL_S = 1
CHECK_EVERY_S, RETRY_S = 60, 5
PATIENCE_S = 30  # some meters report only every few seconds
DROPPED_S = 1800  # a thermostat may have closed again by then
TOLERANCE, DIMMER_TOLERANCE = 0.3, 0.2  # of the command; and of the rating, as few are linear
OFF_SHARE = 0.03  # of the rating; less is its electronics

TOO_LITTLE = "draws too little, and is dropped for now. Its thermostat may have opened"
TOO_MUCH = "draws too much, and is dropped for now. Check it, and its power_w"
STUCK = "draws power though emu has switched it off. Have it checked"
CAPPED = "has had its max_wh_per_day"


def agrees(config: DumpLoadConfig, asked_w: float, draws_w: float) -> bool:
    if not asked_w:
        return draws_w <= OFF_SHARE * config.power_w
    share = 0 if config.on_off else DIMMER_TOLERANCE
    return abs(draws_w - asked_w) <= max(TOLERANCE * asked_w, share * config.power_w)


def reason(error: Exception) -> str:
    known = isinstance(error, EmuError)
    return str(error) if known else f"its driver failed with {type(error).__name__}"


class LoadWorker(Worker):
    """It leaves the load alone unless emu has switched it on, so the owner can use it too."""

    def __init__(
        self,
        config: DumpLoadConfig,
        lease: Lease[SwitchedLoad],
        zone: ZoneInfo,
        clock: Clock,
        wake: Callable[[], None],
    ) -> None:
        super().__init__(config.name, POLL_S, clock, wake)
        self._config, self._load, self._lease, self._zone = config, lease.device, lease, zone
        self.latest = DumpLoad(on_off=config.on_off)
        self.cause = ""
        self.today = (date.min, 0.0)  # and what it has drawn, in Wh
        self._unsaved_wh = config.power_w * SAVE_EVERY_S[1] / 3600
        self._order_w: float | None = None
        self._lapses_s = self._checked_s = -math.inf
        self._problem = ""  # why it is dropped
        self._switched_s = -math.inf
        self._dropped_until_s = -math.inf
        self._draws_w, self._counted_s = 0.0, clock.monotonic_s()
        self._agreed_s = math.inf  # when it last drew what it should; infinite while left alone

    def order(self, power_w: float | None) -> None:
        """Call it at every step. 0 waits for the least time on, and None switches off at once."""
        self._lapses_s = self._clock.real_s() + LEASE_S
        before_w, self._order_w = self._order_w, power_w
        if bool(power_w) != bool(before_w) or (power_w is None) != (before_w is None):
            self.prompt()

    @property
    def to_save(self) -> tuple[date, float]:
        """A crash loses what it draws after this save, so that counts until a clean stop."""
        day, used_wh = self.today
        return day, used_wh + (self._unsaved_wh if used_wh and not self._stopping else 0.0)

    def start(self) -> None:
        self._count(0)
        if self._lease.outstanding and not self.today[1]:  # an emu died before it saved any
            self._count(self._unsaved_wh)
        if self.today[1]:  # it may only just have gone off
            self._switched_s = self._clock.monotonic_s()
        super().start()

    def _work(self) -> float:
        now_s, lease = self._clock.monotonic_s(), self._lease
        self._count(self._draws_w * (now_s - self._counted_s) / 3600)
        self._counted_s, wanted_w = now_s, self._wanted_w(now_s)
        if (wanted_w is None) != (lease.held_w is None):
            self._switched_s = self._agreed_s = now_s
        try:
            next_s = min(lease.pursue(wanted_w, now_s), now_s + POLL_S)
            if self._agreed_s < math.inf:
                self._watch(now_s)
            elif now_s >= max(self._checked_s + CHECK_EVERY_S, self._dropped_until_s):
                lease.check()
                self._checked_s, self._problem = now_s, ""
        except Exception as error:
            self._drop(reason(error), now_s + RETRY_S)
            if now_s - self._switched_s > (lease.revert_s or MAX_REVERT_S) and wanted_w is None:
                self._draws_w, self._agreed_s = 0.0, math.inf  # its own timer has run out
            next_s = self._clock.monotonic_s() + POLL_S
        self._report(now_s)
        return next_s

    def _wanted_w(self, now_s: float) -> float | None:
        config, held_w = self._config, self._lease.held_w
        order_w = self._order_w if self._clock.real_s() < self._lapses_s else None
        if order_w is None or not self._most_w(now_s):
            return None
        if order_w > 0:
            return config.power_w if config.on_off else min(order_w, config.power_w)
        return held_w if now_s < self._switched_s + config.min_on_s else None

    def _most_w(self, now_s: float) -> float:
        config = self._config
        resting = self._lease.held_w is None and now_s < self._switched_s + config.min_off_s
        unfit = self._problem or self._checked_s == -math.inf
        return 0.0 if unfit or resting or self._capped() else config.power_w

    def _capped(self) -> bool:
        """It is switched on only where the cap has room for its least time."""
        config = self._config
        ahead_s = POLL_S if self._lease.held_w else max(config.min_on_s, 2 * POLL_S)
        return self.today[1] + config.power_w * ahead_s / 3600 > config.daily_cap_wh

    def _count(self, energy_wh: float) -> None:
        """A clock that is unset or has gone back begins no new day."""
        day, used_wh = self.today
        now = datetime.fromtimestamp(self._clock.wall_s(), self._zone).date()
        self.today = (now, energy_wh) if now > day else (day, used_wh + energy_wh)

    def _watch(self, now_s: float) -> None:
        asked_w, self._draws_w = self._lease.held_w or 0.0, max(self._load.read(), 0.0)
        if agrees(self._config, asked_w, self._draws_w):
            self._agreed_s = now_s
            if not asked_w:
                self._draws_w, self._agreed_s = 0.0, math.inf
        elif now_s - self._agreed_s >= PATIENCE_S + self._clock.slack_s:
            problem = TOO_LITTLE if self._draws_w < asked_w else TOO_MUCH if asked_w else STUCK
            self._drop(problem, now_s + DROPPED_S)

    def _drop(self, problem: str, until_s: float) -> None:
        self._problem, self._checked_s = problem, -math.inf
        self._dropped_until_s = max(self._dropped_until_s, until_s)

    def _report(self, now_s: float) -> None:
        problem = self._problem or CAPPED * self._capped()
        self.cause = problem and f"{self._config.name}: {problem}"
        before = self.latest
        self.latest = DumpLoad(self._draws_w, self._most_w(now_s), self._config.on_off)
        if self.latest != before:
            self._wake()

    def _finish(self) -> None:
        with suppress(EmuError):  # its timer will do it, and its record stays for the next start
            self._lease.release()
        self._load.close()
