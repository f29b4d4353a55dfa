"""What a profile may say: a maker's registers and sequences.

docs/profiles.md describes the usual keys. The comments here are the reference for the rest.
"""

from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from emu.config.devices import Connection
from emu.config.section import NotNegative, Positive, Section
from emu.devices import words
from emu.devices.actuators import AppliesTo
from emu.devices.interfaces import ActsOn
from emu.devices.link import Table
from emu.errors import EmuError

Condition = dict[str, list[int]]
"""Holds when each register named has one of the raw values listed."""

Quantity = Literal[
    "power_w",
    "magnitude_w",
    "grid_w",
    "grid_magnitude_w",
    "min_battery_w",
    "max_battery_w",
    "reserve_pct",
    "ceiling_pct",
    "revert_s",
    "limit_w",
    "limit_pct",
    "saved",
]
_SIGNED = ("power_w", "grid_w", "min_battery_w", "max_battery_w")
_ONLY_IN = {
    "saved": "release",
    **dict.fromkeys(("limit_w", "limit_pct"), "limit"),
    **dict.fromkeys(("grid_w", "grid_magnitude_w", "min_battery_w", "max_battery_w"), "hold"),
}
_SEQUENCES = ("take", "command", "hold", "keep_alive", "release")


class Multiply(Section):
    """A further factor on a register's scale, while the condition holds."""

    by: float
    when: Condition = Field(min_length=1)


class Register(Section):
    address: Annotated[int, Field(ge=0, le=65534)]  # on the wire, from 0
    type: words.Type = "uint16"
    table: Table = "holding"
    scale: float = 1  # one count in watts or percent; negative where the maker's sign is not ours
    unit: str | None = None  # one of other_units
    flash: bool = False
    bits: Annotated[int, Field(ge=1, le=0xFFFF)] | None = None  # a mask: only these are read
    magnitude: bool = False  # any sign is dropped
    max_count: Annotated[int, Field(ge=1)] | None = None  # that a command may have, either way
    offset: float = 0  # added to what is read, after scaling
    times: str | None = None  # a register that multiplies it, such as a rating or a voltage
    multiply: Multiply | None = None
    no_value: list[int] = []  # raw values that mean no reading
    only_when: Condition = {}  # else it has no value; not even read if a fixed register says so
    unless: str | None = None  # it has no value while this better register has one
    optional: bool = False  # some models lack it
    fixed: bool = False  # read once for each connection

    @cached_property
    def needs(self) -> list[str]:
        """The other registers that its value depends on."""
        base = filter(None, [self.times, self.unless])
        return [*base, *self.only_when, *(self.multiply.when if self.multiply else ())]


class ProfileReadings(Section):
    """Each is the sum of the registers named; a name after a minus is subtracted."""

    battery_w: list[str] = []
    soc_pct: list[str] = []
    grid_w: list[str] = []
    solar_w: list[str] = []
    dc_solar_w: list[str] = []  # the part that passes the AC port, where not all does
    ac_rating_w: list[str] = []  # emu discharges no more than the sun leaves room for
    charge_limit_w: list[str] = []  # what the battery takes now; an AC port cuts solar beyond it
    grid_meter: list[str] = []  # answers only while a grid meter is there


class ProfileLimits(Section):
    """The owner's settings. Of the registers named, the tightest holds."""

    reserve_pct: list[str] = []
    ceiling_pct: list[str] = []
    max_charge_w: list[str] = []
    max_discharge_w: list[str] = []
    max_import_w: list[str] = []
    max_export_w: list[str] = []
    max_solar_export_w: list[str] = []  # counts only where there is DC solar


class Signs(Section):
    in_control: Condition = {}
    asleep: Condition = {}
    meter_offline: Condition = {}
    meter_expected: Condition = {}  # the owner has told the device that it has a grid meter


class Requirement(Section):
    """Checked before taking control. A register that the device lacks passes."""

    holds: Condition = {}
    fails: Condition = {}  # the opposite of holds
    otherwise: str
    advice: bool = False  # it may work all the same, so emu only tells the owner


class Step(Section):
    """One request. Lists set several neighbouring registers at once."""

    set: str | Annotated[list[str], Field(min_length=1)]
    to: int | Quantity | list[int | Quantity]
    when: Literal["charging", "discharging", "idle", "importing", "exporting"] | None = None
    default: int | list[int] | None = None  # for "saved", if nothing is; else the step is skipped
    share: Annotated[float, Field(gt=0, le=1)] = 1  # of the power
    plus: str | None = None  # a register whose watts are added to the power
    optional: bool = False  # written only if it differs, and a refusal is no failure
    if_differs: bool = False  # likewise, but a refusal is a failure
    if_refused: str | None = None  # a register that holds the most that the device accepts

    @cached_property
    def parts(self) -> list[tuple[str, int | Quantity]]:
        values: list[int | Quantity] = self.to if isinstance(self.to, list) else [self.to]
        return list(zip(self.names, values, strict=True))

    @cached_property
    def names(self) -> list[str]:
        return [self.set] if isinstance(self.set, str) else self.set

    @cached_property
    def defaults(self) -> dict[str, int]:
        if self.default is None:
            return {}
        values = self.default if isinstance(self.default, list) else [self.default]
        return dict(zip(self.names, values, strict=True))

    @model_validator(mode="after")
    def _matched(self) -> Self:
        try:
            self.parts, self.defaults  # noqa: B018
        except ValueError:
            raise ValueError("needs one value in to, and in default, for each in set") from None
        return self


def names_in(steps: list[Step]) -> set[str]:
    return {name for step in steps for name in step.names}


def registers_set_to(steps: list[Step], *quantities: Quantity) -> list[str]:
    return [name for step in steps for name, to in step.parts if to in quantities]


class Control(Section):
    acts_on: Annotated[ActsOn, Field(strict=False)] = ActsOn.BATTERY
    throttles_solar: bool = False  # any command does, so emu commands only after dark
    throttling: str = ""  # when solar power may be lost, in words, if the usual ones do not fit
    write_s: NotNegative
    keep_alive_s: Positive = 5
    revert_s: Positive | str | None = None  # a watchdog that emu cannot set, or its register
    min_revert_s: NotNegative = 0  # the shortest time of a watchdog that emu sets
    # How far that watchdog can be trusted. An unreliable one counts as no fallback.
    timer: Literal["read_back", "write_only", "unreliable"] = "read_back"
    fallback: str
    set_point_in_ram: bool = False  # a source says so; else the owner must accept the wear
    rating_w: Positive | None = None  # no command exceeds it
    silent_when_asleep: bool = False  # it then gives a state of charge, but no power
    repeat: bool = False  # the last command is written again with each keep_alive
    pause_on_turn: bool = False  # a set point that changes its sign is 0 W until the next reading
    requires: list[Requirement] = []
    take: list[Step] = Field(min_length=1)
    command: list[Step] = Field(min_length=1)
    hold: list[Step] = []  # a grid set point; if it sets both bounds, they are trusted to hold
    keep_alive: list[Step] = []
    release: list[Step] = Field(min_length=1)

    @cached_property
    def checked(self) -> frozenset[str]:
        """The registers of a command that are known to read back, as a release restores them."""
        commanded = names_in([*self.command, *self.hold]) - set(self.timers)
        return frozenset(commanded.intersection(registers_set_to(self.release, "saved")))

    @cached_property
    def timers(self) -> list[str]:
        return registers_set_to(self.take, "revert_s")

    @property
    def has_fallback(self) -> bool:
        """Whether it falls back however it is set up."""
        timed = bool(self.timers) or isinstance(self.revert_s, int | float)
        return timed and self.timer != "unreliable"


class Curtail(Section):
    """A limit on the panels that is not kept in flash."""

    applies_to: Annotated[AppliesTo, Field(strict=False)]
    in_command: bool = False  # its values go into the battery's command, and share that timer
    requires: list[Requirement] = []
    free: Condition = {}  # holds while nothing limits it
    limit: list[Step] = Field(min_length=1)
    lift: list[Step] = Field(min_length=1)


class Profile(Section):
    version: Literal[1]
    name: str
    unconfirmed: list[str] = []
    connection: Connection = Field(default_factory=Connection)
    registers: dict[str, Register]
    readings: ProfileReadings
    limits: ProfileLimits = Field(default_factory=ProfileLimits)
    signs: Signs = Field(default_factory=Signs)
    control: Control | None = None
    # Where a grid set point needs a mode of its own. Its release runs at every release, so those
    # steps want if_differs.
    grid_control: Control | None = None
    curtail: Curtail | None = None

    def control_for(self, grid: bool) -> Control:
        """`grid` says that a grid set point is wanted."""
        assert self.control
        return self.grid_control if grid and self.grid_control else self.control

    @property
    def fallback(self) -> str:
        return self.control.fallback if self.control else ""

    @property
    def has_fallback(self) -> bool:
        return bool(self.control and self.control.has_fallback)

    @property
    def reads_grid(self) -> bool:
        return bool(self.readings.grid_w)

    @property
    def reads_solar(self) -> bool:
        return bool(self.readings.solar_w)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, register in self.registers.items():
            self._check_register(name, register)
        for key, names in (*self.readings, *self.limits, *self.signs):
            for name in names:
                self._register(
                    name.removeprefix("-") if key in ProfileReadings.model_fields else name, key
                )
        for key in ("control", "grid_control"):
            if control := getattr(self, key):
                self._check_control(control, key)
        if self.curtail:
            self._check_curtail(self.curtail)
        return self

    def _register(self, name: str, where: str) -> Register:
        if name not in self.registers:
            raise ValueError(f'{where} names "{name}". Add it to [registers]')
        return self.registers[name]

    def _check_register(self, name: str, register: Register) -> None:
        where = f"registers.{name}"
        if register.scale == 0 or (register.multiply and register.multiply.by == 0):
            raise ValueError(f"{where} has a scale of 0. Give what one count means")
        if register.unit and register.unit not in self.connection.other_units:
            raise ValueError(f"{where}: add its unit to connection.other_units")
        for needed in register.needs:
            self._register(needed, where)
        if register.times and self.registers[register.times].times:
            raise ValueError(f"{where}: times must name a register that has no times of its own")
        if register.unless and self.registers[register.unless].unless:
            raise ValueError(f"{where}: unless must name a register that has no unless of its own")

    def _check_control(self, control: Control, key: str) -> None:
        if control.acts_on is ActsOn.GRID and not self.reads_grid:
            raise ValueError(f"{key} acts on the grid. Give readings.grid_w")
        if control.hold and registers_set_to(control.keep_alive, "power_w", "magnitude_w"):
            raise ValueError(f"{key}.keep_alive would end a grid set point. Set repeat = true")
        if isinstance(control.revert_s, str):
            self._register(control.revert_s, f"{key}.revert_s")
        for requirement in control.requires:
            for name in (*requirement.holds, *requirement.fails):
                self._register(name, f"{key}.requires")
        for sequence in _SEQUENCES:
            for step in getattr(control, sequence):
                self._check_step(step, f"{key}.{sequence}", sequence)

    def _check_curtail(self, curtail: Curtail) -> None:
        conditions = [each for needed in curtail.requires for each in (needed.holds, needed.fails)]
        for name in (name for condition in (curtail.free, *conditions) for name in condition):
            self._register(name, "curtail")
        for sequence in ("limit", "lift"):
            for step in getattr(curtail, sequence):
                self._check_step(step, f"curtail.{sequence}", sequence)

    def _check_step(self, step: Step, where: str, sequence: str) -> None:
        for other in filter(None, (step.plus, step.if_refused)):
            self._register(other, where)
        next_place = None
        for name, to in step.parts:
            register = self._register(name, where)
            if next_place not in (None, (register.unit, register.address)):
                raise ValueError(f"{where}: {name} does not follow the one before. Fill the gap")
            next_place = register.unit, register.address + words.size(register.type)
            if register.table == "input":
                raise ValueError(f"{where} sets {name}, an input register. Set a holding register")
            if register.flash and sequence not in ("take", "release"):
                raise ValueError(
                    f"{where} would wear out the flash behind {name}. Set it in take and release"
                )
            if (proper := _ONLY_IN.get(str(to), sequence)) != sequence:
                raise ValueError(f'{where} has to = "{to}", which belongs in {proper}')
            if to in _SIGNED and register.type.startswith("uint"):
                raise ValueError(f'{where}: {name} has no sign. Set it to "magnitude_w"')
            for number in (to, step.defaults.get(name)):
                try:
                    words.encode(number if isinstance(number, int) else 0, register.type)
                except EmuError:
                    raise ValueError(f"{where}: {number} does not fit {name}'s type") from None
