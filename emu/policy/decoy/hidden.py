"""What the decoy strategy needs to know of the thing that it hides."""

import math
from abc import ABC, abstractmethod

from emu.control.messages import Snapshot
from emu.control.strategy import Slot
from emu.saved import Memory


class Hidden(ABC):
    """One or more protected loads, and the rest of the house around them."""

    on_w: list[float]  # each load's threshold
    plug_lag_s = 0.0  # how late the readings are, until that has been measured
    wake_s = math.inf  # read again then, even if no reading has changed
    level_w = 0.0  # what the loads are measured from
    rest_w: float | None = None  # the house without the loads, in the slot that has ended

    @abstractmethod
    def read_w(self, now: Snapshot) -> list[float]:
        """Each load's power, as the meter would show it."""

    @abstractmethod
    def observe(self, slot: Slot, running: bool, steered: bool) -> float | None:
        """Take in the slot that has ended, and return the loads' mean power in it, if known.

        `running` says that it held a run or a decoy, which is known only if it was `steered`.
        """

    def with_decoys_w(self, loads_w: list[float], decoys_w: list[float]) -> float:
        """What the loads would draw if the decoys were real. No load runs twice at once."""
        return sum(map(max, loads_w, decoys_w))

    @property
    def activity(self) -> float | None:
        """How busy the rest of the house is, from 0 to 1."""
        return None

    @property
    def plug_delay_s(self) -> float:
        """The longest that a slow plug may take to report a step."""
        return 0.0

    def remember(self) -> Memory:
        return {}

    def recall(self, memory: Memory) -> None:  # noqa: B027 (nothing to recall)
        """Take back what `remember` gave."""
