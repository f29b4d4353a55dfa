"""A limit on how often something that wears flash may happen."""

import math


class RateLimit:
    """Allows `burst` at once, and then one every `every_s`."""

    def __init__(self, burst: int, every_s: float) -> None:
        self._every_s = every_s
        self._credit_s = (burst - 1) * every_s
        self._repaid_s = -math.inf

    def allows(self, now_s: float) -> bool:
        return self._repaid_s - now_s <= self._credit_s

    def spend(self, now_s: float) -> bool:
        """Use one up, if one is left."""
        if not self.allows(now_s):
            return False
        self._repaid_s = max(self._repaid_s, now_s) + self._every_s
        return True
