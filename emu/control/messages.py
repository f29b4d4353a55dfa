"""What goes into the controller and what comes out. Named tuples: frozen, and cheap to make."""

from enum import StrEnum
from typing import NamedTuple

from emu.control.limits import Limits
from emu.control.order import NO_ORDER, Order


class DumpLoad(NamedTuple):
    """The state of a load that emu may switch on."""

    draws_w: float = 0.0
    most_w: float = 0.0  # that it can take now: 0 if it is dropped, capped, full or must stay off
    on_off: bool = False  # a relay: it is given `most_w` or nothing


class Snapshot(NamedTuple):
    """The readings at one moment. All are finite, and each holds until the next snapshot."""

    wall_s: float  # Unix time, which only places slots and windows
    monotonic_s: float  # measures every interval
    appliance_w: tuple[float, ...]  # in the config's order
    battery_w: float  # measured, not commanded
    house_w: float | None = None  # the meter less the battery, both as of the same moment
    soc_pct: float | None = None  # the battery's own reading
    solar_w: float | None = None  # already counted in `house_w`, which is the load less solar
    meter_w: float | None = None  # as read, and perhaps late; None where it does not answer to emu
    limits: Limits | None = None  # by default, the config's
    away_until_s: float | None = None  # Unix time; None at home, and infinite with no known end
    can_curtail: bool = False
    curtailed_w: float = 0.0  # what the panels would give beyond `solar_w`, but for emu's cap
    dump_loads: tuple[DumpLoad, ...] = ()  # in the config's order; `house_w` holds what they draw
    excluded_w: float = 0.0  # the part of `house_w` that the battery is to leave alone
    order: Order = NO_ORDER  # of the owner's overrides


class Limit(StrEnum):
    """What keeps the battery from the power that the policy asks for."""

    RESERVE = "the battery is at its reserve"
    SAVINGS = "hiding would cost more than policy.privacy allows"
    FULL = "the battery is full"
    POWER = "the battery is at its rated power"
    IMPORT = "the limit on import holds the battery back"
    EXPORT = "the limit on export holds the battery back"
    OVERRIDE = "an override has the battery"


class Decision(NamedTuple):
    """The command, and the state behind it."""

    battery_w: float | None  # None hands the battery back to its inverter
    wake_s: float  # monotonic; with the same readings, nothing changes before then
    listening: bool  # False: until `wake_s`, a change of load does not matter either
    target_w: float | None  # for the meter's view of the protected load
    decoy: bool  # private: this tells decoys from real runs
    belief: tuple[float, ...]  # private: over the joint hypothesis; bit i is appliance i
    soc_pct: float  # the estimate
    unmet_w: float = 0.0  # what the meter shows of the load that should be hidden
    limit: Limit | None = None  # why, if any is unmet
    grid_w: float | None = None  # a target for the whole meter, which an inverter may hold itself
    bounds_w: tuple[float, float] = (0.0, 0.0)  # the least and the most battery power allowed now
    awake: bool = False  # whether emu keeps the inverter running
    solar_cap_w: float | None = None  # the most that the panels may give
    dump_loads_w: tuple[float, ...] = ()  # in the config's order; empty if all are to be off
