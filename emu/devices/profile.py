"""A maker's registers and sequences, as data. docs/devices.md describes the format."""

import tomllib
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from emu.config.devices import SUNSPEC, Baud, Parity, Unit, WordOrder
from emu.config.section import NotNegative, Port, Positive, Section
from emu.devices import words
from emu.devices.link import Table
from emu.errors import EmuError

FOLDER = Path(__file__).parent / "profiles"
MAX_BYTES = 100_000

Condition = dict[str, list[int]]
"""Holds when each register named has one of the raw values listed."""


class Connection(Section):
    port: Port = 502
    baud: Baud = 9600
    parity: Parity = "none"
    unit: Unit = 1
    other_units: dict[str, Unit] = {}
    word_order: WordOrder = "hi-lo"
    write_function: Literal[6, 16] = 16
    gap_s: Annotated[float, Field(ge=0, le=2)] = 0  # between two requests
    reconnect_s: Annotated[float, Field(ge=0, le=2)] = 0  # between two connections


class Register(Section):
    address: Annotated[int, Field(ge=0, le=65534)]  # on the wire, from 0
    type: words.Type = "uint16"
    table: Table = "holding"
    scale: float = 1  # one count in watts or percent; negative where the maker's sign is not ours
    unit: str | None = None  # one of other_units
    flash: bool = False


class Readings(Section):
    """Each is the sum of the registers named; a name after a minus is subtracted."""

    battery_w: list[str] = []
    soc_pct: list[str] = []
    grid_w: list[str] = []
    solar_w: list[str] = []


class Signs(Section):
    in_control: Condition = {}
    asleep: Condition = {}
    meter_offline: Condition = {}


class Requirement(Section):
    holds: Condition
    otherwise: str


class Step(Section):
    set: str
    to: int | Literal["power_w", "magnitude_w", "revert_s", "saved"]
    when: Literal["charging", "discharging", "idle"] | None = None
    default: int | None = None  # for "saved", if nothing is; without it the step is skipped
    share: Annotated[float, Field(gt=0, le=1)] = 1  # of the power
    plus: str | None = None  # a register whose watts are added to the power


class Control(Section):
    write_s: NotNegative
    keep_alive_s: Positive = 5
    revert_s: Positive | None = None  # of a watchdog that cannot be set over Modbus
    fallback: str
    rating_w: Positive | None = None
    requires: list[Requirement] = []
    take: list[Step] = Field(min_length=1)
    command: list[Step] = Field(min_length=1)
    keep_alive: list[Step] = []
    release: list[Step] = Field(min_length=1)


class Profile(Section):
    version: Literal[1]
    name: str
    unconfirmed: list[str] = []
    connection: Connection = Field(default_factory=Connection)
    registers: dict[str, Register]
    readings: Readings
    signs: Signs = Field(default_factory=Signs)
    control: Control | None = None

    @property
    def fallback(self) -> str:
        return self.control.fallback if self.control else ""

    @property
    def has_fallback(self) -> bool:
        control = self.control
        return bool(control and (control.revert_s or any(s.to == "revert_s" for s in control.take)))

    @property
    def reads_grid(self) -> bool:
        return bool(self.readings.grid_w)

    @property
    def reads_solar(self) -> bool:
        return bool(self.readings.solar_w)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, register in self.registers.items():
            if register.scale == 0:
                raise ValueError(f"registers.{name} has a scale of 0. Give what one count means")
            if register.unit and register.unit not in self.connection.other_units:
                raise ValueError(f"registers.{name}: add its unit to connection.other_units")
        for key, names in (*self.readings, *self.signs):
            for name in names:
                self._register(name.removeprefix("-") if isinstance(names, list) else name, key)
        if self.control:
            for requirement in self.control.requires:
                for name in requirement.holds:
                    self._register(name, "control.requires")
            for sequence in ("take", "command", "keep_alive", "release"):
                for step in getattr(self.control, sequence):
                    self._check(step, sequence)
        return self

    def _register(self, name: str, where: str) -> Register:
        if name not in self.registers:
            raise ValueError(f'{where} names "{name}". Add it to [registers]')
        return self.registers[name]

    def _check(self, step: Step, sequence: str) -> None:
        where = f"control.{sequence}"
        register = self._register(step.set, where)
        if step.plus:
            self._register(step.plus, where)
        if register.table == "input":
            raise ValueError(f"{where} sets {step.set}, an input register. Set a holding register")
        if register.flash and sequence in ("command", "keep_alive"):
            raise ValueError(
                f"{where} would wear out the flash behind {step.set}. Set it in take and release"
            )
        if step.to == "saved" and sequence != "release":
            raise ValueError(f'{where} has to = "saved", which belongs in release')
        if step.to == "power_w" and register.type.startswith("uint"):
            raise ValueError(f'{where}: {step.set} has no sign. Set it to "magnitude_w"')
        for number in (step.to, step.default):
            try:
                words.encode(number if isinstance(number, int) else 0, register.type)
            except EmuError:
                raise ValueError(f"{where}: {number} does not fit {step.set}'s type") from None


def shipped_profiles() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def load_profile(name: str, role: str) -> Profile:
    """A shipped profile or a .toml file, fit to be the "inverter" or the "meter"."""
    path = Path(name) if name.endswith(".toml") else _shipped(name, f"{role}.profile")
    try:
        profile = Profile.model_validate(_keys(path))
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        problem = first["msg"].removeprefix("Value error, ")
        raise EmuError(
            f"{path}: {f'{key}: ' if key else ''}{problem}. See docs/devices.md."
        ) from None
    if role == "inverter" and not (profile.control and profile.readings.battery_w):
        raise EmuError(f"{name}: is no inverter's profile: it needs [control] and battery_w.")
    if role == "meter" and not profile.readings.grid_w:
        raise EmuError(f"{name}: reads no grid_w. Give [meter] a profile or a source of its own.")
    return profile


def _shipped(name: object, where: str) -> Path:
    names = shipped_profiles()
    if name not in names:
        near = get_close_matches(str(name).lower(), [SUNSPEC, *names], n=1, cutoff=0.5)
        if "fronius" in str(name).lower():  # it needs no profile of its own
            near = [SUNSPEC]
        raise EmuError(
            f'{where}: "{name}" is unknown. {f"Did you mean {near[0]}? " if near else ""}'
            f"Use {SUNSPEC}, {', '.join(names)}, or a file whose name ends in .toml."
        )
    return FOLDER / f"{name}.toml"


def _keys(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise EmuError(f"{path}: is too large for a profile, at over {MAX_BYTES} bytes.")
        keys = tomllib.loads(data.decode("utf-8-sig"))
    except OSError as error:
        raise EmuError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise EmuError(f"{path}: is not TOML in UTF-8 ({error}). Correct it.") from None
    if "extends" in keys:
        keys = _merged(_keys(_shipped(keys.pop("extends"), f"{path}: extends")), keys)
    return keys


def _merged(base: Any, own: Any) -> Any:
    if isinstance(base, dict) and isinstance(own, dict):
        return base | {key: _merged(base.get(key), value) for key, value in own.items()}
    return own
