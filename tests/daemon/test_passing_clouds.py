"""The whole daemon in sunshine that meets the inverter's AC rating or its feed-in limit."""

import numpy as np
import pytest

from emu.simulator.faults import Fault
from emu.simulator.flow import InverterLimits, Response
from tests.support.stepped import stepped_site, sunny_forenoon

BASE_W, CLOSE_W = 200, 60
THROTTLING = "allow_solar_throttling = true"
NO_FEED_IN = "[limits]\nmax_export_w = 0\n"


def exporting_evenly():
    """With two sunny weeks learnt and room to keep, the plan is to export evenly."""
    return sunny_forenoon() | {"soc_pct": 70, "delay_s": 1}


def clouds(site, levels_w, edge_s=15, each_s=45):
    for before_w, after_w in zip([levels_w[0], *levels_w], levels_w, strict=False):
        for sun_w in np.linspace(before_w, after_w, edge_s):
            site.sim.set_sun(float(sun_w))
            site.run(1)
        truth = site.run(each_s)
    return truth


@pytest.mark.parametrize("make", ["solax", "foxess", "goodwe", "kostal", "sigenergy", "growatt"])
def test_panels_larger_than_an_inverter_that_tells_its_rating_are_no_fault(tmp_path, make):
    with stepped_site(tmp_path, make, solar_w=0, ac_rating_w=4000, **exporting_evenly()) as site:
        clouds(site, [3000, 6000, 2000, 6000])
        site.sim.home.set_load(5000)
        truth = site.run(120)
        assert site.statuses() == ["protecting"]
        assert (truth.battery_w, truth.curtailed_w) == pytest.approx((2000, 0), abs=CLOSE_W)


@pytest.mark.parametrize("make", ["solis", "victron-ess"])
def test_an_unknown_rating_is_asked_for_and_is_no_wrong_sign(tmp_path, make):
    with stepped_site(tmp_path, make, solar_w=3000, ac_rating_w=4000) as site:
        site.sim.home.set_load(7000)
        site.run(30)
        site.sim.set_sun(5500)  # 1500 W go into the battery, which is told to give as much
        site.run(90)
        assert set(site.statuses()) == {"protecting", "not_following"}
        assert any("inverter.ac_rating_w" in state.cause for state in site.states)


@pytest.mark.parametrize("make", ["sofar", "solis", "victron-ess"])
def test_with_the_rating_in_the_config_there_is_no_fault(tmp_path, make):
    keys = "ac_rating_w = 4000"
    with stepped_site(tmp_path, make, inverter=keys, solar_w=5500, ac_rating_w=4000) as site:
        for load_w in (BASE_W, 5450, 7000):
            site.sim.home.set_load(load_w)
            truth = site.run(60)
        assert site.statuses() == ["protecting"]
        assert truth.meter_w == pytest.approx(3000, abs=CLOSE_W)


@pytest.mark.parametrize(("make", "sun_w"), [("sungrow", 5000), ("sofar", 2500)])
def test_an_inverter_of_the_wrong_sign_is_still_found_in_sunshine(tmp_path, make, sun_w):
    keys = "use_grid_set_point = false"
    with stepped_site(tmp_path, make, inverter=keys, solar_w=sun_w) as site:
        site.sim.home.inject(Fault.WRONG_SIGN)
        site.sim.home.set_load(sun_w + 1500)
        site.run(60)
        assert site.statuses() == ["protecting", "wrong_sign"]


@pytest.mark.parametrize("make", ["sungrow", "deye", "solax", "solis", "victron-ess"])
def test_an_export_near_the_feed_in_limit_outlasts_the_edges_of_clouds(tmp_path, make):
    owner = InverterLimits(max_export_w=2000)
    with stepped_site(tmp_path, make, solar_w=0, owner=owner, **exporting_evenly()) as site:
        truth = clouds(site, [1500, 6000, 2500, 6000])
        assert site.statuses() == ["protecting"]
        assert -1950 < truth.meter_w < -1500
        assert truth.curtailed_wh < 15  # of some 270


def test_making_up_for_lag_keeps_clear_of_the_feed_in_limit(tmp_path):
    owner = InverterLimits(max_export_w=2000)
    with stepped_site(tmp_path, "sungrow", solar_w=0, owner=owner, **exporting_evenly()) as site:
        assert clouds(site, [1500, 6000]).meter_w < -1500
        site.sim.home.set_load(3000)
        assert min(site.run(1).meter_w for _ in range(60)) > -1950


@pytest.mark.parametrize("make", ["sungrow", "growatt", "sofar", "foxess"])
def test_a_full_battery_is_not_handed_back_at_the_feed_in_limit(tmp_path, make):
    owner = InverterLimits(max_export_w=2000)
    with stepped_site(tmp_path, make, solar_w=0, soc_pct=100, owner=owner) as site:
        truth = clouds(site, [500, 6000, 6000])
        assert (site.statuses(), site.takes) == (["protecting"], 1)
        assert truth.meter_w == pytest.approx(-2000, abs=CLOSE_W)


def test_with_no_feed_in_a_full_victron_is_left_to_supply_the_house(tmp_path):
    plant = {"solar_w": 0, "soc_pct": 100, "noise_w": 5, "owner": InverterLimits(max_export_w=0)}
    with stepped_site(tmp_path, "victron-ess", **plant) as site:
        truth = clouds(site, [0, 4000, 4000])
        assert site.statuses() == ["protecting", "resting"]
        assert truth.solar_w == pytest.approx(BASE_W, abs=CLOSE_W)


def test_a_feed_in_limit_that_emu_cannot_read_is_asked_for(tmp_path):
    with stepped_site(tmp_path, "kostal", solar_w=0, owner=InverterLimits(max_export_w=0)) as site:
        clouds(site, [500, 4000], each_s=330)
        assert any("set limits.max_export_w" in state.private_cause for state in site.states)


@pytest.mark.parametrize(
    ("make", "keys", "more"),
    [("sungrow", THROTTLING, ""), ("deye", THROTTLING, ""), ("kostal", "", NO_FEED_IN)],
)
def test_with_no_feed_in_the_battery_finds_the_throttled_sun(tmp_path, make, keys, more):
    plant = {"solar_w": 0, "delay_s": 1, "owner": InverterLimits(max_export_w=0)}
    with stepped_site(tmp_path, make, more, inverter=keys, **plant) as site:
        truth = clouds(site, [500, 4000, 1000, 3000], each_s=90)
        assert site.statuses() == ["protecting"]
        assert truth.curtailed_w < CLOSE_W
        assert truth.battery_w == pytest.approx(3000 - BASE_W, abs=450)
        assert truth.import_wh < 20


def test_a_search_that_finds_no_sun_costs_next_to_nothing(tmp_path):
    with stepped_site(tmp_path, "kostal", NO_FEED_IN, solar_w=2000, delay_s=1) as site:
        before_wh = site.run(600).import_wh
        assert 0 < site.run(600).import_wh - before_wh < 1


@pytest.mark.parametrize("make", ["sungrow", "goodwe"])
def test_a_meter_frozen_at_the_feed_in_limit_is_found_in_sunshine(tmp_path, make):
    with stepped_site(tmp_path, make, NO_FEED_IN, solar_w=2000, delay_s=1, noise_w=5) as site:
        for load_w in range(BASE_W, 2 * BASE_W, 4):
            site.sim.home.set_load(load_w)
            site.run(2)
        site.sim.inject("meter_frozen")
        site.sim.home.set_load(4000)
        site.run(90)
        assert "frozen" in site.state.cause


def test_an_inverter_that_ignores_commands_is_found_at_the_feed_in_limit(tmp_path):
    more = f"{NO_FEED_IN}ceiling_pct = 80\n"
    with stepped_site(tmp_path, "sungrow", more, solar_w=3000, soc_pct=80) as site:
        site.sim.home.inject(Fault.IGNORING)
        site.run(20)
        assert site.statuses() == ["protecting", "not_following"]


def test_the_sun_of_another_inverter_does_not_count_against_the_ac_rating(tmp_path):
    plant = {"solar_w": 6000, "ac_solar": True, "inverter": "ac_rating_w = 3000"}
    with stepped_site(tmp_path, "victron-ess", **plant) as site:
        site.run(30)
        site.sim.home.set_load(7000)
        assert site.run(30).battery_w == pytest.approx(-1000, abs=300)


@pytest.mark.parametrize("make", ["sungrow", "kostal"])
def test_sun_beyond_the_rating_is_not_stored_past_the_ceiling(tmp_path, make):
    plant = {"solar_w": 6000, "ac_rating_w": 4000, "soc_pct": 79}
    with stepped_site(tmp_path, make, "[limits]\nceiling_pct = 80\n", **plant) as site:
        site.sim.home.set_load(5000)
        truth = site.run(600)
        assert (site.statuses(), truth.battery_w) == (["protecting"], 0)
        assert 79.4 < truth.soc_pct <= 80


def test_an_inverter_goes_on_holding_the_meter_at_its_rating(tmp_path):
    plant = {"solar_w": 6000, "ac_rating_w": 4000} | exporting_evenly()
    with stepped_site(tmp_path, "goodwe", **plant) as site:
        before = site.run(60)
        after = site.run(120)
        assert (after.writes - before.writes < 10, after.curtailed_w) == (True, 0)


def test_panels_on_another_inverter_are_no_fault_of_a_victron(tmp_path):
    plant = {"solar_w": 0, "ac_solar": True} | exporting_evenly()
    with stepped_site(tmp_path, "victron-ess", **plant) as site:
        clouds(site, [2500, 5500, 1500, 6000])
        assert site.statuses() == ["protecting"]


def test_a_battery_on_its_way_back_from_an_overshoot_is_following(tmp_path):
    plant = {"soc_pct": 10, "delay_s": 1, "response": Response(2, 14)}
    with stepped_site(
        tmp_path, "victron-ess", owner=InverterLimits(reserve_pct=10), **plant
    ) as site:
        for load_w, for_s in ((100, 40), (7000, 10), (100, 40)):
            site.sim.home.set_load(load_w)
            site.run(for_s)
        assert site.statuses() == ["protecting"]
