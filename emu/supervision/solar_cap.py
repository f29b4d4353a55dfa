"""What panels under emu's own cap could give. They read the cap, so now and then it is lifted.

It is lifted a step ahead of the reading, until that stops following. So the battery has only small
steps to even out, and the meter shows no spike.
"""

import math

from emu.control.messages import Snapshot
from emu.devices.solar import AT_LIMIT_W
from emu.supervision.memory import Trail

LOOK_EVERY_S = 600
STEP_W = 600
LONGEST_LOOK_S = 180


class SolarCap:
    def __init__(self, answer_s: float) -> None:
        self._answer_s = answer_s
        self._caps = Trail(answer_s)  # any of which the inverter may be obeying
        self._caps.add(-math.inf, math.inf)
        self._sun_w = self._solar_w = 0.0
        self._known_s = -math.inf  # when the panels last gave all that they could

    def completed(self, seen: Snapshot) -> Snapshot:
        """With what the cap cuts off. Call it once in each step, before `cap_w`."""
        now_s = seen.monotonic_s
        self._solar_w = solar_w = seen.solar_w or 0.0
        if solar_w < min(self._caps.between(now_s - self._answer_s)) - 2 * AT_LIMIT_W:
            self._sun_w, self._known_s = solar_w, now_s
        self._sun_w = max(self._sun_w, solar_w)
        return seen._replace(curtailed_w=self._sun_w - solar_w) if self._sun_w > solar_w else seen

    def cap_w(self, now_s: float, wanted_w: float | None, steady: bool) -> float | None:
        """The cap to set. While `steady` it does not move, so that a test's step stands alone."""
        cap_w, last_w = math.inf if wanted_w is None else wanted_w, self._caps.latest
        looking_s = now_s - self._known_s - LOOK_EVERY_S
        if steady:
            cap_w = last_w
        elif looking_s > LONGEST_LOOK_S + self._answer_s:
            self._known_s = now_s
        elif looking_s > 0 and wanted_w is not None:
            ahead = self._solar_w + STEP_W / 2 < last_w
            cap_w = last_w if ahead else self._solar_w + STEP_W
        self._caps.add(now_s, cap_w)
        return None if cap_w == math.inf else cap_w
