"""What a meter shows that counts import and export apart."""

import re

import numpy as np
import pytest
from scipy.stats import mannwhitneyu

from emu.audit.presence.simulation import simulate
from emu.simulator.bills import describe_bills
from emu.simulator.replay import replay
from emu.tariff import ReplayForecast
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
    said = describe_bills(config, outcome, ReplayForecast(config, outcome.history))[0]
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
    assert chance_of_picking_the_kettle(bare) > 0.85
    assert chance_of_picking_the_kettle(covered) < 0.65


@pytest.mark.parametrize(("solar_w", "soc_pct", "sign"), [(0, 20, 1), (1500, 50, -1)])
def test_an_import_or_an_export_swings_across_zero_by_the_energy_asked_for(solar_w, soc_pct, sign):
    past = household(np.full(7 * 48, 200.0), np.full(7 * 48, float(solar_w)))
    load_w = QUIET_W[: 15 * 60]  # while the battery is far from its ends
    config = with_noise(240, {"initial_soc_pct": soc_pct})
    meter_w = meter_by_second_w(config, load_w, past, 0 * load_w + solar_w)
    assert sign * meter_w.mean() > 100
    assert smaller_register_wh(meter_w).mean() * 96 == pytest.approx(240, rel=0.3)  # 60 draws


def test_the_net_reading_shows_nothing_of_it():
    by_quarter_w = meter_by_second_w(with_noise(240), KETTLE_W).reshape(-1, 900).mean(axis=1)
    assert by_quarter_w[1:] == pytest.approx(0, abs=3)


def test_an_import_dips_in_each_last_minute_whatever_marks_the_load_has_left():
    meter_w = meter_by_second_w(with_noise(100, LOW), KETTLE_W, household(lively_load_w(7)))
    before_w, last_w = meter_w.reshape(-1, 15, 60).mean(axis=2)[:, -2:].T
    importing = (before_w > 100) & (before_w < 3000)
    assert (importing & BOILS).sum() > 10
    # But for a kettle's lag, which may still be being paid back.
    assert last_w[importing] == pytest.approx(before_w[importing] * 40 / 60, abs=30)


def test_a_small_battery_makes_the_same_noise_under_any_load_that_leaves_it_room():
    config = with_noise(400, ROOMY | {"max_charge_w": 800, "max_discharge_w": 800})
    low_wh, high_wh = (
        smaller_register_wh(meter_by_second_w(config, np.full(600, load_w)))[1:]
        for load_w in (100.0, 550.0)
    )
    assert low_wh.max() == pytest.approx(200 * 20 / 3600, abs=0.05)
    assert high_wh == pytest.approx(low_wh, abs=0.05)


@pytest.mark.parametrize("lag_s", [2, 6])
def test_left_to_itself_the_noise_grows_with_the_marks_and_covers_them(lag_s):
    history = household(KETTLE_W, step_s=60)
    config = configured(5, ROOMY)
    meter_w = (
        replay(config, history, trained(config, history), lag_s=lag_s, seed=1).trace(1).meter_w
    )
    kettles_mark_wh = 2 * 2000 * lag_s / 3600 / 2  # its start in one register, its end in the other
    assert kettles_mark_wh / 2 < smaller_register_wh(meter_w)[~BOILS].mean() < 3 * kettles_mark_wh
    assert chance_of_picking_the_kettle(meter_w) < 0.9


def test_a_plant_that_leaves_no_marks_gets_no_noise():
    config, history = configured(5, ROOMY), household(KETTLE_W, step_s=60)
    assert not replay(config, history, trained(config, history)).trace(1).meter_w.round(3).any()


def test_the_swing_keeps_within_half_of_a_limit_on_the_grid():
    config = with_noise(1000, limits={"max_export_w": 600})
    assert -301 < meter_by_second_w(config, QUIET_W[:600]).min() < -299


@pytest.mark.parametrize(
    ("sections", "obstacle"),
    [
        ({"limits": {"allow_export": False}}, "the battery may not export"),
        ({"limits": {"max_export_w": 60}}, "the limits leave no room"),
        ({"policy": {"supplier_interval_s": 60}}, "the supplier reads too often"),
    ],
)
def test_where_there_can_be_no_noise_the_cause_says_what_shows(sections, obstacle):
    history = household(lively_load_w(4))
    cause = trained(configured(5, **sections), history, history).cause
    assert (cause.startswith(obstacle), "busy spells show" in cause) == (True, True)
    netting = {"policy": sections.get("policy", {}) | {"register_noise_wh_per_day": 0}}
    assert trained(configured(5, **sections | netting), history, history).cause == ""


def test_the_loads_own_marks_count_toward_the_noise():
    bare_wh, covered_wh = (
        smaller_register_wh(meter_by_second_w(with_noise(wh), KETTLE_W)) for wh in (0, 100)
    )
    # A kettle leaves 1.1 Wh, and about one draw in three is larger than that.
    assert bare_wh[BOILS] == pytest.approx(2000 * 2 / 3600, abs=0.1)
    assert np.mean(covered_wh[BOILS] > bare_wh[BOILS] + 0.1) < 0.45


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
