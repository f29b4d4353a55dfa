"""The three-circuit model: self-discharge, internal resistance and converter losses.

Equation numbers are those of Avula, Oechtering and Månsson (2018). Power is on the AC side and
positive when charging. The forms below never divide by the resistance or the self-discharge, so
they stay exact when either is zero.
"""

import math
from dataclasses import dataclass, field

SECONDS_PER_MONTH = 30 * 86400


@dataclass(frozen=True, slots=True)
class Battery:
    """A battery with its converter. A rating may be infinite; the tighter of a pair holds."""

    capacity_wh: float
    voltage_v: float
    resistance_ohm: float = 0.0
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    self_discharge_per_s: float = 0.0  # 1 / RC
    max_charge_a: float = math.inf
    max_discharge_a: float = math.inf
    max_charge_w: float = math.inf
    max_discharge_w: float = math.inf
    _rated_w: tuple[float, float] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        min_w = max(-self.max_discharge_w, self.power_w(-self.max_discharge_a * self.voltage_v))
        max_w = min(self.max_charge_w, self.power_w(self.max_charge_a * self.voltage_v))
        object.__setattr__(self, "_rated_w", (min_w, max_w))

    def stored_w(self, power_w: float) -> float:
        """The rate at which `power_w` changes the stored energy (equations 3 and 4)."""
        if power_w >= 0:
            terminal_w = power_w * self.charge_efficiency
        else:
            terminal_w = power_w / self.discharge_efficiency
        radicand = 1 + 4 * self.resistance_ohm * terminal_w / self.voltage_v**2
        if radicand < 0:  # more than the cells can give: they deliver their peak
            return -(self.voltage_v**2) / (2 * self.resistance_ohm)
        return 2 * terminal_w / (1 + math.sqrt(radicand))

    def power_w(self, stored_w: float) -> float:
        """The inverse of `stored_w`, up to the cells' peak power."""
        current_a = stored_w / self.voltage_v
        if math.isinf(current_a) and not self.resistance_ohm:
            return current_a
        if self.resistance_ohm:
            current_a = max(current_a, -self.voltage_v / (2 * self.resistance_ohm))
        terminal_w = current_a * (self.voltage_v + self.resistance_ohm * current_a)
        if terminal_w >= 0:
            return terminal_w / self.charge_efficiency
        return terminal_w * self.discharge_efficiency

    def energy_after_wh(self, energy_wh: float, power_w: float, duration_s: float) -> float:
        """Equation 5. The result is not held within the capacity: see `power_bounds_w`."""
        kept, beta_h = self._decay(duration_s)
        return kept * energy_wh + beta_h * self.stored_w(power_w)

    @staticmethod
    def lossless_energy_after_wh(energy_wh: float, power_w: float, duration_s: float) -> float:
        """Equation 10."""
        return energy_wh + power_w * duration_s / 3600

    def loss_wh(self, energy_wh: float, power_w: float, duration_s: float) -> float:
        """Equation 11."""
        lossless_wh = self.lossless_energy_after_wh(energy_wh, power_w, duration_s)
        return lossless_wh - self.energy_after_wh(energy_wh, power_w, duration_s)

    def rated_bounds_w(self) -> tuple[float, float]:
        """The least and the most power that the ratings allow (equations 6 and 7)."""
        return self._rated_w

    def power_bounds_w(
        self,
        energy_wh: float,
        duration_s: float,
        floor_wh: float = 0.0,
        ceiling_wh: float | None = None,
    ) -> tuple[float, float]:
        """The least and the most power that can be held for `duration_s` (equations 6 to 9).

        Idling is always allowed, also from outside the floor and the ceiling.
        """
        if ceiling_wh is None:
            ceiling_wh = self.capacity_wh
        kept, beta_h = self._decay(duration_s)
        rated_min_w, rated_max_w = self._rated_w
        emptying_w = self.power_w(min(0.0, (floor_wh - kept * energy_wh) / beta_h))
        filling_w = self.power_w(max(0.0, (ceiling_wh - kept * energy_wh) / beta_h))
        return max(rated_min_w, emptying_w), min(rated_max_w, filling_w)

    def _decay(self, duration_s: float) -> tuple[float, float]:
        """1 - gamma, and beta in hours (equation 2)."""
        exponent = self.self_discharge_per_s * duration_s
        if not exponent:
            return 1.0, duration_s / 3600
        return math.exp(-exponent), -math.expm1(-exponent) / self.self_discharge_per_s / 3600
