"""A replay's panels, which can be capped, and its dump loads. Both obey at once."""

import math
from typing import NamedTuple

import numpy as np

from emu.config import Config
from emu.control.messages import DumpLoad
from emu.schedule import DAY_S
from emu.series import Floats

USED_UP_H = 24  # a household at home draws a tank's heat in this long


class Spending(NamedTuple):
    """Each value holds from its moment until the next."""

    time_s: Floats
    solar_cap_w: Floats
    dump_load_w: Floats

    def at(self, time_s: Floats) -> tuple[Floats, Floats]:
        rows = np.searchsorted(self.time_s, time_s, side="right") - 1
        return self.solar_cap_w[rows], self.dump_load_w[rows]


class Spenders:
    def __init__(self, config: Config) -> None:
        self.can_curtail = config.curtails
        self.solar_cap_w, self.draws_w = math.inf, 0.0
        self.next_change_s = math.inf  # a tank is full then, or a daily cap reached
        self._configs = config.dump_loads
        self.loads = tuple(DumpLoad(0.0, each.power_w, each.on_off) for each in self._configs)
        self._tanks_wh = [0.0] * len(self.loads)
        self._today_wh = [0.0] * len(self.loads)
        self._schedule, self._day = config.schedule(), math.nan
        self._asked: tuple[float | None, tuple[float, ...]] = (None, ())
        self._now_s, self._away = 0.0, False
        self._log = [(-math.inf, math.inf, 0.0)]

    def spending(self) -> Spending:
        return Spending(*np.array(self._log).T)

    def command(self, solar_cap_w: float | None, dump_loads_w: tuple[float, ...]) -> bool:
        """Whether that changed anything."""
        if (solar_cap_w, dump_loads_w) == self._asked:
            return False
        self._asked = (solar_cap_w, dump_loads_w)
        self._settle()
        return True

    def advance(self, now_s: float, away: bool) -> None:
        hours, was_away = (now_s - self._now_s) / 3600, self._away
        self._now_s, self._away = now_s, away
        if not (self.loads and (away or was_away or any(self._tanks_wh))):
            return
        day = self._schedule.local_s(now_s) // DAY_S
        same_day, self._day = day == self._day, day
        for place, tank in enumerate(self._configs):
            drawn_wh = self.loads[place].draws_w * hours
            self._today_wh[place] = self._today_wh[place] + drawn_wh if same_day else 0.0
            if tank.storage_wh:
                lost_w = tank.standing_loss_w + (0 if was_away else tank.storage_wh / USED_UP_H)
                gained_wh = drawn_wh - lost_w * hours
                self._tanks_wh[place] = max(self._tanks_wh[place] + gained_wh, 0.0)
        self._settle()

    def _settle(self) -> None:
        cap_w, asked_w = self._asked
        loads, self.next_change_s = [], math.inf
        for place, (config, before) in enumerate(zip(self._configs, self.loads, strict=True)):
            left_wh, room_wh = config.daily_cap_wh - self._today_wh[place], math.inf
            most_w = config.power_w if left_wh > 0.01 else 0.0
            if config.storage_wh:  # its thermostat opens when it is full, and closes 5 % lower
                room_wh = config.storage_wh - self._tanks_wh[place]
                most_w *= room_wh > (0.01 if before.most_w else 0.05 * config.storage_wh)
            draws_w = min(asked_w[place], most_w) if asked_w else 0.0
            if draws_w:
                self.next_change_s = min(self.next_change_s, self._now_s + 3600 * left_wh / draws_w)
            if draws_w > config.standing_loss_w:
                full_s = self._now_s + 3600 * room_wh / (draws_w - config.standing_loss_w)
                self.next_change_s = min(self.next_change_s, full_s)
            loads.append(DumpLoad(draws_w, most_w, config.on_off))
        self.loads, self.draws_w = tuple(loads), sum(load.draws_w for load in loads)
        self.solar_cap_w = math.inf if cap_w is None else cap_w
        if self._log[-1][1:] != (self.solar_cap_w, self.draws_w):
            self._log.append((self._now_s, self.solar_cap_w, self.draws_w))
