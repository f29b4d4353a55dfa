"""Numbers as 16-bit words."""

import math
import struct
from collections.abc import Sequence
from typing import Literal

from emu.clamp import clamp
from emu.config.devices import WordOrder
from emu.devices.interfaces import DeviceError

Type = Literal["int16", "uint16", "int32", "uint32", "float32"]

_CODES = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f"}
# For the words and for the number. Where both are little-endian, the low word comes first.
_STRUCTS = {
    order: {
        type: (struct.Struct(f"{end}{struct.calcsize(code) // 2}H"), struct.Struct(end + code))
        for type, code in _CODES.items()
    }
    for order, end in {"hi-lo": ">", "lo-hi": "<"}.items()
}
_NOT_IMPLEMENTED = {"int16": -(2**15), "uint16": 2**16 - 1, "int32": -(2**31), "uint32": 2**32 - 1}


def size(type: Type) -> int:
    return struct.calcsize(_CODES[type]) // 2


def decode(words: Sequence[int], type: Type, order: WordOrder = "hi-lo") -> float | None:
    """None for SunSpec's "not implemented", which vendors use too, and for NaN and infinity."""
    number = _unpack(words, type, order)
    return number if math.isfinite(number) and number != _NOT_IMPLEMENTED.get(type) else None


def whole_number(words: Sequence[int], type: Type, order: WordOrder) -> int:
    number = _unpack(words, type, order)
    return int(number) if math.isfinite(number) else 0


def _unpack(words: Sequence[int], type: Type, order: WordOrder) -> float:
    as_words, as_number = _STRUCTS[order][type]
    number: float = as_number.unpack(as_words.pack(*words))[0]
    return number


def encode(number: float, type: Type, order: WordOrder = "hi-lo") -> list[int]:
    as_words, as_number = _STRUCTS[order][type]
    try:
        return list(as_words.unpack(as_number.pack(number if type == "float32" else int(number))))
    except (struct.error, OverflowError, ValueError):
        raise DeviceError(f"a value does not fit a register of type {type}") from None


def check_number(value: float) -> None:
    if not math.isfinite(value):
        raise DeviceError("a command is no number")


def counts(value: float, step: float, type: Type) -> int:
    """How many whole steps fit in `value` and in the type: never more than was asked."""
    check_number(value)
    ratio = value / step
    steps = int(ratio + math.copysign(5e-10, ratio))  # or 0.3 / 0.1 would fall a hair short of 3
    most = abs(_NOT_IMPLEMENTED.get(type, 2**24)) - 1  # float32 is exact up to there
    return clamp(steps, 0 if type.startswith("uint") else -most, most)


def percent(value: float | None) -> float | None:
    return value if value is not None and 0 <= value <= 100 else None
