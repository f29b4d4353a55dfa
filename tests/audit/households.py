"""An invented household that keeps a diary, to hold the presence audit's readings against."""

from random import Random
from typing import NamedTuple

import numpy as np

from emu.series import History
from tests.support.homes import MIDNIGHT  # a Monday in January, in Europe/Zurich


class Household(NamedTuple):
    history: History
    getting_up_h: np.ndarray  # NaN on a day away
    bedtime_h: np.ndarray


def household(days, interval_s=900, away=(), solar_peak_w=0, seed=0):
    """Up at about 06:45 and out from 08:30 to 17:30; at weekends up at about 09:00, and in."""
    random = Random(seed)
    load_w = np.full((days + 1) * 1440, 60.0)
    solar_w = np.zeros((days, 1440))
    diary = np.full((2, days), np.nan)

    def use(day, from_h, hours, watts):
        load_w[round((day * 24 + from_h) * 60) : round((day * 24 + from_h + hours) * 60)] += watts

    fridge_h = 0
    while fridge_h < days * 24:
        use(0, fridge_h, random.uniform(0.2, 0.3), 90)
        fridge_h += random.uniform(0.6, 0.85)
    for day in range(days):
        sun = np.maximum(np.cos((np.arange(1440) / 60 - 12.5) / 5 * np.pi / 2), 0)
        solar_w[day, 450:1050] = sun[450:1050] * solar_peak_w * random.uniform(0.1, 1)
        if day in away:
            continue
        weekend = day % 7 >= 5
        up_h = random.gauss(9, 0.7) if weekend else random.gauss(6.75, 0.5)
        bed_h = random.gauss(23, 0.7)
        diary[:, day] = up_h, bed_h
        spells = [(up_h, bed_h)] if weekend else [(up_h, 8.5), (random.gauss(17.5, 0.5), bed_h)]
        for begin_h, end_h in spells:
            use(day, begin_h, end_h - begin_h, random.uniform(90, 200))
            for _ in range(round((end_h - begin_h) * 0.7)):
                use(day, random.uniform(begin_h, end_h - 0.1), 0.06, random.uniform(800, 2200))
        use(day, random.gauss(19, 0.6), random.uniform(0.3, 1), random.uniform(1200, 2500))
    start_s = MIDNIGHT + 60.0 * np.arange(days * 1440)
    history = History(
        (),
        start_s,
        start_s + 60,
        np.empty((len(start_s), 0)),
        load_w[: len(start_s)] - solar_w.ravel(),
        60,
        solar_w.ravel() if solar_peak_w else None,
    )
    return Household(history.means(interval_s), *diary)
