"""Finding a number in a payload that anyone may have sent."""

import json
import math
import re
from datetime import datetime

from emu.json_path import path_steps

MAX_BYTES = 16384
MAX_DEPTH = 16

_QUANTITY = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?) ?(W|kW)?", re.ASCII)
_NO_VALUE = {"", "-nan", "nan", "none", "null", "unavailable", "unknown"}
_ONLINE = {"1": True, "online": True, "true": True, "0": False, "offline": False, "false": False}


class NoReading(Exception):
    """The payload holds no usable number. The reason never quotes it, as reasons are logged."""


def read_number(payload: bytes, path: str = "") -> float | None:
    """The finite number at `path`, or None if the message is about something else.

    A list counts as its sum, as its items are channels or phases.
    """
    if not path and len(payload) < 16 and payload.replace(b".", b"", 1).isdigit():
        return float(payload)  # the commonest payload, which a command is waiting for
    value = _decode(payload)
    for step in path_steps(path):
        if isinstance(value, dict):
            if step not in value:
                return None
            value = value[step]
        elif isinstance(value, list) and step.isdecimal():
            if int(step) >= len(value):
                raise NoReading(f"the list has no item {step}")
            value = value[int(step)]
        elif step != "0" and not _says_no_value(value):  # a lone channel comes without a list
            raise NoReading(f"the payload is not JSON with {path} in it")
    number = sum(map(_number, value)) if isinstance(value, list) and value else _number(value)
    if not math.isfinite(number):
        raise NoReading("the device reports no value")
    return number


def read_time(payload: bytes, key: str = "") -> float | None:
    """The ISO 8601 time that the payload is, or that it holds under `key`, if it does."""
    try:
        value = _decode(payload)
        text = value.get(key) if isinstance(value, dict) else value
        return datetime.fromisoformat(str(text)).timestamp()
    except (NoReading, ValueError, OverflowError):
        return None


def read_online(payload: bytes) -> bool | None:
    """What a message on an availability topic says, if it is known."""
    try:
        value = _decode(payload)
    except NoReading:
        return None
    return _ONLINE.get(str(value.get("state") if isinstance(value, dict) else value).lower())


def _decode(payload: bytes) -> object:
    if len(payload) > MAX_BYTES:
        raise NoReading(f"the payload is over {MAX_BYTES} bytes")
    text = payload.decode(errors="replace").strip("\ufeff\0 \t\r\n")
    if not text.startswith(("{", "[", '"')):
        return text
    try:
        value = json.loads(text, parse_int=float)
    except ValueError:
        raise NoReading("the payload is broken JSON") from None
    except RecursionError:
        pass
    else:
        if _shallow(value, MAX_DEPTH):
            return value
    raise NoReading(f"the payload nests over {MAX_DEPTH} deep")


def _shallow(value: object, depth: int) -> bool:
    if not isinstance(value, dict | list):
        return True
    items = value.values() if isinstance(value, dict) else value
    return depth > 0 and all(_shallow(item, depth - 1) for item in items)


def _says_no_value(value: object) -> bool:
    return value is None or (isinstance(value, str) and value.lower() in _NO_VALUE)


def _number(value: object) -> float:
    if isinstance(value, float):
        return value
    if _says_no_value(value):
        return math.nan
    if isinstance(value, str) and (match := _QUANTITY.fullmatch(value.strip())):
        return float(match[1]) * (1000 if match[2] == "kW" else 1)
    if isinstance(value, dict):
        raise NoReading("the payload is a JSON object: set the source's path to the power in it")
    raise NoReading("the payload is not a number")
