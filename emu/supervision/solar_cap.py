"""What panels under emu's own cap could give. They read the cap, so now and then it is lifted.

It is raised a step ahead of the reading until that stops following, which leaves the battery only
small steps to even out. Only panels with no cap at all are believed: an inverter keeps to a cap
roughly, and to take its error for less sun would lower the cap again and again.
"""

import math

from emu.control.messages import Snapshot
from emu.supervision.memory import Trail

LOOK_EVERY_S = 600
SOONEST_LOOK_S = 60  # where the panels are far from the cap, as under a cloud
STEP_W, FAR_W = 400, 300


class SolarCap:
    def __init__(self, answer_s: float) -> None:
        self._answer_s = answer_s
        self._caps = Trail(answer_s)  # any of which the inverter may be obeying
        self._caps.add(-math.inf, math.inf)
        self._sun_w = self._solar_w = 0.0
        self._free_s = self._look_s = -math.inf  # when last with no cap, and when to be next

    def completed(self, seen: Snapshot) -> Snapshot:
        """With what the cap cuts off. Call it once in each step, before `cap_w`."""
        now_s = seen.monotonic_s
        self._solar_w = solar_w = seen.solar_w or 0.0
        caps_w = self._caps.between(now_s - self._answer_s)
        if min(caps_w) == math.inf:
            self._sun_w, self._free_s, self._look_s = solar_w, now_s, now_s + LOOK_EVERY_S
            return seen
        if not min(caps_w) - FAR_W <= solar_w <= max(caps_w) + FAR_W:
            self._look_s = min(self._look_s, self._free_s + SOONEST_LOOK_S)
        self._sun_w = max(self._sun_w, solar_w)
        if caps_w[-1] < max(caps_w):
            # A hybrid cuts its panels only once its battery is told to take less. So a lower cap
            # counts as obeyed until it has had time to be.
            solar_w = min(solar_w, caps_w[-1])
        if seen.house_w is None or seen.solar_w is None:
            return seen
        house_w = seen.house_w + self._solar_w - solar_w
        return seen._replace(house_w=house_w, solar_w=solar_w, curtailed_w=self._sun_w - solar_w)

    def cap_w(self, now_s: float, wanted_w: float | None, steady: bool) -> float | None:
        """The cap to set. While `steady` it does not move, so that a test's step stands alone."""
        cap_w, last_w = math.inf if wanted_w is None else wanted_w, self._caps.latest
        if steady:
            cap_w = last_w
        elif wanted_w is not None and now_s >= self._look_s:
            if self._solar_w + STEP_W / 2 >= last_w:
                cap_w = self._solar_w + STEP_W
            else:
                settled = len(self._caps.between(now_s - self._answer_s)) == 1
                cap_w = math.inf if settled else last_w
        self._caps.add(now_s, cap_w)
        return None if cap_w == math.inf else cap_w
