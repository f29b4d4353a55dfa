"""An array that grows block by block, as a file is read."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class GrowingArray:
    """In one buffer: joining many small arrays would need their memory twice, and not free it."""

    def __init__(self) -> None:
        self._bytes = bytearray()
        self._dtype: np.dtype[Any] = np.dtype(np.float64)

    def __bool__(self) -> bool:
        return bool(self._bytes)

    def append(self, block: NDArray[Any]) -> None:
        self._dtype = block.dtype
        self._bytes += block.tobytes()

    def drained(self) -> NDArray[Any]:
        """All of it, which is then no longer kept here."""
        held, self._bytes = self._bytes, bytearray()
        return np.frombuffer(held, self._dtype)
