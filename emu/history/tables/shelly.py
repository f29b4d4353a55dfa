"""A Shelly's log, which has the Wh that each phase drew and returned in each row's interval."""

import re

from emu.history.sensor import plain

# The Pro 3EM can leave out its header: a time, 16 columns for each phase, and 3 for the neutral.
_PRO_3EM_WIDTH, _PRO_3EM_PHASE_WIDTH = 52, 16


def shelly_phases(header: list[str], width: int) -> dict[str, tuple[int, int]]:
    """Each phase's columns of energy drawn and returned. Empty for any other file."""
    if not header and width == _PRO_3EM_WIDTH:
        starts = range(1, 3 * _PRO_3EM_PHASE_WIDTH, _PRO_3EM_PHASE_WIDTH)
        return {phase: (at, at + 2) for phase, at in zip("abc", starts, strict=True)}
    names = [plain(name) for name in header]
    phases = {}
    for at, name in enumerate(names):
        returned = name.replace("active", "returned").replace("act energy", "act ret energy")
        match = re.fullmatch(r"active energy wh ?(\w*)|(\w?) ?total act energy", name)
        if match and returned in names:
            phases[match[1] or match[2] or ""] = (at, names.index(returned))
    return phases
