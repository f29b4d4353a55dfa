"""What the daemon says of itself, and on which topics."""

import json
import math
from collections.abc import Sequence
from datetime import UTC, date, datetime
from typing import NamedTuple

from emu.control.strategy import PlannedSlot
from emu.supervision.messages import Mode

VERSION = 1
# Room for the longest figures and cause.
COMMON_BYTES = 2160
CAUSE_LENGTH = 255  # Home Assistant takes no more
PLAN_HOURS = 24
APPLIANCE_BYTES = 48


class Topics:
    def __init__(self, prefix: str) -> None:
        self.availability = f"{prefix}/availability"
        self.state = f"{prefix}/state"
        self.plan = f"{prefix}/plan"
        self.mode = f"{prefix}/mode"
        self.set_privacy = f"{prefix}/privacy/set"
        self.set_mode = f"{prefix}/mode/set"
        self.set_away = f"{prefix}/away/set"
        self.set_override = f"{prefix}/override/set"
        self.override_answer = f"{prefix}/override/answer"


class State(NamedTuple):
    """None stands for unknown. Nearly every field tells decoys from real runs."""

    wall_s: float
    mode: Mode
    status: str  # one word, for automations
    cause: str = ""  # for people, and fit for the log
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
    private_cause: str = ""  # tells of the household, so it is published but never logged
    unmet_w: float | None = None  # what the meter shows now of what should be hidden
    limit: str | None = None
    covered_pct: float | None = None  # of today
    shown_wh: float | None = None  # today
    solar_w: float | None = None
    load_w: float | None = None
    house_w: float | None = None  # the load less solar
    import_price: float | None = None
    export_price: float | None = None
    plan: str | None = None
    planned: tuple[PlannedSlot, ...] = ()
    savings: float | None = None  # against no battery
    savings_vs_self_consumption: float | None = None
    savings_today: float | None = None
    import_wh: float | None = None  # in all
    export_wh: float | None = None
    privacy: float | None = None
    savings_since: date | None = None
    currency: str | None = None
    month_peak_w: float | None = None
    excluded_w: float | None = None  # the part of the load that the battery leaves alone
    override: str | None = None  # the kind that is in force
    overrides: str | None = None  # all that stand, in words
    away: bool | None = None  # None without [away]
    away_from_s: float | None = None  # of a trip that the owner has named
    away_until_s: float | None = None
    away_cost_per_day: float | None = None
    away_means_suffice: bool | None = None  # for whole days, in this season


def encode(state: State, names: Sequence[str]) -> bytes:
    """The state as JSON, padded so that its length, which TLS does not hide, says nothing."""
    belief, planned = state.belief, state.planned
    per_hour = round(3600 / planned[0].length_s) if planned else 1
    hourly = planned[per_hour - 1 :: per_hour][:PLAN_HOURS]

    def appliance(place: int) -> dict[str, float | None]:
        watts = state.appliance_w[place] if place < len(state.appliance_w) else None
        on = sum(chance for joint, chance in enumerate(belief) if joint >> place & 1)
        known = len(belief) == 2 ** len(names)
        return {"power_w": _rounded(watts, 1), "belief": _rounded(on if known else None, 3)}

    record = {
        "version": VERSION,
        "time": _iso(state.wall_s),
        "mode": state.mode,
        "status": state.status,
        "cause": _fitted(join_causes(state.private_cause, state.cause)),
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
        "unmet_w": _rounded(state.unmet_w, 1),
        "limit": state.limit,
        "covered_pct": _rounded(state.covered_pct, 2),
        "shown_wh": _rounded(state.shown_wh, 1),
        "solar_w": _rounded(state.solar_w, 1),
        "load_w": _rounded(state.load_w, 1),
        "house_w": _rounded(state.house_w, 1),
        "import_price": _rounded(state.import_price, 5),
        "export_price": _rounded(state.export_price, 5),
        "plan": state.plan and state.plan[:80],
        "plan_soc_pct": [_rounded(slot.soc_pct, 0) for slot in hourly] or None,
        "savings": _rounded(state.savings, 3),
        "savings_vs_self_consumption": _rounded(state.savings_vs_self_consumption, 3),
        "savings_today": _rounded(state.savings_today, 3),
        "import_wh": _rounded(state.import_wh, 1),
        "export_wh": _rounded(state.export_wh, 1),
        "privacy": _rounded(state.privacy, 2),
        "savings_since": state.savings_since and state.savings_since.isoformat(),
        "currency": state.currency,
        "month_peak_w": _rounded(state.month_peak_w, 1),
        "excluded_w": _rounded(state.excluded_w, 1),
        "override": state.override,
        "overrides": state.overrides and state.overrides[:CAUSE_LENGTH],
        "away": state.away,
        "away_from": _iso(state.away_from_s),
        "away_until": _iso(state.away_until_s),
        "away_cost_per_day": _rounded(state.away_cost_per_day, 2),
        "away_means_suffice": state.away_means_suffice,
    }
    size = COMMON_BYTES + APPLIANCE_BYTES * len(names) + len(json.dumps(names))
    return json.dumps(record, allow_nan=False).encode().ljust(size)


def join_causes(*causes: str) -> str:
    return "; ".join(dict.fromkeys(filter(None, causes))) if any(causes) else ""


def _fitted(cause: str) -> str:
    """Where there are too many causes, the later ones lose their advice, so that each is named."""
    parts = cause.split("; ")
    for place in reversed(range(len(parts))):
        if len("; ".join(parts)) > CAUSE_LENGTH:
            parts[place] = parts[place].partition(". ")[0]
    return "; ".join(parts)[:CAUSE_LENGTH]


def _iso(time_s: float | None) -> str | None:
    if time_s is None:
        return None
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="seconds")


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None or not math.isfinite(value) else round(float(value), digits) + 0.0
