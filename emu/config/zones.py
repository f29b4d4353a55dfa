"""Names of time zones, as a config gives them."""

from difflib import get_close_matches
from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import AfterValidator


def known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        zones = {
            spelling.lower(): zone
            for zone in sorted(available_timezones())
            for spelling in (zone, zone.rpartition("/")[2])
        }
        near = get_close_matches(name.lower(), zones, n=1, cutoff=0.8)
        cure = f'Did you mean "{zones[near[0]]}"?' if near else 'Use a name like "Europe/Zurich"'
        raise ValueError(f'"{name}" is no time zone. {cure}') from None
    return name


ZoneName = Annotated[str, AfterValidator(known_zone)]
