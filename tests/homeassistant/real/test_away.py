"""The package that ends a dump load and a cap when emu goes silent."""

from contextlib import closing

import pytest

from emu.config.away import DumpLoadConfig
from emu.config.home_assistant import HomeAssistantConfig
from emu.config.solar_limit import SolarLimitConfig
from emu.daemon.handover.lease import writing
from emu.homeassistant.actuators import EntityLimit, EntityLoad
from tests.support.broker import wait_until

HEATER, LIMIT = "switch.water_heater", "number.active_power_limit"


@pytest.mark.parametrize(("entity", "held", "usual"), [(HEATER, "on", "off"), (LIMIT, "20", "100")])
def test_its_timer_undoes_the_last_command(home, entity, held, usual):
    hass = home.hass
    connection = HomeAssistantConfig(url=hass.url, token_file=home.token_file)
    if entity == HEATER:
        hass.ask("/api/services/switch/turn_off", {"entity_id": entity})
        keys = {"name": "boiler", "power_w": 1000, "power_entity": "sensor.inverter_solar_power"}
        device = EntityLoad(connection, DumpLoadConfig(entity=entity, revert_s=3, **keys))
    else:
        hass.ask("/api/services/number/set_value", {"entity_id": entity, "value": 100})
        keys = {"rating_w": 5000, "accept_flash_wear": True}
        device = EntityLimit(connection, SolarLimitConfig(entity=entity, revert_s=3, **keys))

    def shown():
        return hass.state(entity).removesuffix(".0")

    with closing(device):
        assert device.describe() == (3, "")
        saved = device.owner_settings()
        writing(device, device.command, 1000)
        assert shown() == held
        writing(device, device.release, saved)
        assert shown() == usual
        writing(device, device.command, 1000)
    assert shown() == held
    wait_until(lambda: shown() == usual, 6)
