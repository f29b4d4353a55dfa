"""What the daemon says in its log. Nothing here may tell a decoy from a real run."""

import logging
import os
import sys
import time
from datetime import datetime

from emu.config.devices import InverterConfig
from emu.control.strategy import STILL_LEARNING
from emu.daemon.publish.notify import Notifier
from emu.daemon.publish.state import State
from emu.devices.interfaces import Description
from emu.rate_limit import RateLimit
from emu.supervision.messages import Status

LINES = (60, 300)  # at once, and the seconds between more: the log is on the SD card too
CONNECTING_S = 1  # at the start, nothing has answered yet
USUAL = (Status.PROTECTING, Status.LIMITED, Status.RESTING, Status.OBSERVING, Status.OFF)
SHOWN_STEP_W = 100
DRY_RUN_NOTE = (
    "Each line says what emu would tell the battery. After a step of the load it may ask for "
    "more for a while, to make up for the seconds that a battery takes to react."
)

log = logging.getLogger(__name__)


def introduce_inverter(config: InverterConfig, about: Description) -> None:
    """Say what the inverter is, and what a crash would leave behind."""
    text = f"The inverter is {about.name}. If emu dies: {about.fallback}"
    if about.has_fallback or config.accept_no_fallback:
        log.info("%s", text)
    else:
        log.warning("%s To accept that, set accept_no_fallback = true in [inverter].", text)
    if about.throttling:
        log.warning("%s", about.throttling)


class StatusLog:
    """Logs each change of mode or of fault, and shows the latest to systemd."""

    def __init__(self, notifier: Notifier) -> None:
        self._notifier = notifier
        self._lines = RateLimit(*LINES)
        self._shown = self._logged = ""
        self.note_connecting()

    def note_connecting(self) -> None:
        self._quiet_until_s = time.monotonic() + CONNECTING_S

    def note(self, state: State) -> None:
        # The end of a window is put off while a run is under way, so its time is private.
        usual = state.status in USUAL
        text = f"mode {state.mode}, {'working' if usual else state.status}"
        if state.cause:
            text += f": {state.cause}"
        if text != self._shown:
            self._shown = text
            self._notifier.status(text)
        if text == self._logged or (state.cause and time.monotonic() < self._quiet_until_s):
            return
        if self._lines.spend(time.monotonic()):
            self._logged = text
            log.log(
                logging.INFO if state.cause in ("", STILL_LEARNING) else logging.WARNING, "%s", text
            )


class DryRunLog:
    """Prints what a dry run would do. As the battery does none of it, it gives nothing away."""

    def __init__(self) -> None:
        self.unread = False  # nobody reads the output any more
        self._explained = False
        self._shown_w: float | None = None

    def note(self, state: State) -> None:
        command_w, shown_w = state.command_w, self._shown_w
        if command_w is None or shown_w is None:
            if command_w == shown_w:
                return
        elif abs(command_w - shown_w) < SHOWN_STEP_W:
            return
        self._shown_w = command_w
        if command_w is None:
            deed = "hand the battery back"
        elif round(command_w):
            deed = f"{'charge' if command_w > 0 else 'discharge'} at {abs(command_w):.0f} W"
        else:
            deed = "hold the battery at 0 W"
        if not self._explained:
            self._explained = True
            self._print(DRY_RUN_NOTE)
        moment = datetime.fromtimestamp(state.wall_s)  # in the computer's zone, as the log is
        self._print(f"{moment:%H:%M:%S} would {deed}{' (a decoy)' if state.decoy else ''}")

    def _print(self, line: str) -> None:
        try:
            print(line, flush=True)
        except OSError:
            self.unread = True
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for the last flush
