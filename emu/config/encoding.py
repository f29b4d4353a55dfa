"""Turning the bytes of a file that somebody saved into text."""

import math

from charset_normalizer import CharsetMatch, from_bytes

_WIDE = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]


def encoding_of(data: bytes, code_page: str | None = None) -> str:
    """Unicode in any form, or else the code page, which is by default that of western Windows."""
    # Left to choose freely, the library takes one random password in ten for Chinese.
    allowed = _WIDE if b"\0" in data[:4] else ["utf_8", "utf_16", code_page or "cp1252"]
    matches = from_bytes(data, cp_isolation=allowed, threshold=math.inf, preemptive_behaviour=False)
    return min(matches, key=_doubt).encoding if matches else code_page or "utf_8"


def decoded(data: bytes, code_page: str | None = None) -> str:
    return data.decode(encoding_of(data, code_page), "replace").removeprefix("\ufeff")


def _doubt(match: CharsetMatch) -> tuple[bool, bool, float]:
    return not match.bom, "utf_8" not in match.could_be_from_charset, match.chaos
