"""How much of a solar reading to believe, where it comes from another source than the inverter.

A target that exports the solar power has the battery make up whatever the reading overstates.
"""

import math

from emu.supervision.memory import Trail

AGREE_S = 30  # the reading and the meter may show the same change this far apart
UNSEEN_W_PER_S = 20  # how fast a rise is believed that the meter has not shown
SELLING_S, SELLING_W = 60, 100
STUCK = "solar: its reading has not changed while the battery exports, so emu goes on without it"


class SolarCheck:
    def __init__(self, slack_s: float) -> None:
        self.cause = ""  # private, as a rise of the load looks the same
        self._selling_s = SELLING_S + slack_s
        self._loads = Trail(AGREE_S + slack_s)
        self._agree_s = AGREE_S + slack_s
        self._reading_w = math.nan
        self._believed: tuple[float, float] | None = None  # when, and the power
        self._sound_s = -math.inf

    def believed_w(
        self, now_s: float, solar_w: float | None, house_w: float, battery_w: float
    ) -> float | None:
        selling = battery_w < -SELLING_W and house_w + battery_w < -SELLING_W
        if solar_w != self._reading_w or not (selling or self.cause):
            self._reading_w, self._sound_s = math.nan if solar_w is None else solar_w, now_s
        self.cause = STUCK if now_s - self._sound_s > self._selling_s else ""
        if solar_w is None or self.cause:
            self._believed = None
            return None
        if self._believed:
            # More sun lowers the meter. If it has not, the load would have had to rise just then.
            last_s, last_w = self._believed
            load_w = max(house_w + last_w, *self._loads.between(now_s - self._agree_s))
            solar_w = min(solar_w, load_w - house_w + UNSEEN_W_PER_S * (now_s - last_s))
        self._believed = (now_s, solar_w)
        self._loads.add(now_s, house_w + solar_w)
        return solar_w
