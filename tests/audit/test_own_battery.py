"""Audits of homes that have a battery already, and the choices that emu is held against."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from emu.audit.assumptions import Assumptions, usual_config
from emu.audit.presence.attacker import PresenceAttacker, leaks
from emu.audit.presence.audit import audit_presence
from emu.audit.presence.load_estimate import with_estimated_battery
from emu.audit.presence.net_meter import register_marks
from emu.audit.presence.price_following import price_following
from emu.audit.presence.report import summary
from emu.audit.presence.report.page import page
from emu.history.read import read_history
from tests.audit.households import SMALL, battery_home, exposure_of, household, net_meter
from tests.audit.pages import Page


def meter_alone():
    return replace(net_meter(battery_home(), battery_home().registers.net_w), battery_w=None)


@cache
def audited(history_of):
    audit = audit_presence(SMALL, history_of(), currency="CHF")
    return audit.findings, Page(page(audit)).text


@pytest.mark.parametrize("history_of", [battery_home, meter_alone])
@pytest.mark.slow
def test_emu_is_held_against_the_owners_battery_on_its_real_bill(history_of):
    findings, text = audited(history_of)
    import_w, export_w = battery_home().registers
    bill = (0.30 * import_w.mean() - 0.08 * export_w.mean()) * 8.76
    assert findings.results["recorded"].bill_per_year == pytest.approx(bill)
    assert findings.today == "recorded"
    assert findings.verdict in ("hides_more", "hides_much_more")
    assert "Against your battery as it runs today, emu would cost about" in text


def test_the_meter_alone_gives_nearly_the_same_cost_and_is_called_an_estimate():
    (known, _), (estimated, text) = audited(battery_home), audited(meter_alone)
    assert estimated.extra_cost_per_year == pytest.approx(known.extra_cost_per_year, abs=25)
    assert "By an estimate" in text
    at_zero = np.mean(np.abs(meter_alone().house_w) <= 25)
    assert f"holds the meter at zero {100 * at_zero:.0f}\u00a0%" in text


def test_the_cost_holds_where_the_solar_power_is_known_and_the_battery_is_not():
    week = [(0, battery_home().start_s[7 * 24])]
    with_solar = replace(meter_alone(), solar_w=battery_home().solar_w)
    known, estimated = (
        audit_presence(SMALL, each.within(week)).findings for each in (battery_home(), with_solar)
    )
    assert estimated.extra_cost_per_year == pytest.approx(known.extra_cost_per_year, abs=25)


def test_with_no_config_the_battery_gets_the_recorded_ones_size_and_losses():
    """Each day it takes 5 kWh and gives 4.05, so it is 90 % efficient each way and holds 4.5."""
    day_w = np.r_[np.zeros(10), np.full(5, 1000), np.full(9, -450)]
    history = replace(household(30, 3600).history, battery_w=np.tile(day_w, 30))
    config = Assumptions(awake_loss_w=0).applied_to(SMALL)
    battery = Assumptions().like_own_battery(config, history)[0].battery
    assert (battery.capacity_wh, battery.charge_efficiency_pct) == (4500, 90)
    assert (
        Assumptions(capacity_kwh=3, efficiency_pct=95).like_own_battery(config, history)[0]
        == config
    )


def test_both_registers_give_away_more_and_the_report_says_what_it_cannot_simulate():
    findings, text = audited(battery_home)
    today = findings.results["recorded"]
    assert today.scores_both_registers.leak > today.scores.leak + 0.05
    assert findings.results["emu"].scores_both_registers is None
    assert "cannot show such marks" in text
    assert audited(meter_alone)[0].register_marks.share > 0.9


def test_marks_tell_something_only_where_they_follow_the_load():
    exposure = exposure_of(household(21, 3600).history)
    load_w, zero_w = exposure.load_w, 0 * exposure.load_w
    attacker = PresenceAttacker(exposure.calendar, exposure.routine.active, zero_w, zero_w)
    noise_w = np.random.default_rng(0).uniform(0, 30, load_w.shape)
    blind, bare = attacker.guesses(None), attacker.guesses(load_w)
    assert leaks(attacker.guesses(zero_w, noise_w), blind, bare)[0] < 0.2
    assert not register_marks(exposure.calendar, zero_w, noise_w).follow_the_day
    assert register_marks(exposure.calendar, zero_w, load_w / 50).follow_the_day


@pytest.mark.parametrize("charging_w", [0, 2000], ids=["always at zero", "charged at night"])
def test_an_estimate_keeps_the_meter_even_where_the_load_is_never_seen(charging_w):
    history = household(4, 3600).history
    meter_w = np.tile(np.r_[np.full(4, float(charging_w)), np.zeros(20)], 4)
    history = net_meter(history, meter_w)
    estimate = with_estimated_battery(SMALL, exposure_of(history).calendar, history)
    assert estimate.house_w + estimate.battery_w == pytest.approx(meter_w)
    assert abs(estimate.battery_w[24:72].sum()) < 0.25 * np.abs(estimate.battery_w[24:72]).sum()


def test_a_battery_run_for_price_buys_the_days_need_in_the_cheap_hours():
    """500 W all day, four cheap hours, and a lossless battery that can hold the other twenty."""
    config = Assumptions(efficiency_pct=100, awake_loss_w=0).applied_to(usual_config("UTC"))
    buy = np.tile(np.r_[np.full(4, 0.1), np.full(20, 0.4)], 12)
    house_w = np.full(len(buy), 500.0)
    battery_w, _ = price_following(config, house_w, (buy, 0 * buy), 3600)
    day_w = (house_w + battery_w).reshape(12, 24)[8]
    assert (day_w[:4].sum(), day_w[4:].sum()) == pytest.approx((12000, 0), abs=200)
    capped = config.model_copy(
        update={"limits": config.limits.model_copy(update={"max_import_w": 2000})}
    )
    assert (house_w + price_following(capped, house_w, (buy, 0 * buy), 3600)[0]).max() <= 2001


def test_under_net_metering_an_idle_battery_is_named_as_the_cheapest():
    config = Assumptions(feed_in_price=0.30).applied_to(SMALL)
    findings = audit_presence(config, household(4, 3600, solar_peak_w=2000).history).findings
    said = " ".join(summary.key_points(findings))
    assert findings.cheapest == "no_battery"
    assert "The cheapest choice is an idle battery or none. Against an idle battery" in said
    assert "a year in your currency" in said


@pytest.mark.slow
def test_a_real_batterys_meter_gets_the_verdict_of_its_inverters_columns(real_data):
    config = Assumptions(capacity_kwh=22).applied_to(usual_config("Europe/Berlin"))
    whole = read_history(config, [real_data / "germany-real-battery.csv.gz"])
    alone = replace(net_meter(whole, whole.registers.net_w), battery_w=None)
    known, estimated = (audit_presence(config, each).findings for each in (whole, alone))
    assert {known.verdict, estimated.verdict} <= {"hides_more", "hides_much_more"}
    # The meter cannot show that this battery does worse than plain self-consumption would.
    extra = known.results["emu"].bill_per_year - known.results["self_consumption"].bill_per_year
    assert estimated.extra_cost_per_year == pytest.approx(extra, abs=40)
    assert set(estimated.household.days_away) <= set(known.household.days_away)
