"""Choosing an example that neither flatters nor wrongs a policy."""

import numpy as np
from numpy.typing import ArrayLike


def most_typical(*measures: ArrayLike) -> int:
    """Of some days or weeks, the one that is nearest to the median on all measures together."""
    values = np.array(measures, dtype=float)
    off = np.abs(values - np.median(values, axis=1, keepdims=True))
    usual_off = np.maximum(off.mean(axis=1, keepdims=True), 1e-9)
    return int(np.argmin(((off / usual_off) ** 2).sum(axis=0)))
