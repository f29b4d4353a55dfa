"""An invented household that keeps a diary, to hold the presence audit's readings against."""

from dataclasses import replace
from functools import cache
from random import Random
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from emu.audit.assumptions import Assumptions, usual_config
from emu.audit.presence.calendar import Calendar
from emu.audit.presence.car import find_sessions
from emu.audit.presence.exposure import LoadExposure
from emu.audit.presence.net_meter import find_behind_meter
from emu.series import History, Origin, Registers
from emu.simulator.self_consumption import self_consumption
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


def exposure_of(history):
    calendar = Calendar(history.start_s + 3600, int(history.resolution_s))
    load_w, solar_w = map(calendar.grid, (history.load_w, history.load_w - history.house_w))
    return LoadExposure(calendar, load_w, solar_w, find_behind_meter(calendar, history).unknown)


def net_meter(history, mains_w):
    return replace(history, mains_w=mains_w, solar_w=None, origin=Origin("meter"))


def history_of(load_w, interval_s, solar_w=None):
    start_s = MIDNIGHT + interval_s * np.arange(len(load_w), dtype=float)
    house_w = load_w if solar_w is None else load_w - solar_w
    no_plugs = np.empty((len(start_s), 0))
    return History((), start_s, start_s + interval_s, no_plugs, house_w, interval_s, solar_w)


AIMLESS = ("blips", "noise", "bursts", "rare bursts", "weather", "busy days", "spells")


def aimless(kind, days, interval_s, seed):
    """A home that nobody leaves, and in which nothing goes by the clock."""
    random, quarters = np.random.default_rng(seed), days * 96

    def drift(hours):
        """A normal variable that forgets over about so many hours."""
        kept = np.exp(-1 / (4 * hours))
        shocks = random.normal(size=quarters) * np.sqrt(1 - kept**2)
        return lfilter([1], [1, -kept], shocks, zi=[random.normal()])[0]

    def bursts(per_day):
        begins = random.random(quarters) < per_day / 96
        return np.convolve(begins * random.uniform(300, 2500, quarters), [1, 0.7, 0.3], "same")

    base_w = random.uniform(50, 300)
    fridge_w = 80 * (np.sin(np.cumsum(random.uniform(1.5, 2.5, quarters))) > 0.3)
    load_w = {
        "blips": lambda: random.uniform(276, 280, quarters) + bursts(0.1),
        "noise": lambda: base_w * random.lognormal(0, random.uniform(0.2, 1), quarters),
        "bursts": lambda: base_w + fridge_w + bursts(random.uniform(5, 15)),
        "rare bursts": lambda: base_w + fridge_w + bursts(random.uniform(1, 5)),
        "weather": lambda: base_w + 600 * np.exp(0.5 * drift(72) + 0.3 * drift(1)) + bursts(4),
        "busy days": lambda: base_w + bursts(np.repeat(8 * random.lognormal(0, 0.4, days), 96)),
        "spells": lambda: base_w * np.exp(0.8 * drift(random.uniform(1, 8))) + fridge_w,
    }[kind]()
    return history_of(load_w, 900).means(interval_s)


def with_car(history, days, power_w, kwh=16):
    """It charges from 22:00 on those days."""
    car_w = np.zeros(len(history.start_s))
    for day in days:
        begin_s = MIDNIGHT + (24 * day + 22) * 3600
        end_s = begin_s + kwh * 3.6e6 / power_w
        overlap_s = np.minimum(history.end_s, end_s) - np.maximum(history.start_s, begin_s)
        car_w += power_w * overlap_s.clip(0) / history.resolution_s
    return replace(history, mains_w=history.house_w + car_w)


def claims(history):
    """The names of what the audit would say of this household."""
    exposure = exposure_of(history)
    found = exposure.household(find_sessions(exposure.calendar, exposure.read_w))
    return [name for name, value in vars(found).items() if value and name != "days_judged"]


SMALL = Assumptions(capacity_kwh=3).applied_to(usual_config("Europe/Zurich"))


@cache
def battery_home():
    """Its battery answers late, so both registers count a little of each change of load."""
    history = household(21, 3600, solar_peak_w=1500).history
    battery_w, _ = self_consumption(SMALL, history.house_w, 3600)
    marks_w = np.where(battery_w, np.round(history.load_w / 50), 0)
    registers = Registers.from_net(history.house_w + battery_w, marks_w)
    origin = Origin("meter", exports=True, battery_removed=True)
    return replace(history, battery_w=battery_w, registers=registers, origin=origin)
