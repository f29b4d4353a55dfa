"""Whenever the meter shows what emu should hide, the state says why. The log does not."""

import signal

import pytest

from tests.support.broker import wait_until
from tests.support.daemon import KETTLE, running_site, simulated_config
from tests.support.rig import MONDAY_S, Cancel, Rig, configured, shipped_strategy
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
@pytest.mark.parametrize("meter_late_s", [0, 2])
def test_a_dead_plug_is_noticed_within_seconds_whatever_else_is_on(other_w, meter_late_s):
    rig = Rig(configured(), meter_late_s=meter_late_s, delay_s=2)
    rig.other_w = other_w
    rig.run(20)
    rig.kettle_w = 1850
    rig.run(60)
    rig.faults.add("mute plug")
    rig.kettle_w = 0
    assert rig.until(lambda: rig.verdict.command_w == 0) <= 3 + meter_late_s
    assert {verdict.command_w for verdict in rig.run(120)} == {0}
    rig.kettle_w = 1850  # the plug's last word is true again
    assert rig.until(lambda: rig.verdict.command_w == -1850) <= meter_late_s


@pytest.mark.parametrize("others_w", [(900, 200), (200, 2100, 200), (3500, 200), (-900, -2400)])
def test_other_loads_do_not_discredit_a_working_plug(others_w):
    rig = Rig(configured())
    rig.kettle_w = 1850
    for rig.other_w in others_w:
        assert {(each.command_w, each.state.private_cause) for each in rig.run(30)} == {(-1850, "")}


def test_a_run_that_a_silent_plug_misses_gets_a_cause():
    rig = Rig(configured())
    for rig.kettle_w in (1850, 0):
        rig.run(30)
    rig.faults.add("mute plug")
    rig.kettle_w = 1830
    assert rig.until(lambda: "its plug says off" in rig.verdict.state.private_cause) <= 11
    rig.kettle_w = 0
    assert rig.step().state.private_cause == ""


def test_a_kettle_that_shows_because_of_a_reversed_meter_always_has_a_cause():
    rig = Rig(configured(allow_export=False))
    rig.other_w, rig.faults = 200, {"flipped meter"}
    rig.run(30)
    rig.kettle_w = 1850
    states = [each.state for each in rig.run(180)]
    assert all(state.private_cause and state.command_w == 0 for state in states)


def test_a_run_that_is_under_way_as_the_window_opens_gets_a_cause_and_the_next_is_covered():
    config = configured("morning")
    opens_s = MONDAY_S + config.schedule().until_open_s(MONDAY_S)
    rig = Rig(config, shipped_strategy(config), wall_s=opens_s - 300)
    rig.run(240)
    rig.kettle_w = 1850
    state = rig.run(120)[-1].state
    assert (state.status, state.cause, state.covered_pct) == ("protecting", "", 0)
    assert (rig.meter_w > 1700, "began before the window" in state.private_cause) == (True, True)
    for rig.kettle_w in (0, 1850):
        assert not any("began before" in each.state.private_cause for each in rig.run(30))


def test_a_battery_that_keeps_a_reserve_of_its_own_gets_a_cause():
    rig = Rig(configured(), soc_pct=15)
    rig.share, rig.kettle_w = 0, 1850
    state = rig.run(20)[-1].state
    assert (state.status, state.cause, state.unmet_w) == ("limited", "", 1850)
    assert "gives less than emu asks" in state.private_cause


def test_coverage_counts_faults_limits_and_downtime_and_starts_anew_at_midnight():
    rig = Rig(configured(), Cancel, wall_s=MONDAY_S + 23 * 3600)
    rig.run(600, step_s=5)
    rig.kettle_w = 3600  # 600 W more than the battery's rating
    rig.run(300, step_s=5)
    rig.kettle_w, rig.faults = 0, {"garbage"}
    rig.run(300, step_s=5)
    rig.faults.clear()
    rig.step()
    rig.restart(rig.remember())
    rig.plant.advance(1800)
    state = rig.step().state
    assert (state.covered_pct, state.shown_wh) == pytest.approx((100 / 3, 50), abs=1)
    state = rig.run(1900, step_s=5)[-1].state
    assert (state.covered_pct, state.shown_wh) == (100, 0)
