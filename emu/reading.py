"""A power that was measured, or the reason why there is none."""

import math
from typing import NamedTuple

FLICKER_W = 25


class Reading(NamedTuple):
    """Watts to act on or, where there are none, the cause."""

    watts: float | None
    cause: str = ""  # fit for the log: it holds no reading
    heard_s: float = -math.inf  # monotonic; when the watts arrived

    def differs_from(self, other: "Reading") -> bool:
        """By more than a flicker, which is not worth waking anyone for."""
        if self.watts is None or other.watts is None or self.cause != other.cause:
            return self[:2] != other[:2]
        return abs(self.watts - other.watts) > FLICKER_W
