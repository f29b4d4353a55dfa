"""When a command would lose solar power, so that the inverter is better left to itself.

A throttled array reads low, so no reading says how much is lost. These rules go by the signs
that come before, or with, a loss.
"""

import math

from emu.devices.interfaces import InverterReading

SHINING_W = 20
AT_LIMIT_W, CLEAR_OF_LIMIT_W = 50, 200  # from the feed-in limit
AT_LIMIT_S = 20  # a kettle that goes off exports for a moment too, as does making up for lag
SHORT_READINGS = 10
# The way back is slow, since each spell of control may cost writes to flash.
CLEAR_AFTER_S, RETRY_AFTER_S = 600, 1800
# Under passing clouds the wait doubles each time, and starts afresh after a night.
MOST_DOUBLINGS, FORGET_AFTER_S = 3, 6 * 3600
SHORT_W, FLAT_W, FALLEN = 100, 50, 0.7

_CURE = "To go on and lose solar power, set allow_solar_throttling = true in [inverter]"
DAYLIGHT = f"would throttle solar power, so emu commands it only after dark. {_CURE}"
FEED_IN = f"would throttle solar power at its feed-in limit, so emu leaves it alone. {_CURE}"
STALLED = (
    "throttled solar power, as the battery took less than it was asked to, so emu leaves it "
    f"alone for half an hour or more. {_CURE}"
)


def shining(solar_w: float | None) -> bool:
    return solar_w is not None and solar_w > SHINING_W


class SolarWatch:
    def __init__(self, poll_s: float) -> None:
        self.cause = ""  # why the inverter is to be left alone
        self.interval_s = poll_s  # since the reading before
        self._left_s = self._clear_s = 0.0
        self._spells = 0  # of standing back, lately
        self._at_limit_s = 0.0
        self._most_w = -math.inf  # that the battery was asked to take while at the limit
        self._short: tuple[float, float] | None = None  # battery and solar as a shortfall began
        self._short_for = 0

    def tick(self, solar_w: float | None) -> None:
        """Once for each reading, before the others."""
        self._left_s -= self.interval_s
        if not shining(solar_w):
            self._left_s = min(self._left_s, CLEAR_AFTER_S)
        if self._left_s <= 0:
            self.cause = ""
            self._clear_s += self.interval_s
        if self._clear_s >= FORGET_AFTER_S:
            self._spells = 0

    def note_daylight(self, solar_w: float | None) -> None:
        """For a device on which any command throttles."""
        if shining(solar_w):
            self._stand_back(DAYLIGHT, CLEAR_AFTER_S)

    def note_surplus(self, solar_w: float | None, surplus_w: float, max_export_w: float) -> None:
        """Under the inverter's own control: an idle battery would leave this to be exported."""
        self.note_no_loss()
        if shining(solar_w) and max(surplus_w, 0) > max_export_w - CLEAR_OF_LIMIT_W:
            self._stand_back(FEED_IN, CLEAR_AFTER_S)

    def note_export(self, export_w: float, max_export_w: float, commanded_w: float) -> None:
        """In sun, while the battery's power is pinned and cannot take what may not be exported."""
        if export_w <= max_export_w - AT_LIMIT_W:
            self.note_no_loss()
            return
        # The limit hides how far the sun has risen, so the commands catch up in several steps.
        if commanded_w > self._most_w + FLAT_W:
            self._at_limit_s, self._most_w = 0.0, commanded_w
        self._at_limit_s += self.interval_s
        if self._at_limit_s >= AT_LIMIT_S:
            self._stand_back(FEED_IN, CLEAR_AFTER_S)

    def note_no_loss(self) -> None:
        """The inverter's own control would use no more of the sun than this."""
        self._at_limit_s, self._most_w = 0.0, -math.inf

    def note_charging(self, reading: InverterReading, commanded_w: float) -> None:
        """At an AC port, what the battery does not take is cut from the array, again and again.

        A cloud also leaves the battery short, but only until the next command.
        """
        battery_w, solar_w = reading.battery_w, reading.solar_w
        if battery_w is None or solar_w is None or not 0 <= battery_w < commanded_w - SHORT_W:
            self._short = None
        elif self._short is None or abs(battery_w - self._short[0]) > FLAT_W:
            self._short, self._short_for = (battery_w, solar_w), 0
        else:
            self._short_for += 1
            fallen = self._short[1] > SHORT_W and solar_w < FALLEN * self._short[1]
            if fallen and self._short_for >= SHORT_READINGS:
                self._short = None
                self._stand_back(STALLED, RETRY_AFTER_S)

    def _stand_back(self, cause: str, wait_s: float) -> None:
        self._spells += not self.cause
        wait_s *= 2 ** min(self._spells - 1, MOST_DOUBLINGS)
        self.cause, self._left_s, self._clear_s = cause, max(self._left_s, wait_s), 0.0
