"""A solar reading from another source than the inverter, under a target that exports the sun."""

from random import Random

import pytest

from emu.control.strategy import PowerRequest, Strategy
from tests.support.homes import changed
from tests.support.rig import Rig

LOAD_W = 600


class ExportingTheSun(Strategy):
    def steer(self, now, min_w, max_w):
        target_w = min(LOAD_W - (now.solar_w or 0), 0)
        return PowerRequest(target_w - now.house_w, target_w, grid_w=target_w)


def sunny_rig(**plumbing):
    rig = Rig(changed("everyday"), ExportingTheSun, noise_w=3, delay_s=1, **plumbing)
    rig.other_w, rig.solar_w, rig.solar_topic_w = LOAD_W, 4000, 4000
    rig.run(60)
    assert rig.meter_w == pytest.approx(-3400, abs=30)
    return rig


def test_a_topic_that_repeats_itself_as_the_sun_goes_does_not_sell_the_battery():
    rig = sunny_rig()
    rig.solar_w = 300
    rig.run(70)
    assert (rig.meter_w, "solar:" in rig.verdict.state.private_cause) == (
        pytest.approx(0, abs=30),
        True,
    )
    rig.run(900)
    rig.solar_w = rig.solar_topic_w = 3000
    rig.run(10)
    assert rig.meter_w == pytest.approx(-2400, abs=30)


def test_one_wild_reading_hardly_moves_the_battery():
    rig = sunny_rig()
    rig.solar_topic_w = 20_000
    assert min(each.command_w for each in rig.run(10)) > -300


@pytest.mark.parametrize("late_s", [0, 8])
def test_a_kettle_stays_covered_and_real_sun_is_followed(late_s):
    rig, random = sunny_rig(meter_late_s=late_s), Random(1)
    for rig.kettle_w, sun_w in ((2000, 4000), (0, 1500), (0, 4500)):
        for _ in range(180):
            rig.solar_w = rig.solar_topic_w = sun_w + random.uniform(-8, 8)
            rig.step()
        assert rig.meter_w == pytest.approx(LOAD_W - sun_w, abs=50)
