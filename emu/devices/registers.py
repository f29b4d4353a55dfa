"""A profile's registers on one device, by name."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from emu.clamp import clamp
from emu.config.devices import DeviceConfig
from emu.devices import words
from emu.devices.interfaces import DeviceError
from emu.devices.link import Link, Refused, Table
from emu.devices.schema import Condition, Profile
from emu.errors import EmuError

MAX_REQUEST = 40  # registers; some meters refuse much longer reads
MAX_UNIT = 247
_TOO_HIGH = {"int16": 2**15 - 1, "int32": 2**31 - 1}  # how Sungrow and others say "no value"

Raw = Mapping[str, float | None]


class Block(NamedTuple):
    """The words of one write."""

    unit: int
    address: int
    words: list[int]

    @property
    def placed(self) -> dict[tuple[int, int], int]:
        return {(self.unit, at): word for at, word in enumerate(self.words, self.address)}


class Run(NamedTuple):
    """Registers that are read in one request."""

    request: tuple[int, int, int, Table]  # unit, address, count and table
    places: dict[str, slice]  # in the reply


class RegisterMap:
    def __init__(self, link: Link, profile: Profile, config: DeviceConfig) -> None:
        usual = profile.connection
        if unknown := config.other_units.keys() - usual.other_units.keys():
            raise EmuError(
                f"other_units: {profile.name} has no unit called {min(unknown)}. "
                f"It has: {', '.join(usual.other_units) or 'none'}."
            )
        self._link = link
        self._registers = profile.registers
        self._order = config.word_order or usual.word_order
        self._function = usual.write_function
        self._main_unit = usual.unit if config.unit is None else config.unit
        self._other_units = usual.other_units | config.other_units
        self._settled: dict[str, float | None] = {}  # the fixed ones, and those that it lacks
        self._present: set[str] = set()
        self._failed: set[str] = set()  # never read, but perhaps only for now
        self._hang_ups = link.hang_ups
        # Each poll asks for the same names. For those: the values that are settled, and the rest.
        self._plans: dict[tuple[str, ...], tuple[Raw, frozenset[str]]] = {}
        self._known_runs: dict[frozenset[str], list[Run]] = {}
        # Most registers hold what they did at the last poll: their words then, and their value.
        self._last: dict[str, tuple[list[int], float | None]] = {}

    def read(self, names: Iterable[str]) -> Raw:
        """Raw values, also of the registers that these depend on. None is no value."""
        if self._hang_ups != self._link.hang_ups:
            self._hang_ups = self._link.hang_ups
            self._settled.clear()
            self._plans.clear()
            self._last.clear()
        asked = tuple(names)
        settled, rest = self._plans.get(asked) or self._plan(asked)
        return {**settled, **self._decode(rest)} if rest else settled

    def _plan(self, names: tuple[str, ...]) -> tuple[Raw, frozenset[str]]:
        wanted = {name.removeprefix("-") for name in names}
        while more := {each for name in wanted for each in self._registers[name].needs} - wanted:
            wanted |= more
        values = {name: self._settled[name] for name in wanted & self._settled.keys()}
        # The model comes first, as some devices meet a register of another model with silence.
        fixed = frozenset(name for name in wanted - values.keys() if self._registers[name].fixed)
        values |= self._decode(fixed)
        values |= {name: None for name in wanted - values.keys() if self._ruled_out(name, values)}
        plan = values, frozenset(wanted - values.keys())
        if not fixed:
            self._plans[names] = plan
        return plan

    def _ruled_out(self, name: str, values: Raw) -> bool:
        condition = self._registers[name].only_when.items()
        model = {key: allowed for key, allowed in condition if self._registers[key].fixed}
        return holds(known(model, values), values) is False

    def _decode(self, names: frozenset[str]) -> dict[str, float | None]:
        values = {}
        for name, own in self._fetch(names).items():
            last = self._last.get(name)
            if last is None or own != last[0]:
                last = self._last[name] = own, self._take_in(name, own)
            values[name] = last[1]
        return values

    def _take_in(self, name: str, own: list[int]) -> float | None:
        register = self._registers[name]
        raw = words.decode(own, register.type, self._order) if own else None
        if raw == _TOO_HIGH.get(register.type):
            raw = None
        if raw is not None and register.bits:
            raw = (int(raw) & register.bits) // (register.bits & -register.bits)
        if own:
            self._present.add(name)
        if (not own and name not in self._failed) or (register.fixed and raw):
            self._settled[name] = raw
            self._plans.clear()
        return raw

    def has(self, names: Iterable[str]) -> bool:
        wanted = set(names)
        self.read(wanted - self._present)
        return wanted <= self._present

    def applies(self, name: str) -> bool:
        """Whether it means anything on this model."""
        condition = self._registers[name].only_when
        return holds(condition, self.read(condition)) is not False

    def search_units(self, name: str) -> bool:
        """Look for a register on every unit, where it is on none of its usual ones."""
        key = self._registers[name].unit
        if not key or isinstance(usual := self._other_units[key], int):
            return False
        self._other_units[key] = [unit for unit in range(MAX_UNIT + 1) if unit not in usual]
        try:
            self._unit(name)
        except Refused:
            return False
        finally:
            if not isinstance(self._other_units[key], int):
                self._other_units[key] = usual
        return True

    def held(self, names: Iterable[str]) -> dict[str, int]:
        """What they hold, even where that stands for "no value", so that it can be put back."""
        return {
            name: words.whole_number(own, self._registers[name].type, self._order)
            for name, own in self._fetch(frozenset(names)).items()
            if own
        }

    def placed(self, names: frozenset[str]) -> dict[tuple[int, int], int]:
        """Their words as they are now, by unit and address."""
        placed: dict[tuple[int, int], int] = {}
        for name, own in self._fetch(names).items():
            placed |= Block(self._unit(name), self._registers[name].address, own).placed
        return placed

    def block(self, parts: Sequence[tuple[str, int]]) -> Block:
        data = [
            word
            for name, raw in parts
            for word in words.encode(raw, self._registers[name].type, self._order)
        ]
        first = parts[0][0]
        return Block(self._unit(first), self._registers[first].address, data)

    def write(self, block: Block) -> None:
        self._link.write(*block, self._function)

    def step(self, name: str) -> float:
        """What one count is worth. This may ask the device, as for its rating."""
        register = self._registers[name]
        step = self._step(name, self.read(register.needs)) if register.needs else register.scale
        if not step:
            raise DeviceError(f"{self._link.place}: gives no rating, by which {name} is scaled")
        return step

    def counts(self, name: str, value: float) -> int:
        register = self._registers[name]
        counts = words.counts(value, self.step(name), register.type)
        most = register.max_count or abs(counts)
        return clamp(counts, -most, most)

    def value(self, name: str, values: Raw) -> float | None:
        """In watts, percent or seconds."""
        register, raw = self._registers[name], values[name]
        step = self._step_in_force(name, values) if register.needs else register.scale
        if raw is None or step is None or raw in register.no_value:
            return None
        return round((abs(raw) if register.magnitude else raw) * step + register.offset, 6)

    def total(self, terms: list[str], values: Raw) -> float | None:
        """The sum, or None if a term is missing that is not optional, or if all are."""
        found = []
        for term in terms:
            name = term.removeprefix("-")
            if (value := self.value(name, values)) is not None:
                found.append(value if term == name else -value)
            elif not self._registers[name].optional:
                return None
        if not found:
            return None
        return (round(sum(found), 6) if len(found) > 1 else found[0]) + 0.0

    def _step_in_force(self, name: str, values: Raw) -> float | None:
        """None while other registers say that this one does not count."""
        register = self._registers[name]
        if register.only_when and holds(known(register.only_when, values), values) is False:
            return None
        if register.unless and self.value(register.unless, values) is not None:
            return None
        return self._step(name, values)

    def _step(self, name: str, values: Raw) -> float | None:
        register = self._registers[name]
        step = register.scale
        if register.multiply and holds(register.multiply.when, values):
            step *= register.multiply.by
        if register.times:
            factor = self.value(register.times, values)
            return step * factor if factor else None
        return step

    def _fetch(self, names: frozenset[str]) -> dict[str, list[int]]:
        """The words of each, or none for an optional register that the device lacks."""
        fetched: dict[str, list[int]] = {}
        if names not in self._known_runs:
            self._known_runs[names] = [self._run(each) for each in self._neighbours(names)]
        for request, run in self._known_runs[names]:
            try:
                block = self._link.read(*request)
            except Refused as refusal:
                lacking = [n for n in run if self._registers[n].optional]
                if refusal.failed:
                    lacking = [name for name in lacking if name not in self._present]
                    self._failed.update(lacking)
                if not (lacking and (refusal.no_such_register or refusal.failed)):
                    raise
                for name in run:
                    fetched |= self._fetch(frozenset([name])) if len(run) > 1 else {name: []}
                continue
            for name, place in run.items():
                fetched[name] = block[place]
        return fetched

    def _run(self, names: list[str]) -> Run:
        first = self._registers[names[0]]
        start = first.address
        return Run(
            (self._unit(names[0]), start, self._end(names[-1]) - start, first.table),
            {n: slice(self._registers[n].address - start, self._end(n) - start) for n in names},
        )

    def _unit(self, name: str) -> int:
        """Of several candidates, the first that answers for this register, from then on."""
        register = self._registers[name]
        if not register.unit:
            return self._main_unit
        units = self._other_units[register.unit]
        if isinstance(units, int):
            return units
        for unit in units:
            try:
                self._link.read(unit, register.address, words.size(register.type), register.table)
            except Refused as refusal:
                last = refusal
            else:
                self._other_units[register.unit] = unit
                return unit
        raise last

    def _end(self, name: str) -> int:
        return self._registers[name].address + words.size(self._registers[name].type)

    def _neighbours(self, names: frozenset[str]) -> list[list[str]]:
        """Neighbours share a request, but no request spans a gap, which some devices refuse."""

        def place(name: str) -> tuple[int, str, int]:
            return self._unit(name), self._registers[name].table, self._registers[name].address

        runs: list[list[str]] = []
        next_place = None
        for name in sorted(sorted(names), key=place):
            if place(name) != next_place or self._end(name) - place(runs[-1][0])[2] > MAX_REQUEST:
                runs.append([])
            runs[-1].append(name)
            next_place = (*place(name)[:2], self._end(name))
        return runs


def holds(condition: Condition, values: Raw) -> bool | None:
    """None where the profile has no such condition."""
    if not condition:
        return None
    return all(values[name] in allowed for name, allowed in condition.items())


def known(condition: Condition, values: Raw) -> Condition:
    """The part of a condition that this device has values for."""
    return {name: allowed for name, allowed in condition.items() if values[name] is not None}
