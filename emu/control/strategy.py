"""What a policy must do to run in the controller, which keeps time, charge and limits."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from emu.config.away import DumpLoadConfig
from emu.control.limits import Limits
from emu.control.messages import Snapshot
from emu.saved import Memory

if TYPE_CHECKING:
    from emu.series import History

STILL_LEARNING = "still learning the household's day, and meanwhile running self-consumption"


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
    solar_w: float | None = None
    watched_s: float = 0.0  # the time that those means cover
    wall_s: float = 0.0
    away: bool = False  # the last slot's load was not the household's, so it is not to be learnt


class PlannedSlot(NamedTuple):
    """What a policy expects of a slot to come."""

    start_s: float  # Unix time
    length_s: float
    grid_w: float
    soc_pct: float  # at its end
    action: str  # in a few words
    load_w: float
    solar_w: float
    import_price: float
    export_price: float


class PowerRequest(NamedTuple):
    battery_w: float  # the controller holds it within the limits
    target_w: float
    wake_s: float = math.inf  # monotonic; ask again then, even if no reading has changed
    decoy: bool = False
    unmet_w: float = 0.0  # further power that hiding needs, left out because of the limits
    grid_w: float | None = None  # set where the wish is simply to hold the whole meter there
    hides: bool = True  # False where the policy chooses to let the load show
    min_grid_w: float = -math.inf  # solar power that would take the meter lower is curtailed


def _lasting_w(load: DumpLoadConfig) -> float:
    return min(load.standing_loss_w if load.storage_wh else load.power_w, load.daily_cap_wh / 24)


class Means(NamedTuple):
    """What can take the energy that a household at home would have used."""

    curtails: bool = False
    load_w: float = 0.0  # that dump loads can take day after day
    storage_wh: float = 0.0  # that tanks can take once

    @classmethod
    def of(cls, curtails: bool, loads: Sequence[DumpLoadConfig]) -> "Means":
        return cls(
            curtails,
            sum(map(_lasting_w, loads)),
            sum(load.storage_wh or 0.0 for load in loads),
        )


class AwayOutlook(NamedTuple):
    """A day of hiding that nobody is home, in this season."""

    cost_per_day: float
    energy_wh: float  # that must be spent
    spendable_wh: float  # what the means could spend of that
    within_budget: bool  # whether the budget pays for enough of it
    hides_days: bool
    hides_outings: bool
    spare_solar_wh: float  # that even a dull day leaves to curtail, beyond the stand-in's load


class Strategy(ABC):
    """A policy at work. It does no I/O and reads no clock."""

    belief: tuple[float, ...] = ()
    warm_up_s: float = 0  # how long before a window it wants to see slots
    excluded_w: float | None = None  # the load that it leaves alone now
    keeps_awake = True  # whether the inverter must stand ready even while the battery is idle

    @property
    def learning(self) -> bool:
        """Whether it has yet to see enough of the household to plan."""
        return False

    @property
    def cause(self) -> str:
        """Why it is doing less than it should, if so. It tells nothing of the household."""
        return ""

    @property
    def intent(self) -> str:
        """What it is doing now, in a few words for a dashboard."""
        return ""

    @property
    def privacy(self) -> float | None:
        """From 0 to 10, if the policy has that setting."""
        return None

    def set_privacy(self, privacy: float) -> None:  # noqa: B027
        """The owner's choice, in place of the config's until that changes."""

    def learn(self, history: "History") -> None:  # noqa: B027
        """Start from the household's past. A policy with a stored table has done so already."""

    def planned(self) -> tuple[PlannedSlot, ...]:
        """The day ahead, as far as it is planned."""
        return ()

    def away_outlook(self, wall_s: float, means: Means) -> AwayOutlook | None:
        """None where it has no stand-in for the household, or not yet."""
        return None

    def stand_in_w(self, wall_s: float) -> float:
        """The load of a household at home, in this quarter of an hour. It needs an outlook."""
        return 0.0

    def demand_w(self, now: Snapshot) -> float:
        """The power that it would ask for with no limits, if it can tell. It changes nothing."""
        return 0.0

    def keep_to(self, limits: Limits) -> None:  # noqa: B027
        """Plan with these limits from now on. The controller enforces them either way."""

    def plan(self, slot: Slot) -> None:  # noqa: B027 (a strategy need not plan)
        """Called as each slot begins."""

    @abstractmethod
    def steer(self, now: Snapshot, min_w: float, max_w: float) -> PowerRequest:
        """Called on every reading, with the battery power that the limits allow."""

    def unfinished(self, now: Snapshot) -> bool:
        """Whether letting go now would show on the meter, so that the window should overrun."""
        return False

    def remember(self) -> Memory:
        """What should outlive a restart."""
        return {}

    def recall(self, memory: Memory) -> None:  # noqa: B027
        """Take back what `remember` gave, passing over whatever no longer fits."""
