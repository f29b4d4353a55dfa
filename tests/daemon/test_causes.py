"""Whenever the meter shows what emu should hide, the state says why. The log does not."""

import signal
from datetime import datetime

import pytest

from tests.support.broker import wait_until
from tests.support.daemon import KETTLE, running_site, simulated_config
from tests.support.scenes import (
    UNREAD_PANELS,
    carry_out,
    commands_w,
    draw,
    spoil_plug,
    stall,
    until_command,
    watch,
)
from tests.support.sim import simulated

TOASTER = ("[mqtt]", '[[appliances]]\nname = "toaster"\nsource = { topic = "toaster" }\n[mqtt]')


@pytest.fixture
def site(tmp_path):
    with running_site(tmp_path, simulated()) as running:
        yield running


def test_a_limit_that_lets_the_kettle_show_is_published_and_never_logged(site):
    site.configure(("[policy]", "[limits]\nreserve_pct = 50\n[policy]"))
    daemon = site.start()
    site.probe.publish(KETTLE, "1850")
    state = site.wait_for(lambda state: state["limit"] == "reserve" and state["shown_wh"] > 0.2)
    assert (state["status"], state["cause"]) == ("protecting", "the battery is at its reserve")
    assert state["unmet_w"] > 1500
    assert state["covered_pct"] < 50

    site.sim.home.set_load(-700)  # 2.5 kW of solar surplus, and the kettle
    site.configure(("[policy]", "[limits]\nallow_export = false\n[policy]"))
    daemon.process.send_signal(signal.SIGHUP)
    assert "limit on export" in site.wait_for(lambda state: state["limit"] == "export")["cause"]
    told = daemon.log + "".join(daemon.notices())
    assert ("reserve" in told, "export" in told) == (False, False)


def test_one_silent_plug_leaves_the_other_covered(site):
    rows = (f"2026-01-{5 + m // 1440:02}T{m // 60 % 24:02}:{m % 60:02}Z," for m in range(7 * 1440))
    runs = (f"{row}{1850 * (m % 480 < 3)},{900 * (m % 700 < 2)}" for m, row in enumerate(rows))
    (site.folder / "week.csv").write_text("time,kettle_w,toaster_w\n" + "\n".join(runs))
    site.configure(TOASTER, ('"home-battery"', '"two.npz"'))
    trained = site.emu(
        "train", site.config, site.folder / "week.csv", "-o", site.folder / "two.npz"
    )
    assert trained.returncode == 0, trained.stderr
    site.start()
    site.boil()
    state = site.wait_for("protecting")
    assert state["cause"].startswith("toaster: no reading yet")
    assert state["covered_pct"] == 0
    site.probe.publish("toaster", "0")
    site.wait_for(lambda state: (state["status"], state["cause"]) == ("protecting", ""))


def test_a_plug_that_dies_while_on_is_caught_out_by_the_meter(site):
    site.sim.home.set_load(2050)
    daemon = site.start()
    site.boil()
    site.wait_for(lambda state: state["battery_w"] == -1850 and state["meter_w"] == 200)
    site.sim.home.set_load(200)
    assert "kettle: its plug says on" in site.wait_for(lambda state: state["cause"])["cause"]
    wait_until(lambda: site.sim.truth().battery_w > -100)
    assert "says on" not in daemon.log + "".join(daemon.notices())


def test_two_daemons_on_one_prefix_both_say_so(site):
    first = site.start()
    with simulated() as other:
        site.config.write_text(simulated_config(site.broker.port, other.port))
        site.environment["STATE_DIRECTORY"] = str(site.folder / "other")
        second = site.start()
        wait_until(lambda: all("its own mqtt.prefix" in each.log for each in (first, second)))
        site.wait_for(lambda state: "its own mqtt.prefix" in state["cause"])


@pytest.mark.parametrize("other_w", [200, 2600, -1500])
@pytest.mark.parametrize("late_s", [0, 2])
def test_a_dead_plug_is_noticed_within_seconds_whatever_else_is_on(kettle_home, other_w, late_s):
    home = kettle_home(meter_delay_s=late_s, delay_s=2, **UNREAD_PANELS)
    draw(home, other_w)
    home.advance(20)
    home.set_plug("kettle", 1850)
    home.advance(60)
    home.fault("mute_plugs")
    home.set_plug("kettle", 0)
    assert until_command(home, 0) <= 4 + late_s
    assert commands_w(home, 120) == {0}
    home.set_plug("kettle", 1850)  # the plug's last word is true again
    assert until_command(home, -1850) <= 1 + late_s


@pytest.mark.parametrize("others_w", [(900, 200), (200, 2100, 200), (3500, 200), (-900, -2400)])
def test_other_loads_do_not_discredit_a_working_plug(kettle_home, others_w):
    home = kettle_home(**UNREAD_PANELS)
    home.set_plug("kettle", 1850)
    for other_w in others_w:
        draw(home, other_w)
        assert {(each.command_w, each.cause) for each in watch(home, 30)} == {(-1850, "")}


def test_a_run_that_a_silent_plug_misses_gets_a_cause(kettle_home):
    home = kettle_home()
    for kettle_w in (1850, 0):
        home.set_plug("kettle", kettle_w)
        home.advance(30)
    home.fault("mute_plugs")
    home.set_plug("kettle", 1830)
    assert home.advance_until(lambda: "its plug says off" in home.state.private_cause) <= 12
    home.set_plug("kettle", 0)
    home.advance(1)
    assert home.state.private_cause == ""


def test_a_kettle_that_shows_because_of_a_reversed_meter_always_has_a_cause(kettle_home):
    home = kettle_home(config="[limits]\nallow_export = false")
    home.fault("meter_reversed")
    home.advance(30)
    home.set_plug("kettle", 1850)
    for _ in range(180):
        assert commands_w(home, 1) == {0} and home.state.private_cause


def test_a_run_that_is_under_way_as_the_window_opens_gets_a_cause_and_the_next_is_covered(emu_home):
    home = emu_home("sungrow", base="morning", start=datetime(2026, 1, 5, 7, 55))
    home.advance(240)
    home.set_plug("kettle", 1850)
    home.advance(120)
    state = home.state
    assert (state.status, state.cause, state.covered_pct) == ("protecting", "", 0)
    assert home.meter_w > 1900 and "began before the window" in state.private_cause
    for kettle_w in (0, 1850):
        home.set_plug("kettle", kettle_w)
        assert not any("began before" in each.cause for each in watch(home, 30))


def test_a_battery_that_keeps_a_reserve_of_its_own_gets_a_cause(kettle_home):
    home = kettle_home(soc_pct=15)
    carry_out(home, 0)
    home.set_plug("kettle", 1850)
    home.advance(20)
    assert (home.state.status, home.state.cause, home.state.unmet_w) == ("limited", "", 1850)
    assert "gives less than emu asks" in home.state.private_cause


def test_coverage_counts_faults_limits_and_downtime_and_starts_anew_at_midnight(kettle_home):
    home = kettle_home(start=datetime(2026, 1, 5, 23))
    home.advance(600)
    home.set_plug("kettle", 3600)  # 600 W more than the battery's rating
    home.advance(300)
    home.set_plug("kettle", 0)
    spoil_plug(home, "unavailable")
    home.advance(300)
    home.clear_faults()
    home.stop()
    stall(home, 600)
    home.start()
    home.advance(1)
    assert (home.state.covered_pct, home.state.shown_wh) == pytest.approx((100 / 3, 50), abs=1)
    home.advance(1900)
    assert (home.state.covered_pct, home.state.shown_wh) == (100, 0)
