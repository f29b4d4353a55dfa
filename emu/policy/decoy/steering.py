"""Looking up the base target and the decoys, in a way that does not tell runs from decoys.

A real run lowers the charge and a decoy raises it, so anything on the meter that followed the
charge would label each bump a moment later. The table is therefore read with a sample of the charge
that is taken at random moments, and blurred by about the difference that one run makes.
"""

import math
from random import Random

from emu.clamp import clamp
from emu.config import Config
from emu.control.limits import Limits
from emu.policy.table import PolicyTable
from emu.runs import typical_runs

MEAN_HOLD_S = 1800
MAX_BLUR_SHARE = 0.06  # of the usable charge
EDGE_SHARE = 0.05  # this near a limit, hiding the next run matters more than a stale sample
SLEW_W_PER_S = 0.5
# Spending one day's allowance too much cuts the decoys by 40 %.
CREDIT_DAYS = 2
CREDIT_RANGE = (-4.0, 0.7)


class Steering:
    def __init__(self, config: Config, table: PolicyTable, random: Random) -> None:
        self._random = random
        self._arrays = table.arrays
        self._slot_s = config.policy.slot_s
        self._wh_per_pct = config.battery.capacity_wh / 100
        self._run_wh = max(
            sum(seconds * watts for steps in runs for seconds, watts in steps) / len(runs) / 3600
            for runs in map(typical_runs, table.model.runs)
        )
        self.keep_to(Limits.of(config))
        schedule = config.schedule()
        self._slots_left = [
            math.inf if schedule.always else left
            for window in schedule.windows
            for left in range(len(window), 0, -1)
        ]
        self._budget_wh = table.forecast.budget_wh
        planned_wh = table.arrays["loss_wh"].astype(float) + 1e-12
        self._allowance_wh = planned_wh * self._budget_wh / planned_wh.sum()
        # A table that leaves part of the budget unspent has all the decoys that are of any use.
        self._most_credit = CREDIT_RANGE[1] if table.forecast.budget_binds else 0.0
        self._credit_range_wh = [CREDIT_DAYS * self._budget_wh * end for end in CREDIT_RANGE]
        self.credit_wh = 0.0
        self.base_w = 0.0
        self._energy = 0
        self._scale = 1.0
        self._sample_s = -math.inf

    def keep_to(self, limits: Limits) -> None:
        self._floor_wh = limits.reserve_pct * self._wh_per_pct
        self._usable_wh = (limits.ceiling_pct - limits.reserve_pct) * self._wh_per_pct
        self._blur = min(self._run_wh / self._usable_wh, MAX_BLUR_SHARE)

    def restart(self) -> None:
        self.base_w = 0.0
        self._sample_s = -math.inf

    def spend(self, loss_wh: float) -> None:
        """Keep the account that holds the loss to the budget, in homes unlike the model too."""
        least_wh, most_wh = self._credit_range_wh
        self.credit_wh = clamp(self.credit_wh - loss_wh, least_wh, most_wh)

    def look_up(self, place: int, now_s: float, energy_wh: float) -> list[float]:
        """Move the base target on by one slot, and return each load's mean number of decoys."""
        self.credit_wh += self._allowance_wh.item(place)
        # As a share, so that a table still steers to the middle when the owner's limits change.
        share = (energy_wh - self._floor_wh) / self._usable_wh
        near_limit = not EDGE_SHARE < share < 1 - EDGE_SHARE
        if now_s >= self._sample_s or near_limit:
            self._sample_s = now_s + self._random.expovariate(1 / MEAN_HOLD_S)
            if not near_limit:
                share += self._random.gauss(0, self._blur)
            self._energy = round(clamp(share, 0, 1) * (len(self._arrays["energies_wh"]) - 1))
            credit = self.credit_wh / (CREDIT_DAYS * max(self._budget_wh, 1e-3))
            self._scale = math.exp(min(credit, self._most_credit))

        # The base creeps, from nothing as a window opens and back to nothing by its end.
        slew_w = SLEW_W_PER_S * self._slot_s
        most_w = slew_w * (self._slots_left[place] - 1)
        aim_w = clamp(self._arrays["base_w"].item(place, self._energy), -most_w, most_w)
        self.base_w = clamp(aim_w, self.base_w - slew_w, self.base_w + slew_w)
        return [mean * self._scale for mean in self._arrays["decoys"][place, self._energy].tolist()]
