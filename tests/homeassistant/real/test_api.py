"""emu's parts, one by one, against the real Home Assistant."""

import time

import numpy as np
import pytest
import yaml

from emu.config import Config
from emu.config.home_assistant import HomeAssistantConfig
from emu.homeassistant.history import fetch_energy_history, fetch_history
from tests.homeassistant.real.conftest import DAYS
from tests.homeassistant.real.home import DEPLOY


@pytest.fixture
def connection(home):
    return HomeAssistantConfig(url=home.hass.url, token_file=home.token_file)


def test_long_term_statistics_give_the_load_and_the_sun(connection):
    history = fetch_energy_history(connection)
    hour = history.start_s // 3600 % 24
    assert len(hour) == pytest.approx(24 * DAYS, abs=1)  # an hour may end while they are filled in
    np.testing.assert_allclose(history.load_w, np.where((hour >= 17) & (hour < 21), 1200, 300))
    np.testing.assert_allclose(history.solar_w, 2000 * ((hour >= 9) & (hour < 15)), atol=1e-6)
    np.testing.assert_allclose(history.export_price, 0.06)


def test_recorded_states_give_a_plugs_runs_with_a_gap_where_it_was_unavailable(home, connection):
    set_s = []
    for state in ("0", "1.85", "unavailable", "0.002"):
        set_s.append(time.time())
        home.hass.set("sensor.kettle", state, unit_of_measurement="kW")
        time.sleep(1)
    time.sleep(2)  # for the recorder to commit
    config = Config(
        timezone="UTC",
        battery={"capacity_wh": 5000, "max_charge_w": 3000, "max_discharge_w": 3000},
        policy={"kind": "decoy"},
        appliances=[{"name": "kettle", "source": {"entity": "sensor.kettle"}}],
        home_assistant=connection,
    )
    history = fetch_history(config)
    assert history.appliance_w[:, 0].tolist() == [0, 1850, 2]
    np.testing.assert_allclose(history.start_s, np.array(set_s)[[0, 1, 3]], atol=0.9)
    assert len(history.stretches()) == 2


@pytest.mark.parametrize("make", ["huawei", "solaredge"])
def test_an_examples_script_is_valid(home, make):
    package = yaml.safe_load((DEPLOY / "home-assistant" / f"{make}.yaml").read_text())
    steps = package["script"]["emu_hand_back"]["sequence"]
    assert home.hass.call("validate_config", actions=steps)["actions"]["valid"]
