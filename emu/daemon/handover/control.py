"""Taking the inverter, keeping it and giving it back as it was. The daemon writes only here."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from emu.control.limits import MAX_LAG_S
from emu.daemon.clock import Clock
from emu.daemon.handover.battery import BatteryFile
from emu.daemon.store import StorageError
from emu.devices.interfaces import DeviceError, Inverter, InverterReading, OwnerLimits
from emu.devices.takeover import check_consent
from emu.supervision.messages import SetPoint

READ_BACK_S = 5
DISCHARGING_W = 100
LAST_TRY_S = 1.5  # some devices need a second between connections

IDLE = SetPoint(0.0)

Result = TypeVar("Result")


class Handover:
    """Each call blocks, and raises if the device fails. `confirm` raises if emu may not write."""

    def __init__(
        self,
        inverter: Inverter,
        file: BatteryFile,
        confirm: Callable[[], None],
        clock: Clock | None = None,
    ) -> None:
        self._clock = clock or Clock()
        self._inverter = inverter
        self._file = file
        self._confirm = confirm
        self._confirmed = False
        self.owes_release = False
        self.releases_first = False  # in case another emu has left a command behind
        self.written_w: float | None = None  # None: control has to be taken first
        self.holds_meter = False  # the inverter regulates to a grid set point by itself
        self.limits_at_take: OwnerLimits | None = None
        self.overridden_s = -math.inf  # when another program was found to have taken over
        self.foreign = False  # and its command stands, so that even a release would undo it
        self._yielding = False  # from then until the supervisor has let go too
        self._written = IDLE
        self._ours = False  # what is owed is for this spell of control, not an earlier one
        self._file_lost = False
        self._hang_ups = 0
        self._write_s = self._keep_alive_s = self._read_back_s = -math.inf

    @property
    def outstanding(self) -> bool:
        """Whether emu has taken the device, in this run or an earlier, and not given it back."""
        return self.owes_release and self._file.taken

    def note(self, reading: InverterReading, now_s: float) -> None:
        """Notice a device that has restarted or that something else has taken, and a lost file."""
        inverter = self._inverter
        hung_up, self._hang_ups = inverter.link.hang_ups != self._hang_ups, inverter.link.hang_ups
        if self.written_w is not None and not reading.in_control:
            if hung_up or self._may_have_lapsed(now_s):
                self.written_w = None  # it has restarted, or its watchdog has run out
            elif reading.in_control is False:
                self._yield(now_s)
        if self.foreign:
            # No hold or charge of another program's discharges, but a command of emu's might.
            discharging = (reading.battery_w or 0.0) < -DISCHARGING_W
            waited = now_s - self.overridden_s > MAX_LAG_S
            settled = inverter.runs_itself(self._file.settings or {}) or (discharging and waited)
            self.foreign = not settled
        self._file_lost = self._ours and not self._file.exists()

    def pursue(self, set_point: SetPoint | None, now_s: float) -> float:
        """Bring the device to this set point, or release it. Returns when to call again."""
        self._yielding &= set_point is not None
        if self._yielding or (self.foreign and set_point is None):
            return math.inf
        if self.owes_release and (set_point is None or not self._ours):
            self._release()
        if set_point is None:
            return math.inf
        if self._file_lost:
            self._save_again()
        return self._writing(self._hold, set_point, now_s)

    def _may_have_lapsed(self, now_s: float) -> bool:
        return (
            now_s
            > self._keep_alive_s + 1.5 * self._inverter.pace.keep_alive_s + self._clock.slack_s
        )

    def _yield(self, now_s: float) -> None:
        self.written_w, self.overridden_s, self.holds_meter = None, now_s, False
        self.foreign = self._yielding = True

    def finish(self) -> None:
        """Release for the last time, with a second try on a new connection."""
        if self.owes_release:
            with suppress(DeviceError):
                self._release()
        if self.owes_release:
            self._clock.sleep(LAST_TRY_S)
            self._release()

    def _hold(self, set_point: SetPoint, now_s: float) -> float:
        inverter, (battery_w, house_w, grid_w, bounds_w) = self._inverter, set_point
        if not self._ours:
            check_consent(inverter)
            self.limits_at_take = inverter.owner_limits()
            self._file.keep(inverter.owner_settings())
            self.owes_release = self._ours = True
        inverter.note_house(house_w)
        written_w, self.written_w = self.written_w, None  # unknown, should a write fail
        if written_w is None or self._may_have_lapsed(now_s):
            self.holds_meter = self.foreign = False
            inverter.take()
            self._hang_ups, self._written = inverter.link.hang_ups, IDLE
            self._keep_alive_s = now_s + inverter.pace.keep_alive_s
        elif now_s >= min(self._keep_alive_s, self._read_back_s):  # or it would undo the other's
            self._read_back_s = now_s + READ_BACK_S
            if inverter.in_control() is False or inverter.overridden():
                self._yield(now_s)
                return math.inf
        wanted = SetPoint(battery_w) if grid_w is None else set_point._replace(house_w=None)
        # The limits allow for MAX_LAG_S, so a stop must not wait for a slower pace.
        urgent = wanted == IDLE and inverter.pace.write_s > MAX_LAG_S
        if wanted != self._written and (urgent or now_s >= self._write_s):
            if grid_w is None:
                inverter.command(battery_w)
            self.holds_meter = grid_w is not None and inverter.command_grid(
                grid_w, battery_w, bounds_w
            )
            self._written, self._write_s = wanted, now_s + inverter.pace.write_s
        if now_s >= self._keep_alive_s:
            inverter.keep_alive()
            self._keep_alive_s = now_s + inverter.pace.keep_alive_s
        self.written_w = self._written.battery_w
        return min(self._keep_alive_s, math.inf if wanted == self._written else self._write_s)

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
        self._ours = self._file_lost = self.holds_meter = self.foreign = False
        self._writing(self._file.release, self._inverter)
        self.owes_release = False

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
