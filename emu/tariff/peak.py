"""The month's peak of import, as a peak tariff counts it."""

from datetime import date, timedelta

from emu.config.tariff import PeakConfig
from emu.schedule import DAY_S, Schedule, month_of

LONGEST_S = 3 * 3600  # a step that is longer is a gap, and says nothing of the intervals in it
UNSET_CLOCK_S = 1e9  # a start in 1970 or 2000 must not end the month
FIRST_DAY = date(1970, 1, 1)


class MonthPeak:
    """Each day's highest interval counts, and the month's peak is the mean of the highest days."""

    def __init__(self, tariff: PeakConfig, schedule: Schedule) -> None:
        self.tariff = tariff
        self.month = -1  # from January 1970
        self._schedule = schedule
        self._days_w: dict[int, float] = {}
        self._interval, self._interval_ws = -1, 0.0
        self._held: tuple[float, float] | None = None  # the last reading, and its time

    @property
    def peak_w(self) -> float:
        """The least that the month's peak can still come to."""
        return sum(self._highest_w()) / self.tariff.days

    def read(self, wall_s: float, meter_w: float | None) -> None:
        """Take a reading, which holds until the next."""
        if self._held:
            self.add(wall_s, wall_s - self._held[0], self._held[1])
        self._held = None if meter_w is None else (wall_s, meter_w)

    def pause(self) -> None:
        self._held = None

    def add(self, end_s: float, duration_s: float, import_w: float) -> float:
        """Count a steady import that lasted until `end_s`. Returns what that adds to the bill."""
        cost, interval_s = 0.0, self.tariff.interval_s
        at_s = end_s - duration_s if duration_s <= LONGEST_S and end_s > UNSET_CLOCK_S else end_s
        while at_s < end_s:
            interval, into_s = divmod(self._schedule.local_s(at_s), interval_s)
            length_s = min(end_s - at_s, max(interval_s - into_s, 1e-3))
            day = int(interval * interval_s // DAY_S)
            # Numbered by its start in Unix time, so that an hour that the clock repeats is two.
            if (number := round((at_s - into_s) / 60)) != self._interval:
                self._interval, self._interval_ws = number, 0.0
                if (month := month_of(day)) != self.month:
                    self.month, self._days_w = month, {}
                    cost += self.tariff.cost(0)
            self._interval_ws += max(import_w, 0.0) * length_s
            if (mean_w := self._interval_ws / interval_s) > self._days_w.get(day, 0.0):
                before_w, self._days_w[day] = self.peak_w, mean_w
                cost += self.tariff.cost(self.peak_w) - self.tariff.cost(before_w)
            at_s += length_s
        return cost

    def allowed_w(self, peak_w: float) -> float | None:
        """The import on all days to come that keeps the month within this peak, if any does."""
        if self.peak_w > peak_w:
            return None
        days, highest_w = self.tariff.days, self._highest_w()
        return min((days * peak_w - sum(highest_w[:kept])) / (days - kept) for kept in range(days))

    def _highest_w(self) -> list[float]:
        return sorted(self._days_w.values(), reverse=True)[: self.tariff.days]

    def remember(self) -> dict[date, float]:
        """Each day that counts, and its highest power."""
        days = sorted(self._days_w.items(), key=lambda day: -day[1])[: self.tariff.days]
        return {FIRST_DAY + timedelta(day): round(watts, 1) for day, watts in days}

    def recall(self, days_w: dict[date, float]) -> None:
        self._days_w = {(day - FIRST_DAY).days: watts for day, watts in days_w.items()}
        self.month = month_of(max(self._days_w)) if self._days_w else -1
