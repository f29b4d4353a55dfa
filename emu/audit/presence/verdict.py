"""Whether emu would hide more than the battery does today, beyond what chance would give."""

from typing import NamedTuple

import numpy as np

from emu.audit.presence.calendar import Calendar, mean
from emu.audit.presence.evidence import range_of, resamplings
from emu.audit.presence.exposure import LoadExposure
from emu.audit.presence.findings import Doubt, Verdict
from emu.series import Floats

CLEAR_GAIN, LARGE_GAIN = 0.1, 0.3  # in leak, or in the share of jumps that show
LITTLE_GAIN = 0.2  # the whole range lies above this for a large gain, and within it for a small one
LEAST_JUMPS = 10
LEAST_ACTIVE_SHARE = 0.03  # three quarters of an hour a day
PEAK_RISE_SHARE, PEAK_RISE_W = 0.15, 400
WHOLE_MONTH_DAYS = 14


class Judgement(NamedTuple):
    verdict: Verdict
    doubt: Doubt | None = None


def by_gain(gains: Floats | None) -> Judgement:
    """`gains` has the gain over all days, and then over each resampling of them."""
    if gains is None:
        return Judgement("cannot_tell", "too_few_readings")
    low, high = range_of(gains)
    if gains[0] >= LARGE_GAIN and low >= LITTLE_GAIN:
        return Judgement("hides_much_more")
    if gains[0] >= CLEAR_GAIN and low > 0:
        return Judgement("hides_more")
    if gains[0] <= -CLEAR_GAIN and high < 0:
        return Judgement("shows_more")
    if max(-low, high) < LITTLE_GAIN:
        return Judgement("adds_little")
    return Judgement("cannot_tell", "within_chance")


def gains_in_jumps(exposure: LoadExposure, today_w: Floats, emu_w: Floats) -> Floats | None:
    """By the day, or by its quarters where there are too few days to resample."""
    (jumped, today), (_, emu) = exposure.jump_grids(today_w), exposure.jump_grids(emu_w)
    if jumped.sum() < LEAST_JUMPS:
        return None
    parts = exposure.calendar.days * (4 if exposure.calendar.days < 14 else 1)
    counts = np.array([each.reshape(parts, -1).sum(axis=1) for each in (jumped, today, emu)])
    of, shown_today, shown_with_emu = counts @ resamplings(parts).T
    return np.asarray((shown_today - shown_with_emu) / np.maximum(of, 1))


def hardly_stirs(exposure: LoadExposure) -> bool:
    """Then there is no day to hide, and scores would be those of a few blips."""
    jumps = exposure.jumps(exposure.read_w).of / np.isfinite(exposure.read_w).sum()
    # Each blip is two jumps.
    return bool(max(mean(exposure.routine.active.ravel()), jumps / 2) < LEAST_ACTIVE_SHARE)


def monthly_peaks_w(calendar: Calendar, meter_w: Floats) -> Floats:
    """The mean over the months of the highest import, and of the second highest."""
    months = [meter_w[days][np.isfinite(meter_w[days])].clip(0) for days in calendar.months()]
    enough = min(WHOLE_MONTH_DAYS * calendar.per_day, max(map(len, months)))
    return np.asarray(np.mean([np.sort(m)[[-1, -2]] for m in months if len(m) >= enough], axis=0))


def peak_rises(today_w: Floats, emu_w: Floats) -> bool:
    """Of two meters' `monthly_peaks_w`. It must hold without each month's highest reading too."""
    return bool((emu_w - today_w >= np.maximum(PEAK_RISE_W, PEAK_RISE_SHARE * today_w)).all())
