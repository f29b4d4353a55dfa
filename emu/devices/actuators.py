"""What emu drives beside the battery: a limit on the panels, and loads that it may switch on.

Like the other drivers these have no thread, block for a few requests, and raise DeviceError.
"""

from abc import ABC, abstractmethod
from enum import StrEnum
from typing import NamedTuple

from emu.devices.interfaces import Device, Settings

MAX_REVERT_S = 600  # the longest that a load may stay on after emu has died
LIMITED_ALREADY = "is limited already, by its owner or another program, so emu leaves that alone"


class About(NamedTuple):
    revert_s: float | None  # by when it drops a command that is not renewed; None: never
    unfit: str = ""  # why emu must not use it, and the cure


class Actuator(Device, ABC):
    """A spell of control: `describe`, `owner_settings`, commands, `release`."""

    write_s: float = 1  # the least time between two changes

    @abstractmethod
    def describe(self) -> About:
        """Ask the device, while emu does not hold it. This changes nothing."""

    def owner_settings(self) -> Settings:
        """What a command will change, and a release must put back."""
        return {}

    @abstractmethod
    def command(self, power_w: float) -> None:
        """Set the power, and start the device's timer anew."""

    @abstractmethod
    def release(self, saved: Settings) -> None:
        """Switch the load off, or lift the limit. It raises unless the device confirms that."""


class SwitchedLoad(Actuator):
    @abstractmethod
    def read(self) -> float:
        """What it draws, in watts."""


class AppliesTo(StrEnum):
    SOLAR = "solar"
    OUTPUT = "output"  # a hybrid's sun and battery together


class SolarLimit(Actuator):
    applies_to = AppliesTo.SOLAR
    accept_no_fallback = False
    section = "[inverter]"  # where the owner accepts its risks

    def solar_w(self) -> float | None:
        """What the panels give, where the device is a solar inverter that tells."""
        return None
