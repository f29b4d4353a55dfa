"""An empty house whose meter is to look lived in, in replays of an invented home."""

from dataclasses import replace
from functools import cache
from random import Random

import numpy as np
import pytest

from emu.control.strategy import Means
from emu.errors import EmuError
from emu.history.read import read_history
from emu.policy.registry import strategy_for
from emu.saved import habits_in
from emu.simulator.replay import replay
from emu.simulator.supervised import Metering
from emu.tariff import ReplayForecast
from tests.everyday.households import (
    DAY_S,
    PER_DAY,
    bill,
    configured,
    household,
    lively_load_w,
    run,
    sun_w,
    trained,
)
from tests.support.homes import MIDNIGHT

DAYS, IDLE_W = 6, 100
TRIP = slice(PER_DAY // 2, 5 * PER_DAY + PER_DAY // 2)
FLAT = {"import_price": 0.30, "export_price": 0.08}
HEATER = {"name": "heater", "power_w": 2000}
TANK = {"name": "tank", "power_w": 2000, "storage_wh": 6000, "standing_loss_w": 40}
MEANS = {
    "curtailing": (True, []),
    "heater": (False, [HEATER]),
    "relay": (False, [HEATER | {"on_off": True}]),
    "all": (True, [HEATER, TANK]),
}


def with_means(name, **away):
    curtails, loads = MEANS[name]
    return configured(tariff=FLAT, away={"curtail_solar": curtails, **away}, dump_loads=loads)


def past(peak_w):
    return household(lively_load_w(21, seed=5), sun_w([peak_w] * 21))


def history(peak_w, trip=TRIP, days=DAYS):
    load_w, away = lively_load_w(days), np.zeros(days * PER_DAY)
    load_w[trip], away[trip] = IDLE_W, 1
    return replace(household(load_w, sun_w([peak_w] * days)), away=away)


@cache
def trip(means, peak_w=3000, **away):
    return run(with_means(means, **away), history(peak_w), past(peak_w))


def shown_w(trace, rows=TRIP):
    """The mean load, to one who knows the weather and allows for the battery's charge."""
    stored_wh = 100 * (trace.soc_pct[rows.stop - 1] - trace.soc_pct[rows.start - 1])
    used_w = (trace.meter_w + trace.solar_w + trace.curtailed_w)[rows]
    return used_w.mean() - 2 * stored_wh / len(used_w)


@pytest.mark.parametrize("means", MEANS)
def test_the_meter_of_an_empty_house_shows_a_households_energy(means):
    usual_w = 200 + 500 * 2 / 24 + 800 * 5 / 24
    assert shown_w(trip(means)) == pytest.approx(usual_w, rel=0.2)


def test_a_tank_is_filled_first_and_nothing_is_burnt_that_could_be_curtailed():
    trace = trip("all")
    assert trace.dump_load_w.sum() / 2 == pytest.approx(6000 + 40 * 24 * 5, rel=0.1)
    filled = np.searchsorted(np.cumsum(trace.dump_load_w) / 2, 5500)
    assert trace.curtailed_w[:filled].sum() < 0.02 * trace.curtailed_w.sum()


def test_a_relay_is_all_on_or_off_and_only_while_nobody_is_home():
    trace = run(with_means("relay"), history(0, slice(4, 90), 2), past(0), interval_s=60)
    assert np.isin(trace.dump_load_w.round(), (0, 2000)).mean() > 0.98
    assert trace.dump_load_w[trace.away == 0].sum() < 2001 < trace.dump_load_w.sum()


@pytest.mark.parametrize(
    ("means", "peak_w", "away"),
    [("curtailing", 500, {}), ("heater", 0, {"budget_per_day": 0.3})],
)
def test_nothing_is_spent_on_half_a_disguise(means, peak_w, away):
    trace = trip(means, peak_w, **away)
    assert not trace.curtailed_w.any()
    assert not trace.dump_load_w.any()


def test_a_load_keeps_to_its_daily_cap_and_one_too_low_counts_for_little():
    def burnt_wh(cap_wh):
        config = configured(away={}, dump_loads=[HEATER | {"max_wh_per_day": cap_wh}])
        trace = run(config, history(0, slice(None), 3), past(0))
        return trace.dump_load_w.reshape(3, -1).sum(axis=1).max() / 2

    assert burnt_wh(6000) == pytest.approx(6000, abs=5)
    assert burnt_wh(2000) == 0


def test_a_day_costs_what_was_said_and_keeps_to_a_budget():
    plain = run(configured(tariff=FLAT), history(0), past(0))
    strategy = trained(with_means("heater"), history(0), past(0))
    said = strategy.away_outlook(MIDNIGHT, Means(load_w=2000)).cost_per_day
    assert (bill(trip("heater", 0)) - bill(plain)) / 5 == pytest.approx(said, rel=0.25)
    assert 1.0 < (bill(trip("heater", 0, budget_per_day=1.5)) - bill(plain)) / 5 < 1.5 * 1.15


def test_the_stand_in_varies_like_real_days_and_repeats_none():
    sizes = np.random.default_rng(1).uniform(0.6, 1.4, 21).repeat(PER_DAY)
    real_w = lively_load_w(21) * sizes
    strategy = trained(with_means("heater"), history(0), household(real_w))
    times_s = MIDNIGHT + 1800 * np.arange(60 * PER_DAY)
    played_w = np.reshape([strategy.stand_in_w(time_s) for time_s in times_s], (60, PER_DAY))
    real_w = real_w.reshape(21, PER_DAY)
    assert played_w.mean() == pytest.approx(real_w.mean(), rel=0.15)
    assert played_w.mean(axis=1).std() == pytest.approx(real_w.mean(axis=1).std(), rel=0.3)
    days_w = np.vstack([real_w, played_w])
    assert np.triu(np.corrcoef(days_w - days_w.mean(axis=0)), 1).max() < 0.9


def test_leaving_makes_no_step_even_with_an_empty_battery():
    config, home = with_means("heater"), history(0, slice(36, 46), 1)
    config = config.model_copy(update={"policy": config.policy.model_copy(update={"privacy": 0})})
    meter_w = run(config, home, past(0), interval_s=900, soc_pct=0).meter_w
    assert meter_w[71] > 3 * IDLE_W
    assert meter_w[72] == pytest.approx(meter_w[71], abs=30)


def test_a_fortnight_away_teaches_nothing_of_the_load():
    config, home = with_means("all"), history(3000, slice(None), 14)
    strategy = trained(config, home, past(3000))
    before = habits_in(strategy.remember())
    replay(config, home, strategy)
    after = habits_in(strategy.remember())
    assert {"habits.load", "habits.diary"} <= before.keys()
    assert [name for name in before if before[name] != after[name]] in ([], ["habits.solar"])


def test_both_registers_go_on_showing_a_households_marks():
    """Kettles leave marks at home. The noise is set low, so it cannot be what covers for them."""
    config = configured(
        policy={"register_noise_wh_per_day": 5}, away={"curtail_solar": False}, dump_loads=[HEATER]
    )
    load_w = np.where(np.arange(288) % 3 == 1, 2100.0, IDLE_W)
    away = (np.arange(288) >= 144).astype(float)
    home = replace(household(np.where(away, IDLE_W, load_w), step_s=300), away=away)
    outcome = replay(config, home, trained(config, home, past(0)), soc_pct=100, lag_s=2, seed=1)
    both_w = outcome.registers(MIDNIGHT + 900 * np.arange(96.0), 900).both_ways_w
    assert both_w[48:].mean() == pytest.approx(both_w[:48].mean(), rel=0.5)
    assert both_w[:48].mean() > 2


def test_a_stand_in_needs_no_diary():
    memory = trained(configured(), history(0), past(0)).remember()
    strategy = strategy_for(with_means("heater"), None, Random(1))
    strategy.recall(memory)
    times_s = MIDNIGHT + np.arange(0, 10 * DAY_S, 900)
    assert np.mean([strategy.stand_in_w(each) for each in times_s]) == pytest.approx(408, rel=0.2)


def test_panels_are_capped_while_export_costs_money_and_only_then():
    sell = np.where((np.arange(2 * PER_DAY) % PER_DAY // 2 // 4) == 3, -0.05, 0.08)
    home = household(lively_load_w(2), sun_w([8000] * 2), np.full(len(sell), 0.3), sell)
    trace = run(configured(solar={"curtail": True}), home, past(8000))
    assert trace.meter_w[sell < 0].min() > -30
    assert trace.curtailed_w[sell > 0].max() < 30 < trace.curtailed_w[sell < 0].mean()
    assert bill(trace) < bill(run(configured(), home, past(8000))) - 0.3


@pytest.mark.parametrize("delay_s", [1, 8])
def test_under_supervision_capped_panels_are_still_known(delay_s):
    """Against a replay that is told what they could give."""
    config = with_means("curtailing")
    home = history(6000, slice(18, None), 1).within([(MIDNIGHT + 8.5 * 3600, MIDNIGHT + 15 * 3600)])

    def played(**options):
        strategy = trained(config, home, past(6000))
        outcome = replay(config, home, strategy, soc_pct=30, seed=1, lag_s=2, **options)
        return outcome.priced_trace(1800, ReplayForecast(config, home))

    ideal, live = played(), played(metering=Metering(1, delay_s))
    assert ideal.curtailed_w.mean() > 80
    assert live.meter_w.mean() == pytest.approx(ideal.meter_w.mean(), abs=60)
    assert live.curtailed_w.mean() == pytest.approx(ideal.curtailed_w.mean(), abs=60)


def test_a_historys_column_is_found_with_the_section_and_must_be_0_or_1(tmp_path):
    path = tmp_path / "home.csv"
    rows = [f"2026-01-12T{hour:02}:00:00+01:00,300,{int(hour >= 8)}" for hour in range(12)]
    path.write_text("\n".join(["time,load_w,Away", *rows]))
    assert read_history(with_means("heater"), [path]).means(3600).away.tolist() == [0] * 8 + [1] * 4
    assert read_history(configured(), [path]).away is None
    path.write_text(path.read_text().replace("300,1", "300,7"))
    with pytest.raises(EmuError, match="must hold 1"):
        read_history(with_means("heater"), [path])
