"""When the people of the generated household get up, go out, come home and go to bed."""

from datetime import date, timedelta
from random import Random
from typing import NamedTuple

OFFICE_CHANCE, OUTING_CHANCE = 0.8, 0.7  # on a weekday, and at the weekend
TRIP_CHANCE = 0.25  # in a week


class Routine(NamedTuple):
    """Hours after midnight. On a day at home, `out` and `back` are equal."""

    up: float
    out: float
    back: float
    bed: float

    def at_home(self, hour: float) -> bool:
        """And awake."""
        return self.up <= hour < self.bed and not self.out <= hour < self.back


def routine(day: date, seed: int, trips: bool = False) -> Routine:
    random = Random(f"{seed} {day} routine")
    if day.weekday() < 5:
        up, bed = random.gauss(7, 0.2), random.gauss(22.7, 0.3)
        out, back = random.gauss(8.9, 0.15), random.gauss(17.3, 0.6)
        stays = random.random() > OFFICE_CHANCE
    else:
        up, bed = random.gauss(7.8, 0.35), random.gauss(23.1, 0.3)
        out = random.uniform(10, 14)
        back = out + random.uniform(1.5, 4.5)
        stays = random.random() > OUTING_CHANCE
    if trips and (trip := _trip(day, seed)) and trip[0] <= day <= trip[1]:
        return Routine(up, out if day == trip[0] else 0, back if day == trip[1] else 24, bed)
    return Routine(up, out, out if stays else back, min(bed, 24))


def _trip(day: date, seed: int) -> tuple[date, date] | None:
    """The days of leaving and of coming back, if the week of this day has a trip."""
    monday = day - timedelta(day.weekday())
    random = Random(f"{seed} {monday} trip")
    if random.random() > TRIP_CHANCE:
        return None
    return monday + timedelta(random.randint(1, 4)), monday + timedelta(6)
