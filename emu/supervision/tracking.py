"""Whether the battery does as it is told, and the command that makes it do what is wanted."""

import math
from enum import Enum, auto
from statistics import fmean

from emu.clamp import clamp
from emu.control.estimator import SocRange
from emu.control.limits import NEGLIGIBLE_W
from emu.supervision.memory import Trail

CONFIRM_S = 5  # how long a difference must last without shrinking
PROGRESS_W = 50  # so a ramp of 10 W a second still counts as an answer
LEAST_SHARE, MOST_SHARE = 0.5, 1.25  # of a command; batteries derate, and some measure DC
TRIM_SHARE, TRIM_W = 0.15, 60  # the most that is made up for. Beyond it, the battery falls short
MIRROR_SHARE = 0.15  # how near to the opposite of a command a wrong sign comes
# Beyond these, a battery may taper off or keep a reserve of its own.
NEARLY_EMPTY_PCT, NEARLY_FULL_PCT = 20, 90
STEADY_SHARE, STEADY_S, SMALL_W = 0.05, 12, 300
CUT_S, CUT_W, SHORT_W = 0.9, 200, 100
OWED_WS = 80  # the energy that a small change of the set point must come to before it is written


class Deviation(Enum):
    SHORT = auto()  # the battery follows, but only in part
    CURTAILS = auto()  # and the panels are cut by the rest
    IDLE = auto()  # it does next to nothing
    OFF_TARGET = auto()  # it does something else
    REVERSED = auto()  # it has moved to the opposite of the command


class Trim:
    """Makes up for an inverter that gives, or reports, a little more or less than its command.

    Without it the meter would stay off its target by a share of the load.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._gains = {False: 1.0, True: 1.0}  # to discharge, and to charge
        self._offset_w = 0.0
        self.interrupt()

    def interrupt(self) -> None:
        self._steady: list[tuple[float, float, float]] = []  # when, the command, and the battery

    def command_w(self, wanted_w: float) -> float:
        if abs(wanted_w) <= abs(self._offset_w):
            return wanted_w
        return (wanted_w - self._offset_w) / self._gains[wanted_w > 0]

    def learn(self, read_s: float, commands_w: list[float], battery_w: float) -> None:
        """From spells of steady commands. A small one tells the offset, a large one the gain."""
        size_w, spread_w = abs(commands_w[-1]), max(commands_w) - min(commands_w)
        if size_w < TRIM_W or spread_w > NEGLIGIBLE_W + STEADY_SHARE * size_w:
            self.interrupt()
            return
        self._steady.append((read_s, commands_w[-1], battery_w))
        if read_s - self._steady[0][0] < STEADY_S:
            return
        _, command_w, battery_w = map(
            fmean, zip(*self._steady[len(self._steady) // 2 :], strict=True)
        )
        self.interrupt()
        if abs(battery_w) < NEGLIGIBLE_W:  # it sleeps, or ignores so small a command
            return
        gain = self._gains[command_w > 0]
        surprise_w = battery_w - gain * command_w - self._offset_w
        if abs(surprise_w) > max(spread_w / 2, NEGLIGIBLE_W / 5):
            share = surprise_w / (command_w**2 + SMALL_W**2)
            self._gains[command_w > 0] = clamp(
                gain + share * command_w, 1 - TRIM_SHARE, 1 + TRIM_SHARE
            )
            self._offset_w = clamp(self._offset_w + share * SMALL_W**2, -TRIM_W, TRIM_W)


class DeadBand:
    """Spares the inverter a write for each flicker of the load. The mean stays right."""

    def __init__(self) -> None:
        self._held_w = self._wanted_w = self._owed_ws = 0.0
        self._held_s = self._last_s = 0.0

    def held_w(self, now_s: float, wanted_w: float) -> float:
        self._owed_ws += (self._wanted_w - self._held_w) * (now_s - self._last_s)
        self._last_s, self._wanted_w = now_s, wanted_w
        if abs(wanted_w - self._held_w) > NEGLIGIBLE_W or not wanted_w:
            self._held_w = wanted_w
        elif abs(self._owed_ws) > OWED_WS:
            self._held_w += self._owed_ws / (now_s - self._held_s)  # the mean of what was wanted
        else:
            return self._held_w
        self._held_s, self._owed_ws = now_s, 0.0
        return self._held_w


class Tracking:
    """A command may take `answer_s` to begin to show in the readings."""

    def __init__(self, answer_s: float, rating_w: float) -> None:
        self.trim = Trim()
        self.tolerance_w = max(60.0, 0.03 * rating_w)
        self._answer_s = answer_s
        self._commands, self._solar = Trail(answer_s), Trail(answer_s)
        self._way = 0  # of the commands: 1 to charge, -1 to discharge
        self._before_w = 0.0  # the battery's power as the commands turned that way
        self.restart(math.inf)

    def restart(self, now_s: float) -> None:
        """The battery was not following emu's commands until now, and needs time to answer."""
        self.finding: Deviation | None = None
        self.shortfall_w = 0.0
        self.trim.interrupt()
        self._began_s = self._judged_s = now_s
        self._doubt: tuple[float, float, int] | None = (
            None  # since when, its power, and the way off
        )
        self._short = False  # of the latest command to charge
        self._asked_in_w: float | None = None  # the sun as that began, if it was steady
        self._flat: tuple[float, float] | None = None  # since when, and the battery's power

    def note_command(
        self, now_s: float, command_w: float, battery_w: float, sun_at_risk_w: float | None
    ) -> None:
        """`sun_at_risk_w` is the solar power, where this command may curtail it."""
        short = command_w > max(battery_w, 0) + SHORT_W
        if short != self._short:
            steady = not self._solar or self._solar.spread(now_s - CONFIRM_S) < SHORT_W
            self._short, self._asked_in_w = short, sun_at_risk_w if short and steady else None
        self._commands.add(now_s, command_w)
        way = 0 if abs(command_w) < self.tolerance_w else int(math.copysign(1, command_w))
        if way != self._way:
            self._way, self._before_w = way, battery_w

    def judge(
        self, read_s: float, battery_w: float, solar_w: float, soc: SocRange, may_curtail: bool
    ) -> Deviation | None:
        """What is wrong, given a reading of the battery and the time at which it was taken."""
        if read_s <= self._judged_s or not self._commands:
            return self.finding
        self._judged_s, was_short = read_s, self.finding is Deviation.SHORT
        self._solar.add(read_s, solar_w)
        if self._cuts_panels(read_s, battery_w, solar_w):
            self.finding = Deviation.CURTAILS
        elif read_s - self._began_s >= self._answer_s:
            self.finding = self._compare(read_s, battery_w, soc, may_curtail)
        if was_short and self.finding is None:
            self.trim.reset()  # it has learnt the battery's limit for the inverter's error
        return self.finding

    def _cuts_panels(self, read_s: float, battery_w: float, solar_w: float) -> bool:
        """Asked for more in steady sun, the battery stands still, and the sun falls instead.

        Each second of that cuts the panels further, so it cannot wait for the usual delays.
        """
        if self._asked_in_w is None or battery_w < -PROGRESS_W:
            self._flat = None
        elif self._flat is None or abs(battery_w - self._flat[1]) > PROGRESS_W:
            self._flat = (read_s, battery_w)
        else:
            return read_s - self._flat[0] >= CUT_S and solar_w < self._asked_in_w - CUT_W
        return False

    def _compare(
        self, read_s: float, battery_w: float, soc: SocRange, may_curtail: bool
    ) -> Deviation | None:
        commands_w = self._commands.between(read_s - self._answer_s)
        low_w, high_w = min(commands_w), max(commands_w)
        # Behind a set point at the grid or the AC port, a cloud's edge reaches the battery first.
        margin_w = self.tolerance_w + self._solar.spread(read_s - self._answer_s) / 2
        least_w = low_w * (1 - TRIM_SHARE if low_w > 0 else MOST_SHARE) - margin_w
        most_w = high_w * (1 - TRIM_SHARE if high_w < 0 else MOST_SHARE) + margin_w
        if least_w <= battery_w <= most_w:
            self._doubt, self.shortfall_w = None, 0.0
            self.trim.learn(read_s, commands_w, battery_w)
            return None

        self.trim.interrupt()
        toward = 1 if battery_w < least_w else -1
        if self._doubt is None or (battery_w - self._doubt[1]) * toward >= PROGRESS_W:
            self._doubt = (read_s, battery_w, toward)
        elif toward != self._doubt[2]:  # it has overshot, so its way back counts from here
            self._doubt = (self._doubt[0], battery_w, toward)
        if read_s - self._doubt[0] < CONFIRM_S:
            return Deviation.SHORT if self.finding is Deviation.SHORT else None

        asked_w = max(low_w, -high_w, 0.0)  # the least that all recent commands ask for
        given_w = battery_w if low_w > 0 else -battery_w
        if asked_w > given_w >= -self.tolerance_w and asked_w:
            self.shortfall_w = asked_w - max(given_w, 0.0)
            if low_w > 0 and may_curtail:
                return Deviation.CURTAILS
            # A cold battery may take any part of a charge. One that gives under half is at fault.
            weak = given_w > (self.tolerance_w if low_w > 0 else LEAST_SHARE * asked_w - margin_w)
            if (weak and given_w > self.tolerance_w) or may_decline(low_w, soc):
                return Deviation.SHORT
        if abs(battery_w) <= self.tolerance_w:
            return Deviation.IDLE
        mirrored = low_w * high_w > 0 and any(
            abs(battery_w + command_w) <= MIRROR_SHARE * abs(command_w) for command_w in commands_w
        )
        # An inverter that ignores commands may happen to be at the opposite, but was so before.
        moved = abs(battery_w - self._before_w) > self.tolerance_w
        return Deviation.REVERSED if mirrored and moved else Deviation.OFF_TARGET


def may_decline(power_w: float, soc: SocRange) -> bool:
    return soc[1] >= NEARLY_FULL_PCT if power_w > 0 else soc[0] <= NEARLY_EMPTY_PCT
