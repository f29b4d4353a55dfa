"""A meter of the wrong sign or in the wrong place, and the loads that look like one."""

from datetime import datetime
from random import Random

import pytest

from emu.policy.registry import strategy_for
from emu.policy.train import train
from tests.support import homes
from tests.support.scenes import UNREAD_PANELS, carry_out, draw, statuses, until_status, watch

SMALL = "[battery]\ncapacity_wh = 2500\nmax_discharge_w = 800\nmax_charge_w = {}"
LATE_METER = {"config": "[daemon]\nmeter_delay_s = 10", "meter_delay_s": 8}


@pytest.fixture
def everyday(emu_home):
    def make(house_w=200, noise_w=3, **options):
        home = emu_home("sungrow", noise_w=noise_w, waver_w=noise_w, **UNREAD_PANELS | options)
        draw(home, house_w)
        return home

    return make


@pytest.mark.parametrize(
    ("house_w", "options"),
    [
        (200, {"noise_w": 0}),
        (200, {"noise_w": 0, "delay_s": 2}),
        (1500, {"noise_w": 0, "delay_s": 5}),
        (-900, {"noise_w": 0, "delay_s": 2}),
        (200, {}),
        (200, {"delay_s": 2}),
        (1500, {"delay_s": 5}),
        (-900, {"delay_s": 2}),
        (500, {"ramp_w_per_s": 300}),  # still on its way down when emu tries again
        (500, LATE_METER),
        (500, {"config": SMALL.format(800), "ramp_w_per_s": 40}),  # its steps come in small parts
        (500, {"config": SMALL.format(350)}),
    ],
)
def test_a_meter_of_the_wrong_sign_does_not_run_the_battery_to_its_end(everyday, house_w, options):
    home = everyday(house_w, **options)
    home.fault("meter_reversed")
    assert until_status(home, "wrong_sign") <= 100
    assert home.state.cause.startswith("meter: moves against")
    home.advance(600)
    assert abs(home.soc_pct - 50) < 3  # unchecked, it would be 8 points off and going on
    assert not any(each.obeying for each in watch(home, 1300))
    home.clear_faults()
    home.set_mode("protect")
    assert statuses(home, 120) == {"protecting"}


def test_a_wrong_sign_is_found_in_a_battery_that_falls_short_of_its_commands(everyday):
    home = everyday(100, ramp_w_per_s=100)
    carry_out(home, 0.7)
    home.fault("meter_reversed")
    home.advance(600)
    assert statuses(home, 700) == {"wrong_sign"}


@pytest.mark.parametrize("house_w", [150, 900])
def test_a_meter_of_the_house_alone_does_not_empty_the_battery_into_the_grid(everyday, house_w):
    home = everyday(house_w, delay_s=2)
    home.fault("meter_misplaced")
    home.advance(1200)
    assert home.state.cause.startswith("meter: does not show the battery")
    assert statuses(home, 700) == {"wrong_sign"}
    assert home.soc_pct > 40  # unchecked, it would be near 22


def test_sun_that_takes_the_batterys_place_at_the_ac_rating_is_no_blind_meter(emu_home):
    # A larger load would be left alone.
    home = emu_home("sungrow", load_w=5900, noise_w=3, waver_w=3, solar_w=0, self_consume=False)
    home.solar_w = lambda _: 5000 + home.battery_w
    assert statuses(home, 900) <= {"protecting", "resting"}
    assert "AC rating" in home.state.private_cause and home.solar_w > 3000


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_the_sign_is_told_in_a_house_whose_load_keeps_jumping(everyday, seed, flipped):
    random = Random(seed)
    config = SMALL.format(800) if seed % 2 else ""
    home = everyday(config=config, delay_s=random.choice([0, 2, 5]), self_consume=seed > 3)
    if flipped:
        home.fault("meter_reversed")
    while home.elapsed_s < 1500:
        home.load_w = random.choice([200, 300, 800, 2200, 3200])
        home.advance(round(1 + random.expovariate(1 / 40)))
    seen = {each.status for each in home.trace if each.elapsed_s >= 800 * flipped}
    assert seen == {"wrong_sign" if flipped else "protecting"}


def test_a_load_beyond_the_rating_raises_no_alarm_and_costs_seconds_of_cover(everyday):
    home = everyday(delay_s=2)
    home.advance(10)
    home.load_w = 5900
    trace = watch(home, 900)
    assert {each.status for each in trace} == {"protecting"}
    assert 0 < len({each.elapsed_s // 1 for each in trace if each.command_w > -4900}) <= 30


def test_a_load_of_twice_the_rating_that_comes_and_goes_raises_no_alarm(everyday):
    home = everyday(noise_w=0, delay_s=2)
    home.advance(10)
    for home.load_w in (10_000, 0) * 3:
        assert "wrong_sign" not in statuses(home, 120)


def test_at_a_feed_in_limit_that_hides_unread_panels_emu_gives_way(everyday):
    """Their inverter throttles whatever the battery does not take."""
    home = everyday()
    home.solar_w = lambda _: 3200 + home.battery_w
    assert statuses(home, 120) == {"protecting", "resting"}
    assert statuses(home, 1680) == {"resting"}
    assert "feed-in limit" in home.state.private_cause


@pytest.mark.parametrize("base", ["home-battery", "paper"])
def test_a_stored_table_that_hides_the_whole_house_has_its_meter_checked_too(kettle_home, base):
    config = homes.changed(base, policy={"protect": "house", "table": None})
    table = train(config, homes.home(homes.habitual_runs(7), length_s=7 * 86400))
    home = kettle_home(
        lambda: strategy_for(config, table, Random(0)),
        '[policy]\nprotect = "house"',
        base,
        start=datetime(2026, 1, 5, 8),
        noise_w=3,
        waver_w=3,
        delay_s=1,
    )
    home.fault("meter_reversed")
    home.advance(120)
    home.set_plug("kettle", 1850)
    assert until_status(home, "wrong_sign") <= 120
    home.advance(1800)
    assert home.state.status == "wrong_sign" and abs(home.soc_pct - 50) < 6
