"""What the rest of emu knows of an inverter and a meter. `emu.devices.connect` makes them.

Drivers have no thread and no clock. Each call blocks for a few requests, gives up at the first
that fails, and raises DeviceError; the next call connects afresh. Use each device from one thread
at a time. Positive battery power charges, and positive meter power imports.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from enum import StrEnum
from typing import TYPE_CHECKING, NamedTuple

from emu.errors import EmuError
from emu.saved import Memory

if TYPE_CHECKING:
    from emu.devices.actuators import SolarLimit

Settings = Mapping[str, int | str]
"""What the owner had set, by name: raw numbers, or the options of a choice."""


class DeviceError(EmuError):
    """A device is silent, refuses, or is not what the config says. The text holds no reading."""


class InverterReading(NamedTuple):
    """None is no reading."""

    battery_w: float | None
    soc_pct: float | None
    in_control: bool | None = None  # whether it is set to obey; if not, `take` it (again)
    asleep: bool = False  # commands may wake it, after a minute or two
    solar_w: float | None = None  # also None where the device knows of no solar
    inhibit: str = ""  # why it must be released for now, such as that solar would be throttled
    min_battery_w: float | None = None  # the least that the sun leaves it; above 0, it must charge
    spare_solar_w: float = 0.0  # beyond the AC rating, and lost unless it is told to store that
    dc_solar_w: float | None = None  # the part that passes its AC port, unless that is all
    may_curtail: bool = False  # under a command, the panels lose what the battery fails to take

    @property
    def own_solar_w(self) -> float:
        return (self.solar_w or 0.0) if self.dc_solar_w is None else self.dc_solar_w


class OwnerLimits(NamedTuple):
    """What the owner has set in the inverter itself. None is no limit, or one that is not shown."""

    reserve_pct: float | None = None
    ceiling_pct: float | None = None
    max_charge_w: float | None = None
    max_discharge_w: float | None = None
    max_import_w: float | None = None
    max_export_w: float | None = None


class ActsOn(StrEnum):
    """Where the device applies the set point that stands for a battery power."""

    BATTERY = "battery"
    AC_PORT = "ac_port"  # battery and solar together, so the driver adds the solar power
    GRID = "grid"  # the whole house, so the driver adds the load too


class Pace(NamedTuple):
    write_s: float  # the least time between two commands
    keep_alive_s: float  # how often `keep_alive` is due, however many commands there were


class Description(NamedTuple):
    name: str  # with the maker, model and serial number, where the device gives them
    revert_s: float | None  # by when it drops a command that is not kept alive; None: never
    fallback: str  # what it does if emu dies, as a sentence
    rating_w: float | None = None
    unconfirmed: tuple[str, ...] = ()  # what the owner should know or check, as sentences
    acts_on: ActsOn = ActsOn.BATTERY
    grid_set_point: bool = False  # whether `command_grid` can leave the meter to the inverter
    throttling: str = ""  # when solar power may be lost under emu's control, as a sentence
    model: str = ""  # maker, model and firmware with no serial number, so fit to be shared
    unfit: str = ""  # why it cannot be taken as it is, such as a model that emu does not drive
    unaccepted: str = ""  # the risks that the owner has yet to accept, and how; until then, observe

    @property
    def has_fallback(self) -> bool:
        """Without one, a crash leaves the last command in force, which the owner should accept."""
        return self.revert_s is not None


class Transport(ABC):
    """The way to a device, over Modbus or anything else. It is the guard on every write."""

    place: object  # its text names the device in messages

    def __init__(self, *, writable: bool) -> None:
        self.writable = writable  # false in a dry run and while observing
        self.hang_ups = 0  # across one, a device may have restarted or been replaced

    def check_writable(self) -> None:
        """Call it before each write."""
        if not self.writable:
            raise DeviceError(f"{self.place}: is open for reading only, so nothing was written")

    @abstractmethod
    def close(self) -> None: ...


class Device:
    def __init__(self, link: Transport) -> None:
        self.link = link

    def close(self) -> None:
        """Hang up, without releasing."""
        self.link.close()


class Meter(Device, ABC):
    @abstractmethod
    def describe(self) -> str:
        """Its name. This may ask the device."""

    @abstractmethod
    def read(self) -> float | None:
        """The power at the grid connection in watts, or None if the meter has no reading."""


class Inverter(Device, ABC):
    """A spell of control: `owner_limits`, `owner_settings`, `take`, commands, `release`.

    All from `take` on write, which the link refuses unless `inverter.link.writable` is set.
    """

    pace: Pace

    @abstractmethod
    def describe(self) -> Description:
        """This may ask the device."""

    @abstractmethod
    def read(self) -> InverterReading: ...

    def note_interval(self, interval_s: float) -> None:
        """The time from the last reading to the next, for a driver that has no clock of its own."""

    @abstractmethod
    def in_control(self) -> bool | None:
        """Whether it is set to obey, or None if it does not show that."""

    def remember(self) -> Memory:
        """What should outlive a restart. Safe from any thread."""
        return {}

    def recall(self, memory: Memory) -> None:
        return

    def note_house(self, house_w: float | None) -> None:
        """The load less solar power, where it is known better than from the device's own meter."""

    def overridden(self) -> bool:
        """Whether another program has changed a register of emu's command since the last call."""
        return False

    def runs_itself(self, saved: Settings) -> bool:
        """Whether its mode is the one in `saved`, and so neither emu's nor another program's."""
        return not self.in_control()

    def solar_limit(self) -> "SolarLimit | None":
        """A way to cap its own panels, which shares its link and so its thread."""
        return None

    def owner_limits(self) -> OwnerLimits:
        """Some devices ignore these under outside control, so emu has to keep to them itself."""
        return OwnerLimits()

    @abstractmethod
    def owner_settings(self) -> Settings:
        """What `take` will change. Store it before taking, and keep it until a release succeeds."""

    def restorable_settings(self) -> Settings:
        """All that must read the same after a release as before `take`."""
        return self.owner_settings()

    @abstractmethod
    def take(self) -> None:
        """Set the revert timer, take control at 0 W, and check that both held. May be repeated."""

    @abstractmethod
    def command(self, power_w: float) -> None:
        """Set the battery's power, rounded toward zero. Only what differs is written."""

    def command_grid(self, grid_w: float, battery_w: float, bounds_w: tuple[float, float]) -> bool:
        """Have the inverter hold the meter at `grid_w`, and return whether it now does.

        Where it cannot, or might take the battery's power outside `bounds_w`, it is commanded
        `battery_w` instead. Call again whenever any of the three changes.
        """
        self.command(battery_w)
        return False

    @abstractmethod
    def keep_alive(self) -> None:
        """Restart the revert timer, and repeat the last command if it may have been lost."""

    @abstractmethod
    def release(self, saved: Settings | None = None) -> None:
        """Hand control back and restore `saved`, which may come from an earlier process.

        With nothing saved, it only ends outside control, and leaves alone a device that shows
        that it is under its own.
        """
