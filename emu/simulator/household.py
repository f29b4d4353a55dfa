"""An invented home, second by second: its people's appliances, its sun and its prices."""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from random import Random
from zoneinfo import ZoneInfo

import numpy as np

from emu.clamp import clamp
from emu.series import Floats, History
from emu.simulator.routine import Routine, routine
from emu.simulator.weather import prices, solar_share

KETTLE_W = 1840
STANDBY_W = 70
HOUR_S = 3600

Spell = tuple[float, float, float]  # seconds after midnight, duration, watts


def generate(
    zone: ZoneInfo,
    first_date: date,
    days: int,
    seed: int,
    *,
    solar_peak_w: float | None = None,
    tariff: bool = False,
    trips: bool = False,
) -> History:
    """The same seed and date give the same day, however many days are asked for."""
    dates = [first_date + timedelta(day) for day in range(days + 1)]
    midnights_s = [datetime.combine(day, time(), zone).timestamp() for day in dates]
    columns = []
    for day, begin_s, end_s in zip(dates, midnights_s, midnights_s[1:], strict=False):
        random, habits = Random(f"{seed} {day}"), routine(day, seed, trips)
        kettle = list(_kettle(random, habits))
        others = [*_always(random, end_s - begin_s), *_by_hand(random, habits)]
        edges_s = np.unique(np.concatenate([[0.0], *_bounds(kettle + others)]))
        edges_s = edges_s[(edges_s >= 0) & (edges_s < end_s - begin_s)]
        kettle_w = _power_w(kettle, edges_s)
        noon = datetime.combine(day, time(12), zone)
        hours = 12 + (begin_s + edges_s // 60 * 60 - noon.timestamp()) / HOUR_S
        sun_hours = hours - (noon.dst() or timedelta()) / timedelta(hours=1)
        solar_w = np.round((solar_peak_w or 0) * solar_share(day, seed, sun_hours))
        house_w = kettle_w + _power_w(others, edges_s) - solar_w
        columns.append([begin_s + edges_s, kettle_w, house_w, solar_w, *prices(day, seed, hours)])
    start_s, kettle_w, house_w, solar_w, import_price, export_price = np.hstack(columns)
    return History(
        ("kettle",),
        start_s,
        np.append(start_s[1:], midnights_s[-1]),
        kettle_w[:, None],
        house_w,
        resolution_s=1.0,
        solar_w=None if solar_peak_w is None else solar_w,
        import_price=import_price if tariff else None,
        export_price=export_price if tariff else None,
    )


def _bounds(spells: list[Spell]) -> tuple[Floats, Floats]:
    start_s, duration_s, _ = np.array(spells).reshape(-1, 3).T
    return start_s.round(), (start_s + duration_s).round()


def _power_w(spells: list[Spell], at_s: Floats) -> Floats:
    watts = np.round([spell[2] for spell in spells])
    steps_w = np.zeros(len(at_s) + 1)
    for sign, times_s in zip((1, -1), _bounds(spells), strict=True):
        np.add.at(steps_w, np.searchsorted(at_s, times_s), sign * watts)
    return np.cumsum(steps_w[:-1])


def _kettle(random: Random, habits: Routine) -> Iterator[Spell]:
    hours = [
        random.gauss(hour, spread)
        for chance, hour, spread in (
            (1, habits.up + 0.3, 0.1),
            (0.8, habits.up + 1.35, 0.2),
            (0.7, 13, 1),
            (0.6, max(habits.back + 0.3, 16), 0.15),
            (0.45, 20.5, 1),
        )
        if random.random() < chance
    ]
    free_s = 0.0
    for hour in sorted(filter(habits.at_home, hours)):
        start_s = max(round(min(hour, 23) * HOUR_S), free_s)
        duration_s = round(clamp(random.lognormvariate(5.1, 0.27), 70, 330))
        free_s = start_s + duration_s + 300
        cold_w = random.gauss(KETTLE_W + 8, 18)
        for since_s in range(0, duration_s, 10):  # the element draws less as it heats
            power_w = random.gauss(cold_w - 16 * since_s / duration_s, 4)
            yield start_s + since_s, min(10, duration_s - since_s), power_w


def _cycling(random: Random, spell: Spell, on_s: int, off_s: int) -> Iterator[Spell]:
    """A thermostat's runs within a spell."""
    at_s, span_s, power_w = spell
    end_s = at_s + span_s
    while at_s < end_s:
        duration_s = on_s * random.uniform(0.7, 1.3)
        yield at_s, duration_s, power_w * random.uniform(0.98, 1.02)
        at_s += duration_s + off_s * random.uniform(0.7, 1.3)


def _always(random: Random, day_s: float) -> Iterator[Spell]:
    for at_s in range(0, round(day_s), 20):
        yield at_s, 20, random.gauss(STANDBY_W, 3)
    yield from _cycling(random, (-random.uniform(0, 2400), day_s + 2400, 85), 850, 1600)  # fridge


def _by_hand(random: Random, habits: Routine) -> Iterator[Spell]:
    """What only runs if somebody is there to switch it on."""
    up, out, back, bed = habits
    dinner = max(back + 0.8, 18.4)

    def uses(chance: float, hour: float, spread: float) -> Iterator[float]:
        hour = random.gauss(hour, spread)
        if random.random() < chance and habits.at_home(hour):
            yield hour * HOUR_S

    def attended(start_s: float, duration_s: float, power_w: float) -> Spell:
        end_s = HOUR_S * (out if start_s < out * HOUR_S and out < back else bed)
        return start_s, min(duration_s, end_s - start_s), power_w

    for begin, end in ((up, out), (back, bed)):  # the lights, screens and chargers of being in
        at_s = begin * HOUR_S
        while at_s < end * HOUR_S:
            duration_s = random.uniform(600, 3000)
            yield at_s, min(duration_s, end * HOUR_S - at_s), random.uniform(60, 220)
            at_s += duration_s
    for _ in range(random.randint(6, 12)):  # more lights
        for start_s in uses(1, up + 0.4, 0.3) if random.random() < 0.3 else uses(1, 20, 1.3):
            yield attended(start_s, random.uniform(300, 5400), random.choice((12, 25, 40, 60)))
    for start_s in uses(1, dinner + 1.5, 0.6):  # television
        yield attended(start_s, random.uniform(1, 3) * HOUR_S, 140)
    for chance, hour, spread, duration_s, power_w in (
        (0.6, up + 0.6, 0.2, 140, 900),  # toaster
        (0.45, up + 0.4, 0.15, 220, 1650),  # hair dryer
        (0.7, 12.5, 0.5, 150, 1250),  # microwave
        (0.4, 14, 3, 900, 1100),  # vacuum cleaner
    ):
        for start_s in uses(chance, hour, spread):
            yield attended(start_s, duration_s * random.uniform(0.6, 1.4), power_w)
    for start_s in uses(0.8, dinner + 0.2, 0.4):  # hob
        yield from _cycling(random, (start_s, random.uniform(900, 2400), 1500), 70, 50)
    for start_s in uses(0.3, dinner, 0.4):  # oven
        yield start_s, 540, 2400
        yield from _cycling(random, (start_s + 700, 2100, 2400), 110, 200)
    for chance, hour, spread, heater_w in ((0.6, 11, 2, 2000), (0.45, dinner + 2.2, 0.5, 2150)):
        for start_s in uses(chance, hour, spread):  # washing machine, dishwasher
            yield start_s, 5000, 110
            yield start_s + 400, random.uniform(600, 1000), heater_w
            yield start_s + 3400, random.uniform(200, 600), heater_w
