"""A solar reading from another source than the inverter, under a target that exports the sun."""

from random import Random

import pytest

from emu.control.strategy import PowerRequest, Strategy
from tests.support.scenes import UNREAD_PANELS, commands_w

LOAD_W = 600
TOPIC = "home/solar/power"


class ExportingTheSun(Strategy):
    def steer(self, now, min_w, max_w):
        target_w = min(LOAD_W - (now.solar_w or 0), 0)
        return PowerRequest(target_w - now.house_w, target_w, grid_w=target_w)


@pytest.fixture
def sunny(kettle_home):
    def make(**plumbing):
        config = f'[solar]\nsource = {{ topic = "{TOPIC}" }}'
        plumbing |= UNREAD_PANELS | {"solar_w": 4000, "noise_w": 3, "waver_w": 3, "delay_s": 1}
        home = kettle_home(ExportingTheSun, config, "everyday", load_w=LOAD_W, **plumbing)
        home.advance(60)
        assert home.meter_w == pytest.approx(-3400, abs=30)
        return home

    return make


def test_a_topic_that_repeats_itself_as_the_sun_goes_does_not_sell_the_battery(sunny):
    def repeat(duration_s):
        for _ in range(duration_s // 10):
            home.publish(TOPIC, 4000)
            home.advance(10)

    home = sunny()
    home.fault("mute_plugs")
    home.solar_w = 300
    repeat(70)
    assert home.meter_w == pytest.approx(0, abs=30)
    assert "solar:" in home.state.private_cause
    repeat(900)
    home.solar_w = 3000
    home.clear_faults()
    home.advance(10)
    assert home.meter_w == pytest.approx(-2400, abs=30)


def test_one_wild_reading_hardly_moves_the_battery(sunny):
    home = sunny()
    home.fault("mute_plugs")
    home.publish(TOPIC, 20_000)
    assert min(commands_w(home, 10)) > -300


@pytest.mark.parametrize("late_s", [0, 8])
def test_a_kettle_stays_covered_and_real_sun_is_followed(sunny, late_s):
    home, random = sunny(meter_delay_s=late_s), Random(1)
    for kettle_w, sun_w in ((2000, 4000), (0, 1500), (0, 4500)):
        home.set_plug("kettle", kettle_w)
        home.solar_w = lambda _, sun_w=sun_w: sun_w + random.uniform(-8, 8)
        home.advance(180)
        assert home.meter_w == pytest.approx(LOAD_W - sun_w, abs=50)
