"""When a command would lose solar power, so that the inverter is better left to itself.

A throttled array reads low, so no reading says how much is lost. These rules go by the signs
that come before, or with, a loss. Time is counted in readings, about one a second.
"""

from emu.devices.interfaces import InverterReading

SHINING_W = 20
AT_LIMIT_W, CLEAR_OF_LIMIT_W = 50, 200  # from the feed-in limit
CONFIRM = 5  # readings: a kettle that goes off exports for a moment, too
# The way back is slow, since each spell of control may cost writes to flash.
CLEAR_AFTER, RETRY_AFTER = 600, 1800
SHORT_W, FLAT_W, FALLEN = 100, 50, 0.7

_CURE = "To go on and lose solar power, set allow_solar_throttling = true in [inverter]"
DAYLIGHT = f"would throttle solar power, so emu commands it only after dark. {_CURE}"
FEED_IN = f"would throttle solar power at its feed-in limit, so emu leaves it alone. {_CURE}"
STALLED = (
    "throttled solar power, as the battery took less than it was asked to, so emu leaves it "
    f"alone for half an hour. {_CURE}"
)


def shining(solar_w: float | None) -> bool:
    return solar_w is not None and solar_w > SHINING_W


class SolarWatch:
    def __init__(self) -> None:
        self.cause = ""  # why the inverter is to be left alone
        self._left = 0
        self._at_limit = 0
        self._short: tuple[float, float] | None = None  # battery and solar as a shortfall began
        self._short_for = 0

    def tick(self) -> None:
        """Once for each reading, before the others."""
        self._left = max(self._left - 1, 0)
        if not self._left:
            self.cause = ""

    def note_daylight(self, solar_w: float | None) -> None:
        """For a device on which any command throttles."""
        if shining(solar_w):
            self._stand_back(DAYLIGHT, CLEAR_AFTER)

    def note_surplus(self, solar_w: float | None, surplus_w: float, max_export_w: float) -> None:
        """Under the inverter's own control: an idle battery would leave this to be exported."""
        self._at_limit = 0
        if shining(solar_w) and max(surplus_w, 0) > max_export_w - CLEAR_OF_LIMIT_W:
            self._stand_back(FEED_IN, CLEAR_AFTER)

    def note_export(self, solar_w: float | None, export_w: float, max_export_w: float) -> None:
        """While the battery's power is pinned, and so cannot take what may not be exported."""
        at_limit = shining(solar_w) and export_w > max_export_w - AT_LIMIT_W
        self._at_limit = self._at_limit + 1 if at_limit else 0
        if self._at_limit >= CONFIRM:
            self._stand_back(FEED_IN, CLEAR_AFTER)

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
            if fallen and self._short_for >= 2 * CONFIRM:
                self._short = None
                self._stand_back(STALLED, RETRY_AFTER)

    def _stand_back(self, cause: str, readings: int) -> None:
        self.cause, self._left = cause, max(self._left, readings)
