"""What goes into the supervisor and what comes out."""

from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

from emu.control.limits import MAX_LAG_S
from emu.control.messages import Decision
from emu.daemon.state import State
from emu.reading import Reading


class Status(StrEnum):
    """The word that is published. Automations rely on each."""

    PROTECTING = "protecting"
    RESTING = "resting"  # outside the windows, or while control would throttle solar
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


class Fault(NamedTuple):
    status: Status
    cause: str  # fit for the log: it holds no reading, no command and no direction


class Timing(NamedTuple):
    """What the supervisor must allow for in these devices."""

    write_s: float = 0  # the least time between two commands
    poll_s: float = 1
    meter_delay_s: float = 2
    meter_polled: bool = True  # otherwise its MQTT source judges when it is stale
    slack_s: float = 0  # added to every deadline where time is sped up

    @property
    def meter_age_s(self) -> float:
        """The most by which the latest reading of the meter may be out of date."""
        return self.meter_delay_s + self.poll_s

    @property
    def answer_s(self) -> float:
        """The longest that a command may take to show in the battery's readings."""
        return MAX_LAG_S + self.write_s + self.poll_s + self.slack_s


class Readings(NamedTuple):
    """The latest of everything. A polled reading keeps its last watts when a poll fails."""

    wall_s: float
    monotonic_s: float
    appliances: Sequence[Reading]
    battery: Reading
    soc_pct: float | None = None
    meter: Reading | None = None  # None where there is no meter
    write_error: str = ""  # why the last command or release failed
    asleep: bool = False  # by the inverter's own account
    solar: Reading | None = None  # None where no solar power is known of
    hands_off: str = ""  # why the inverter must be left alone for now
    holds_meter: bool = False  # the inverter regulates to a grid set point by itself
    storage_error: str = ""  # why the owner's settings cannot be saved
    min_battery_w: float | None = None  # the least that the sun leaves it; above 0, it must charge
    spare_solar_w: float = 0.0  # beyond the AC rating, and lost unless it is told to store that


class GridSetPoint(NamedTuple):
    """A target for the meter, and the battery power that may be used to hold it."""

    grid_w: float
    bounds_w: tuple[float, float]


class Outcome(NamedTuple):
    """What the inverter should do, and why."""

    command_w: float | None  # None: the inverter should be under its own control
    status: Status
    cause: str = ""
    decision: Decision | None = None
    grid: GridSetPoint | None = None  # in place of `command_w`, where the inverter can


class Verdict(NamedTuple):
    command_w: float | None
    wake_s: float  # monotonic; step again by then
    state: State
    grid: GridSetPoint | None = None
