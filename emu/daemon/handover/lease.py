"""Holding a dump load or a limit on the panels. The daemon writes to these only here."""

import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Generic, TypeVar

from emu.daemon.handover.record import Record, forget
from emu.daemon.store import save
from emu.daemon.versioned_json import read_record
from emu.devices.actuators import About, Actuator, SolarLimit
from emu.devices.interfaces import DeviceError, Settings
from emu.devices.takeover import keep_alive_s

LEAST_CHANGE_W = 20
LONGEST_RENEWAL_S = 20  # a device with no timer may have restarted

Value = TypeVar("Value")
Held = TypeVar("Held", bound=Actuator)


class LeaseRecord(Record):
    PRIVATE = True

    settings: dict[str, int | str] = {}


class Lease(Generic[Held]):
    """Its record is on the disk from before the first write until the device is given back.

    Each call blocks, and raises if the device fails.
    """

    def __init__(self, device: Held, record: LeaseRecord, path: Path) -> None:
        self.device, self._record, self.path = device, record, path
        self.held_w: float | None = None
        self.revert_s: float | None = None
        self._ours = False  # what is owed is of this run, and not an earlier emu's
        self._released = False  # so a record that cannot be removed is not obeyed again
        self._written_s = -math.inf
        self._settings: Settings = {}

    @property
    def outstanding(self) -> bool:
        return self._ours or (not self._released and os.path.lexists(self.path))

    def check(self) -> About:
        """Raise unless emu may use the device."""
        device = self.device
        about = device.describe()
        if about.unfit:
            raise DeviceError(about.unfit)
        if not about.revert_s and isinstance(device, SolarLimit) and not device.accept_no_fallback:
            raise DeviceError(
                "has no timer, so a crash would leave the panels capped until emu release. "
                f"To accept that, set accept_no_fallback = true in {device.section}"
            )
        self.revert_s = about.revert_s
        return about

    def pursue(self, power_w: float | None, now_s: float) -> float:
        """Hold this power, or with None give the device back. Returns when to call again."""
        if power_w is None:
            self.release()
            return math.inf
        if self.held_w is None:
            self.release()  # whatever an earlier emu, or a failed command, has left
            self.check()
            self._settings = dict(self.device.owner_settings())
            save(self.path, self._record.model_copy(update={"settings": self._settings}))
            self._ours = True
        if self.held_w is None or now_s >= self._due_s(self.held_w, power_w):
            writing(self.device, self.device.command, power_w)
            self.held_w, self._written_s = power_w, now_s
        return self._due_s(self.held_w, power_w)

    def release(self) -> None:
        self.held_w = None
        if not self.outstanding:
            return
        if not self._ours:
            earlier = read_record(self.path, type(self._record), set_aside=False)
            self._settings = earlier.settings if earlier else {}
        writing(self.device, self.device.release, self._settings)
        forget(self.path, private=True)
        self._ours, self._released = False, True

    def _due_s(self, held_w: float, power_w: float) -> float:
        wait_s = min(keep_alive_s(self.revert_s or math.inf), LONGEST_RENEWAL_S)
        if abs(power_w - held_w) >= LEAST_CHANGE_W:
            wait_s = min(wait_s, self.device.write_s)
        return self._written_s + wait_s


def writing(device: Actuator, write: Callable[[Value], None], value: Value) -> None:
    device.link.writable = True
    try:
        write(value)
    finally:
        device.link.writable = False
