"""What goes into the supervisor and what comes out."""

import math
from collections.abc import Sequence
from enum import StrEnum
from typing import Literal, NamedTuple, get_args

from emu.clamp import clamp
from emu.control.estimator import SocRange
from emu.control.limits import MAX_LAG_S, Limits
from emu.control.messages import Decision, DumpLoad, Snapshot
from emu.control.order import NO_ORDER, Order
from emu.devices.interfaces import OwnerLimits
from emu.reading import Reading

Mode = Literal["protect", "observe", "off"]
MODES: tuple[Mode, ...] = get_args(Mode)
SILENT_S = 5  # after a poll was due, without a reading


class Status(StrEnum):
    """The word that is published. Automations rely on each."""

    PROTECTING = "protecting"
    LIMITED = "limited"  # emu has the battery, which gives or takes less than it is asked to
    RESTING = "resting"  # outside the windows, or giving way to solar power or another controller
    OBSERVING = "observing"
    OFF = "off"
    STOPPED = "stopped"
    NO_INPUT = "no_input"
    NO_INVERTER = "no_inverter"
    NO_CLOCK = "no_clock"
    NO_STORAGE = "no_storage"
    NOT_FOLLOWING = "not_following"
    WRONG_SIGN = "wrong_sign"
    UNSTEADY = "unsteady"


class Cause(NamedTuple):
    """A status, and the reason for it in words that hold no reading, command or direction."""

    status: Status
    text: str = ""
    private: bool = False  # its moment depends on the load, so it is published but never logged
    first_wait_s: float = 15  # where it is a setback: until emu first tries again


class Timing(NamedTuple):
    """What the supervisor knows of these devices. It finds their delays by itself."""

    write_s: float = 0  # the least time between two commands
    poll_s: float = 1
    meter_delay_s: float = 2  # the usual, or the owner's figure
    meter_polled: bool = True  # otherwise its source judges when it is stale
    slack_s: float = 0  # added to every deadline where time is sped up
    transit_s: float = 0  # how much later a reading may arrive, for the same reason

    @property
    def meter_age_s(self) -> float:
        """By how much the latest reading of the meter is usually out of date, at most."""
        return self.meter_delay_s + self.poll_s + self.transit_s

    @property
    def answer_s(self) -> float:
        """The longest that a command may take to begin to show in the battery's readings."""
        return MAX_LAG_S + 2 + self.write_s + self.poll_s + self.slack_s

    @property
    def silent_s(self) -> float:
        """How long a polled device may go without a reading."""
        return SILENT_S + self.poll_s + self.slack_s


class Readings(NamedTuple):
    """The latest of everything. A polled reading keeps its last watts when a poll fails."""

    wall_s: float
    monotonic_s: float
    appliances: Sequence[Reading]
    battery: Reading
    soc_pct: float | None = None
    meter: Reading | None = None  # None where there is no meter
    solar: Reading | None = None  # None where no solar power is known of
    solar_heard: bool = False  # from another source than the inverter, so it may be stale or wild
    owner_limits: OwnerLimits = OwnerLimits()  # those set in the inverter
    min_battery_w: float | None = None  # the least that the sun leaves it; above 0, it must charge
    spare_solar_w: float = 0.0  # beyond the AC rating, and lost unless it is told to store that
    may_curtail: bool = False  # the panels are cut by whatever the battery fails to take
    asleep: bool = False  # by the inverter's own account
    holds_meter: bool = False  # the inverter regulates to a grid set point by itself
    inhibit: str = ""  # why the inverter must be left alone for now
    unaccepted: str = ""  # a risk that the owner has yet to accept; until then emu only observes
    overridden_s: float = -math.inf  # when another program was found to have replaced a command
    foreign: bool = False  # and its command is still in force
    write_error: str = ""  # why the last command or release failed
    storage_error: str = ""  # why the owner's settings cannot be saved
    away_until_s: float | None = None  # Unix time; None at home, and infinite with no known end
    can_curtail: bool = False  # a cap on the panels would be obeyed now
    dump_loads: tuple[DumpLoad, ...] = ()  # in the config's order
    excluded: Sequence[Reading] = ()  # the loads that the battery is to leave alone
    order: Order = NO_ORDER  # of the owner's overrides


class SetPoint(NamedTuple):
    """What the inverter is to do."""

    battery_w: float
    house_w: float | None = None  # for an inverter whose set point or limits are at the grid
    grid_w: float | None = None  # for the meter, in place of `battery_w` where the inverter can
    bounds_w: tuple[float, float] = (0.0, 0.0)  # the battery power that it may use for that


class Moment(NamedTuple):
    """All that is known at a step in which emu has the battery."""

    now: Readings
    seen: Snapshot
    decision: Decision
    makes_way: bool  # the decision was raised, to leave the sun its room
    limits: Limits
    soc: SocRange
    in_force: SetPoint | None  # since the last step
    wanted_w: float  # of the battery, by that set point

    @property
    def bounds_w(self) -> tuple[float, float]:
        """The battery power that the limits and the sun allow."""
        (min_w, max_w), sun_w = self.decision.bounds_w, self.now.min_battery_w
        max_w = max(max_w, self.decision.battery_w or 0.0)
        return min_w if sun_w is None else clamp(sun_w, min_w, max_w), max_w


class Verdict(NamedTuple):
    """The outcome of a step."""

    set_point: SetPoint | None  # None: the inverter should be under its own control
    cause: Cause
    decision: Decision | None = None  # the controller's, if it was asked
    solar_cap_w: float | None = None  # the most that the panels may give; None leaves them free
    dump_loads_w: tuple[float, ...] = ()  # in the config's order; empty if all are to be off

    @property
    def command_w(self) -> float | None:
        return None if self.set_point is None else self.set_point.battery_w

    @property
    def wake_s(self) -> float:
        """Monotonic; step again by then."""
        return self.decision.wake_s if self.decision else math.inf
