"""The household's load by the local time of day and of the week: its mean and spread."""

import math
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

import numpy as np

from emu.saved import Amount, Figure, Memory, Saved, exactly
from emu.schedule import DAY_S
from emu.series import Floats

BIN_S = 1800
BINS = DAY_S // BIN_S
MEMORY_DAYS = 10  # long enough to average a week's rhythm, short enough to follow the seasons
READY_DAYS = 2
# A hot spell or a visit lasts for days, so part of the last day's departure from the mean is kept.
RECENT_SHARE = 0.5
MEDIAN_PACE = 0.5  # of the load, by which its running median can move in a day
LEAST_UNCERTAINTY = 0.02
# The week's rhythm is seen seven times less often, so it is kept coarser, longer and in part.
WEEK_S, BLOCK_S = 7 * DAY_S, 4 * 3600
BLOCKS = WEEK_S // BLOCK_S
MEMORY_WEEKS, WEEKLY_SHARE = 7, 0.9


@dataclass
class SavedLoad(Saved, name="habits.load"):
    watched_s: Annotated[list[Amount], exactly(BINS)]
    active_s: Annotated[list[Amount], exactly(BINS)]
    mean_w: Annotated[list[Figure], exactly(BINS)]
    rms_w: Annotated[list[Amount], exactly(BINS)]
    median_w: Figure | None = None
    recent_w: Figure = 0.0
    weekly_w: Annotated[list[Figure], exactly(BLOCKS)] = field(
        default_factory=lambda: [0.0] * BLOCKS
    )

    def later_by(self, shift_s: float) -> "SavedLoad":
        """The same habits, on a clock that is so far ahead."""
        day = (self.watched_s, self.active_s, self.mean_w, self.rms_w)
        watched_s, active_s, mean_w, rms_w = np.roll(day, round(shift_s / BIN_S), 1).tolist()
        weekly_w = np.roll(self.weekly_w, round(shift_s / BLOCK_S)).tolist()
        return SavedLoad(watched_s, active_s, mean_w, rms_w, self.median_w, self.recent_w, weekly_w)


class LoadForecast(NamedTuple):
    mean_w: Floats
    spread_w: Floats  # the standard deviation
    uncertainty: Floats  # how hard it is to guess whether the household is active; 1 on average


class LoadForecaster:
    def __init__(self) -> None:
        # For each half hour, with older days fading: seconds watched, and the sums of W and W²;
        # and the seconds in which the load was above its median.
        self._watched_s = [0.0] * BINS
        self._sum = [0.0] * BINS
        self._squares = [0.0] * BINS
        self._active_s = [0.0] * BINS
        self._recent_w = 0.0  # above the mean
        self._weekly_w = [0.0] * BLOCKS  # likewise, in each block of the week
        self._median_w: float | None = None

    @property
    def days(self) -> float:
        """How much has been watched. It levels off at `MEMORY_DAYS`."""
        return sum(self._watched_s) / DAY_S

    @property
    def ready(self) -> bool:
        return self.days >= MEMORY_DAYS * -math.expm1(-READY_DAYS / MEMORY_DAYS)

    def observe(self, local_s: float, duration_s: float, load_w: float) -> None:
        """`local_s` lies within the interval, which is no longer than a half hour."""
        at = int(local_s % DAY_S // BIN_S)
        if self._watched_s[at] > BIN_S:
            surprise_w = load_w - self._sum[at] / self._watched_s[at]
            self._recent_w += (surprise_w - self._recent_w) * duration_s / DAY_S
            block, gain = int(local_s % WEEK_S // BLOCK_S), duration_s / (MEMORY_WEEKS * BLOCK_S)
            self._weekly_w[block] += (surprise_w - self._weekly_w[block]) * gain
        kept = 1 - duration_s / (MEMORY_DAYS * BIN_S)
        self._watched_s[at] = kept * self._watched_s[at] + duration_s
        self._sum[at] = kept * self._sum[at] + duration_s * load_w
        self._squares[at] = kept * self._squares[at] + duration_s * load_w**2
        median_w = load_w if self._median_w is None else self._median_w
        active = load_w > median_w
        self._active_s[at] = kept * self._active_s[at] + duration_s * active
        step_w = MEDIAN_PACE * max(abs(median_w), 100) * duration_s / DAY_S
        self._median_w = median_w + (step_w if active else -step_w)

    def unusual_activity(self, local_s: float, load_w: float) -> float:
        """1 if this load is above the median, else 0, less the mean of that at this time of day."""
        if self._median_w is None:
            return 0.0
        at = int(local_s % DAY_S // BIN_S)
        near = (at - 1, at, (at + 1) % BINS)
        active_s = sum(self._active_s[each] for each in near)
        watched_s = sum(self._watched_s[each] for each in near)
        return (load_w > self._median_w) - (active_s + 1) / (watched_s + 2)

    def forecast(self, local_s: Floats) -> LoadForecast:
        """For these times on the local clock. Call it only once `ready`."""
        watched_s, total = np.array(self._watched_s), np.array(self._sum)
        overall_w = total.sum() / watched_s.sum()
        # A second of the overall mean stands in for a time of day that was never watched.
        mean_w = (total + overall_w) / (watched_s + 1)
        variance = np.array(self._squares) / (watched_s + 1) - mean_w**2
        # A few days understate the spread, so the spread over the day counts as one more.
        overall = sum(self._squares) / watched_s.sum() - overall_w**2
        variance = (watched_s * variance + BIN_S * overall) / (watched_s + BIN_S)
        size_w = np.abs(mean_w)
        mean_w += size_w * max(RECENT_SHARE * self._recent_w / max(size_w.mean(), 1), -1.0)
        active = _blurred((np.array(self._active_s) + 1) / (watched_s + 2), 1)
        uncertainty = np.maximum(active * (1 - active), LEAST_UNCERTAINTY)
        by_bin = (
            _blurred(mean_w, 1),
            np.sqrt(_blurred(variance, 2).clip(0)),
            uncertainty / uncertainty.mean(),
        )
        at = (local_s % DAY_S // BIN_S).astype(np.intp)
        day = LoadForecast(*(each[at] for each in by_bin))
        # The week fades more slowly than the day, so it may take away a load that has since gone.
        lowest_w = float(by_bin[0].min())
        floor_w = lowest_w - abs(lowest_w) / 2
        return day._replace(mean_w=np.maximum(day.mean_w + self._weekdays_w(local_s), floor_w))

    def _weekdays_w(self, local_s: Floats) -> Floats:
        """What these times of the week use beyond the same hours of other days."""
        by_day_w = np.reshape(self._weekly_w, (7, -1))
        odd_w = WEEKLY_SHARE * (by_day_w - by_day_w.mean(axis=0)).ravel()
        middles_s = (np.arange(BLOCKS) + 0.5) * BLOCK_S
        return np.asarray(np.interp(local_s, middles_s, odd_w, period=WEEK_S))

    def remember(self) -> Memory:
        watched_s = np.maximum(self._watched_s, 1e-9)
        return SavedLoad(
            watched_s=np.round(self._watched_s).tolist(),
            active_s=np.round(self._active_s).tolist(),
            mean_w=np.round(self._sum / watched_s, 1).tolist(),
            rms_w=np.round(np.sqrt(self._squares / watched_s), 1).tolist(),
            median_w=None if self._median_w is None else round(self._median_w, 1),
            recent_w=round(self._recent_w, 1),
            weekly_w=np.round(self._weekly_w, 1).tolist(),
        ).memory()

    def recall(self, memory: Memory) -> None:
        if saved := SavedLoad.within(memory):
            self._watched_s, self._active_s = saved.watched_s, saved.active_s
            self._median_w, self._recent_w = saved.median_w, saved.recent_w
            self._sum = np.multiply(saved.watched_s, saved.mean_w).tolist()
            self._squares = np.multiply(saved.watched_s, np.square(saved.rms_w)).tolist()
            self._weekly_w = saved.weekly_w


def _blurred(by_bin: Floats, width_bins: float) -> Floats:
    """People do not keep their habits to the half hour."""
    apart = np.abs(np.arange(BINS)[:, None] - np.arange(BINS))
    weights = np.exp(-0.5 * (np.minimum(apart, BINS - apart) / width_bins) ** 2)
    return np.asarray((weights * by_bin).sum(axis=1) / weights.sum(axis=1))
