"""What a meter shows that counts import and export apart."""

import re
from random import Random

import numpy as np
import pytest
from scipy.stats import mannwhitneyu

from emu.audit.presence.simulation import simulate
from emu.control.messages import Snapshot
from emu.daemon.owner_limits import tightened
from emu.devices.interfaces import OwnerLimits
from emu.policy.everyday.register_noise import RegisterNoise
from emu.simulator.bills import describe_bills
from emu.simulator.replay import replay
from emu.tariff import ReplayOutlook
from tests.everyday.households import configured, household, lively_load_w, sun_w, trained

QUARTERS = 160  # less than the two days for which an untrained emu holds the meter at zero
BOILS = np.arange(QUARTERS) % 2 == 1
QUIET_W = np.full(15 * QUARTERS, 200.0)
KETTLE_W = QUIET_W + 2000 * np.outer(BOILS, np.arange(15) // 3 == 1).ravel()
ROOMY = {"capacity_wh": 100_000}
LOW = ROOMY | {"initial_soc_pct": 10}  # too little for the days ahead, so a trained emu imports


def with_noise(wh_per_day, battery=ROOMY, **sections):
    return configured(5, battery, policy={"register_noise_wh_per_day": wh_per_day}, **sections)


def meter_by_second_w(config, load_w, past=None, solar_w=None):
    history = household(load_w, solar_w, step_s=60)
    outcome = replay(config, history, trained(config, history, past), lag_s=2, seed=1)
    return outcome.trace(1).meter_w


def smaller_register_wh(meter_w):
    by_quarter_w = meter_w.reshape(-1, 900)
    return (
        np.minimum(by_quarter_w.clip(0).sum(axis=1), -by_quarter_w.clip(None, 0).sum(axis=1)) / 3600
    )


def bills(config, outcome):
    said = describe_bills(config, outcome, ReplayOutlook(config, outcome.history))[0]
    return [float(figure) for figure in re.findall(r"-?\d+\.\d\d", said)]


def chance_of_picking_the_kettle(meter_w):
    """Of two quarter hours, one with a kettle. Guessing gives 0.5."""
    marks_wh = smaller_register_wh(meter_w)
    return mannwhitneyu(marks_wh[BOILS], marks_wh[~BOILS]).statistic / (QUARTERS / 2) ** 2


@pytest.mark.parametrize(
    ("battery", "past"),
    [(ROOMY, None), (LOW, household(lively_load_w(7)))],
    ids=["zero", "importing"],
)
def test_the_noise_covers_a_kettles_mark(battery, past):
    bare, covered = (meter_by_second_w(with_noise(wh, battery), KETTLE_W, past) for wh in (0, 500))
    assert (bare.mean() > 100) == (past is not None)
    assert chance_of_picking_the_kettle(bare) > 0.95
    assert chance_of_picking_the_kettle(covered) < 0.65


@pytest.mark.parametrize(("solar_w", "soc_pct", "sign"), [(0, 20, 1), (1500, 50, -1)])
def test_an_import_or_an_export_swings_across_zero_by_the_energy_asked_for(solar_w, soc_pct, sign):
    past = household(np.full(7 * 48, 200.0), np.full(7 * 48, float(solar_w)))
    load_w = QUIET_W[: 15 * 60]  # while the battery is far from its ends
    config = with_noise(240, {"initial_soc_pct": soc_pct})
    meter_w = meter_by_second_w(config, load_w, past, 0 * load_w + solar_w)
    assert sign * meter_w.mean() > 100
    assert smaller_register_wh(meter_w).mean() * 96 == pytest.approx(240, rel=0.3)  # 60 draws


def test_a_one_minute_net_meter_shows_nothing_of_it():
    by_minute_w = meter_by_second_w(with_noise(240), KETTLE_W).reshape(-1, 60).mean(axis=1)
    assert by_minute_w[1:] == pytest.approx(0, abs=3)


def test_an_import_dips_in_each_last_minute_whatever_marks_the_load_has_left():
    meter_w = meter_by_second_w(with_noise(100, LOW), KETTLE_W, household(lively_load_w(7)))
    before_w, last_w = meter_w.reshape(-1, 15, 60).mean(axis=2)[:, -2:].T
    importing = (before_w > 100) & (before_w < 3000)
    assert (importing & BOILS).sum() > 10
    assert last_w[importing] == pytest.approx(before_w[importing] * 40 / 60, abs=3)


def test_a_small_battery_makes_the_same_noise_under_any_load_that_leaves_it_room():
    config = with_noise(400, ROOMY | {"max_charge_w": 800, "max_discharge_w": 800})
    low_wh, high_wh = (
        smaller_register_wh(meter_by_second_w(config, np.full(600, load_w)))[1:]
        for load_w in (100.0, 550.0)
    )
    assert low_wh.max() == pytest.approx(200 * 20 / 3600, abs=0.05)
    assert high_wh == pytest.approx(low_wh, abs=0.05)


class MeanDraw(Random):
    def expovariate(self, rate):
        return 1 / rate


def added_w(grid_w=0, room_w=lambda at_s: (-5000, 5000), wall_s=lambda at_s: at_s, first_s=800):
    """By the second, up to 1000. The noise is 8 W for a quarter hour, so 360 W for 20 s."""
    noise, added = RegisterNoise(8, 1000, MeanDraw()), np.zeros(1000)
    for at_s in range(first_s, 1000):
        now = Snapshot(wall_s(at_s), at_s, (), 0, grid_w, 50)
        added[at_s] = noise.step(now, grid_w, room_w(at_s))
    return added


@pytest.mark.parametrize(
    ("grid_w", "room_w", "legs_w"),
    [
        (0, (-5000, 5000), (-360, 360)),
        (500, (-5000, 5000), (-860, 360)),
        (-500, (-5000, 5000), (860, -360)),
        (3100, (-5000, 5000), (0, 0)),  # too far from zero
        (500, (-600, 5000), (-600, 100)),
        (500, (-400, 5000), (0, 0)),  # zero is out of reach
        (0, (-5000, 100), (-100, 100)),  # no further than it can come back
        (0, (-20, 5000), (0, 0)),  # too little for an inverter
    ],
)
def test_the_two_legs(grid_w, room_w, legs_w):
    expected_w = np.zeros(1000)
    expected_w[840:880] = np.repeat(legs_w, 20)
    assert added_w(grid_w, lambda at_s: room_w) == pytest.approx(expected_w)


def test_a_leg_gives_way_to_a_load_that_needs_the_room():
    assert added_w(room_w=lambda at_s: (-5000 if at_s < 845 else -50, 5000))[850] == -50


def test_a_stalled_clock_leaves_no_leg_in_force():
    assert added_w(wall_s=lambda at_s: min(at_s, 845)) == pytest.approx(added_w())


def test_it_does_not_begin_too_late_to_end_within_the_quarter():
    assert not added_w(first_s=851).any()


def test_an_inverter_that_forbids_export_is_named_as_the_cause():
    config = tightened(with_noise(200, meter={}), OwnerLimits(max_export_w=0))
    history = household(lively_load_w(4))
    assert "no room for noise" in trained(config, history, history).cause


def test_the_loads_own_marks_count_toward_the_noise():
    bare_wh, covered_wh = (
        smaller_register_wh(meter_by_second_w(with_noise(wh), KETTLE_W)) for wh in (0, 100)
    )
    # A kettle leaves 2.2 Wh, and about one draw in eight is larger than that.
    assert bare_wh[BOILS] == pytest.approx(2 * 2000 * 2 / 3600, abs=0.1)
    assert np.mean(covered_wh[BOILS] > bare_wh[BOILS] + 0.1) < 0.25


def test_an_empty_battery_is_left_asleep():
    meter_w = meter_by_second_w(with_noise(500, {"initial_soc_pct": 0}), QUIET_W[:240])
    assert meter_w == pytest.approx(200)


def test_a_replays_bill_counts_it():
    """No load, so emu pays for what it buys at 0.30 and sells at 0.08, and for nothing else."""
    config, history = with_noise(1000), household(np.zeros(48))
    outcome = replay(config, history, trained(config, history))
    swung_kwh = smaller_register_wh(outcome.trace(1).meter_w).sum() / 1000
    # Draws of 10.4 Wh on average, each cut to the 6.9 Wh that 1250 W give in 20 s.
    assert swung_kwh == pytest.approx(1 - np.exp(-6.9 / 10.4), rel=0.15)
    assert bills(config, outcome) == pytest.approx([0.22 * swung_kwh, 0, 0], abs=0.006)


def test_a_replays_bills_count_what_flows_both_ways_within_a_quarter_hour():
    """Minutes of 1200 W in and out by turns, which sum to nothing.

    A battery of 600 W takes up half. It starts with more than it loses.
    """
    config = configured(0, {"max_charge_w": 600, "max_discharge_w": 600})
    history = household(np.tile([2400.0, 0], 300), np.full(600, 1200.0), step_s=60)
    outcome = replay(config, history, trained(config, history))
    assert bills(config, outcome) == pytest.approx([0.66, 0.66, 1.32], abs=0.006)


def test_an_audits_bill_counts_it():
    history = household(lively_load_w(3), sun_w([2000] * 3))
    audited = simulate(with_noise(500, None), history, 1800, lambda share: None)
    meter = audited.meters["emu"]
    net = meter.power_w * np.where(meter.power_w > 0, 0.30, 0.08) / 2
    net_per_year = (net.sum() - meter.stored_wh * 0.30) / 1000 * 365 / 3
    assert audited.bill_per_year("emu") == pytest.approx(net_per_year + 0.5 * 365 * 0.22)
