"""From the config to drivers. Nothing here talks to a device: each connects when first used.

A driver is imported only where the config names it, which keeps the daemon small.
"""

import socket
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emu.config.devices import (
    HOME_ASSISTANT,
    SUNSPEC,
    Connection,
    DeviceConfig,
    InverterConfig,
    MeterConfig,
)
from emu.devices.interfaces import Inverter, Meter
from emu.devices.link import REAL_LINES, Lines, Link, Serial, Tcp
from emu.errors import EmuError

if TYPE_CHECKING:
    from emu.devices.schema import Profile


def open_inverter(
    config: InverterConfig,
    *,
    writable: bool,
    grid: bool = False,
    own_profile: dict[str, Any] | None = None,
    lines: Lines = REAL_LINES,
) -> Inverter:
    """`grid` says that `command_grid` will be used, for which some makes need another mode."""
    profile = _profile(config.profile, "inverter", own_profile)
    link = _link(config, profile, writable, lines)
    if profile is None:
        from emu.devices.sunspec.inverter import SunSpecInverter

        return SunSpecInverter(link, config)
    from emu.devices.vendor import VendorInverter

    return VendorInverter(link, profile, config, grid)


def open_meter(
    config: MeterConfig,
    inverter_config: InverterConfig | None = None,
    inverter: Inverter | None = None,
    lines: Lines = REAL_LINES,
) -> Meter:
    """A Modbus meter. One on the inverter's connection shares its link, as some allow only one."""
    own_place = config.host or config.serial_port
    if inverter_config and not own_place and config.profile in (None, inverter_config.profile):
        inherited = {"profile", "unit", "other_units", "word_order"} - config.model_fields_set
        config = config.model_copy(update={key: getattr(inverter_config, key) for key in inherited})
    profile = _profile(config.profile or SUNSPEC, "meter")
    shared = inverter.link if inverter and isinstance(inverter.link, Link) else None
    if own_place:
        link = _link(config, profile, writable=False, lines=lines)
        if shared and _address(link.place) == _address(shared.place):
            link = shared
    elif shared:
        link = shared
    else:
        raise EmuError("meter: has no connection. Set host, serial_port or source, or [inverter].")
    if profile is None:
        from emu.devices.sunspec.meter import SunSpecMeter

        return SunSpecMeter(link, config)
    from emu.devices.vendor_meter import VendorMeter

    return VendorMeter(link, profile, config)


def address_only(config: InverterConfig) -> InverterConfig:
    """The address alone, with the port and unit spelt out, so that it needs no profile."""
    usual = _usual(_profile(config.profile, "inverter"))
    unit = usual.unit if config.unit is None else config.unit
    if config.host:
        return InverterConfig(host=config.host, port=config.port or usual.port, unit=unit)
    return InverterConfig(serial_port=config.serial_port, unit=unit)


def identity(config: InverterConfig) -> str:
    """The same text for every config that means this inverter. It may look up the host's name."""
    profile = _profile(config.profile, "inverter")
    place = _link(config, profile, writable=False).place
    if isinstance(place, Tcp):
        with suppress(OSError, UnicodeError):
            place = Tcp(socket.gethostbyname(place.host), place.port)
    unit = _usual(profile).unit if config.unit is None else config.unit
    return f"{_address(place)}/{unit}"


def _profile(name: str, role: str, keys: dict[str, Any] | None = None) -> "Profile | None":
    if name in (SUNSPEC, HOME_ASSISTANT):
        return None
    from emu.devices.profile import load_profile

    return load_profile(name, role, keys)


def _usual(profile: "Profile | None") -> Connection:
    return profile.connection if profile else Connection()


def _address(place: Tcp | Serial) -> str:
    return str(place if isinstance(place, Tcp) else Path(place.path).resolve())


def _link(
    config: DeviceConfig, profile: "Profile | None", writable: bool, lines: Lines = REAL_LINES
) -> Link:
    usual = _usual(profile)
    place: Tcp | Serial
    if config.host:
        place = Tcp(config.host, config.port or usual.port)
    else:
        baud, parity = config.baud or usual.baud, config.parity or usual.parity
        place = Serial(config.serial_port or "", baud, parity, config.stop_bits)
    return lines.link_type()(
        place,
        writable=writable,
        timeout_s=config.timeout_s,
        gap_s=usual.gap_s,
        reconnect_s=usual.reconnect_s,
        rtu_over_tcp=config.rtu_over_tcp,
        lines=lines,
    )
