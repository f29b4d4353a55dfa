"""The section `[policy]`: what is protected, when, and at what cost."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from emu.config.section import ConfigPath, NotNegative, Positive, Section
from emu.schedule import QUARTER_S, parse_windows

USUAL_PRIVACY = 5
MOST_NOISE_WH_PER_DAY = 1000


class Traits(NamedTuple):
    """What a policy needs and does. Other code asks this, and never for a policy's name."""

    learns: bool = False  # it plans as it runs. Otherwise it looks up a table from `emu train`
    targets_meter: bool = False  # at all hours, with a target that an inverter could hold itself
    follows_meter: bool = False  # it hides the whole house, so the battery answers the meter
    follows_plugs: bool = False
    waits_for_runs: bool = False  # it leaves alone a run that is under way as a window opens


# For each kind, which is a folder in emu/policy, and for what it may protect, the usual first.
POLICIES = {
    "everyday": {"house": Traits(learns=True, targets_meter=True, follows_meter=True)},
    "decoy": {
        "appliances": Traits(follows_plugs=True, waits_for_runs=True),
        "house": Traits(follows_meter=True),
    },
    "paper": {
        "appliances": Traits(follows_plugs=True),
        "house": Traits(follows_meter=True, follows_plugs=True),
    },
}
Kind = Literal["everyday", "decoy", "paper"]


class PaperConfig(Section):
    """The grids and costs of the paper's policy. The defaults are its Tables I and II."""

    level_w: Annotated[float, Field(ge=10)] = 500
    min_load_w: Annotated[float, Field(le=0)] = 0
    max_load_w: Positive = 1700
    energy_step_wh: Positive = 5
    belief_steps: Annotated[int, Field(ge=1, le=100)] = 10
    cost: list[list[NotNegative]] | None = None  # [guess][truth]; by default every error costs 1


class PolicyConfig(Section):
    kind: Kind = "decoy"
    privacy: Annotated[float, Field(ge=0, le=10)] = USUAL_PRIVACY  # of the everyday policy
    # Likewise. By default it is sized to the marks that the home's meter and inverter leave.
    register_noise_wh_per_day: Annotated[float, Field(ge=0, le=MOST_NOISE_WH_PER_DAY)] | None = None
    supplier_interval_s: Annotated[int, Field(ge=60, le=3600)] | None = None
    table: ConfigPath | None = None
    slot_s: Annotated[int, Field(ge=10, le=900)] = 60
    windows: list[str] = Field(default=["always"], min_length=1)
    protect: Literal["appliances", "house"] = "appliances"
    house_on_w: Positive = 500
    loss_wh_per_day: NotNegative | None = None  # by default, what training suggests
    lag_s: Annotated[float, Field(ge=0, le=10)] = 2  # the inverter's, until it has been measured
    plug_lag_s: Annotated[float, Field(ge=0, le=10)] = 0  # likewise, if a fast meter can tell
    train_days: Annotated[int, Field(ge=1)] | None = None
    paper: PaperConfig = Field(default_factory=PaperConfig)

    @property
    def traits(self) -> Traits:
        return POLICIES[self.kind].get(self.protect) or POLICIES[self.kind]["house"]

    @property
    def interval_s(self) -> int:
        """How often the supplier reads the meter."""
        return self.supplier_interval_s or (QUARTER_S if self.traits.targets_meter else 60)

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_its_kind(cls, keys: object) -> object:
        if isinstance(keys, dict) and list(POLICIES.get(str(keys.get("kind")), ())) == ["house"]:
            return {"protect": "house", "slot_s": QUARTER_S} | keys
        return keys

    @model_validator(mode="after")
    def _keys_of_its_kind(self) -> Self:
        if not self.traits.targets_meter:
            for key, unset in (
                ("privacy", [USUAL_PRIVACY]),
                ("register_noise_wh_per_day", [None, 0]),
            ):
                if getattr(self, key) not in unset:
                    raise ValueError(f'has {key}, which needs kind = "everyday". Set that, too')
        elif self.protect != "house" or [each.strip().lower() for each in self.windows] != [
            "always"
        ]:
            raise ValueError(
                f"is {self.kind}, which hides the whole house at all hours. "
                "Take out protect and windows"
            )
        elif self.loss_wh_per_day is not None:
            raise ValueError(
                f"is {self.kind}, which has no loss budget: privacy sets what hiding may cost. "
                "Take out loss_wh_per_day"
            )
        return self

    @field_validator("slot_s")
    @classmethod
    def _follows_the_clock(cls, slot_s: int) -> int:
        if 900 % slot_s:
            raise ValueError("must divide a quarter of an hour. Use, say, 30, 60 or 300")
        return slot_s

    @field_validator("supplier_interval_s")
    @classmethod
    def _divides_an_hour(cls, interval_s: int | None) -> int | None:
        if interval_s and 3600 % interval_s:
            raise ValueError("must divide an hour. Use, say, 60, 900 or 1800")
        return interval_s

    @field_validator("windows")
    @classmethod
    def _readable(cls, windows: list[str], info: ValidationInfo) -> list[str]:
        parse_windows(windows, info.data.get("slot_s", 60))
        return windows
