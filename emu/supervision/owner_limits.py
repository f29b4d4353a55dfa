"""The limits that the owner has set in the inverter. The tighter of each and the config's holds."""

from emu.control.limits import Limits
from emu.devices.interfaces import OwnerLimits

LEAST_ROOM_PCT = 1


def tightened(limits: Limits, owner: OwnerLimits, metered: bool) -> Limits:
    """Limits on the grid's side are left out where there is no meter to keep them by."""
    limits = limits._replace(
        reserve_pct=max(limits.reserve_pct, owner.reserve_pct or 0),
        ceiling_pct=_least(limits.ceiling_pct, owner.ceiling_pct),
        max_charge_w=_least(limits.max_charge_w, owner.max_charge_w),
        max_discharge_w=_least(limits.max_discharge_w, owner.max_discharge_w),
    )
    if not metered:
        return limits
    return limits._replace(
        max_import_w=_least(limits.max_import_w, owner.max_import_w),
        max_export_w=_least(limits.max_export_w, owner.max_export_w),
    )


def _least(limit: float, other: float | None) -> float:
    return limit if other is None else min(limit, other)


def leaves_room(limits: Limits, unsure_pct: float = 0) -> bool:
    return limits.ceiling_pct - limits.reserve_pct - unsure_pct >= LEAST_ROOM_PCT


def differences(limits: Limits, tighter: Limits) -> list[str]:
    """Each limit that is tighter, as a key of the config and its value."""
    named = zip(Limits._fields, limits, tighter, strict=True)
    return [f"{key} = {after:g}" for key, before, after in named if after != before]
