"""Holding a number within bounds."""

from typing import TypeVar

Number = TypeVar("Number", bound=float)


def clamp(value: Number, least: Number, most: Number) -> Number:
    """NaN passes through, and where the bounds cross `most` holds."""
    # The controller does this a dozen times a step, and min() and max() take four times as long.
    if value < least:
        value = least
    return most if value > most else value
