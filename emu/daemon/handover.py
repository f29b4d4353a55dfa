"""Taking the inverter, keeping it and giving it back as it was. The daemon writes only here."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from emu.control.limits import MAX_LAG_S
from emu.daemon.messages import GridSetPoint
from emu.daemon.store import SettingsFile, StorageError
from emu.devices.interfaces import DeviceError, Inverter, InverterReading, OwnerLimits
from emu.devices.takeover import check_consent
from emu.rate_limit import RateLimit

RETAKES = (5, 60)  # at once, and the seconds between more
LAST_TRY_S = 1.5  # some devices need a second between connections

Result = TypeVar("Result")


class Handover:
    """Each call blocks, and raises if the device fails. `confirm` raises if emu may not write."""

    def __init__(self, inverter: Inverter, file: SettingsFile, confirm: Callable[[], None]) -> None:
        self._inverter = inverter
        self._file = file
        self._confirm = confirm
        self._confirmed = False
        self.owes_release = False
        self.written_w: float | None = None  # None: control has to be taken first
        self.holds_meter = False  # the inverter regulates to a grid set point by itself
        self.limits_at_take: OwnerLimits | None = None
        self._grid: GridSetPoint | None = None
        self._ours = False  # what is owed is for this spell of control, not an earlier one
        self._lost = self._file_lost = False
        self._hang_ups = 0
        self._retakes = RateLimit(*RETAKES)
        self._write_s = self._keep_alive_s = -math.inf

    @property
    def outstanding(self) -> bool:
        """Whether emu has taken the device, in this run or an earlier, and not given it back."""
        return self.owes_release and self._file.taken

    def note(self, reading: InverterReading) -> None:
        """Notice a device that has restarted or that something else has taken, and a lost file."""
        hung_up = self._inverter.link.hang_ups != self._hang_ups
        self._hang_ups = self._inverter.link.hang_ups
        if reading.in_control is None and hung_up:
            self.written_w = None
        self._lost = reading.in_control is False and self.written_w is not None
        self._file_lost = self._ours and not self._file.exists()

    def pursue(
        self, command_w: float | None, now_s: float, grid: GridSetPoint | None = None
    ) -> float:
        """Bring the device to this command, or release it. Returns when to call again."""
        if self.owes_release and (command_w is None or not self._ours):
            self._release()
        if command_w is None:
            return math.inf
        if self._file_lost:
            self._save_again()
        if self._lost and not self._retakes.spend(now_s):
            raise DeviceError("keeps leaving emu's control. Stop whatever else commands it")
        return self._writing(self._hold, command_w, grid, now_s)

    def finish(self) -> None:
        """Release for the last time, with a second try on a new connection."""
        if self.owes_release:
            with suppress(DeviceError):
                self._release()
        if self.owes_release:
            time.sleep(LAST_TRY_S)
            self._release()

    def _hold(self, command_w: float, grid: GridSetPoint | None, now_s: float) -> float:
        inverter, pace = self._inverter, self._inverter.pace
        if not self._ours:
            check_consent(inverter)
            self.limits_at_take = inverter.owner_limits()
            self._file.keep(inverter.owner_settings())
            self.owes_release = self._ours = True
        written_w, self.written_w = self.written_w, None  # unknown, should a write fail
        if written_w is None or self._lost:
            self._lost, self.holds_meter, self._grid = False, False, None
            inverter.take()
            self._hang_ups = inverter.link.hang_ups
            written_w, self._keep_alive_s = 0.0, now_s + pace.keep_alive_s
        behind = (command_w, grid) != (written_w, self._grid)
        # The limits allow for MAX_LAG_S, so a stop must not wait for a slower pace.
        urgent = command_w == 0 and not grid and pace.write_s > MAX_LAG_S
        if behind and (urgent or now_s >= self._write_s):
            if grid:
                self.holds_meter = inverter.command_grid(grid.grid_w, command_w, grid.bounds_w)
            else:
                inverter.command(command_w)
                self.holds_meter = False
            written_w, self._grid, behind = command_w, grid, False
            self._write_s = now_s + pace.write_s
        if now_s >= self._keep_alive_s:
            inverter.keep_alive()
            self._keep_alive_s = now_s + pace.keep_alive_s
        self.written_w = written_w
        return min(self._keep_alive_s, self._write_s if behind else math.inf)

    def _save_again(self) -> None:
        """Without the file, nothing would release the inverter after a crash."""
        try:
            self._file.keep(self._file.settings or {})
        except StorageError:
            self._release()
            raise
        self._file_lost = False

    def _release(self) -> None:
        self.written_w = None
        self._ours = self._lost = self._file_lost = self.holds_meter = False
        self._writing(self._inverter.release, self._file.settings)
        if self._inverter.in_control():  # some devices acknowledge a write and drop it
            raise DeviceError(
                f"{self._inverter.link.place}: accepted the release, but still takes remote "
                "commands. Stop whatever else commands it, or end that in its own settings"
            )
        self.owes_release = False
        self._file.forget()  # from now on the settings are the owner's to change

    def _writing(self, write: Callable[..., Result], *arguments: object) -> Result:
        if not self._confirmed:
            self._confirm()
        self._inverter.link.writable = True
        try:
            result = write(*arguments)
        finally:
            self._inverter.link.writable = False
        self._confirmed = True  # the host's name has led to the device
        return result
