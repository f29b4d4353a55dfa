"""Units of power and energy, and finding them in a header."""

import re
from typing import Literal

from emu.history.cells.words import words_of

Measure = Literal["power", "energy"]

_WATTS = {"w": 1, "watt": 1, "watts": 1, "va": 1, "var": 1}
_WATTS |= {f"k{unit}": 1000 for unit in _WATTS}
_WATT_HOURS = {"wh": 1, "kwh": 1e3, "mwh": 1e6}
_OTHERS = {"varh", "kvarh", "v", "a", "ma", "hz", "%", "°c", "m3", "m³"}
_IN_BRACKETS = re.compile(r"[(\[]\s*(?:in )?([^()\[\]\s]+)\s*[)\]]")
_AT_END = re.compile(r"[ _/](k?wh?|k?var?|watts?)$", re.I)
_IN_WORDS = {
    "kWh": r"k ?w ?h|kilo ?watt? ?(hours?|stunden?|uur|heures?|timer?)",
    "MWh": r"mwh",
    "Wh": r"wh|watt ?(hours?|stunden?|uur|heures?)",
    "kW": r"k ?w|kwatts?|kilowatts?",
    "W": r"watts?|in w",
}


def scale_of(unit: str) -> float | None:
    """The watts, or watt-hours, in one of this unit."""
    lower = unit.lower()
    return {"mW": 1e-3, "MW": 1e6}.get(unit) or _WATTS.get(lower) or _WATT_HOURS.get(lower)


def measure_of(unit: str | None) -> Measure | None:
    if not unit or not scale_of(unit):
        return None
    return "energy" if unit.lower() in _WATT_HOURS else "power"


def is_unit(text: str) -> bool:
    return scale_of(text) is not None or text.lower() in _OTHERS


def unit_in(name: str) -> str | None:
    """The unit of a name like "Kettle (kW)", kettle_kw or "KWH 60 Forbruk"."""
    name = re.sub(r"(?i)\b(k) (wh?)\b", r"\1\2", name.strip())
    bracketed: list[str] = [unit for unit in _IN_BRACKETS.findall(name) if is_unit(unit)]
    if electric := [unit for unit in [name, *bracketed] if measure_of(unit)]:
        return electric[-1]
    if at_end := _AT_END.search(name):
        return at_end[1]
    words = words_of(name)
    for unit, pattern in _IN_WORDS.items():
        # After a number it is a rating, as in "5 kW inverter".
        rating = r"(?<!\d )" if measure_of(unit) == "power" else ""
        if re.search(rf"{rating}\b(?:{pattern})\b", words):
            return unit
    return bracketed[-1] if bracketed and name.endswith((")", "]")) else None


def price_scale(name: str) -> float:
    """What turns a price under this header into whole currency for each kWh."""
    words = set(words_of(name).split())
    small_coin = words & {"p", "pence", "c", "ct", "cent", "cents", "rp", "ore", "øre", "snt"}
    return (0.01 if small_coin else 1) * (0.001 if "mwh" in words else 1)
