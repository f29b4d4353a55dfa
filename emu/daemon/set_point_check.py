"""Whether the battery does as it is told, allowing for lag, ramps and a full or empty battery."""

import math
from enum import Enum, auto

from emu.daemon.load_estimate import Recent

CONFIRM_S = 5  # how long a difference must last without shrinking
PROGRESS_W = 50  # so a ramp of 10 W a second still counts as an answer
LEAST_SHARE, MOST_SHARE = 0.5, 1.25  # of a command; batteries derate, and some measure DC
SHORT_SHARE = 0.8  # a battery that gives less of a command lets the rest show
MIRROR_SHARE = 0.15  # how near to the opposite of a command a wrong sign comes
# Beyond these, a battery may taper off or keep a reserve of its own.
NEARLY_EMPTY_PCT, NEARLY_FULL_PCT = 20, 90


class Finding(Enum):
    IDLE = auto()  # the battery does next to nothing
    OFF_TARGET = auto()  # it does something else
    REVERSED = auto()  # it has moved to the opposite of the command


class SetPointCheck:
    """Watches one spell of control. A command may take `answer_s` to show in the readings."""

    def __init__(self, answer_s: float, rating_w: float) -> None:
        self.shortfall_w = 0.0  # of a battery that follows, but only in part
        self._answer_s = answer_s
        self.tolerance_w = max(60.0, 0.03 * rating_w)
        self._commands = Recent()
        self._solar = Recent()
        self._began_s = math.inf
        self._way = 0  # of the commands: 1 to charge, -1 to discharge
        self._before_w = 0.0  # the battery's power as the commands turned that way
        self._doubt: tuple[float, float] | None = None  # since when, and the battery's power then
        self._toward = 0  # the commands, from where the battery was last in doubt
        self._held_meter = False
        self._passed_s = -math.inf

    def note_command(self, now_s: float, command_w: float, battery_w: float) -> None:
        self._began_s = min(self._began_s, now_s)
        self._commands.add(now_s, command_w)
        way = 0 if abs(command_w) < self.tolerance_w else int(math.copysign(1, command_w))
        if way != self._way:
            self._way, self._before_w = way, battery_w

    def note_solar(self, now_s: float, solar_w: float) -> None:
        self._solar.add(now_s, solar_w)
        self._solar.forget_before(now_s - self._answer_s)

    def note_meter_held(self) -> None:
        """The meter is where the inverter holds it, so the battery is right at any power."""
        self._doubt, self.shortfall_w, self._held_meter = None, 0.0, True

    def note_grid_withdrawn(self, now_s: float) -> None:
        """An inverter that held the meter may be far from the command, and needs time to answer."""
        if self._held_meter:
            self._began_s, self._doubt, self._held_meter = now_s, None, False

    def judge(self, read_s: float, battery_w: float, soc_pct: float) -> Finding | None:
        """What is wrong, given a reading of the battery and the time at which it was taken."""
        # More commands only widen the range that a reading has passed.
        if read_s - self._began_s < self._answer_s or read_s == self._passed_s:
            return None
        self._commands.forget_before(read_s - self._answer_s)
        commands_w = self._commands.values()
        low_w, high_w = min(commands_w), max(commands_w)
        asked_w = max(low_w, -high_w, 0.0)  # the least that all recent commands ask for
        short_w = asked_w - max(0.0, battery_w if low_w > 0 else -battery_w)
        noticeable = short_w > max(self.tolerance_w, (1 - SHORT_SHARE) * asked_w)
        self.shortfall_w = short_w if noticeable else 0.0
        least_w = low_w * (LEAST_SHARE if low_w > 0 else MOST_SHARE)
        most_w = high_w * (LEAST_SHARE if high_w < 0 else MOST_SHARE)
        if soc_pct >= NEARLY_FULL_PCT:
            least_w = min(least_w, 0.0)
        if soc_pct <= NEARLY_EMPTY_PCT:
            most_w = max(most_w, 0.0)

        # Behind a set point at the grid or the AC port, a cloud's edge reaches the battery first.
        solar_w = self._solar.values() or [0.0]
        margin_w = self.tolerance_w + (max(solar_w) - min(solar_w)) / 2
        if least_w - margin_w <= battery_w <= most_w + margin_w:
            self._doubt, self._passed_s = None, read_s
            return None
        toward = 1 if battery_w < least_w else -1
        if self._doubt is None or (battery_w - self._doubt[1]) * toward >= PROGRESS_W:
            self._doubt = (read_s, battery_w)
        elif toward != self._toward:  # it has overshot, so its way back counts from here
            self._doubt = (self._doubt[0], battery_w)
        self._toward = toward
        if read_s - self._doubt[0] < CONFIRM_S:
            return None
        if abs(battery_w) <= self.tolerance_w:
            return Finding.IDLE
        mirrored = low_w * high_w > 0 and any(
            abs(battery_w + command_w) <= MIRROR_SHARE * abs(command_w) for command_w in commands_w
        )
        # An inverter that ignores commands may happen to be at the opposite, but was so before.
        moved = abs(battery_w - self._before_w) > self.tolerance_w
        return Finding.REVERSED if mirrored and moved else Finding.OFF_TARGET
