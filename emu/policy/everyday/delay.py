"""Puts off the answer to a busy or a quiet spell, so that the answer does not mark the spell.

A busy evening leaves the battery emptier than usual, and the table would raise the import at once.
So it is looked up nearer to the charge of a usual evening, and meets the true one over some hours.
"""

import math

FADES_S = 6 * 3600
ACTIVE_SHARE = 0.5  # of the mean load: what an hour more of activity is taken to have used


class Delay:
    def __init__(self, strength: float) -> None:
        """`strength` is 1 at the usual privacy, and 0 for no delay."""
        self.strength = strength
        # In hours, not in Wh: a car that charges needs its answer now, or the battery runs empty.
        self._busy_h = 0.0

    def restart(self) -> None:
        self._busy_h = 0.0

    def observe(self, duration_s: float, unusual_activity: float) -> None:
        """`unusual_activity` is from -1, quiet when always active, to 1 for the reverse."""
        gain = -math.expm1(-duration_s / FADES_S)
        self._busy_h += gain * (unusual_activity * FADES_S / 3600 - self._busy_h)

    def look_up_wh(self, energy_wh: float, usable_wh: tuple[float, float], load_w: float) -> float:
        """The charge to go by. Near an end it is the true one, since the load shows there."""
        room_wh = min(energy_wh - usable_wh[0], usable_wh[1] - energy_wh)
        if room_wh <= 0:
            return energy_wh
        put_off_wh = self.strength * ACTIVE_SHARE * load_w * self._busy_h
        return energy_wh + room_wh * math.tanh(put_off_wh / room_wh)
