"""What a policy must do to run in the controller, which keeps time, charge and limits."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from emu.control.messages import Snapshot


class Slot(NamedTuple):
    """What is known as a slot begins."""

    start_s: float  # monotonic
    length_s: float
    place: int | None  # among the windows' slots; None before a window, or when it has closed
    fresh: bool  # the controller takes the battery now: a window opens, or a pause ends
    energy_wh: float
    loss_wh: float  # in the last slot
    appliance_w: tuple[float, ...] | None  # the last slot's means, if it was watched
    house_w: float | None


class Wish(NamedTuple):
    battery_w: float  # the controller holds it within the limits
    target_w: float
    wake_s: float = math.inf  # monotonic; ask again then, even if no reading has changed
    decoy: bool = False
    unmet_w: float = 0.0  # further power that hiding needs, left out because of the limits
    grid_w: float | None = None  # set where the wish is simply to hold the whole meter there


class Strategy(ABC):
    """A policy at work. It does no I/O and reads no clock."""

    belief: tuple[float, ...] = ()
    warm_up_s: float = 0  # how long before a window it wants to see slots

    def plan(self, slot: Slot) -> None:  # noqa: B027 (a strategy need not plan)
        """Called as each slot begins."""

    @abstractmethod
    def steer(self, now: Snapshot, min_w: float, max_w: float) -> Wish:
        """Called on every reading, with the battery power that the limits allow."""

    def unfinished(self, now: Snapshot) -> bool:
        """Whether letting go now would show on the meter, so that the window should overrun."""
        return False

    def remember(self) -> dict[str, list[float]]:
        """What should outlive a restart."""
        return {}

    def recall(self, memory: dict[str, list[float]]) -> None:  # noqa: B027
        """Take back what `remember` gave, passing over whatever no longer fits."""
