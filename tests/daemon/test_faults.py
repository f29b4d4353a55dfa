"""Faults against real processes and a real broker. test_supervisor.py checks how soon."""

import signal
import sys

import pytest

from tests.support.broker import needs_mosquitto, wait_until
from tests.support.daemon import KETTLE, flood, resident_mb, running_site
from tests.support.sim import sim_process

NO_EXPORT = ("[policy]", "[limits]\nallow_export = false\n[policy]")
LONG_REVERT = ("revert_s = 10", "revert_s = 300")  # so that only the daemon can have released


def test_it_starts_before_its_broker_and_inverter_and_survives_losing_the_broker(site):
    site.configure(LONG_REVERT)
    site.broker.stop()
    site.sim.inject("offline")
    daemon = site.start(listening=False)
    site.sim.clear()
    site.broker.start()
    site.wait_for(lambda state: "kettle" in state["cause"])
    site.boil()

    site.broker.stop()
    site.wait_released()
    assert f"no_input: broker 127.0.0.1:{site.broker.port}" in daemon.log
    site.broker.start()
    assert "no fresh reading" in site.wait_for(lambda state: "kettle" in state["cause"])["cause"]
    site.boil()


def test_stale_or_implausible_input_idles_and_then_releases(site):
    site.configure(LONG_REVERT, ('power" }', 'power", hold_s = 2 }'))
    site.start()
    for payload in ("unavailable", "nan", "1e9", "-3000", '{"a": [', "x" * 100_000):
        site.boil()
        site.probe.publish(KETTLE, payload)
        site.wait_for(lambda state: state["cause"].startswith("kettle") and not state["command_w"])
        wait_until(lambda: site.sim.truth().battery_w == 0)
    site.boil()
    site.wait_for(lambda state: "no fresh reading" in state["cause"])
    site.wait_released()
    site.boil()


@pytest.mark.parametrize(
    ("fault", "cause"), [("silent", "does not answer"), ("not_implemented", "no battery power")]
)
@pytest.mark.slow
def test_an_inverter_without_readings_is_given_up_while_the_loop_goes_on(site, fault, cause):
    daemon = site.start()
    site.boil()
    site.sim.inject(fault)
    site.probe.publish(KETTLE, "1900")
    site.wait_for(lambda state: state["appliances"]["kettle"]["power_w"] == 1900)
    site.wait_for(lambda state: state["status"] == "no_inverter" and cause in state["cause"])
    site.wait_released()
    assert "stood still" not in daemon.log
    site.sim.clear()
    site.wait_discharging()


@pytest.mark.parametrize("device", ["sunspec", "sma"])  # one shows who controls it; one does not
def test_a_rebooted_inverter_is_taken_again(tmp_path, device):
    with running_site(tmp_path, sim_process("--device", device)) as site:
        site.configure(('"sunspec"', f'"{device}"'))
        site.start()
        site.boil()
        site.sim.inject("reboot", for_s=1)
        site.wait_discharging()


@pytest.mark.slow
def test_commands_that_are_accepted_but_not_carried_out_end_in_a_release(site):
    site.configure(LONG_REVERT)
    site.sim.inject("ignoring")
    site.start()
    site.probe.publish(KETTLE, "1850")
    assert "does not carry them out" in site.wait_for("not_following", 60)["cause"]
    site.wait_released()
    site.sim.clear()
    site.choose("protect")  # sooner than waiting
    site.wait_discharging()


@pytest.mark.slow
def test_a_sleeping_inverter_is_named_and_waited_for(site):
    site.sim.inject("asleep")
    site.start()
    site.probe.publish(KETTLE, "1850")
    assert "asleep" in site.wait_for("not_following", 60)["cause"]
    assert site.sim.truth().obeying  # a release would let it sleep on
    site.sim.clear()
    site.wait_for("protecting")
    site.wait_discharging()


@pytest.mark.slow
def test_writes_that_are_dropped_are_named_and_tried_again_without_help(site):
    site.start()
    site.sim.inject("dropping_writes")
    site.probe.publish(KETTLE, "1850")
    assert "did not hand it over" in site.wait_for("not_following")["cause"]
    site.sim.clear()
    site.wait_discharging()


@pytest.mark.slow
def test_a_wrong_sign_ends_in_a_release_until_the_owner_asks_again(site):
    site.configure(LONG_REVERT)
    site.sim.inject("wrong_sign")
    site.start()
    site.probe.publish(KETTLE, "1850")
    site.wait_for("wrong_sign", 60)
    site.wait_released()
    site.sim.clear()
    site.choose("protect")
    site.wait_discharging()


@pytest.mark.slow
def test_a_stuck_meter_delays_no_command_and_stops_only_what_needs_it(site):
    with sim_process() as meter:
        own_connection = ("[meter]", f'[meter]\nhost = "127.0.0.1"\nport = {meter.port}\n#')
        site.configure(LONG_REVERT, own_connection)
        daemon = site.start()
        meter.inject("silent")
        site.boil()
        state = site.wait_for(lambda state: "does not answer" in state["cause"])
        assert (state["status"], state["meter_w"]) == ("protecting", None)
        assert site.sim.truth().battery_w < -1500

        site.configure(LONG_REVERT, own_connection, NO_EXPORT)
        daemon.process.send_signal(signal.SIGHUP)
        assert site.wait_for("no_input")["cause"].startswith("meter")
        site.wait_released()
        meter.clear()
        wait_until(lambda: site.sim.truth().battery_w == -200)  # all that its house draws


def test_a_frozen_process_loses_the_battery_and_takes_it_again(site):
    site.configure(("revert_s = 10", "revert_s = 6"))
    daemon = site.start()
    site.boil()
    daemon.process.send_signal(signal.SIGSTOP)
    site.wait_released()
    daemon.process.send_signal(signal.SIGCONT)
    wait_until(lambda: "The loop stood still" in daemon.log)
    site.wait_discharging()


@needs_mosquitto
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_flood_neither_stalls_the_loop_nor_grows_memory(site):
    daemon = site.start()
    site.boil()
    before_mb = resident_mb(daemon.process.pid)
    assert flood(site.broker.port, duration_s=5).wait(120) == 0
    site.probe.publish(KETTLE, "1777")
    site.wait_for(lambda state: state["appliances"]["kettle"]["power_w"] == 1777)
    assert resident_mb(daemon.process.pid) - before_mb < 3
    assert "stood still" not in daemon.log
    assert site.sim.truth().reverts == 0
