"""What the files hold of a house: the power of its meter, load, solar and battery."""

from dataclasses import dataclass

from emu.history.meter import negated, net_of
from emu.history.power.steps import PowerSteps


@dataclass
class House:
    taken: PowerSteps | None = None  # from the grid; negative for export, unless that is in `given`
    given: PowerSteps | None = None
    load: PowerSteps | None = None
    solar: PowerSteps | None = None
    battery: PowerSteps | None = None  # positive while it charges

    @property
    def meter(self) -> PowerSteps | None:
        if self.taken and self.given:
            return net_of(self.taken, self.given)
        return negated(self.given) if self.given else self.taken
