"""Numbers as 16-bit words."""

import math
import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, cast, get_args

from pymodbus.client.mixin import ModbusClientMixin as Modbus

from emu.clamp import clamp
from emu.config.devices import WordOrder
from emu.devices.interfaces import DeviceError

Type = Literal["int16", "uint16", "int32", "uint32", "float32"]

_DATATYPES = {type: Modbus.DATATYPE[type.upper()] for type in get_args(Type)}
_SIZES: dict[Type, int] = {type: each.value[1] for type, each in _DATATYPES.items()}
_ORDERS: dict[WordOrder, Literal["big", "little"]] = {"hi-lo": "big", "lo-hi": "little"}
_NOT_IMPLEMENTED = {"int16": -(2**15), "uint16": 2**16 - 1, "int32": -(2**31), "uint32": 2**32 - 1}


def size(type: Type) -> int:
    return _SIZES[type]


def decode(words: Sequence[int], type: Type, order: WordOrder = "hi-lo") -> float | None:
    """None for SunSpec's "not implemented", which vendors use too, and for NaN and infinity."""
    number = _unpack(tuple(words), type, order)
    return number if math.isfinite(number) and number != _NOT_IMPLEMENTED.get(type) else None


def whole_number(words: Sequence[int], type: Type, order: WordOrder) -> int:
    number = _unpack(tuple(words), type, order)
    return int(number) if math.isfinite(number) else 0


@lru_cache(maxsize=256)  # most registers hold what they did at the last poll
def _unpack(words: tuple[int, ...], type: Type, order: WordOrder) -> float:
    return cast(float, Modbus.convert_from_registers(list(words), _DATATYPES[type], _ORDERS[order]))


def encode(number: float, type: Type, order: WordOrder = "hi-lo") -> list[int]:
    try:
        value = number if type == "float32" else int(number)
        return Modbus.convert_to_registers(value, _DATATYPES[type], _ORDERS[order])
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
