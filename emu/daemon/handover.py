"""Taking the inverter, keeping it and giving it back as it was. The daemon writes only here."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from emu.daemon.rate_limit import RateLimit
from emu.daemon.store import SettingsFile
from emu.devices.interfaces import DeviceError, Inverter, InverterReading

RETAKES = (5, 60)  # at once, and the seconds between more
KEEP_SETTINGS_S = 1800  # at least, after a release, so that brief ones do not wear the SD card
LAST_TRY_S = 1.5  # some devices need a second between connections


class Handover:
    """Each call blocks, and raises if the device fails. `confirm` raises if emu may not write."""

    def __init__(self, inverter: Inverter, file: SettingsFile, confirm: Callable[[], None]) -> None:
        self._inverter = inverter
        self._file = file
        self._confirm = confirm
        self._confirmed = False
        self.owes_release = False
        self.written_w: float | None = None  # None: control has to be taken first
        self._ours = False  # what is owed is for this spell of control, not an earlier one
        self._lost = False
        self._hang_ups = 0
        self._retakes = RateLimit(*RETAKES)
        self._write_s = self._keep_alive_s = -math.inf
        self._forget_s = math.inf

    @property
    def outstanding(self) -> bool:
        """Whether emu has taken the device, in this run or an earlier, and not given it back."""
        return self.owes_release and self._file.settings is not None

    def note(self, reading: InverterReading) -> None:
        """Notice a device that has restarted, or that something else has taken."""
        hung_up = self._inverter.link.hang_ups != self._hang_ups
        self._hang_ups = self._inverter.link.hang_ups
        if reading.in_control is None and hung_up:
            self.written_w = None
        self._lost = reading.in_control is False and self.written_w is not None

    def pursue(self, command_w: float | None, now_s: float, for_good: bool = False) -> float:
        """Bring the device to this command, or release it. Returns when to call again.

        After a release `for_good`, the owner may change the settings, so none are kept.
        """
        if self.owes_release and (command_w is None or not self._ours):
            self._release()
            # On a fixed beat, as a window's end is put off while a run is under way.
            self._forget_s = (now_s // KEEP_SETTINGS_S + 2) * KEEP_SETTINGS_S
        if command_w is None:
            if now_s >= self._forget_s or (for_good and self._forget_s < math.inf):
                self._file.forget()
                self._forget_s = math.inf
            return self._forget_s
        if self._lost and not self._retakes.spend(now_s):
            raise DeviceError("keeps leaving outside control. Stop whatever else commands it")
        with self._writing():
            return self._hold(command_w, now_s)

    def finish(self) -> None:
        """Release for the last time, with a second try on a new connection."""
        if self.owes_release:
            with suppress(DeviceError):
                self._release()
        if self.owes_release:
            time.sleep(LAST_TRY_S)
            self._release()
        self._file.forget()

    def _hold(self, command_w: float, now_s: float) -> float:
        inverter, pace = self._inverter, self._inverter.pace
        if not self._ours:
            settings = inverter.owner_settings()
            self._file.keep(settings)
            self.owes_release = self._ours = True
        written_w, self.written_w = self.written_w, None  # unknown, should a write fail
        if written_w is None or self._lost:
            self._lost = False
            inverter.take()
            self._hang_ups = inverter.link.hang_ups
            written_w, self._keep_alive_s = 0.0, now_s + pace.keep_alive_s
        if command_w != written_w and now_s >= self._write_s:
            inverter.command(command_w)
            written_w, self._write_s = command_w, now_s + pace.write_s
        if now_s >= self._keep_alive_s:
            inverter.keep_alive()
            self._keep_alive_s = now_s + pace.keep_alive_s
        self.written_w = written_w
        return min(self._keep_alive_s, math.inf if command_w == written_w else self._write_s)

    def _release(self) -> None:
        self.written_w, self._ours, self._lost = None, False, False
        with self._writing():
            self._inverter.release(self._file.settings)
        if self._inverter.in_control():  # some devices acknowledge a write and drop it
            raise DeviceError(
                f"{self._inverter.link.place}: accepted the release, but is still under outside "
                "control. Stop whatever else commands it, or end that in its own settings"
            )
        self.owes_release = False

    @contextmanager
    def _writing(self) -> Iterator[None]:
        if not self._confirmed:
            self._confirm()
        self._inverter.link.writable = True
        try:
            yield
            self._confirmed = True  # the host's name has led to the device
        finally:
            self._inverter.link.writable = False
