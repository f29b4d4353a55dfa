"""The owner's settings in a profile's registers: what to save, and whether to put them back."""

from collections.abc import Mapping

from emu.devices.registers import RegisterMap
from emu.devices.schema import Control, Step, registers_set_to


def to_save(registers: RegisterMap, control: Control, in_control: bool | None) -> dict[str, int]:
    steps = control.release
    names = registers_set_to(steps, "saved")
    settings = registers.held(names)
    if in_control:  # then these are an earlier controller's, not the owner's
        settings |= {n: raw for step in steps for n, raw in step.defaults.items() if n in names}
    return settings


def restorable(registers: RegisterMap, control: Control, in_control: bool | None) -> dict[str, int]:
    """Also the modes that `take` sets, in case the profile's release forgets one."""
    settings = to_save(registers, control, in_control)
    if in_control is False:  # a device that does not show that may show no mode
        modes = {name for step in control.take for name, to in step.parts if isinstance(to, int)}
        powers = registers_set_to(control.command, "power_w", "magnitude_w")
        settings |= registers.held(modes.difference(powers))
    for step in control.release:  # a limit that was not set may come back as the rating
        if step.if_refused and (most := registers.read([step.if_refused])[step.if_refused]):
            settings |= {n: min(settings[n], int(most)) for n in step.names if n in settings}
    return settings


def overruled(
    registers: RegisterMap, control: Control, step: Step, saved: Mapping[str, int]
) -> bool:
    """Whether the owner has changed what this step restores since emu did, so that it must stay."""
    others = [*control.take, *control.command, *control.hold, *control.keep_alive]
    others += [other for other in control.release if other is not step]
    for name in filter(saved.__contains__, registers_set_to([step], "saved")):
        ours = {to for other in others for each, to in other.parts if each == name} - {"saved"}
        if not ours or not all(isinstance(to, int) for to in ours):
            continue
        if control.timers and name in step.defaults:
            ours.add(step.defaults[name])  # where its watchdog leaves it
        if registers.held([name]).get(name) not in (*ours, saved[name], None):
            return True
    return False
