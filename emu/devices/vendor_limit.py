"""The limit on the panels that a profile's `[curtail]` describes."""

from collections.abc import Callable
from typing import NamedTuple

from emu.clamp import clamp
from emu.devices.actuators import LIMITED_ALREADY, About, SolarLimit
from emu.devices.interfaces import DeviceError, Settings
from emu.devices.link import Link
from emu.devices.registers import RegisterMap, holds
from emu.devices.schema import Curtail, Step
from emu.devices.steps import Targets, Writer


class Hybrid(NamedTuple):
    """What the battery's driver lends."""

    registers: RegisterMap
    writer: Writer
    rating_w: Callable[[], float | None]
    revert_s: Callable[[], float | None]
    rewrite: Callable[[bool], None]  # its command; with True, even if it is not taken


class VendorLimit(SolarLimit):
    def __init__(self, link: Link, curtail: Curtail, hybrid: Hybrid) -> None:
        super().__init__(link)
        self.applies_to, self._curtail, self._hybrid = curtail.applies_to, curtail, hybrid
        self._rating_w = 0.0

    def describe(self) -> About:
        curtail, hybrid = self._curtail, self._hybrid
        for requirement in curtail.requires:
            values = hybrid.registers.read([*requirement.holds, *requirement.fails])
            if holds(requirement.holds, values) is False or holds(requirement.fails, values):
                return About(None, requirement.otherwise)
        self._rating_w = hybrid.rating_w() or 0.0
        if not self._rating_w:
            return About(None, "does not tell its rating. Set inverter.ac_rating_w")
        revert_s = hybrid.revert_s() if curtail.in_command else None
        return About(revert_s, LIMITED_ALREADY * self._limited())

    def command(self, power_w: float) -> None:
        limit_pct = clamp(100 * power_w / self._rating_w, 0, 100)
        self._run(self._curtail.limit, Targets(limit_w=power_w, limit_pct=limit_pct))

    def release(self, saved: Settings) -> None:
        self._run(self._curtail.lift, Targets())
        self._hybrid.writer.pinned = {}
        if self._limited():
            raise DeviceError(f"{self.link.place}: keeps the limit. Lift it in its own settings")

    def _limited(self) -> bool:
        free = self._curtail.free
        return holds(free, self._hybrid.registers.read(free)) is False

    def _run(self, steps: list[Step], targets: Targets) -> None:
        registers, writer = self._hybrid.registers, self._hybrid.writer
        writer.pinned = {}
        writes = writer.plan(steps, targets)
        if self._curtail.in_command:
            writer.pinned = {name: raw for write in writes for name, raw in write.parts.items()}
            self._hybrid.rewrite(steps is self._curtail.lift)
        else:
            for write in writes:
                registers.write(write.block)
