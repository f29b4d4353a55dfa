"""Turning the bytes of a file that somebody saved into text."""

import math

_WIDE = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]


def encoding_of(data: bytes, code_page: str | None = None) -> str:
    """Unicode in any form, or else the code page, which is by default that of western Windows."""
    if data.isascii() and b"\0" not in data:  # as most configs are, which spares the daemon 3 MB
        return "utf_8"
    from charset_normalizer import from_bytes

    # Left to choose freely, the library misreads one random password in ten.
    allowed = _WIDE if b"\0" in data[:4] else ["utf_8", "utf_16", code_page or "cp1252"]
    matches = from_bytes(data, cp_isolation=allowed, threshold=math.inf, preemptive_behaviour=False)
    ranked = sorted(matches, key=lambda m: (not m.bom, "utf_8" not in m.could_be_from_charset))
    return ranked[0].encoding if ranked else code_page or "utf_8"


def decoded(data: bytes, code_page: str | None = None) -> str:
    return data.decode(encoding_of(data, code_page), "replace").removeprefix("\ufeff")
