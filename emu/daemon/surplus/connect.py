"""From the config to the drivers of these devices. Each is imported only where it is named."""

from emu.config.away import DumpLoadConfig
from emu.config.home_assistant import HomeAssistantConfig
from emu.config.solar_limit import SolarLimitConfig
from emu.devices import link as modbus
from emu.devices.actuators import SolarLimit, SwitchedLoad
from emu.errors import EmuError
from emu.mqtt.inputs import NO_HOME_ASSISTANT
from emu.mqtt.link import Link


def open_load(
    config: DumpLoadConfig,
    broker: Link,
    prefix: str,
    home: HomeAssistantConfig | None,
    lines: modbus.Lines = modbus.REAL_LINES,
) -> SwitchedLoad:
    """Call it before the broker's link starts."""
    if config.preset == "my-pv":
        from emu.devices.my_pv import MyPvHeater

        return MyPvHeater(config, lines)
    if config.preset:
        from emu.mqtt.loads import Shelly, Tasmota

        tasmota = config.preset.startswith("tasmota")
        return Tasmota(config, broker) if tasmota else Shelly(config, broker, prefix)
    if home is None:
        raise EmuError(f"dump_loads: {config.name} {NO_HOME_ASSISTANT}")
    from emu.homeassistant.actuators import EntityLoad

    return EntityLoad(home, config)


def open_limit(
    config: SolarLimitConfig,
    home: HomeAssistantConfig | None,
    lines: modbus.Lines = modbus.REAL_LINES,
) -> SolarLimit:
    limit: SolarLimit
    if config.host:
        from emu.devices.sunspec.solar_limit import SunSpecLimit

        link = modbus.Link(modbus.Tcp(config.host, config.port), lines=lines)
        limit = SunSpecLimit(link, config.unit, config.revert_s)
    elif home is None:
        raise EmuError(f"solar.limit: {NO_HOME_ASSISTANT}")
    else:
        from emu.homeassistant.actuators import EntityLimit

        limit = EntityLimit(home, config)
    limit.accept_no_fallback, limit.section = config.accept_no_fallback, "[solar.limit]"
    return limit
