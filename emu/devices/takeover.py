"""What every driver asks of a device that it has just taken."""

from emu.config.devices import InverterConfig
from emu.devices.interfaces import DeviceError, Inverter, Settings

FLASH_TAKES_PER_DAY = 48


class FlashBudget:
    """A flapping fault takes and releases again and again, which would wear out a mode in flash."""

    def __init__(self) -> None:
        self._left = float(FLASH_TAKES_PER_DAY)
        self._checked_s: float | None = None

    def check(self, place: object, now_s: float) -> None:
        if self._checked_s is not None:
            earned = FLASH_TAKES_PER_DAY * (now_s - self._checked_s) / 86_400
            self._left = min(self._left + earned, FLASH_TAKES_PER_DAY)
        self._checked_s = now_s
        if self._left < 1:
            raise DeviceError(
                f"{place}: was taken so often that emu waits up to half an hour, to spare its "
                "flash memory. Look in the log for the fault that keeps releasing it"
            )

    def spend(self) -> None:
        self._left -= 1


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
            f"{place}: accepted emu's request for control, but did not hand it over. "
            "Enable Modbus control in its settings"
        )
    if timer_failed and config.require_revert:
        inverter.release()
        raise DeviceError(
            f"{place}: did not keep a revert time of {config.revert_s} s, so a command could "
            "outlive emu. Try another revert_s, or accept that with require_revert = false"
        )
