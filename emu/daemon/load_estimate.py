"""The house's own load, from a meter and a battery that are never read at the same moment.

Subtracting the latest readings would take the battery's own step for a change of load, which the
controller would answer with another step, for ever. But when the meter measured, the battery's
power was among its recent readings or the commands on their way. That leaves a range for the
load, and the estimate moves only as far as it must to lie within it.
"""

import math
from collections import deque
from typing import NamedTuple

from emu.clamp import clamp
from emu.control.limits import MAX_LAG_S

REACHED_W = 50  # a battery this near to a command has carried it out
FROZEN_STEP_W = 300
FROZEN_S = 30
CATCH_UP_S = 10  # for the battery and the plugs to report a step that the meter saw first


class Recent:
    """The values that a quantity has held lately, each with the time at which it began."""

    def __init__(self) -> None:
        self._held: deque[tuple[float, float]] = deque()

    def __bool__(self) -> bool:
        return bool(self._held)

    @property
    def changed_s(self) -> float:
        return self._held[-1][0] if self._held else -math.inf

    def add(self, now_s: float, watts: float) -> None:
        if not self._held or self._held[-1][1] != watts:
            self._held.append((now_s, watts))

    def clear(self) -> None:
        self._held.clear()

    def forget_before(self, time_s: float) -> None:
        while len(self._held) > 1 and self._held[1][0] <= time_s:
            self._held.popleft()

    def forget_until(self, watts: float, tolerance_w: float) -> None:
        """Drop whatever came before the first value near `watts`."""
        near = (since_s for since_s, held_w in self._held if abs(held_w - watts) <= tolerance_w)
        self.forget_before(next(near, -math.inf))

    def values(self) -> list[float]:
        return [watts for _, watts in self._held]


class _Allowed(NamedTuple):
    """The range of the load that one reading allows."""

    meter_w: float
    solar_w: float
    least_w: float
    most_w: float


class LoadEstimate:
    """`delay_s` is the most by which a reading of the meter may be out of date as it arrives.

    `followed` says that the battery moves only in answer to this estimate.
    """

    def __init__(self, delay_s: float, slack_s: float = 0, followed: bool = False) -> None:
        self._followed = followed
        self._first: _Allowed | None = None  # when the meter first gave its present value
        self._delay_s = delay_s
        self._slack_s = slack_s
        self._measured = Recent()
        self._commanded = Recent()
        self._load_w: float | None = None
        self._heard_s = self._read_s = -math.inf  # the meter, and the battery
        self._idle_since_s = math.inf  # though told to move
        self._plain = (math.inf, math.nan)  # since when meter less battery has stood, and where
        self._meter_w = self._known_w = math.nan  # as they were when the meter last changed
        self._changed_s, self._doubted_s = -math.inf, math.inf

    def restart(self) -> None:
        """Say that the battery has gone unread, so that its last power may be long past."""
        self._measured, self._load_w, self._first = Recent(), None, None
        self._idle_since_s, self._plain = math.inf, (math.inf, math.nan)

    def note_battery(self, read_s: float, battery_w: float) -> None:
        if self._measured and read_s == self._read_s:
            return
        self._read_s = read_s
        self._measured.add(read_s, battery_w)
        self._measured.forget_before(read_s - self._delay_s)
        self._commanded.forget_until(battery_w, REACHED_W)
        told = any(abs(command_w) > REACHED_W for command_w in self._commanded.values())
        idle = told and abs(battery_w) <= REACHED_W
        self._idle_since_s = min(self._idle_since_s, read_s) if idle else math.inf

    def note_command(self, now_s: float, command_w: float | None) -> None:
        if command_w is None:
            self._commanded = Recent()
        else:
            self._commanded.add(now_s, command_w)
            self._commanded.forget_before(now_s - MAX_LAG_S)

    def load_w(self, meter_w: float, heard_s: float, solar_w: float = 0) -> float:
        """The estimate, given the meter's latest reading. Note the battery's first."""
        if self._load_w is None or heard_s != self._heard_s:
            measured_w = self._measured.values()
            # A battery at rest long after the last command will not carry it out any further.
            overdue = heard_s - self._commanded.changed_s > MAX_LAG_S + self._delay_s
            # Nor will one that sleeps through a run of commands, however new the last.
            overdue |= heard_s - self._idle_since_s > MAX_LAG_S + self._slack_s
            at_rest = max(measured_w) - min(measured_w) <= REACHED_W
            possible_w = measured_w + ([] if overdue and at_rest else self._commanded.values())
            before_w = plain_w = meter_w - measured_w[-1]
            lasted = self._has_lasted(plain_w, heard_s)
            # A small difference is the readings' noise, which would only stir the commands.
            if self._load_w is not None and not (
                lasted and abs(plain_w - self._load_w) > REACHED_W
            ):
                before_w = self._load_w
            now = _Allowed(meter_w, solar_w, meter_w - max(possible_w), meter_w - min(possible_w))
            self._load_w = self._without_windup(clamp(before_w, now.least_w, now.most_w), now)
            self._heard_s = heard_s
        return self._load_w

    def _has_lasted(self, plain_w: float, heard_s: float) -> bool:
        """An error of timing passes. A difference that outlasts every delay is the load."""
        if not abs(plain_w - self._plain[1]) <= REACHED_W:
            self._plain = (heard_s, plain_w)
        return heard_s - self._plain[0] >= max(MAX_LAG_S, self._delay_s) + self._slack_s

    def _without_windup(self, load_w: float, now: _Allowed) -> float:
        """A repeat may be the old reading again. Each answer to it would then look like more load,
        and wind the battery up to its full power."""
        first = self._first
        repeat = self._followed and first and first.meter_w == now.meter_w and self._commanded
        if not (first and repeat) or self._has_cut_discharge(first):
            self._first = now
            return load_w
        # At a limit on export the meter does stand still, while charging frees more solar power.
        freed_w = max(now.solar_w - first.solar_w, 0.0)
        return clamp(load_w, first.least_w - freed_w, first.most_w)

    def _has_cut_discharge(self, first: _Allowed) -> bool:
        """By itself, at a limit on export, and after the meter first gave its present value."""
        expected_w = max(first.meter_w - first.least_w, *self._commanded.values())
        cut = expected_w + 2 * REACHED_W < self._measured.values()[-1] <= REACHED_W
        return cut and first.meter_w <= REACHED_W

    @property
    def meter_still_s(self) -> float:
        """For how long the meter's readings have been the same to the last digit."""
        return self._heard_s - self._changed_s

    def frozen(self, meter_w: float, heard_s: float, known_w: float, held: bool = False) -> bool:
        """Whether the meter repeats itself though the battery and plugs, `known_w`, have moved.

        Some inverters go on reporting 0 W, or the last value, for a meter that they have lost.
        """
        if meter_w != self._meter_w or held:
            self._meter_w, self._changed_s = meter_w, heard_s
        if heard_s - self._changed_s <= CATCH_UP_S + self._slack_s:
            self._known_w, self._doubted_s = known_w, math.inf
        if heard_s - self._doubted_s > FROZEN_S + self._slack_s:
            return True
        if abs(meter_w) <= REACHED_W and self._moves_by_itself():
            self._known_w = known_w
        moved = abs(known_w - self._known_w) >= FROZEN_STEP_W
        self._doubted_s = min(self._doubted_s, heard_s) if moved else math.inf
        return False

    def _moves_by_itself(self) -> bool:
        """An inverter keeps the meter at zero when left alone, or when it may export nothing."""
        battery_w = self._measured.values()[-1]
        if not self._commanded:
            return abs(battery_w) > REACHED_W
        least_asked_w = max(self._commanded.values())
        # Only a meter that is followed has the probe, which can tell this from a frozen one.
        return self._followed and least_asked_w + REACHED_W < battery_w < -REACHED_W
