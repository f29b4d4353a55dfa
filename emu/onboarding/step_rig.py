"""Commanding the battery and watching what follows, for the test step."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from statistics import median

from emu.config import Config
from emu.daemon.handover.control import Handover
from emu.devices.interfaces import Inverter
from emu.errors import EmuError
from emu.onboarding.checks.step import Move, Seen, close_to
from emu.onboarding.doctor import ReadPower
from emu.supervision.messages import SetPoint

POLL_S = 0.1
HOLD_S = 2  # readings count once they have stood for this long
ANSWER_S = 30
METER_S = 20
SLACK_W = 50
# The battery is stopped if it goes this far beyond twice its command, for longer than a cloud does.
RUNAWAY_W, RUNAWAY_S = 300, 3


class StepRig:
    """`sleep` may raise to end the test early."""

    def __init__(
        self,
        config: Config,
        inverter: Inverter,
        handover: Handover,
        readers: tuple[ReadPower | None, ReadPower | None],
        sleep: Callable[[float], None],
        monotonic: Callable[[], float],
    ) -> None:
        self.config = config
        self.command_w: float | None = None  # None: left alone, but not released
        self._inverter, self._handover = inverter, handover
        self._read_meter, self._read_solar = readers
        self._sleep, self._monotonic = sleep, monotonic
        self._set_point = SetPoint(0.0)
        self._sane_s = self._most_w = math.inf
        self._recent: deque[tuple[float, Seen]] = deque()

    def look(self) -> Seen:
        reading = self._inverter.read()
        if reading.battery_w is None:
            raise EmuError("The inverter has stopped giving its battery's power.")
        meter_w = self._read_meter() if self._read_meter else None
        solar_w = self._read_solar() if self._read_solar else reading.solar_w
        return Seen(reading.battery_w, meter_w, solar_w, reading.soc_pct, reading.in_control)

    def command(
        self,
        power_w: float,
        start: Seen,
        grid_w: float | None = None,
        bounds_w: tuple[float, float] = (0, 0),
    ) -> None:
        """Returns once it is written, which a slow pace may put off."""
        self.command_w, self._set_point = power_w, SetPoint(power_w, None, grid_w, bounds_w)
        self._most_w = max(2 * abs(power_w), abs(start.battery_w)) + RUNAWAY_W
        self._sane_s = self._monotonic()
        wait_s = ANSWER_S + self._inverter.pace.write_s
        self.until(lambda _: self._handover.written_w == power_w, wait_s)

    def move(self, start: Seen, power_w: float) -> Move:
        """Command another power, and watch until battery and meter show it or the time is up."""
        asked_w = power_w - (self.command_w or 0)
        self.command(power_w, start)
        sent_s = self._monotonic()
        half_way_s: dict[str, float] = {}

        def shown(now: Seen) -> bool:
            move = Move(asked_w, start, now)
            changes_w = {"battery": move.battery_w, "meter": move.meter_w}
            for name, change_w in changes_w.items():
                if abs(change_w or 0) >= abs(asked_w) / 2:
                    half_way_s.setdefault(name, self._monotonic() - sent_s)
            # Either way, since a wrong sign needs no more time.
            return all(close_to(abs(w), abs(asked_w)) for w in changes_w.values() if w is not None)

        self.until(lambda now: shown(now) or "battery" in half_way_s, ANSWER_S)
        end = self.settle(shown, METER_S if "battery" in half_way_s else HOLD_S)
        return Move(asked_w, start, end, half_way_s.get("battery"), half_way_s.get("meter"))

    def settle(self, condition: Callable[[Seen], bool], timeout_s: float) -> Seen:
        """The latest readings' medians, once the condition has held for a while or time is up."""
        failed_s = self._monotonic()

        def held(now: Seen) -> bool:
            nonlocal failed_s
            if not condition(now):
                failed_s = self._monotonic()
            return self._monotonic() - failed_s > HOLD_S

        self.until(held, timeout_s)
        recent = [seen for _, seen in self._recent]
        return recent[-1]._replace(
            battery_w=median(seen.battery_w for seen in recent),
            meter_w=_median(seen.meter_w for seen in recent),
            solar_w=_median(seen.solar_w for seen in recent),
        )

    def until(self, condition: Callable[[Seen], object], timeout_s: float) -> Seen | None:
        """Keep to the command and watch, until the condition holds or the time is up."""
        end_s = self._monotonic() + timeout_s
        while True:
            if self.command_w is not None:
                self._handover.pursue(self._set_point, self._monotonic())
            now, now_s = self.look(), self._monotonic()
            self._recent.append((now_s, now))
            while self._recent[0][0] < now_s - HOLD_S:
                self._recent.popleft()
            if self.command_w is not None:
                self._check_safe(now, now_s)
            if condition(now):
                return now
            if now_s >= end_s:
                return None
            self._sleep(POLL_S)

    def fall_silent(self, duration_s: float) -> Seen:
        """As in a crash. Nothing is read either, since on some makes any request renews control."""
        self.command_w = None
        self._inverter.close()
        end_s = self._monotonic() + duration_s
        while self._monotonic() < end_s:
            self._sleep(POLL_S)
        self._handover.note(
            self._inverter.read(), self._monotonic()
        )  # so that the next command takes it again
        return self.look()

    def _check_safe(self, now: Seen, now_s: float) -> None:
        if abs(now.battery_w) <= self._most_w:
            self._sane_s = now_s
        elif now_s - self._sane_s >= RUNAWAY_S:
            raise EmuError(
                f"Stopped: told {self.command_w:.0f} W, it reported {now.battery_w:.0f} W. "
                "If nothing large was switched on, a scale or a sign in the profile is wrong."
            )
        owner = self.config.limits
        # Solar power may be exported where the battery's may not.
        least_w = -owner.battery_export_cap_w - SLACK_W if now.battery_w < -SLACK_W else -math.inf
        within = now.meter_w is not None and least_w <= now.meter_w <= owner.import_cap_w + SLACK_W
        if self.command_w and owner.needs_meter and not within:
            raise EmuError("Stopped, as the meter no longer shows room within [limits].")


def _median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return median(known) if known else None
