"""Turning a profile's steps into writes, and sparing those that the device does not need."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from emu.devices.interfaces import DeviceError
from emu.devices.link import Link, Refused
from emu.devices.registers import Block, RegisterMap
from emu.devices.schema import Profile, Quantity, Step, registers_set_to


class Targets(NamedTuple):
    """The quantities that steps may name."""

    power_w: float = 0
    grid_w: float = 0
    min_battery_w: float = 0
    max_battery_w: float = 0
    reserve_pct: float = 0
    ceiling_pct: float = 100
    revert_s: float = 0
    limit_w: float = 0
    limit_pct: float = 100

    @property
    def magnitude_w(self) -> float:
        return abs(self.power_w)

    @property
    def grid_magnitude_w(self) -> float:
        return abs(self.grid_w)

    @property
    def ways(self) -> tuple[str | None, ...]:
        """The values of `when` that apply."""
        battery = "charging" if self.power_w > 0 else "discharging" if self.power_w < 0 else "idle"
        return None, battery, "exporting" if self.grid_w < 0 else "importing"


class Write(NamedTuple):
    step: Step
    parts: dict[str, int]
    block: Block


class Writer:
    def __init__(self, link: Link, profile: Profile, registers: RegisterMap) -> None:
        self._link, self._profile, self._registers = link, profile, registers
        self.flash_writes = 0
        self.pinned: dict[str, int] = {}  # raw values that replace those of any step
        self._held: dict[tuple[int, int], int] = {}  # the words that the device is known to hold
        self._read_back: dict[tuple[int, int], int] = {}  # those that emu has not changed since
        self._hang_ups = link.hang_ups

    @property
    def knows_device(self) -> bool:
        """False at first, and after a failed write or a lost connection."""
        if self._hang_ups != self._link.hang_ups:
            self._hang_ups = self._link.hang_ups
            self._held.clear()
        return bool(self._held)

    def overridden(self, names: frozenset[str]) -> bool:
        """It compares two readings, as a device may round or cap what it is sent."""
        before = self._read_back if self.knows_device else {}
        self._read_back = now = self._registers.placed(names)
        return any(now.get(at, word) != word for at, word in before.items())

    def forget(self) -> None:
        self._read_back = {}
        self._hang_ups = self._link.hang_ups
        self._held.clear()

    def plan(
        self, steps: list[Step], targets: Targets, saved: Mapping[str, int] | None = None
    ) -> list[Write]:
        if not steps:
            return []
        # A power below one count is idle, which some devices must be told in a way of its own.
        powers = registers_set_to(steps, "power_w", "magnitude_w")
        if targets.magnitude_w < min((abs(self._registers.step(n)) for n in powers), default=0):
            targets = targets._replace(power_w=0)
        ways = targets.ways
        return list(self._plan([step for step in steps if step.when in ways], targets, saved or {}))

    def write_changes(self, writes: list[Write]) -> None:
        """Nothing, if the device already holds what these would leave behind."""
        outcome = {at: word for write in writes for at, word in write.block.placed.items()}
        if self.knows_device and outcome.items() <= self._held.items():
            return
        for write in writes:
            if not write.block.placed.items() <= self._held.items():
                self.write(write)

    def write(self, write: Write) -> None:
        for at, word in write.block.placed.items():
            if self._read_back.get(at, word) != word:
                del self._read_back[at]
        flash = any(self._profile.registers[name].flash for name in write.parts)
        try:
            if not (flash or write.step.optional or write.step.if_differs) or self._differs(write):
                write = self._send(write)
                self.flash_writes += flash
        except DeviceError as error:
            self._held.clear()
            if not (write.step.optional and isinstance(error, Refused)):
                raise
        else:
            self._held |= write.block.placed

    def _send(self, write: Write) -> Write:
        """Returns what was written."""
        try:
            self._registers.write(write.block)
        except Refused:
            name = write.step.if_refused
            most = self._registers.read([name])[name] if name else None
            if not most or max(write.parts.values()) <= most:
                raise
            parts = {each: min(raw, int(most)) for each, raw in write.parts.items()}
            write = Write(write.step, parts, self._registers.block(list(parts.items())))
            self._registers.write(write.block)
        return write

    def _differs(self, write: Write) -> bool:
        held = self._registers.held(write.parts)
        return any(raw != write.parts[name] for name, raw in held.items())

    def _plan(
        self, steps: list[Step], targets: Targets, saved: Mapping[str, int]
    ) -> Iterator[Write]:
        loads = self._registers.read(step.plus for step in steps if step.plus)
        for step in steps:
            load_w = self._registers.total([step.plus], loads) if step.plus else 0
            if load_w is None:
                raise DeviceError(f"{self._link.place}: gives no reading of {step.plus}")
            restored = step.defaults | dict(saved)
            if any(to == "saved" and name not in restored for name, to in step.parts):
                continue
            parts = {
                name: restored[name]
                if to == "saved"
                else self._raw(step, name, to, targets, load_w)
                for name, to in step.parts
            }
            parts |= {name: raw for name, raw in self.pinned.items() if name in parts}
            yield Write(step, parts, self._registers.block(list(parts.items())))

    def _raw(
        self, step: Step, name: str, to: int | Quantity, targets: Targets, load_w: float
    ) -> int:
        if isinstance(to, int):
            return to
        value = getattr(targets, to)
        if not to.endswith("_w"):
            return self._registers.counts(name, value)
        # Rounded before the load is added, so that it is the battery's part that shrinks.
        value = self._registers.step(name) * self._registers.counts(name, step.share * value)
        return self._registers.counts(name, value + load_w)
