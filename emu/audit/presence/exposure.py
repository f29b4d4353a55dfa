"""Counting how many of the household's events still show on a meter with a battery behind it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emu.audit.presence import car
from emu.audit.presence.calendar import Calendar, Mask, mean, moving_mean, quantile
from emu.audit.presence.days_away import days_away
from emu.audit.presence.findings import Habit, Household, Shown
from emu.audit.presence.habits import habits, quiet_on_weekdays_h
from emu.audit.presence.net_meter import at_zero
from emu.audit.presence.routine import DailyRoutine, active_above_w, daytime, read_routine
from emu.series import Floats

JUMP_W = 100
UNUSUAL_H, SAME_TIME_H = 1, 0.5


@dataclass(frozen=True)
class LoadExposure:
    """All series are grids of the calendar."""

    calendar: Calendar
    read_w: Floats  # the load, less any solar power that has no readings
    solar_w: Floats  # both less any excluded load
    unknown: Mask  # where that is not the load

    @cached_property
    def load_w(self) -> Floats:
        return np.where(self.unknown, np.nan, self.read_w)

    @cached_property
    def routine(self) -> DailyRoutine:
        above_w = active_above_w(self.calendar, self.load_w)
        routine = read_routine(self.calendar, self.load_w, above_w)
        # The sun only lowers the meter, so a high reading is activity even where it shines.
        stirs = (self.unknown & (self.read_w > above_w[:, None]))[:, daytime(self.calendar)]
        return routine._replace(still=routine.still & (stirs.sum(axis=1) < self.calendar.per_hour))

    @cached_property
    def away(self) -> Mask:
        return days_away(self.calendar, self.routine)

    @cached_property
    def getting_up(self) -> dict[str, Habit]:
        return habits(self.calendar, self.routine, self.routine.getting_up_h, self.routine.rises)

    @cached_property
    def bedtime(self) -> dict[str, Habit]:
        return habits(self.calendar, self.routine, self.routine.bedtime_h, self.routine.falls)

    def household(self, sessions: Sequence[car.ChargingSession] = ()) -> Household:
        calendar, routine = self.calendar, self.routine
        return Household(
            getting_up=self.getting_up,
            bedtime=self.bedtime,
            quiet_on_weekdays_h=quiet_on_weekdays_h(calendar, routine, self.load_w),
            days_away=[calendar.date(day).isoformat() for day in np.flatnonzero(self.away)],
            days_judged=int(routine.judged.sum()),
            car=car.describe(calendar, sessions),
        )

    def jumps(self, meter_w: Floats) -> Shown:
        """The load's jumps that the meter repeats to within a third."""
        jumped, repeated = self.jump_grids(meter_w)
        return Shown(int(repeated.sum()), int(jumped.sum()))

    def uncovered(self, meter_w: Floats) -> Mask:
        """Where the battery is idle, or lets a jump through."""
        idle = at_zero(meter_w + self.solar_w - self.read_w)
        # A battery that holds the meter at zero idles for a moment as the sun overtakes the load.
        passing = at_zero(meter_w) & ~np.roll(idle, 1)
        return (idle & ~passing) | self.jump_grids(meter_w)[1]

    def events(self, meter_w: Floats) -> tuple[Shown, Shown, Shown]:
        """Unusual times of getting up, unusual bedtimes, and days away.

        The stranger reads the meter by its own night level and by the house's true one, and gets
        the better result.
        """
        calendar, truth = self.calendar, self.routine
        used_w = np.where(np.isnan(self.load_w), np.nan, meter_w + self.solar_w)
        visible_w = np.where(self._held(meter_w), np.nan, used_w)
        readings = [
            read_routine(calendar, visible_w, active_above_w(calendar, level_w))
            for level_w in (visible_w, self.load_w)
        ]
        suspects = [*(each.still for each in readings), *self._lowest_days(used_w)]
        return (
            self._unusual(
                self.getting_up, truth.getting_up_h, [each.getting_up_h for each in readings]
            ),
            self._unusual(self.bedtime, truth.bedtime_h, [each.bedtime_h for each in readings]),
            _best_of(self.away, suspects),
        )

    def jump_grids(self, meter_w: Floats) -> tuple[Mask, Mask]:
        """Where the load jumps, and where the meter repeats that."""
        jump_w, shown_w = (
            np.diff(each.ravel(), prepend=np.nan).reshape(each.shape)
            for each in (self.read_w, meter_w + self.solar_w)
        )
        jumped = np.abs(jump_w) >= JUMP_W
        repeated = np.abs(shown_w - jump_w) <= np.abs(jump_w) / 3
        return jumped, jumped & repeated & ~self._held(meter_w)

    def _held(self, meter_w: Floats) -> Mask:
        """Where a battery holds the meter at zero, so that it tells nothing."""
        return at_zero(meter_w) & ~at_zero(self.read_w - self.solar_w)

    def _lowest_days(self, used_w: Floats) -> list[Mask]:
        """As many days as were away, by least energy. A battery delays that, so try later too."""
        calendar, suspects = self.calendar, []
        for late in (0, 6 * calendar.per_hour, 12 * calendar.per_hour):
            mean_w = moving_mean(used_w.ravel(), -late, late + calendar.per_day - 1)
            mean_w = np.where(self.routine.judged, mean_w[:: calendar.per_day], np.nan)
            rank = np.argsort(np.argsort(mean_w - calendar.usual(mean_w)))
            suspects.append(rank < self.away.sum())
        return suspects

    def _unusual(self, usual: dict[str, Habit], true_h: Floats, readings_h: list[Floats]) -> Shown:
        unusual = np.zeros(len(true_h), dtype=bool)
        for kind, habit in usual.items():
            days = self.calendar.kinds_of_day[kind]
            unusual[days] = np.abs(true_h[days] - habit.usual_h) >= UNUSUAL_H
        return _best_of(unusual, [np.abs(each - true_h) <= SAME_TIME_H for each in readings_h])

    def clock_is_odd(self) -> bool:
        """Whether the sun peaks far from noon, or else the nights are busier than the evenings."""
        usual_w = quantile(self.read_w, 0.5)
        sun_w = np.nan_to_num(mean(self.solar_w) + np.maximum(-usual_w, 0))
        if sun_w.max() > JUMP_W:
            return not 9 <= self.calendar.hour[sun_w.argmax()] <= 16
        night_w, evening_w = (mean(usual_w[self.calendar.between(h, h + 4)]) for h in (1, 18))
        return bool(night_w > 1.5 * evening_w > 0)


def _best_of(events: Mask, attempts: list[Mask]) -> Shown:
    return Shown(max(int((events & found).sum()) for found in attempts), int(events.sum()))
