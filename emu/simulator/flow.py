"""Where an inverter sends the sun and the battery's power, given a command and its limits.

All power is counted as on the AC side: a watt of sun is a watt that the inverter could put out.
"""

import math
from collections import deque
from enum import Enum, auto
from typing import NamedTuple

from emu.clamp import clamp
from emu.simulator.plant import TIME_CONSTANTS_TO_SETTLE

LOOP_STEP_S = 0.2


class Place(Enum):
    """Where a set point acts."""

    BATTERY = auto()
    AC_PORT = auto()
    GRID = auto()
    OWN = auto()  # nowhere: the inverter supplies the house or idles, as its owner has set it


class Command(NamedTuple):
    """What a device's registers ask for. Positive power charges, is drawn, or is imported."""

    place: Place = Place.OWN
    power_w: float = 0
    min_battery_w: float = -math.inf
    max_battery_w: float = math.inf
    grid_charging: bool = True  # otherwise only the sun charges the battery
    throttles: bool = False  # sun that the battery cannot take is given up to hold the set point
    displaces_solar: bool = False  # at a limit on output the sun gives way, and not the battery
    max_solar_w: float = math.inf
    max_import_w: float = math.inf


class InverterLimits(NamedTuple):
    """What the owner or the installer has set in the inverter itself."""

    reserve_pct: float = 0
    ceiling_pct: float = 100
    max_export_w: float = math.inf
    max_charge_w: float = math.inf
    max_discharge_w: float = math.inf


class Site(NamedTuple):
    """What the inverter has to work with at one moment."""

    load_w: float  # as its meter tells it, so less any solar on another inverter
    sun_w: float  # what its own array could give
    min_battery_w: float
    max_battery_w: float
    ac_rating_w: float
    max_export_w: float
    self_consume: bool

    @property
    def max_output_w(self) -> float:
        return min(self.ac_rating_w, max(self.load_w + self.max_export_w, 0))


def battery_w(command: Command, site: Site) -> float:
    surplus_w = site.sun_w - site.load_w
    # An inverter that follows its meter stores what it may not export.
    excess_w = site.sun_w - site.max_output_w
    match command.place:
        case Place.BATTERY:
            wanted_w = command.power_w
        case Place.AC_PORT:
            wanted_w = max(site.sun_w + command.power_w, excess_w)
        case Place.GRID:
            wanted_w = max(surplus_w + command.power_w, excess_w)
        case Place.OWN:
            wanted_w = max(surplus_w, excess_w) if site.self_consume else 0
    wanted_w = clamp(wanted_w, command.min_battery_w, command.max_battery_w)
    if wanted_w > 0:
        spare_w = math.inf if command.grid_charging else max(site.sun_w, surplus_w)
        return max(min(wanted_w, site.max_battery_w, spare_w, surplus_w + command.max_import_w), 0)
    room_w = site.max_output_w - (0 if command.displaces_solar else site.sun_w)
    return min(max(wanted_w, site.min_battery_w, -room_w), 0)


def solar_w(command: Command, site: Site, battery_w: float) -> float:
    """The sun that is used. The rest is throttled."""
    output_w = site.max_output_w
    if command.throttles:
        local_w = site.load_w if command.place is Place.GRID else 0
        output_w = min(output_w, local_w - command.power_w)
    return max(min(site.sun_w, output_w + battery_w), 0)


class Response(NamedTuple):
    """How an inverter's own loop answers a step of the load. Both times count from the step."""

    dead_s: float = 0
    settling_s: float = 0


AT_ONCE = Response()
# The middle of three systems in HTW Berlin's storage inspection: a Siemens Junelight.
TYPICAL_RESPONSE = Response(1.6, 3.8)


class MeterLoop:
    """The load as far as the inverter has answered it: late, and then gradually."""

    def __init__(self, load_w: float) -> None:
        self.load_w = self._aim_w = self._latest_w = load_w
        self.next_s = math.inf  # when it wants `follow` called again
        self._now_s = 0.0
        self._pending: deque[tuple[float, float]] = deque()

    def follow(self, load_w: float, now_s: float, response: Response) -> None:
        time_constant_s = (response.settling_s - response.dead_s) / TIME_CONSTANTS_TO_SETTLE
        if self.load_w != self._aim_w and time_constant_s > 0:
            left = math.exp((self._now_s - now_s) / time_constant_s)
            self.load_w = self._aim_w + (self.load_w - self._aim_w) * left
        if load_w != self._latest_w:
            self._pending.append((now_s + response.dead_s, load_w))
        self._now_s, self._latest_w = now_s, load_w
        while self._pending and (self._pending[0][0] <= now_s or not response.dead_s):
            self._aim_w = self._pending.popleft()[1]
        if time_constant_s <= 0 or abs(self.load_w - self._aim_w) < 1:
            self.load_w = self._aim_w
        self.next_s = min(
            self._pending[0][0] if self._pending else math.inf,
            now_s + LOOP_STEP_S if self.load_w != self._aim_w else math.inf,
        )
