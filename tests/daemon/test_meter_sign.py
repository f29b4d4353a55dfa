"""A meter of the wrong sign or in the wrong place, and the loads that look like one."""

from random import Random

import pytest

from emu.policy.train import train
from emu.supervision.messages import Timing
from tests.support.homes import changed, habitual_runs, home
from tests.support.rig import Rig, shipped_strategy, strategy_maker

SMALL = {"capacity_wh": 2500, "max_charge_w": 800, "max_discharge_w": 800}
LATE_METER = {"timing": Timing(meter_delay_s=10), "meter_late_s": 8}


def everyday_rig(battery=None, noise_w=3, **options):
    config = changed("everyday", battery=battery or {})
    return Rig(config, shipped_strategy(config), noise_w=noise_w, **options)


def statuses(rig, duration_s):
    return [each.state.status for each in rig.run(duration_s)]


@pytest.mark.parametrize(
    ("other_w", "options"),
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
        (500, {"battery": SMALL, "ramp_w_per_s": 40}),  # its steps come in small parts
        (500, {"battery": SMALL | {"max_charge_w": 350}}),
    ],
)
def test_a_meter_of_the_wrong_sign_does_not_run_the_battery_to_its_end(other_w, options):
    rig = everyday_rig(**options)
    rig.other_w, rig.faults = other_w, {"flipped meter"}
    assert rig.until(lambda: rig.status == "wrong_sign") <= 100
    assert rig.verdict.state.cause.startswith("meter: moves against")
    rig.run(3600)
    assert abs(rig.plant.soc_pct - 50) < 3  # unchecked, it would be full or empty
    assert {each.command_w for each in rig.run(1300)} == {None}
    rig.faults.clear()
    rig.supervisor.set_mode("protect")
    assert set(statuses(rig, 120)) == {"protecting"}


def test_a_wrong_sign_is_found_in_a_battery_that_falls_short_of_its_commands():
    rig = everyday_rig(ramp_w_per_s=100)
    rig.other_w, rig.share, rig.faults = 100, 0.7, {"flipped meter"}
    rig.run(600)
    assert set(statuses(rig, 700)) == {"wrong_sign"}


@pytest.mark.parametrize("other_w", [150, 900])
def test_a_meter_of_the_house_alone_does_not_empty_the_battery_into_the_grid(other_w):
    rig = everyday_rig(delay_s=2)
    rig.other_w, rig.faults = other_w, {"house meter"}
    rig.run(1200)
    assert rig.verdict.state.cause.startswith("meter: does not show the battery")
    assert set(statuses(rig, 700)) == {"wrong_sign"}
    assert rig.plant.soc_pct > 40  # unchecked, it would be near 22


def test_sun_that_takes_the_batterys_place_at_the_ac_rating_is_no_blind_meter():
    rig = everyday_rig()
    rig.other_w = 5900  # a larger load would be left alone
    for _ in range(900):
        rig.solar_w = 4000 + rig.plant.power_w
        assert rig.step().state.status in ("protecting", "resting")
    assert ("AC rating" in rig.verdict.state.private_cause, rig.solar_w > 3000) == (True, True)


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_the_sign_is_told_in_a_house_whose_load_keeps_jumping(seed, flipped):
    random = Random(seed)
    rig = everyday_rig(SMALL if seed % 2 else None, delay_s=random.choice([0, 2, 5]))
    rig.self_consumes, rig.faults = seed > 3, {"flipped meter"} if flipped else set()
    seen = []
    while rig.now_s < 1500:
        rig.other_w = random.choice([200, 300, 800, 2200, 3200])
        seen += statuses(rig, 1 + random.expovariate(1 / 40))
    assert set(seen[-700:] if flipped else seen) == {"wrong_sign" if flipped else "protecting"}


def test_a_load_beyond_the_rating_raises_no_alarm_and_costs_seconds_of_cover():
    rig = everyday_rig(delay_s=2)
    rig.run(10)
    rig.other_w = 5900
    verdicts = rig.run(900)
    assert {each.state.status for each in verdicts} == {"protecting"}
    eased = [each.command_w > -4900 for each in verdicts]
    assert 0 < sum(eased) <= 30


def test_a_load_of_twice_the_rating_that_comes_and_goes_raises_no_alarm():
    rig = everyday_rig(noise_w=0, delay_s=2)
    rig.run(10)
    for rig.other_w in (10_000, 0) * 3:
        assert "wrong_sign" not in statuses(rig, 120)


def test_at_a_feed_in_limit_that_hides_unread_panels_emu_gives_way():
    """The inverter throttles whatever the battery does not take."""
    rig, seen = everyday_rig(), []
    for _ in range(1800):
        rig.other_w = -3000 - rig.plant.power_w
        seen.append(rig.step().state.status)
    assert (set(seen), set(seen[120:])) == ({"protecting", "resting"}, {"resting"})
    assert "feed-in limit" in rig.verdict.state.private_cause


@pytest.mark.parametrize("kind", ["decoy", "paper"])
def test_a_stored_table_that_hides_the_whole_house_has_its_meter_checked_too(kind):
    config = changed("home-battery", policy={"kind": kind, "protect": "house", "table": None})
    if kind == "paper":
        config = changed("paper", policy={"protect": "house", "table": None})
    week = home(habitual_runs(7), length_s=7 * 86400)
    rig = Rig(config, strategy_maker(config, train(config, week)), noise_w=3, delay_s=1)
    rig.wall_offset_s += 8 * 3600
    rig.other_w, rig.faults = 200, {"flipped meter"}
    rig.run(120)
    rig.kettle_w = 1850
    assert rig.until(lambda: rig.status == "wrong_sign") <= 120
    rig.run(1800)
    assert (rig.status, abs(rig.plant.soc_pct - 50) < 6) == ("wrong_sign", True)
