"""What the daemon says of itself, and on which topics."""

import json
import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Literal, NamedTuple, get_args

VERSION = 1
# Room for the longest figures and cause.
COMMON_BYTES = 640
APPLIANCE_BYTES = 48

Mode = Literal["protect", "observe", "off"]
MODES: tuple[Mode, ...] = get_args(Mode)


class Topics:
    def __init__(self, prefix: str) -> None:
        self.availability = f"{prefix}/availability"
        self.state = f"{prefix}/state"
        self.mode = f"{prefix}/mode"
        self.set_mode = f"{prefix}/mode/set"


class State(NamedTuple):
    """None stands for unknown. Nearly every field tells decoys from real runs."""

    wall_s: float
    mode: Mode
    status: str  # one word, for automations
    cause: str = ""  # for people
    dry_run: bool = False
    target_w: float | None = None
    meter_w: float | None = None
    battery_w: float | None = None  # measured
    command_w: float | None = None  # what the controller wants, even where it is not sent
    soc_pct: float | None = None
    drift_pct: float | None = None
    loss_wh: float | None = None
    decoy: bool = False
    belief: tuple[float, ...] = ()  # over the joint hypothesis; bit i is appliance i
    appliance_w: tuple[float | None, ...] = ()


def encode(state: State, names: Sequence[str]) -> bytes:
    """The state as JSON, padded so that its length, which TLS does not hide, says nothing."""
    belief = state.belief

    def appliance(place: int) -> dict[str, float | None]:
        watts = state.appliance_w[place] if place < len(state.appliance_w) else None
        on = sum(chance for joint, chance in enumerate(belief) if joint >> place & 1)
        known = len(belief) == 2 ** len(names)
        return {"power_w": _rounded(watts, 1), "belief": _rounded(on if known else None, 3)}

    record = {
        "version": VERSION,
        "time": datetime.fromtimestamp(state.wall_s, UTC).isoformat(timespec="seconds"),
        "mode": state.mode,
        "status": state.status,
        "cause": state.cause[:255],  # the most that Home Assistant takes
        "dry_run": state.dry_run,
        "target_w": _rounded(state.target_w, 1),
        "meter_w": _rounded(state.meter_w, 1),
        "battery_w": _rounded(state.battery_w, 1),
        "command_w": _rounded(state.command_w, 1),
        "soc_pct": _rounded(state.soc_pct, 2),
        "drift_pct": _rounded(state.drift_pct, 2),
        "loss_wh": _rounded(state.loss_wh, 2),
        "decoy": state.decoy,
        "belief": _rounded(sum(belief[1:]) if belief else None, 3),
        "appliances": {name: appliance(place) for place, name in enumerate(names)},
    }
    size = COMMON_BYTES + APPLIANCE_BYTES * len(names) + len(json.dumps(names))
    return json.dumps(record, allow_nan=False).encode().ljust(size)


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None or not math.isfinite(value) else round(float(value), digits) + 0.0
