"""The policy table: one versioned, compressed file that says what it was solved for.

It is a NumPy .npz archive without pickles: `header`, the UTF-8 bytes of a JSON `Header`, and the
arrays of its kind, which the solver in that policy's folder describes.
"""

from dataclasses import dataclass
from typing import Any, Literal

from numpy.typing import NDArray
from pydantic import AliasChoices, Field

from emu.config import Config
from emu.config.battery import BatteryConfig, LimitsConfig
from emu.config.model import ModelConfig
from emu.config.policy import PolicyConfig
from emu.config.section import NotNegative, Positive, Section
from emu.schedule import parse_windows

FORMAT_VERSION = 1
MAX_UNPACKED_BYTES = 256 << 20

Arrays = dict[str, NDArray[Any]]


class Protected(Section):
    """A load that the policy hides: an appliance, or the whole house."""

    name: str
    on_w: Positive
    weight: Positive = 1
    pause_s: NotNegative = 0


class Expectation(Section):
    """What the solver expects of a day, where it works to a loss budget."""

    budget_wh: NotNegative = Field(
        validation_alias=AliasChoices("budget_wh", "dial_wh")
    )  # its first name
    loss_wh: NotNegative
    runs: list[NotNegative]  # for each protected load
    decoys: list[NotNegative]
    cover_w: NotNegative  # the most that the battery takes off a run

    @property
    def budget_binds(self) -> bool:
        """Whether a larger budget would be spent. The solver meets one to within a few percent."""
        return self.loss_wh > 0.95 * self.budget_wh


class Header(Section):
    format: Literal["emu-policy"] = "emu-policy"
    version: int = FORMAT_VERSION
    battery: BatteryConfig
    limits: LimitsConfig
    policy: PolicyConfig
    protected: list[Protected]
    model: ModelConfig
    forecast: Expectation | None = None


@dataclass(frozen=True)
class PolicyTable:
    header: Header
    arrays: Arrays

    @property
    def kind(self) -> str:
        return self.header.policy.kind

    @property
    def forecast(self) -> Expectation:
        if self.header.forecast is None:
            raise ValueError("it has no forecast")
        return self.header.forecast

    @property
    def model(self) -> ModelConfig:
        return self.header.model

    @property
    def slots(self) -> int:
        """How many lie within a day's windows."""
        return sum(map(len, parse_windows(self.header.policy.windows, self.header.policy.slot_s)))

    def check(self, name: str, shape: tuple[int, ...], least: float, most: float) -> None:
        array = self.arrays[name]
        if array.shape != shape or not least <= array.min() <= array.max() <= most:
            raise ValueError(f"its {name} is out of shape or range")


def protected_appliances(config: Config) -> list[Protected]:
    return [
        Protected(name=each.name, on_w=each.on_w, weight=each.weight, pause_s=each.pause_s)
        for each in config.appliances
    ]
