"""When a command would lose solar power, so that the inverter is better left to itself.

A throttled array reads low, so no reading says how much is lost. These rules go by the signs
that come before, or with, a loss.
"""

import math

SHINING_W = 20
AT_LIMIT_W, CLEAR_OF_LIMIT_W = 50, 200  # from the feed-in limit
AT_LIMIT_S = 20  # a kettle that goes off exports for a moment too, as does making up for lag
# The way back is slow, since each spell of control may cost writes to flash.
CLEAR_AFTER_S = 600
# Under passing clouds the wait doubles each time, and starts afresh after a night.
MOST_DOUBLINGS, FORGET_AFTER_S = 3, 6 * 3600
FLAT_W = 50

_CURE = "To go on and lose solar power, set allow_solar_throttling = true in [inverter]"
DAYLIGHT = f"would throttle solar power, so emu commands it only after dark. {_CURE}"
FEED_IN = f"would throttle solar power at its feed-in limit, so emu leaves it alone. {_CURE}"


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
            self._stand_back(DAYLIGHT)

    def note_surplus(self, solar_w: float | None, surplus_w: float, max_export_w: float) -> None:
        """Under the inverter's own control: an idle battery would leave this to be exported."""
        self.note_no_loss()
        if shining(solar_w) and max(surplus_w, 0) > max_export_w - CLEAR_OF_LIMIT_W:
            self._stand_back(FEED_IN)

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
            self._stand_back(FEED_IN)

    def note_no_loss(self) -> None:
        """The inverter's own control would use no more of the sun than this."""
        self._at_limit_s, self._most_w = 0.0, -math.inf

    def _stand_back(self, cause: str) -> None:
        self._spells += not self.cause
        wait_s = CLEAR_AFTER_S * 2 ** min(self._spells - 1, MOST_DOUBLINGS)
        self.cause, self._left_s, self._clear_s = cause, max(self._left_s, wait_s), 0.0
