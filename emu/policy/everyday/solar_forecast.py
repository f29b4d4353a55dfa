"""The solar power to expect under a dull, a middling and a bright sky, from the last two weeks."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from emu.policy.everyday.load_forecast import BIN_S, BINS
from emu.saved import Figure, Memory, Saved, exactly
from emu.schedule import DAY_S
from emu.series import Floats

DAYS = 14
SKY_CHANCES = np.array([0.2, 0.3, 0.5])
# Of a forecast, under each sky. Their mean by the chances above is 1.
FORECAST_SHARES = np.array([0.65, 0.95, 1.17])
SKY_LASTS_S = 14 * 3600
SKY_LASTS_AT_NIGHT_S = 2 * 3600  # so that the evening says nothing of the morning
SKY_MEMORY_S = 2400
DUSK_SHARE = 0.05  # of the day's peak
NO_SUN_W = 20
CHECK_MEMORY_S, FAR_MORE, FAR_MORE_W = 2 * 3600, 3, 200


@dataclass
class SavedSolar(Saved, name="habits.solar"):
    past_w: Annotated[list[Figure], exactly(DAYS * BINS)]  # the oldest day first; -1 is unknown


class SolarForecaster:
    """Goes by UTC, since the sun ignores summer time."""

    def __init__(self) -> None:
        # Each half hour has a ring of its own, so a gap costs no day.
        self._past_w = np.full((DAYS, BINS), np.nan)
        self._count = [0] * BINS
        self._bin = -1  # being watched, counted from 1970
        self._energy_ws = self._watched_s = 0.0

    def observe(self, wall_s: float, duration_s: float, solar_w: float) -> None:
        """`wall_s` lies within the interval, which is no longer than a half hour."""
        number = int(wall_s // BIN_S)
        at = number % BINS
        if number != self._bin:
            self._bin, self._energy_ws, self._watched_s = number, 0.0, 0.0
            self._count[at] += 1
        self._energy_ws += solar_w * duration_s
        self._watched_s += duration_s
        self._past_w[(self._count[at] - 1) % DAYS, at] = self._energy_ws / self._watched_s

    def forecast_w(self, wall_s: Floats, given_w: Floats) -> Floats:
        """By slot and sky; with no sun, one sky. `given_w` is a service's forecast, or NaN."""
        past_w = np.nan_to_num(self._past_w)
        seen = np.isfinite(self._past_w)
        # The second best is a clear sky, without the flash at a cloud's edge.
        clear_w = np.sort(past_w, axis=0)[-2 if max(self._count) > 4 else -1]
        given_w = given_w[:, None] * FORECAST_SHARES
        if clear_w.max() < NO_SUN_W:
            given_w = np.nan_to_num(given_w)
            return given_w if given_w.any() else np.zeros((len(wall_s), 1))
        bright = clear_w > 0.25 * clear_w.max()
        daylight = seen & bright
        clearness = past_w / np.maximum(clear_w, 1)
        days = daylight.any(axis=1)
        daily = (past_w * daylight).sum(axis=1)[days] / (clear_w * daylight).sum(axis=1)[days]
        # A sky that lasts for hours varies more than whole days do, and less than half hours.
        shares = 0.8 * _sky_means(clearness[daylight]) + 0.2 * _sky_means(daily)
        # The shape is the mean day's, which knows of fog each morning or of clouds each afternoon.
        mean_w = past_w.clip(0).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        shape_w = mean_w * clear_w[bright].sum() / mean_w[bright].sum()
        own_w = shape_w[(wall_s % DAY_S // BIN_S).astype(np.intp), None] * shares
        return np.asarray(np.where(np.isnan(given_w), own_w, given_w))

    def past_days_w(self) -> Floats:
        """By day and half hour, the oldest first. What was not watched is that time's mean."""
        past_w = self._in_order_w()
        seen = np.isfinite(past_w)
        mean_w = np.nansum(past_w, axis=0) / np.maximum(seen.sum(axis=0), 1)
        return np.asarray(np.where(seen, past_w, mean_w).clip(0))

    def _in_order_w(self) -> Floats:
        rings = [np.roll(self._past_w[:, at], -self._count[at]) for at in range(BINS)]
        return np.column_stack(rings)

    def remember(self) -> Memory:
        past_w = self._in_order_w()
        if not np.nan_to_num(past_w).any():
            return {}
        return SavedSolar(np.nan_to_num(past_w, nan=-1).round().ravel().tolist()).memory()

    def recall(self, memory: Memory) -> None:
        if saved := SavedSolar.within(memory):
            saved_w = np.array(saved.past_w)
            self._past_w = np.where(saved_w < 0, np.nan, saved_w).reshape(DAYS, BINS)
            self._count, self._bin = [DAYS] * BINS, -1


class ForecastCheck:
    """Sets a service's solar forecast aside for a day once the panels give far more than it says.

    Less than it says is no evidence, since the inverter may be curtailing.
    """

    def __init__(self) -> None:
        self._seen_w = self._forecast_w = 0.0
        self._aside_for_s = 0.0
        self._has_reading = True

    @property
    def cause(self) -> str:
        """Why the forecast is not to be used, if so."""
        if not self._has_reading:  # the load that emu learns then has the sun in it already
            return "it is not used, as emu has no reading of the panels. Set solar.source"
        if self._aside_for_s > 0:
            return "the panels give far more than it says, so emu goes by the sun it has measured"
        return ""

    def observe(self, duration_s: float, solar_w: float | None, forecast_w: float) -> None:
        self._has_reading = solar_w is not None
        self._aside_for_s -= duration_s
        if solar_w is None or math.isnan(forecast_w):
            return
        gain = -math.expm1(-duration_s / CHECK_MEMORY_S)
        self._seen_w += gain * (solar_w - self._seen_w)
        self._forecast_w += gain * (forecast_w - self._forecast_w)
        if self._seen_w > FAR_MORE * self._forecast_w + FAR_MORE_W:
            self._aside_for_s = DAY_S


def _sky_means(values: Floats) -> Floats:
    """The means of the dullest, the middling and the brightest of these."""
    edges = np.r_[0, np.cumsum(SKY_CHANCES)] * len(values)
    totals = np.interp(edges, np.arange(len(values) + 1), np.r_[0, np.cumsum(np.sort(values))])
    return np.asarray(np.diff(totals) / np.diff(edges))


def sky_transitions(solar_w: Floats, slot_s: float) -> Floats:
    """The chance of each sky in the next slot, by slot and present sky."""
    skies = solar_w.shape[1]
    if skies == 1:
        return np.ones((len(solar_w), 1, 1))
    day = solar_w[:, -1] > DUSK_SHARE * solar_w.max()
    stays = np.exp(-slot_s / np.where(day, SKY_LASTS_S, SKY_LASTS_AT_NIGHT_S))[:, None, None]
    return np.asarray(stays * np.eye(skies) + (1 - stays) * SKY_CHANCES)


class Clearness:
    """Today's sky, from the last hours' solar power beside what each sky would have given."""

    def __init__(self) -> None:
        self._seen_w = 0.0
        self._expected_w = np.zeros(len(SKY_CHANCES))

    def observe(self, duration_s: float, solar_w: float, expected_w: Floats) -> None:
        gain = -math.expm1(-duration_s / SKY_MEMORY_S)
        self._seen_w += gain * (solar_w - self._seen_w)
        self._expected_w += gain * (expected_w - self._expected_w)

    def chances(self, peak_w: Floats) -> Floats:
        """`peak_w` is each sky's most in the day. In the dark, the usual chances hold."""
        if len(peak_w) == 1:
            return np.ones(1)
        dull_w, middling_w, bright_w = self._expected_w.tolist()
        if self._seen_w < middling_w:
            share = min((middling_w - self._seen_w) / max(middling_w - dull_w, 1), 1)
            seen = [share, 1 - share, 0]
        else:
            share = min((self._seen_w - middling_w) / max(bright_w - middling_w, 1), 1)
            seen = [0, 1 - share, share]
        trust = bright_w / (bright_w + DUSK_SHARE * peak_w[-1] + 1)
        return np.asarray(trust * np.array(seen) + (1 - trust) * SKY_CHANCES)
