"""What every driver asks of a device that it has just taken."""

from emu.config.devices import InverterConfig
from emu.devices.interfaces import DeviceError, Inverter, Settings


def keep_alive_s(revert_s: float) -> float:
    """Often enough that one can be lost."""
    return revert_s / 3


def check_consent(inverter: Inverter, config: InverterConfig) -> None:
    """Before the first write. An owner who was never asked is warned elsewhere, not refused."""
    if config.accept_no_fallback is False and not (about := inverter.describe()).has_fallback:
        raise DeviceError(
            f"{inverter.link.place}: has no fallback. If emu dies: {about.fallback} "
            "To accept that, set accept_no_fallback = true in [inverter]"
        )


def raw_settings(saved: Settings | None) -> dict[str, int]:
    return {name: value for name, value in (saved or {}).items() if isinstance(value, int)}


def check_takeover(
    inverter: Inverter, config: InverterConfig, in_control: bool | None, timer_failed: bool
) -> None:
    """Some devices acknowledge a write and drop it, so only what reads back counts."""
    place = inverter.link.place
    if in_control is False:
        raise DeviceError(
            f"{place}: accepted outside control, but did not switch to it. "
            "Enable Modbus control in its settings"
        )
    if timer_failed and config.require_revert:
        inverter.release()
        raise DeviceError(
            f"{place}: did not keep a revert time of {config.revert_s} s, so a command could "
            "outlive emu. Try another revert_s, or accept that with require_revert = false"
        )
