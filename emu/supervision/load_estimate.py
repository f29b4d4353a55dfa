"""The house's own load, from a meter and a battery that are never read at the same moment.

Subtracting the latest readings would take the battery's own step for a change of load, which the
controller would answer with another step, for ever. But when the meter measured, the battery's
power was among its recent readings. That leaves a range for the load, and the estimate moves only
as far as it must to lie within it.

How recent is found by watching. At first any delay up to 12 s is allowed for. Each time the meter
jumps, emu looks for the delays at which the battery made the same jump. One that keeps missing is
ruled out, so the range narrows for a quick meter. One that alone explains two jumps in a row is
ruled in, so it widens for a meter that is later still.
"""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from emu.clamp import clamp
from emu.control.limits import MAX_LAG_S
from emu.supervision.memory import Trail
from emu.supervision.messages import Timing

# In seconds. Below 0, it is the battery's reading that is the later of the two.
DELAYS_S = range(-10, 61)
USUAL_DELAY_S = 12
JUMP_W, JUMP_S = 80, 3
MISSES, FIRST_MISSES = 4, 2  # in a row, to rule out a delay that has fitted before, and any other
REPEAT_S = 10  # a value that is repeated may be the old measurement, for so long
REACHED_W = 50  # a battery this near to a command has carried it out
STEADY_W = 100


class _Measured(NamedTuple):
    """A value of the meter, and the span of time in which it can have arrived."""

    watts: float
    first_s: float
    heard_s: float


class MeterDelay:
    """The delays that the meter may have, relative to the battery's readings."""

    def __init__(self, timing: Timing) -> None:
        self._usual_s = max(USUAL_DELAY_S, timing.meter_delay_s + 2)
        self._margin_s = 1 + timing.transit_s
        self._misses_left: dict[int, int] = {}  # for each delay that is possible
        self._others: set[int] = set()  # those that alone explained the last jump
        self._last = (-math.inf, 0.0)  # when the last jump ended, and its size
        self.allow_usual()

    def allow_usual(self) -> None:
        usual = {delay_s: FIRST_MISSES for delay_s in DELAYS_S if delay_s <= self._usual_s}
        self._keep(usual | self._misses_left)

    def explains(self, before: _Measured, after: _Measured, battery: Trail) -> bool:
        """Whether the battery made this jump of the meter, at a delay that is possible."""
        jump_w, at = after.watts - before.watts, battery.at
        moves_w = {s: at(after.first_s - s) - at(before.first_s - s) for s in DELAYS_S}
        best_w, margin_w = min(abs(w - jump_w) for w in moves_w.values()), abs(jump_w) / 10
        mirror_w = min(
            (abs(moves_w[s] + jump_w) for s in self._misses_left if s >= 0), default=best_w
        )
        if mirror_w < best_w - margin_w / 2:  # as a meter of the wrong sign would have it
            return False
        most_w = min(abs(jump_w) / 4, best_w + margin_w)
        fitting = {delay_s for delay_s, w in moves_w.items() if abs(w - jump_w) <= most_w}
        confirmed = fitting & _with_neighbours(self._misses_left)
        # A load's own jump fits the battery's later ones by chance, until such a delay is known.
        proves = bool(confirmed) and (max(confirmed) >= -1 or self.most_s < self._usual_s)
        # A ramp of the load fits any earlier ramp of the battery, so it counts as one jump.
        (last_s, last_w), self._last = self._last, (after.heard_s, jump_w)
        if jump_w * last_w > 0 and before.heard_s - last_s < JUMP_S:
            return proves
        confirmed = confirmed or fitting & _with_neighbours(self._others)
        self._others = set() if confirmed else fitting
        if confirmed:
            # Unusual delays widen the range. They are too easily mistaken to narrow it.
            narrows = min(confirmed) <= self._usual_s
            left = {s: n - (narrows or s > self._usual_s) for s, n in self._misses_left.items()}
            self._keep({s: n for s, n in left.items() if n} | dict.fromkeys(confirmed, MISSES))
        return proves

    def _keep(self, misses_left: dict[int, int]) -> None:
        self._misses_left = misses_left
        self.least_s = min(misses_left) - self._margin_s
        self.most_s = max(misses_left) + self._margin_s


def _with_neighbours(delays_s: Iterable[int]) -> set[int]:
    """Polls are not on the second."""
    return {delay_s + near_s for delay_s in delays_s for near_s in (-1, 0, 1)}


class LoadEstimate:
    def __init__(self, timing: Timing) -> None:
        self.delay = MeterDelay(timing)
        self.battery = Trail(DELAYS_S[-1] + 3 * REPEAT_S + timing.slack_s)
        self.followed_s = -math.inf  # when the meter was last found to move with the battery
        self._lag_s = MAX_LAG_S + 5 + timing.write_s + timing.transit_s
        self._commands = Trail(self._lag_s)  # that may be on their way
        self._read_s, self._solar_w = -math.inf, 0.0
        self.restart()

    def restart(self) -> None:
        """Say that the battery has gone unread, so that its last power may be long past."""
        self.battery.clear()
        self._latest: _Measured | None = None
        self._jump_start: _Measured | None = None
        self._earlier_w = 0.0  # the estimate before the latest reading
        self._jumps: deque[tuple[_Measured, _Measured]] = deque(maxlen=2 * len(DELAYS_S))

    def note_battery(self, read_s: float, battery_w: float, solar_w: float) -> None:
        if self.battery:
            # Sun that goes straight into the battery changes the house, unseen by the meter.
            sun_w, moved_w = solar_w - self._solar_w, battery_w - self.battery.latest
            self._earlier_w -= clamp(sun_w, min(moved_w, 0), max(moved_w, 0))
        self._read_s, self._solar_w = read_s, solar_w
        self.battery.add(read_s, battery_w)
        if self._commands and abs(self._commands.latest - battery_w) <= REACHED_W:
            self._commands.clear()

    def note_command(self, now_s: float, expected_w: float | None) -> None:
        """What the battery's reading should come to, or None if it will not follow a command."""
        if expected_w is None:
            self._commands.clear()
        else:
            self._commands.add(now_s, expected_w)

    @property
    def settled(self) -> bool:
        """Whether the latest reading of the meter is sure to show the battery's present power."""
        if self._latest is None:
            return False
        return self.battery.spread(self._latest.first_s - self.delay.most_s) <= STEADY_W

    def may_have_followed(self, moved_w: float) -> bool:
        """Whether the meter has made a jump that way which has yet to be looked into."""
        return any((after.watts - before.watts) * moved_w > 0 for before, after in self._jumps)

    def believe(self, load_w: float) -> None:
        """Start from this, where more is known than the meter shows. The meter still bounds it."""
        self._earlier_w = load_w

    def load_w(self, meter_w: float, heard_s: float) -> float:
        """The estimate, given the meter's latest reading. Note the battery's first."""
        latest = self._latest
        if latest is None or heard_s != latest.heard_s:
            repeated = latest is not None and meter_w == latest.watts
            first_s = max(latest.first_s, heard_s - REPEAT_S) if latest and repeated else heard_s
            self._latest = _Measured(meter_w, first_s, heard_s)
            if latest:  # more is known of the battery by now than when that reading came
                self._earlier_w = self._allowed_w(latest)
                self._look_for_jump(latest, self._latest)
            else:
                self.believe(meter_w - self.battery.latest)
        while self._jumps and self._is_known(self._jumps[0][1]):
            if self.delay.explains(*self._jumps.popleft(), self.battery):
                self.followed_s = heard_s
        assert self._latest is not None
        return self._allowed_w(self._latest)

    def _look_for_jump(self, before: _Measured, after: _Measured) -> None:
        """A slow inverter spreads its jump over several readings."""
        start = self._jump_start
        if (
            start is None
            or after.heard_s - start.heard_s > JUMP_S
            or abs(after.watts - before.watts) >= JUMP_W
        ):
            start = self._jump_start = before
        if abs(after.watts - start.watts) >= JUMP_W:
            self._jumps.append((start, after))
            self._jump_start = None

    def _is_known(self, meter: _Measured) -> bool:
        """Whether the battery has been read since the last moment that the meter may show."""
        return self._read_s >= meter.heard_s - self.delay.least_s - 1

    def _allowed_w(self, meter: _Measured) -> float:
        delay = self.delay
        possible_w = self.battery.between(
            meter.first_s - delay.most_s, meter.heard_s - delay.least_s
        )
        if self._commands and not self._is_known(meter):
            possible_w += self._commands.between(self._read_s - self._lag_s)
        return clamp(self._earlier_w, meter.watts - max(possible_w), meter.watts - min(possible_w))
