"""Columns such as "Grid to battery" and "PV to home", which part each flow by where it goes."""

import re

from emu.history.cells.words import words_of

_PLACES = {
    "grid": "grid",
    "solar": "solar|pv",
    "battery": "battery",
    "home": "home|house|loads?|consumers?|consumption",
}
_ANY = "|".join(_PLACES.values())
_PATH = re.compile(rf"(?:from )?({_ANY}) to ({_ANY})(?: (?:power|energy|k?wh?))*")


def summed_paths(header: list[str]) -> dict[str, tuple[int, ...]]:
    """The name of each whole flow, with the columns that add up to it. Empty for other files."""
    paths = {
        at: tuple(place for word in match.groups() for place in _places_of(word))
        for at, name in enumerate(header)
        if (match := _PATH.fullmatch(words_of(name)))
    }
    if len(paths) < 3 or ("grid", "home") not in paths.values():
        return {}

    def columns(side: int, place: str) -> tuple[int, ...]:
        return tuple(at for at, path in paths.items() if path[side] == place)

    flows = {
        "from grid": columns(0, "grid"),
        "to grid": columns(1, "grid"),
        "solar": columns(0, "solar"),
        "consumption": columns(1, "home"),
        "from battery": columns(0, "battery"),
        "to battery": columns(1, "battery"),
    }
    return {name: parts for name, parts in flows.items() if parts}


def _places_of(word: str) -> list[str]:
    return [place for place, pattern in _PLACES.items() if re.fullmatch(pattern, word)]
