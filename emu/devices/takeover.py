"""What every driver asks of a device that it has just taken."""

from emu.config.devices import InverterConfig
from emu.devices.interfaces import DeviceError, Inverter, Settings

FLASH_WEAR = "Its set point may be kept in flash memory, which emu's commands could wear out."


def keep_alive_s(revert_s: float) -> float:
    """Often enough that one can be lost."""
    return revert_s / 3


def unaccepted(config: InverterConfig, lasting: str, in_ram: bool) -> str:
    """The risks that keep emu from driving a device, and how to accept them.

    `lasting` says what a crash leaves behind, and is empty where the device falls back.
    """
    risks = {}
    if lasting and not config.accept_no_fallback:
        risks["accept_no_fallback"] = f"It has no fallback if emu dies. {lasting}"
    if not in_ram and not config.accept_flash_wear:
        risks["accept_flash_wear"] = FLASH_WEAR
    if not risks:
        return ""
    keys = " and ".join(f"{key} = true" for key in risks)
    return f"{' '.join(risks.values())} To let emu drive it, set {keys} in [inverter]."


def check_consent(inverter: Inverter) -> None:
    """Before the first write."""
    if risks := inverter.describe().unaccepted:
        raise DeviceError(f"{inverter.link.place}: is only observed. {risks.rstrip('.')}")


def raw_settings(saved: Settings | None) -> dict[str, int]:
    return {name: value for name, value in (saved or {}).items() if isinstance(value, int)}


def check_takeover(
    inverter: Inverter, config: InverterConfig, in_control: bool | None, timer_failed: bool
) -> None:
    """Some devices acknowledge a write and drop it, so only what reads back counts."""
    place = inverter.link.place
    if in_control is False:
        raise DeviceError(
            f"{place}: accepted emu's request for control, but did not hand it over. "
            "Enable Modbus control in its settings"
        )
    if timer_failed and config.require_revert:
        inverter.release()
        raise DeviceError(
            f"{place}: did not keep a revert time of {config.revert_s} s, so a command could "
            "outlive emu. Try another revert_s, or accept that with require_revert = false"
        )
