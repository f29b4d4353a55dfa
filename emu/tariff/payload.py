"""Reading a series over time from JSON in any of the known shapes."""

import itertools
import json
import math
import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from emu.config.encoding import decoded
from emu.json_path import path_steps
from emu.tariff.shapes import KEY, VALUE, Shape

MAX_BYTES = 1_000_000
LONGEST_STEP_S = 3600
_FACTORS = {"per_kwh": 1, "cents_per_kwh": 0.01, "per_mwh": 0.001, "W": 1, "kW": 1000}
AREA_KEYS = ("area", "deliveryArea", "PriceArea")
CENTS = {"c", "ct", "cent", "cents", "p", "pence", "öre", "øre", "ore", "¢", "snt", "rp", "gr"}


class Unreadable(Exception):
    """The payload cannot be used. The reason gives the cure, and quotes none of its text."""


class Row(NamedTuple):
    start_s: float
    end_s: float
    value: float  # per kWh, or W


class Series(NamedTuple):
    shape: Shape | None  # None for a payload that is empty, as tomorrow's is before noon
    rows: list[Row]  # in order of their start
    currency: str | None = None


def read_series(
    payload: object,
    shapes: Sequence[Shape],
    zone: ZoneInfo,
    path: str = "",
    area: str | None = None,
    unit: str | None = None,
) -> Series:
    """`payload` is JSON as bytes, or already parsed. A time without an offset is in `zone`."""
    whole = _decode(payload) if isinstance(payload, bytes) else payload
    data = _at(whole, path, area)
    if data is None and whole is not None:
        raise Unreadable(f"it has nothing at {path}. Correct path")
    empty = not data
    for shape in shapes:
        places = [_at(data, each, area, shape) for each in shape.lists.split()]
        empty |= [] in places
        lists = [found for each in places if (found := _records(each, shape))]
        if lists:
            stated = [lists[0][0], data, whole]
            factor = _FACTORS[unit] if unit else _stated_factor(stated, shape)
            records = [
                record
                for each in lists
                for record in _oldest_first(_of_area(each, area), shape, zone)
            ]
            rows = _rows(records, shape, zone, area, factor)
            return Series(shape, rows, _stated(stated, "currency"))
    # Home Assistant's event entities have no attributes of their own until they first fire.
    if empty or (isinstance(data, Mapping) and data.get("event_type", "") is None):
        return Series(None, [])
    raise Unreadable(
        "it is in no shape that emu knows. Send a list of start, end and value, "
        "or set path to where the list is"
    )


def _decode(payload: bytes) -> object:
    if len(payload) > MAX_BYTES:
        raise Unreadable(f"it is over {MAX_BYTES // 10**6} MB. Send only the next few days")
    text = decoded(payload).strip("\0 \t\r\n")
    try:
        return json.loads(text, parse_int=float) if text else None
    except json.JSONDecodeError as error:
        raise Unreadable(f"line {error.lineno} is not valid JSON. Correct the sender") from None
    except RecursionError:
        raise Unreadable("it nests too deeply. Correct the sender") from None


def _at(data: Any, path: str, area: str | None, shape: Shape | None = None, but: str = "") -> Any:
    """What lies at `path`, or None. With a shape, only lists of its records count as areas.

    `but` is a key that a + does not stand for.
    """
    for key in path_steps(path):
        if isinstance(data, list) and key.isdecimal() and int(key) < len(data):
            data = data[int(key)]
        elif not isinstance(data, Mapping):
            return None
        elif key == "*":
            areas = [
                name
                for name, each in data.items()
                if not shape or (_is_area(name) and (each == [] or _records(each, shape)))
            ]
            data = data[_chosen(areas, area)] if areas else None
        elif key == "+":
            data = _only_value(data, but)
        else:
            data = data.get(key)
    return data


def _only_value(data: Mapping[str, Any], but: str) -> Any:
    values = [value for key, value in data.items() if key != but]
    if len(values) > 1 and all(isinstance(each, list) for each in values):
        raise Unreadable("it has prices for several homes. Send only those of yours")
    return values[0] if len(values) == 1 else None


def _is_area(name: object) -> bool:
    return bool(re.fullmatch(r"[A-Z][A-Z0-9-]{1,5}", str(name)))


def _chosen(areas: list[str], area: str | None) -> str:
    matches = [name for name in areas if area is None or name.lower() == area.lower()]
    if len(matches) != 1:
        known = ", ".join(filter(_is_area, areas[:25]))
        raise Unreadable(f"it has prices for {known or 'other areas'}. Set area to yours")
    return matches[0]


def _of_area(records: list[Mapping[str, Any]], area: str | None) -> list[Mapping[str, Any]]:
    """Where each record names its own area, those of the owner's."""
    named = [_stated([record], *AREA_KEYS) for record in records]
    if not any(named):
        return records
    chosen = _chosen(sorted(set(filter(None, named))), area)
    return [record for record, name in zip(records, named, strict=True) if name == chosen]


def _oldest_first(
    records: list[Mapping[str, Any]], shape: Shape, zone: ZoneInfo
) -> list[Mapping[str, Any]]:
    """Without offsets, only their order tells apart the two hours when the clock goes back."""
    first_s, last_s = (_time_s(records[n].get(shape.start or shape.end), zone, 0) for n in (0, -1))
    return records[::-1] if first_s > last_s else records


def _records(data: Any, shape: Shape) -> list[Mapping[str, Any]]:
    """The records in `data`, if they are of this shape."""
    if shape.start == KEY:
        if not isinstance(data, Mapping) or not all(str(key)[:4].isdecimal() for key in data):
            return []
        return [{KEY: key, VALUE: value} for key, value in data.items()]
    if shape.single and isinstance(data, Mapping):
        data = [data]
    if isinstance(data, list) and all(isinstance(each, list) for each in data):
        data = [{str(place): item for place, item in enumerate(each)} for each in data]
    if not isinstance(data, list) or not all(isinstance(each, Mapping) for each in data):
        return []
    needed = {shape.start or shape.end, shape.value.partition(".")[0]} - {"+"}
    return data if data and needed <= data[0].keys() else []


def _stated(places: list[Any], *keys: str) -> str | None:
    found = (each.get(key) for each in places if isinstance(each, Mapping) for key in keys)
    return next((each for each in found if isinstance(each, str)), None)


def price_per_kwh(unit: str) -> float | None:
    """The factor to whole money per kWh, for a unit such as "Eur/MWh" or "öre/kWh"."""
    money, _, energy = unit.lower().replace(" ", "").rpartition("/")
    per_energy = {"kwh": 1, "mwh": 0.001, "wh": 1000}.get(energy)
    return per_energy and per_energy * (0.01 if money in CENTS else 1)


def _stated_factor(places: list[Any], shape: Shape) -> float:
    """By the unit of prices that the payload states, or else by the shape's."""
    unit = _stated(places, "unit_of_measurement", "unit") or ""
    if any(isinstance(each, Mapping) and each.get("price_in_cents") for each in places):
        unit = f"cent/{unit.rpartition('/')[2]}"
    stated = None if shape.unit in ("W", "kW") else price_per_kwh(unit)
    return stated or _FACTORS[shape.unit]


def _rows(
    records: list[Mapping[str, Any]], shape: Shape, zone: ZoneInfo, area: str | None, factor: float
) -> list[Row]:
    by_time: dict[float, tuple[float | None, float]] = {}  # the end, if given, and the value
    for record in records:
        if shape.unless and record.get(shape.unless[0]) == shape.unless[1]:
            continue
        at_s = _time_s(record.get(shape.start or shape.end), zone, fold=0)
        if at_s in by_time:  # the hour that the clock repeats, if the time has no offset
            at_s = _time_s(record.get(shape.start or shape.end), zone, fold=1)
        end_s = None
        if shape.start and shape.end in record:
            end_s = _end_s(record[shape.end], at_s, zone)
        by_time[at_s] = end_s, factor * _number(_at(record, shape.value, area, but=shape.start))
    times_s = sorted(by_time)
    gaps_s = [b - a for a, b in itertools.pairwise(times_s)]
    rows = []
    for n, at_s in enumerate(times_s):
        end_s, value = by_time[at_s]
        # The shorter gap beside it, so that a missing record stays missing.
        step_s = min([LONGEST_STEP_S, *gaps_s[max(0, n - 1) : n + 1]])
        if not shape.start:
            rows.append(Row(at_s - step_s, at_s, value))
        else:
            rows.append(Row(at_s, at_s + step_s if end_s is None else end_s, value))
    return [row for row in rows if math.isfinite(row.value)]


def _end_s(value: object, start_s: float, zone: ZoneInfo) -> float:
    if value is None:  # until further notice
        return math.inf
    ends_s = [end_s for fold in (0, 1) if (end_s := _time_s(value, zone, fold)) > start_s]
    if not ends_s:
        raise Unreadable("a record ends before it starts. Correct the sender")
    return min(ends_s)


def _time_s(value: object, zone: ZoneInfo, fold: int) -> float:
    try:
        if isinstance(value, int | float) or (isinstance(value, str) and value.isdecimal()):
            number = float(value)
            if 1e9 < number < 1e13:
                return number / 1000 if number > 1e11 else number
        elif isinstance(value, str):
            moment = datetime.fromisoformat(value.strip())
            return moment.replace(tzinfo=moment.tzinfo or zone, fold=fold).timestamp()
    except (ValueError, OverflowError):
        pass
    raise Unreadable("a time cannot be read. Write times as in 2026-03-01T14:00:00+01:00")


def _number(value: object) -> float:
    """NaN for a value that is still to come."""
    if value is None:
        return math.nan
    try:
        if isinstance(value, int | float | str) and not isinstance(value, bool):
            return float(value)
    except (ValueError, OverflowError):
        pass
    raise Unreadable("a value is not a number. Write values as in 0.25, with no unit")
