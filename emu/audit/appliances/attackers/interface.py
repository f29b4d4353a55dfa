"""What every attacker does."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from emu.audit.appliances.readings import LabelledReadings, Mask, Rows
from emu.series import Floats


class Guesses(NamedTuple):
    rows: Rows
    confidence: Floats  # the scorer drops those below the threshold that suits the attacker best
    right: Mask
    weight: Floats  # how many guesses each stands for, where only a sample was tried


class ApplianceAttacker(ABC):
    name: ClassVar[str]

    def __init__(self, readings: LabelledReadings) -> None:
        self.readings = readings

    @abstractmethod
    def guess(self, train: Mask, test: Mask) -> Guesses:
        """Learn from the `train` rows, then point at the appliance in the `test` rows."""

    def sought(self) -> Rows:
        """The rows that there are to find."""
        return np.flatnonzero(self.readings.on & self.readings.scored)
