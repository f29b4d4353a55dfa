"""Invented sun for a roof in central Europe, and hourly prices that follow it."""

import math
from datetime import date
from random import Random

import numpy as np

from emu.clamp import clamp
from emu.series import Floats

LATITUDE, TILT = math.radians(47), math.radians(30)  # of a roof that faces south
CLEAR_SHARE = 0.95  # of its peak power that an array gives in full sun, but for the haze
OVERCAST_SHARE = 0.15
CLOUD_H = 0.25  # how long a cloud or a gap lasts
FEES, MARGIN = 0.2, 0.01  # per kWh: added for import, and taken off for export

# The wholesale price of a dull day, at some hours of the clock.
_PRICES = {0: 0.08, 4: 0.06, 8: 0.13, 13: 0.09, 16: 0.11, 19: 0.18, 22: 0.11, 24: 0.08}


def sunshine(day: date, seed: int) -> float:
    """From 0 for an overcast day to 1 for a clear one. Like days tend to follow each other."""
    fronts = [Random(f"{seed} {day.toordinal() - ago} weather").gauss(0, 1) for ago in range(3)]
    return clamp(0.6 + 0.22 * sum(fronts), 0, 1)


def solar_share(day: date, seed: int, solar_hours: Floats) -> Floats:
    """The array's power as a share of its peak, at these hours of a clock with noon at 12."""
    declination = math.radians(23.4) * math.sin(2 * math.pi * (day.timetuple().tm_yday - 81) / 365)

    def facing(latitude: float) -> Floats:
        turned = np.cos(np.radians(15 * (solar_hours - 12)))
        level = math.sin(latitude) * math.sin(declination)
        return np.maximum(level + math.cos(latitude) * math.cos(declination) * turned, 0)

    height = facing(LATITUDE)
    clear = CLEAR_SHARE * facing(LATITUDE - TILT) * height / (height + 0.12)  # low sun is hazy
    random, open_sky = Random(f"{seed} {day} clouds"), sunshine(day, seed)
    cloud_hours = np.arange(0, 24, CLOUD_H)
    gaps = [
        clamp(open_sky + random.gauss(0, 1.5 * open_sky * (1 - open_sky)), 0, 1)
        for _ in cloud_hours
    ]
    gap = np.interp(solar_hours, cloud_hours, gaps)
    return np.asarray(clear * (OVERCAST_SHARE + (1 - OVERCAST_SHARE) * gap))


def prices(day: date, seed: int, hours: Floats) -> tuple[Floats, Floats]:
    """For import and for export, per kWh. Around a bright noon, export can cost money."""
    middles = np.floor(hours) + 0.5
    level = Random(f"{seed} {day} prices").lognormvariate(0, 0.2)
    wholesale = level * np.interp(middles, list(_PRICES), list(_PRICES.values()))
    wholesale -= 0.11 * sunshine(day, seed) * np.exp(-(((middles - 13) / 3) ** 2))
    return np.round(wholesale + FEES, 4), np.round(wholesale - MARGIN, 4)
