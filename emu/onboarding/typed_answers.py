"""Answers as people type them, such as "10 kWh", "0,08", "32 ct" and "Yes".

Each function turns a text into a value, or raises an `EmuError` that shows how to write it.
"""

import re
from typing import Any

from emu.errors import EmuError

_NUMBER = r"(?P<number>[+-]?(?:\d[\d.,' ]{0,20}|[.,]\d{1,20})(?:e[+-]?\d\d?)?)"
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,]\d{3})+")
_MOST_KILO = 50  # no battery has fewer Wh or W than this, so such a bare number is in kWh or kW
_MOST_AMPS = 100  # a bare limit below this may be in kW, amperes or percent
_PHASE_V = 230
_YES = ("y", "yes", "yeah", "j", "ja", "oui", "si", "true", "1")
_NO = ("n", "no", "nope", "nein", "nee", "nei", "non", "false", "0")
_NOTHING = ("", "-", "n", "no", "none", "n/a", "nein")
_CURRENCIES = {"€": "EUR", "EURO": "EUR", "EUROS": "EUR", "£": "GBP", "POUND": "GBP", "FR.": "CHF"}
_SMALL_COINS = ("c", "ct", "cts", "cent", "cents", "¢", "p", "pence", "rp", "øre", "öre", "gr")
_MONEY = r"[€£$¢]|[^\W\d]{1,6}\.?"
_CLOCK = r"(\d\d?)(?:[:.h](\d\d))? ?(am|pm|h|uhr)?"
_HOURS = re.compile(rf"(?<![\d.,]){_CLOCK} ?(?:-|\u2013|to|until|bis) ?{_CLOCK}(?![\d.])")
_DAYS = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*(?: ?[-,] ?(?=[a-z]{3}))?")


def is_nothing(text: str) -> bool:
    return text.strip().lower() in _NOTHING


def word(text: str) -> str:
    """A name from a list, whose letter case does not matter. A file's name keeps its own."""
    return text if text.endswith(".toml") else text.lower()


def yes_or_no(text: str) -> bool:
    if (said := text.lower().rstrip(".!")) not in _YES + _NO:
        raise EmuError("Answer yes or no.")
    return said in _YES


def number(text: str) -> float:
    return _amount(text, "%|percent", "a number, as in 5")[0]


def watt_hours(text: str) -> float:
    value, unit = _amount(text, "k? ?wh", "an energy, as in 10 kWh")
    return _in_base_unit(value, unit)


def watts(text: str) -> float:
    value, unit = _amount(text, "k? ?(?:w|watts?|va)", "a power, as in 5 kW")
    return _in_base_unit(value, unit)


def grid_limit(text: str) -> float:
    if fuse := re.fullmatch(r"([123]) ?[x*\u00d7] ?(\d{1,3}) ?a", text.lower()):
        return int(fuse[1]) * int(fuse[2]) * _PHASE_V
    hint = "a power, as in 11 kW, or the phases and their fuse, as in 3x25 A"
    value, unit = _amount(text, "k? ?(?:w|watts?|va)", hint)
    if not unit and 0 < value < _MOST_AMPS:
        raise EmuError(f"Give {value:g} its unit: {hint}.")
    return _in_base_unit(value, unit)


def currency(text: str) -> str:
    code = _CURRENCIES.get(text.upper(), text.upper())
    if code and not re.fullmatch("[A-Z]{3}", code):
        raise EmuError("Give the currency's three letters, as in EUR, GBP or USD.")
    return code


def price(text: str) -> float:
    bare = re.sub(r" ?(/|per |a |pro ) ?kwh$", "", text.strip().lower())
    match = re.fullmatch(rf"(?:(?:{_MONEY}) ?)??{_NUMBER} ?(?P<unit>{_MONEY})?", bare)
    unit = ((match and match["unit"]) or "").rstrip(".")
    if not match or unit in ("kwh", "mwh", "kw", "w", "wh", "am", "pm", "h"):
        raise EmuError("Give the price of a kWh, as in 0.32 or 32 ct.")
    value = _decimal(match["number"], "a price, as in 0.32 or 32 ct")
    return round(value / 100, 9) if unit in _SMALL_COINS else value


def periods(text: str) -> list[dict[str, Any]]:
    """Prices by time of day, as in "22:00-06:00 0.20; mon-fri 4pm-7pm 45 ct"."""
    found = []
    for part in re.split(r";|, (?=\d\d?[:-])", text.lower()):
        part = part.replace("weekdays", "mon-fri").replace("weekends", "sat-sun")
        days = "".join(_DAYS.findall(part))
        hours = _HOURS.search(part)
        rest = _HOURS.sub(" ", _DAYS.sub(" ", part), count=1)
        rest = re.sub(r"\b(from|at|on|is|costs?)\b|[:=@]|, ", " ", rest).strip()
        if not (hours or days) or not rest:
            raise EmuError("Give hours and a price, as in 22:00-06:00 0.20. Part several with ;")
        period: dict[str, Any] = {"days": days} if days else {}
        if hours:
            # In "4-7pm" the second half of the day holds for both.
            start, end = hours.groups()[:3], hours.groups()[3:]
            shared = end[2] if int(start[0]) % 12 < int(end[0]) % 12 else None
            period["hours"] = f"{_clock(start[0], start[1], start[2] or shared)}-{_clock(*end)}"
        found.append(period | {"price": price(rest)})
    return found


def topic(text: str) -> str:
    if re.fullmatch(r"[\d.,€£$ ]+(k?wp?|kwh|ct?|p)?|y|yes", text, re.I):
        raise EmuError("Give an MQTT topic, as in home/sensor/value, or nothing if you have none.")
    return text


def car(text: str) -> str:
    if text.lower() == "evcc":
        return "evcc"
    if "/" not in text:
        raise EmuError(
            "Write evcc, or a topic as in wallbox/power, or nothing if you have neither."
        )
    return text


def peak_fee(text: str) -> dict[str, Any]:
    """A fee for each kW, as in "4.20" or "50 per kW a year", or tiers: "2 kW 83; 5 kW 147"."""
    hint = "a monthly fee per kW, as in 4.20, or tiers, as in 2 kW 83; 5 kW 147"
    text = text.lower()
    months = 12 if re.search(r"year|annum", text) else 1
    text = re.sub(r"(/|\bper |\ba ) ?(kw|month|year|annum)\b|up to|[€£$]", " ", text)
    tiers = [
        re.fullmatch(r"(.*?\d ?k?w)\b[ :=]*(.+)", part.strip()) for part in re.split(r";|, ", text)
    ]

    def fee(amount: str) -> float:
        return round(_amount(amount, r"(?!k?wh?$)[^\W\d]{2,3}", hint)[0] / months, 4)

    if all(tiers):
        return {"tiers": [[round(watts(tier[1])), fee(tier[2])] for tier in tiers if tier]}
    return {"price_per_kw": fee(text)}


def peak_interval_s(text: str) -> int:
    value, unit = _amount(text, "h|hours?|m|mins?|minutes?|s", "15 min, 30 min or 1 h")
    hours = unit.startswith("h") or (not unit and value == 1)
    seconds = value * (3600 if hours else 1 if unit == "s" or value > 60 else 60)
    if seconds not in (900, 1800, 3600):
        raise EmuError("Give 15 min, 30 min or 1 h.")
    return int(seconds)


def count(text: str) -> int:
    if not (value := _amount(text, "days?", "a whole number, as in 3")[0]).is_integer():
        raise EmuError("Give a whole number, as in 3.")
    return int(value)


def _clock(hour: str, minute: str | None, half: str | None) -> str:
    hours = int(hour) % 12 + 12 * (half == "pm") if half in ("am", "pm") else int(hour)
    return f"{hours:02}:{minute or '00'}"


def _amount(text: str, units: str, wanted: str) -> tuple[float, str]:
    match = re.fullmatch(rf"{_NUMBER} ?(?P<unit>{units})?", text.strip().lower())
    if not match:
        raise EmuError(f"Give {wanted}.")
    digits, unit = match["number"].strip(), match["unit"] or ""
    # Nobody counts thousandths of a watt.
    if _THOUSANDS.fullmatch(digits) and "w" in units and not unit.startswith("k"):
        digits = re.sub("[.,]", "", digits)
    return _decimal(digits, wanted), unit


def _decimal(digits: str, wanted: str) -> float:
    try:
        return float(re.sub(r"[' ](?=\d{3}\b)", "", digits.strip()).replace(",", "."))
    except ValueError:
        raise EmuError(f"Give {wanted}.") from None


def _in_base_unit(value: float, unit: str) -> float:
    is_kilo = unit.startswith("k") or (not unit and value < _MOST_KILO)
    return round(value * 1000, 6) if is_kilo else value
