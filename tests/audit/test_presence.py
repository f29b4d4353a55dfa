"""Whole presence audits of invented households, and what the report makes of them."""

import base64
import io
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from matplotlib.image import imread

from emu.audit.assumptions import Assumptions, usual_config
from emu.audit.presence.audit import audit_presence
from emu.audit.presence.findings import Shown
from emu.audit.presence.report import summary, week
from emu.audit.presence.report.chapters import chapters
from emu.audit.presence.report.page import page
from emu.audit.presence.simulation import simulate, with_warm_up
from emu.errors import EmuError
from emu.series import Origin
from tests.audit.households import aimless, household, with_car
from tests.audit.pages import Page

DAY_S = 86400
USUAL = usual_config("Europe/Zurich")
MARKUP = '<script>alert(1)</script>" onload="x'


def config_with(**flags):
    return Assumptions(**flags).applied_to(USUAL)


@cache
def month():
    """No solar, and cheap nights."""
    history = household(28, 1800, away=(9, 10)).history
    history = replace(history, origin=Origin("meter", assumed=(MARKUP,)))
    return audit_presence(config_with(off_peak=["00:30-05:30=0.09"]), history, currency="<b>")


def text_of(history):
    audit = audit_presence(USUAL, history)
    return audit.findings, Page(page(audit)).text


def test_emu_hides_the_day_of_a_home_whose_battery_would_stand_idle():
    findings = month().findings
    alone, emu = findings.results["self_consumption"], findings.results["emu"]
    assert findings.verdict == "hides_much_more"
    assert alone.scores.leak > 0.95
    assert emu.scores.leak_high < 0.75  # four weeks give a wide range
    assert emu.jumps.shown < 0.2 * alone.jumps.shown
    assert findings.extra_cost_per_year < 0


def test_with_no_solar_a_hidden_trip_needs_a_heater_and_buys_a_days_energy():
    history = household(28, 1800, away=(9, 10)).history
    beyond_idle_kwh = 0.024 * (history.load_w.mean() - np.quantile(history.load_w, 0.1))
    first = month().findings.hiding_trips[0]
    assert first.energy_kwh == pytest.approx(beyond_idle_kwh, rel=0.2)
    assert 0.09 < first.cost_per_day / first.energy_kwh < 0.30
    assert (first.curtailing_suffices, first.with_heater_suffices) == (False, True)
    assert "would suffice in each" in chapters(month().findings)["Hiding a trip"][1]


def test_the_page_has_the_verdict_then_sentences_then_pictures_then_scores():
    parsed = Page(page(month()))
    order = [
        "emu would hide much more",
        "The cheapest choice is",
        "You get up at about 0",
        "looks empty on 2 days: 21 to 22 January 2026",
        "What it would not hide",
        "What it would cost",
        "As your supplier sees it now",
        "A simulated battery of 10 kWh and 5 kW",
        "AUC",
    ]
    places = [parsed.text.index(each) for each in order]
    assert places == sorted(places)


def test_a_calendar_has_a_pixel_for_each_reading_and_days_away_are_pale():
    source = next(value for key, value in Page(page(month())).attributes if key == "src")
    pixels = imread(io.BytesIO(base64.b64decode(source.partition(",")[2])))
    assert pixels.shape[:2] == (28, 48)
    assert sorted(np.argsort(pixels.mean(axis=(1, 2)))[-2:]) == [9, 10]


def test_the_page_stands_alone_and_text_stays_text():
    parsed = Page(page(month()))
    assert MARKUP in parsed.text
    assert "<b> a year" in parsed.text
    assert not {"script", "link", "iframe", "b"} & set(parsed.tags)
    links = [value for key, value in parsed.attributes if key.endswith(("href", "src"))]
    assert all(link.startswith(("#", "data:image/png")) for link in links)


def test_the_picture_is_of_one_whole_week_and_takes_any_caption():
    days = week.typical_week(month())
    assert (days[0] % 7, len(days)) == (0, 7)
    assert "$\\x$ &lt;b&gt;" in week.picture(month(), "svg", "$\\x$ <b>\x00").decode()


def test_bills_against_sums_made_by_hand():
    """Twelve hours of 1 kW from the grid and twelve of 1 kW to it, with a lossless 10 kWh."""
    history = household(2, 3600).history
    history = replace(history, mains_w=np.tile(np.repeat([1000.0, -1000.0], 12), 2))
    config = config_with(efficiency_pct=100, awake_loss_w=0, price=0.4, feed_in_price=0.1)
    ideal = {"resistance_ohm": 0, "self_discharge_pct_per_month": 0}
    config = config.model_copy(update={"battery": config.battery.model_copy(update=ideal)})
    simulation = simulate(config, history, 3600, lambda share: None)
    assert simulation.bill_per_year("no_battery") == pytest.approx(365 * 12 * (0.4 - 0.1))
    assert simulation.bill_per_year("self_consumption") == pytest.approx(365 * 2 * (0.4 - 0.1))
    assert 365 * 2 * 0.3 - 1 <= simulation.bill_per_year("emu") < 365 * 4 * 0.3


@pytest.mark.parametrize(("days", "period"), [(3, 3), (10, 7), (30, 21)])
def test_the_warm_up_repeats_the_first_days_with_no_gap(days, period):
    history = household(days, 3600).history
    longer = with_warm_up(history)
    assert len(longer.stretches()) == 1
    assert history.start_s[0] - longer.start_s[0] == 21 * DAY_S
    assert (longer.house_w[: 24 * period] == history.house_w[: 24 * period]).all()


def test_a_few_days_are_called_a_first_look_and_have_no_scores():
    findings, text = text_of(household(3, 3600).history)
    assert findings.no_meter is None
    said = ("At a first look", "only 3 days", "scaled up from 3 days", "a battery saves nothing")
    assert all(each in text for each in said)
    assert findings.extra_cost_per_year > 0


@pytest.mark.slow
def test_a_net_meter_gets_a_warning_of_what_cannot_be_known():
    history = household(3, 3600, solar_peak_w=4000).history
    history = replace(history, solar_w=None, origin=Origin("meter", exports=True))
    findings, text = text_of(history)
    assert "cannot tell a cloud from a kettle" in text
    assert findings.results["emu"].jumps.of == (np.abs(np.diff(history.house_w)) >= 100).sum()
    findings, text = text_of(replace(history, mains_w=np.maximum(history.house_w, 0)))
    assert findings.verdict == "cannot_tell"
    assert "lack your export" in text
    assert "Bill for a year" not in text


def test_where_prices_vary_the_first_screen_compares_with_a_battery_that_follows_them():
    findings = month().findings
    bills = {name: result.bill_per_year for name, result in findings.results.items()}
    assert bills["price_following"] < min(1.05 * bills["emu"], 0.5 * bills["self_consumption"])
    cheapest, against = list(summary.key_points(findings))[1:3]
    assert bills[findings.cheapest] == pytest.approx(min(bills.values()), abs=1)
    assert cheapest == f"The cheapest choice is {summary.CHOICES[findings.cheapest]}."
    assert "a battery run for price alone" in against


@pytest.mark.slow
def test_a_rise_in_the_monthly_peak_is_told_and_a_limit_on_import_ends_it():
    history = household(7, 3600).history
    history = replace(history, mains_w=history.house_w + 400)
    config = config_with(off_peak=["02:00-04:00=0.05"])
    findings = audit_presence(config, history).findings
    assert findings.results["self_consumption"].monthly_peak_w == history.house_w.max()
    assert "Your monthly peak would rise from" in list(summary.key_points(findings))[-1]
    limits = config.limits.model_copy(update={"max_import_w": 2000})
    assert not audit_presence(
        config.model_copy(update={"limits": limits}), history
    ).findings.peak_rises


@pytest.mark.parametrize(
    ("today", "emu", "heading"),
    [(21, 39, "not hide"), (50, 48, "not hide"), (50, 20, "would hide"), (0, 0, "would hide")],
)
def test_each_thing_stands_under_the_heading_that_its_figures_give(today, emu, heading):
    findings = month().findings
    results = findings.results | {
        name: replace(findings.results[name], unusual_bedtimes=Shown(n, 60), days_away=Shown(n, 60))
        for name, n in (("self_consumption", today), ("emu", emu))
    }
    said = chapters(replace(findings, results=results))
    for thing in ("Bedtimes", "days away"):
        (title,) = [title for title, lines in said.items() if any(thing in line for line in lines)]
        assert title.endswith(heading)


def test_a_meter_that_hardly_moves_gets_no_verdict():
    findings, text = text_of(aimless("blips", 15, 3600, seed=0))
    assert (findings.verdict, findings.doubt) == ("cannot_tell", "no_activity")
    assert "Nothing clear was found" in text
    assert "would hide" not in text


@pytest.mark.slow
def test_the_report_tells_of_a_car_and_of_how_much_of_it_shows():
    findings, text = text_of(with_car(household(13, 3600).history, range(12), 7400))
    assert "A car seems to charge here: at least 12 sessions at 7." in text
    assert findings.results["no_battery"].car_sessions == Shown(12, 12)


@pytest.mark.parametrize(
    ("history", "interval_s", "said"),
    [
        (household(3, DAY_S).history, None, "by the hour or finer"),
        (household(1).history.within([(0, household(1).history.start_s[40])]), None, "10 hours"),
        (household(1, 1800).history, 900, "give 1800 or 3600"),
    ],
)
def test_a_history_that_cannot_show_a_day_is_refused(history, interval_s, said):
    with pytest.raises(EmuError, match=said):
        audit_presence(USUAL, history, interval_s)


@pytest.mark.parametrize("text", ["0.09", "night=0.09", "00:30-05:30=nan", "00:10-05:30=0.09"])
def test_off_peak_hours_that_cannot_be_read_get_an_example(text):
    with pytest.raises(EmuError, match="--off-peak"):
        config_with(off_peak=[text])


@pytest.mark.slow
def test_a_named_car_is_billed_but_is_no_part_of_the_households_day():
    bare = household(14, 3600).history
    driven = with_car(bare, range(0, 14, 2), 2300)
    named = replace(driven, excluded_w=driven.house_w - bare.house_w)
    without, beside = (audit_presence(USUAL, each).findings for each in (bare, named))
    assert beside.household.bedtime == without.household.bedtime
    assert beside.results["emu"].jumps.of == without.results["emu"].jumps.of
    assert beside.results["emu"].bill_per_year > without.results["emu"].bill_per_year + 500
