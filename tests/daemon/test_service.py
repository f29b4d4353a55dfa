"""The daemon as a process: start, stop, kill, modes, dry run, reload and systemd."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from pymodbus.client import ModbusTcpClient

from emu import devices
from emu.config import load_config
from emu.daemon.loop import Daemon
from emu.errors import EmuError
from emu.shipped import shipped_file
from tests.support.broker import Probe, free_port, wait_until
from tests.support.daemon import KETTLE, running_site, simulated_config
from tests.support.sim import sim_process, simulated

SHORT_REVERT = ("revert_s = 10", "revert_s = 3")
NO_METER = ("[meter]", "#")


def saved(site):
    path = site.state / "state.json"
    return json.loads(path.read_text())["content"] if path.exists() else None


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_one_reading_discharges_the_battery_and_a_signal_releases_it(site, number):
    daemon = site.start()
    assert "kettle: no reading yet" in site.wait_for("no_input")["cause"]
    assert not site.sim.truth().obeying
    site.boil()
    state = site.wait_for(lambda state: (state["battery_w"] or 0) < -1500)
    assert (state["status"], state["appliances"]["kettle"]["power_w"]) == ("protecting", 1850)
    wait_until(lambda: "WATCHDOG=1" in daemon.notices())

    assert daemon.end(number) == 0
    truth = site.sim.truth()
    assert (truth.obeying, truth.battery_w, truth.reverts) == (False, 0, 0)
    assert {"STATUS=mode protect, working", "STOPPING=1"} <= set(daemon.notices())
    assert sorted(path.name for path in site.state.iterdir()) == ["label.json", "state.json"]
    wait_until(lambda: site.probe.payloads("emu/availability")[-1] == b"offline")
    assert json.loads(site.probe.payloads("emu/state")[-1])["status"] == "stopped"


def test_after_kill_the_inverter_reverts_and_a_restart_carries_on(site):
    site.configure(SHORT_REVERT)
    daemon = site.start()
    site.boil()
    wait_until(lambda: saved(site) and saved(site)["memory"]["loss"]["loss_wh"] > 0.01)
    daemon.end(signal.SIGKILL)
    killed = site.sim.truth()
    site.wait_released()
    # Judged by the energy that the simulator counted, which a slow test cannot stretch.
    assert killed.taken_wh - site.sim.truth().taken_wh <= 3000 * 3 / 3600
    assert (site.sim.truth().reverts, site.sim.truth().battery_w) == (1, 0)

    loss_wh = saved(site)["memory"]["loss"]["loss_wh"]
    site.start()
    assert site.wait_for("no_input")["loss_wh"] == round(loss_wh, 2)
    site.boil()


def test_a_damaged_state_is_set_aside(site):
    site.state.mkdir()
    for name in ("state.json", "inverter.json"):
        (site.state / name).write_bytes(b'{"version": 1, "cr\0\0\0')
    daemon = site.start()
    site.boil()
    assert daemon.log.count("is damaged") == 2
    assert (site.state / "state.json.damaged").exists()


def test_the_mode_survives_a_kill_and_only_protect_writes(site):
    daemon = site.start()
    site.boil()
    site.choose("off")
    site.wait_released()
    for mode in ("protect", "off") * 11:
        site.choose(mode)
    site.choose("observe")
    wait_until(lambda: not site.records())
    wait_until(lambda: saved(site) and saved(site)["mode"] == "observe", 5)
    assert daemon.end(signal.SIGKILL) == -signal.SIGKILL

    writes = site.sim.truth().writes
    assert "leaves it alone" in site.emu("release", site.config, "--if-taken").stdout
    site.probe.publish("emu/mode/set", "protect", retain=True)
    daemon = site.start()
    site.probe.publish(KETTLE, "1850")
    state = site.wait_for(lambda state: (state["command_w"] or 0) < -1500)
    assert (state["mode"], state["status"]) == ("observe", "observing")
    assert site.sim.truth().writes == writes
    site.choose("protect")
    site.wait_discharging()


def test_a_dry_run_shows_its_commands_and_writes_nothing_anywhere(site):
    crashed = site.start()
    site.boil()
    site.sim.inject("no_revert")
    crashed.end(signal.SIGKILL)
    files = {path: path.read_bytes() for path in site.state.iterdir()}

    daemon = site.start("--dry-run")
    writes = site.sim.truth().writes
    assert site.sim.truth().obeying  # not even a release
    assert "run: emu release" in daemon.log
    site.probe.publish(KETTLE, "1850")
    assert site.wait_for("observing")["dry_run"]
    wait_until(lambda: "would discharge at" in daemon.log)
    site.choose("off")
    site.choose("protect")
    assert daemon.end(signal.SIGTERM) == 0
    assert site.sim.truth().writes == writes
    assert {path: path.read_bytes() for path in site.state.iterdir()} == files


def test_a_second_daemon_and_a_release_leave_the_first_alone(site):
    site.start()
    site.boil()
    other = site.folder / "other.toml"
    other.write_text(site.config.read_text().replace("127.0.0.1", "localhost"))
    for command, code in (("run", 3), ("release", 2)):
        result = site.emu(command, other, STATE_DIRECTORY=str(site.folder / "elsewhere"))
        assert result.returncode == code
        assert "another emu is already running" in result.stderr
    assert site.sim.truth().obeying


@pytest.mark.parametrize("rescue", ["release", "restart", "release without state"])
def test_the_owners_settings_come_back_after_a_crash(tmp_path, rescue):
    def ess_mode():
        return client.read_holding_registers(2902, device_id=100).registers[0]

    with (
        running_site(tmp_path, simulated("victron-ess")) as site,
        ModbusTcpClient("127.0.0.1", port=site.sim.port) as client,
    ):
        client.write_register(2902, 2, device_id=100)  # the owner's: no phase compensation
        on_file = []
        site.sim.home.on_write = lambda _: on_file.append(bool(site.records()))
        victron = ('"sunspec"', '"victron-ess"')
        site.configure(victron)
        daemon = site.start()
        site.boil()
        daemon.end(signal.SIGKILL)
        assert (ess_mode(), set(on_file)) == (3, {True})

        if rescue == "restart":
            site.start()
        else:
            site.configure(victron, ('"home-battery"', '"missing.npz"'), ("capacity_wh", "capacty"))
            (site.state / "state.json").write_text("damaged")
            if rescue == "release without state":
                site.records()[0].write_text("damaged")
            result = site.emu("release", site.config, "--if-taken")
            assert (result.returncode, "under its own control" in result.stdout) == (0, True)
        site.wait_released()
        wait_until(lambda: ess_mode() == (1 if rescue == "release without state" else 2))


@pytest.mark.parametrize("fault", ["offline", "dropping_writes"])
def test_a_release_that_cannot_get_through_says_so_and_keeps_the_settings(site, fault):
    daemon = site.start()
    site.boil()
    site.sim.inject("no_revert")
    site.sim.inject(fault)
    assert daemon.end(signal.SIGTERM) == 1
    assert "run: emu release" in daemon.log
    result = site.emu("release", site.config)
    assert (result.returncode, "Traceback" in result.stderr) == (2, False)
    assert site.records()


def test_a_reload_takes_good_files_and_keeps_the_old_ones_for_bad(site):
    table = site.folder / "table.npz"
    whole = shipped_file("home-battery", ".npz").read_bytes()
    table.write_bytes(whole)
    own_table = ('"home-battery"', '"table.npz"')
    site.configure(own_table)
    daemon = site.start()
    site.boil()

    def reload(times, message):
        daemon.process.send_signal(signal.SIGHUP)
        wait_until(lambda: daemon.log.count(message) == times)

    table.write_bytes(whole[:1000])
    reload(1, "Not reloaded")
    table.write_bytes(whole)
    site.config.write_text("timezone = ")
    reload(2, "Not reloaded")
    assert site.wait_for("protecting")["command_w"] < -1500

    site.configure(own_table, ("[policy]", "[limits]\nreserve_pct = 80\n[policy]"))
    reload(1, "Reloaded")
    wait_until(lambda: site.sim.truth().battery_w >= 0)
    assert site.sim.truth().obeying
    assert site.wait_for("protecting")["appliances"]["kettle"]["power_w"] == 1850


def test_a_reload_reads_the_owners_profile_again(tmp_path):
    shipped = Path(devices.__file__).with_name("profiles") / "sma.toml"
    profile = tmp_path / "mine.toml"
    profile.write_text(shipped.read_text())
    with running_site(tmp_path, simulated("sma")) as site:
        site.configure(('"sunspec"', '"mine.toml"'))
        daemon = site.start()
        profile.write_text(shipped.read_text().replace('fallback = "', 'fallback = "Edited. '))
        daemon.process.send_signal(signal.SIGHUP)
        wait_until(lambda: "Edited." in daemon.log)


def test_a_new_password_is_a_reason_to_connect_anew(tmp_path):
    path, password = tmp_path / "emu.toml", tmp_path / "password"
    login = ("[mqtt]", '[mqtt]\nusername = "emu"\npassword_file = "password"')
    path.write_text(simulated_config(free_port(), free_port(), [login]))
    password.write_text("old")
    running = Daemon(load_config(path), dry_run=True)
    assert running.adopt(Daemon(load_config(path), dry_run=True))
    password.write_text("new")
    assert not running.adopt(Daemon(load_config(path), dry_run=True))


def test_a_release_that_cannot_be_read_back_says_so(tmp_path):
    with running_site(tmp_path, simulated("kostal")) as site:
        site.configure(('"sunspec"', '"kostal"'))
        assert "cannot confirm it" in site.emu("release", site.config).stdout


def test_a_reload_can_move_to_another_inverter(site):
    daemon = site.start()
    site.boil()
    with sim_process() as second:
        first, site.sim = site.sim, second
        old_config = site.folder / "old.toml"
        old_config.write_text(site.config.read_text())
        site.configure()
        daemon.process.send_signal(signal.SIGHUP)
        site.wait_for(lambda state: "no reading yet (topic" in state["cause"])
        assert not first.truth().obeying
        site.boil()
        elsewhere = str(site.folder / "elsewhere")
        assert site.emu("release", old_config, STATE_DIRECTORY=elsewhere).returncode == 0


def test_neither_the_log_nor_anything_retained_shows_a_run(site):
    daemon = site.start()
    site.probe.publish(KETTLE, "0")
    site.wait_for("protecting")
    wait_until(lambda: daemon.log.endswith("mode protect, working\n"))
    log = daemon.log
    site.boil()
    site.probe.publish(KETTLE, "0")
    wait_until(lambda: site.sim.truth().battery_w > -100)
    assert daemon.log == log
    with Probe(site.broker.port, "emu/#") as late:
        late.wait_for_state()
        retained = {each.topic: each.payload for each in late.messages if each.retain}
    assert retained == {"emu/availability": b"online", "emu/mode": b"protect"}


@pytest.mark.parametrize(
    ("changes", "cure"),
    [
        ([NO_METER, ("[policy]", "[limits]\nallow_export = false\n[policy]")], "Add [meter]"),
        ([("source = ", "# ")], "has no source"),
        ([("capacity_wh = 5000", "capacity_wh = 9000")], "another battery"),
        ([('"sunspec"', '"nonesuch"')], "nonesuch"),
    ],
)
def test_a_config_that_cannot_work_is_refused_before_any_connection(tmp_path, changes, cure):
    path = tmp_path / "emu.toml"
    path.write_text(simulated_config(free_port(), free_port(), changes))
    with pytest.raises(EmuError) as refusal:
        Daemon(load_config(path), dry_run=True)
    assert cure in str(refusal.value)


@pytest.mark.parametrize("flags", [[], ["--verbose"]])
def test_ctrl_c_while_it_starts_ends_it_without_a_word(tmp_path, flags):
    os.mkfifo(config := tmp_path / "emu.toml")  # holds the start up until it is written to
    command = [sys.executable, "-m", "emu", "run", config, *flags]
    with subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=heed_ctrl_c) as daemon:
        with config.open("wb"):
            daemon.send_signal(signal.SIGINT)
        assert (daemon.communicate(timeout=30)[1], daemon.returncode) == (b"", 130)


def heed_ctrl_c():
    """A shell's background job ignores it, and so would its children."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
