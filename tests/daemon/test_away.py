"""Saying that nobody is home: by command, over a broker, and through a presence sensor."""

import json
import signal
from datetime import datetime

import numpy as np
import pytest

from emu.daemon.presence import somebody_is_in
from emu.saved import habits_in
from emu.testing import SimulatedHome
from tests.everyday.households import configured, household, lively_load_w, trained
from tests.homeassistant.stand_in import StandIn
from tests.support.broker import Probe
from tests.support.daemon import everyday_config, running_site
from tests.support.homes import MIDNIGHT
from tests.support.stepped import stepped_site


def learnt():
    past = household(lively_load_w(21))
    return habits_in(trained(configured(away={}), past, past).remember())


def give(site, **fields):
    return site.daemon.commands.give("away", fields, site.clock.wall_s())


@pytest.fixture
def site(tmp_path):
    with stepped_site(tmp_path, "sunspec", "[away]\n", learnt()) as site:
        site.load_w = 100
        site.run(5)
        yield site


def test_a_trip_begins_and_ends_by_itself_across_a_crash(site):
    answer = give(site, **{"from": "00:01", "to": "2 min"})
    assert answer.message.startswith("Away from today 00:01 until today 00:03. Hiding it would")
    assert "the means do not suffice" in answer.message
    seen = []
    for _ in range(3):
        site.run(40 if not seen else 80)
        seen.append((site.state.away, site.state.away_until_s))
        site.start()
    assert seen == [(False, MIDNIGHT + 180), (True, MIDNIGHT + 180), (False, None)]
    assert site.states[-1].away_means_suffice is False


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"kind": "maybe"}, "Send on, off"),
        ({"until": "2h"}, "until: has no meaning"),
        ({"to": "2001-01-01"}, "to"),
        ({"kind": "off", "to": "2h"}, "to: has no meaning"),
        ({}, "Send on, off"),
    ],
)
def test_a_bad_command_changes_nothing(site, fields, cause):
    answer = give(site, **fields)
    site.run(2)
    assert (answer.taken, cause in answer.message, site.state.away) == (False, True, False)


def test_without_the_section_only_the_price_is_told(tmp_path):
    with stepped_site(tmp_path, "sunspec", memory=learnt()) as site:
        site.run(2)
        assert "add [away]" in give(site, kind="on").message
        assert "would cost about 2." in give(site, kind="price").message
        site.run(2)
        assert site.state.away is None


@pytest.mark.parametrize(
    ("texts", "found"),
    [
        (["2", "1.0", "ON", '"home"', "true"], True),
        (["0", "off", "not_home"], False),
        (["", "unavailable", "unknown", "nan", "-1", "{}"], None),
    ],
)
def test_what_a_presence_sensor_says(texts, found):
    assert {somebody_is_in(text) for text in texts} == {found}


def test_a_trip_goes_on_after_a_kill_and_is_neither_logged_nor_retained(tmp_path):
    with running_site(tmp_path) as site:
        text = everyday_config(site.broker.port, site.sim.port, site.state)
        site.config.write_text(text + '[away]\npresence = { topic = "home/people" }\n')
        site.probe.publish("home/people", "2", retain=True)
        first = site.start()
        done = site.emu("away", site.config, "--to", "14d")
        assert done.stdout.startswith("Away from now until"), done.stderr
        until = site.wait_for(lambda state: state["away"])["away_until"]
        first.end(signal.SIGKILL)
        second = site.start()
        assert site.wait_for(lambda state: state["away"])["away_until"] == until
        for topic, payload, away in [
            ("emu/away/set", "OFF", False),
            ("home/people", "0", True),
            ("home/people", "home", False),
            ("emu/away/set", '{"to": "2h"}', True),
        ]:
            site.probe.publish(topic, payload)
            site.wait_for(lambda state, away=away: state["away"] is away)
        with Probe(site.broker.port, "#") as late:
            late.wait_for_state()
        kept = {each.topic: each.payload for each in late.messages if each.retain}
        switch = json.loads(kept.pop("homeassistant/device/emu/config"))["components"]["away"]
        assert (switch["platform"], switch["command_topic"]) == ("switch", "emu/away/set")
        assert kept.keys() == {"emu/availability", "emu/mode", "home/people"}
        assert "away" not in (first.log + second.log).replace(str(tmp_path), "").lower()


def test_a_person_in_home_assistant_is_followed_and_an_outage_changes_nothing(tmp_path):
    with running_site(tmp_path) as site, StandIn(tmp_path) as home:
        home.set("person.ada", "home")
        link = home.config()
        site.config.write_text(
            everyday_config(site.broker.port, site.sim.port, site.state)
            + f'[home_assistant]\nurl = "{link.url}"\ntoken_file = "{link.token_file}"\n'
            + '[away]\npresence = { entity = "person.ada" }\n'
        )
        site.start()
        home.set("person.ada", "Work")
        site.wait_for(lambda state: state["away"])
        home.set("person.ada", "unavailable")
        assert site.wait_for(lambda state: "away.presence" in state["cause"])["away"]
        home.set("person.ada", "home")
        site.wait_for(lambda state: state["away"] is False)


def away_for_a_while(device, means, hour, **hardware):
    """The truth each second from 14 to 29 minutes into a trip, with a stand-in of 900 W."""
    start = datetime(2026, 6, 8, hour, 0, 30)
    options = {"start": start, "learnt_days": 14, "load_w": 100, "waver_w": 8, **hardware}
    with SimulatedHome(device, config=means, **options) as home:
        home.advance(30)
        home.publish("emu/away/set", "on")
        strategy = home._bench.daemon.supervisor.controller.strategy
        strategy.stand_in_w = lambda wall_s: 900.0
        home.advance(minutes=14)
        truths = []
        for _ in range(180):
            home.advance(5)
            truths.append(home.truth)
            assert (home.state.status, home.state.cause) == ("protecting", "")
        return truths


@pytest.mark.parametrize(("device", "delay_s"), [("sunspec", 5), ("growatt", 0)])
def test_a_hybrids_panels_give_up_what_the_household_would_have_used(device, delay_s):
    means = "[away]\ncurtail_solar = true"
    truths = away_for_a_while(device, means, 11, solar_w=3000, soc_pct=30, meter_delay_s=delay_s)
    assert np.mean([3000 - each.solar_w for each in truths]) == pytest.approx(800, abs=100)


def test_with_an_empty_battery_a_late_meter_shows_the_stand_in_and_does_not_swing():
    means = (
        '[away]\n[[dump_loads]]\nname = "rod"\npower_w = 2000\npreset = "my-pv"\nhost = "127.0.0.1"'
    )
    means += "\n[policy]\nprivacy = 0"
    truths = away_for_a_while("sunspec", means, 21, soc_pct=0, meter_delay_s=5)
    assert [each.meter_w for each in truths[20:]] == pytest.approx([900] * 160, abs=100)


def test_an_export_beyond_the_feed_in_limit_is_not_burnt():
    means = (
        '[away]\n[[dump_loads]]\nname = "rod"\npower_w = 3000\npreset = "my-pv"\nhost = "127.0.0.1"'
        "\n[limits]\nmax_export_w = 1000"
    )
    start = datetime(2026, 6, 8, 21, 0, 30)
    options = {"start": start, "learnt_days": 14, "load_w": 100, "waver_w": 8, "soc_pct": 80}
    with SimulatedHome("sunspec", config=means, **options) as home:
        home._bench.daemon.supervisor.controller.strategy.stand_in_w = lambda wall_s: 500.0
        home.advance(30)
        home.publish("emu/away/set", "on")
        home.advance(minutes=15)
        home.publish("emu/override/set", '{"kind": "export", "to": "23:00"}')
        home.advance(minutes=3)
        assert home.meter_w == pytest.approx(-1000, abs=60)
        assert home.truth.dump_load_w < 500
