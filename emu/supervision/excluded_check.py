"""The power of the excluded loads, whose readings come far later than the meter's.

evcc reports every 30 s. Believed meanwhile, its reading would have the battery feed a car that has
started, and charge with all the power of one that has stopped. So where the rest of the house would
have to have made such a leap, it is taken to have stayed as it was, until the reading catches up.
"""

import math

from emu.control.limits import APPLIANCE_W
from emu.supervision.memory import Trail

LATE_S = 45
RAMP_S = 25  # a car takes some seconds to start, and the estimate of the load some more
SLACK_W = 100


class ExcludedCheck:
    def __init__(self, slack_s: float) -> None:
        self._late_s = LATE_S + slack_s
        self._rest = Trail(RAMP_S)
        self._rest_w = 0.0  # before the readings parted
        self._agreed_s = -math.inf

    def believed_w(self, now_s: float, read_w: float, load_w: float) -> float:
        rest_w = load_w - read_w
        if self._rest:
            self._rest_w = self._rest.at(self._agreed_s - RAMP_S)
            if not min(self._rest_w, 0.0) - SLACK_W <= rest_w < self._rest_w + APPLIANCE_W:
                if now_s - self._agreed_s < self._late_s:
                    return max(load_w - self._rest_w, 0.0)
                self._rest.clear()
        self._rest.add(now_s, rest_w)
        self._agreed_s = now_s
        return read_w if read_w < 2 * load_w else 0.0  # or else the meter belies it
