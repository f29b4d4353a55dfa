"""The limits that the owner has set in the inverter. The tighter of each and the config's holds."""

from emu.config import Config
from emu.devices.interfaces import OwnerLimits

LEAST_ROOM_PCT = 1
NO_ROOM = "its own reserve leaves no charge to work with. Lower that, or raise limits.ceiling_pct"


def leaves_room(config: Config, owner: OwnerLimits) -> bool:
    reserve_pct, ceiling_pct = _charge_limits_pct(config, owner)
    return ceiling_pct - reserve_pct >= LEAST_ROOM_PCT


def tightened(config: Config, owner: OwnerLimits) -> Config:
    """Limits on the grid's side are left out where there is no meter to keep them by."""
    limits, battery = config.limits, config.battery
    keys: dict[str, float | None] = {}
    if leaves_room(config, owner):
        keys["reserve_pct"], keys["ceiling_pct"] = _charge_limits_pct(config, owner)
    if config.meter:
        keys["max_import_w"] = _least(limits.max_import_w, owner.max_import_w)
        keys["max_export_w"] = _least(limits.max_export_w, owner.max_export_w)
    ratings_w = {
        "max_charge_w": _least(battery.max_charge_w, owner.max_charge_w),
        "max_discharge_w": _least(battery.max_discharge_w, owner.max_discharge_w),
    }
    # A rating of 0 would be read as none.
    ratings = {key: max(watts, 1.0) for key, watts in ratings_w.items() if watts is not None}
    return config.model_copy(
        update={
            "limits": limits.model_copy(update=keys),
            "battery": battery.model_copy(update=ratings),
        }
    )


def differences(config: Config, owner: OwnerLimits) -> list[str]:
    """Each limit of the inverter's that is tighter than the config's, as a key and its value."""
    before, after = (
        each.limits.model_dump() | each.battery.model_dump()
        for each in (config, tightened(config, owner))
    )
    return [f"{key} = {value:g}" for key, value in after.items() if value != before[key]]


def _charge_limits_pct(config: Config, owner: OwnerLimits) -> tuple[float, float]:
    ceiling_pct = 100 if owner.ceiling_pct is None else owner.ceiling_pct
    limits = config.limits
    return max(limits.reserve_pct, owner.reserve_pct or 0), min(limits.ceiling_pct, ceiling_pct)


def _least(*values: float | None) -> float | None:
    return min((value for value in values if value is not None), default=None)
