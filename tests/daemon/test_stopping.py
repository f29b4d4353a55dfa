"""However emu stops, the battery is handed back. The Marstek has no watchdog to do it."""

import fcntl
import os
import pty
import re
import shutil
import signal
import subprocess
import sys
import termios

import pytest
from pymodbus.client import ModbusTcpClient

from tests.support.broker import wait_until
from tests.support.daemon import KETTLE, running_site
from tests.support.sim import simulated

MARSTEK = [('"sunspec"', '"marstek"'), ("[meter]", "#")]
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


@pytest.fixture
def marstek(tmp_path):
    with running_site(tmp_path, simulated("marstek")) as site:
        site.configure(*MARSTEK)
        yield site


def crash(site):
    daemon = site.start()
    site.boil()
    daemon.end(signal.SIGKILL)
    assert site.sim.truth().battery_w < -1500
    return daemon


def test_a_refused_start_hands_back_what_a_crash_left_unless_it_is_a_dry_run(marstek):
    site = marstek
    assert "no watchdog" in crash(site).log

    site.configure(*MARSTEK, ("[battery]", "[battery"))
    unreadable = site.emu("run", site.config, "--dry-run")
    site.configure(*MARSTEK, ("capacity_wh = 5000", "capacity_wh = 9000"))
    dry = site.emu("run", site.config, "--dry-run")
    for result in (unreadable, dry):
        assert (result.returncode, f"emu release {site.config}" in result.stderr) == (2, True)
    assert site.sim.truth().obeying

    result = site.emu("run", site.config)
    assert (result.returncode, "another battery" in result.stderr) == (2, True)
    assert "had not handed the battery back" in result.stderr
    assert (site.sim.truth().obeying, site.sim.truth().battery_w) == (False, 0)


@linux_only
def test_ctrl_z_is_ignored_and_the_advice_for_a_frozen_daemon_works(marstek):
    site = marstek
    daemon = site.start()
    site.boil()
    daemon.process.send_signal(signal.SIGTSTP)
    site.probe.publish(KETTLE, "0")
    wait_until(lambda: site.sim.truth().battery_w >= 0 and "Not suspended" in daemon.log)

    daemon.process.send_signal(signal.SIGSTOP)
    refusal = site.emu("release", site.config).stderr
    assert f"as process {daemon.process.pid}" in refusal
    subprocess.run(re.search("with: (.*)", refusal)[1], shell=True, check=True)
    assert daemon.process.wait(30) == 0
    assert not site.sim.truth().obeying


@linux_only
@pytest.mark.parametrize("flags", [[], ["--dry-run"]])
def test_a_closed_terminal_stops_it_where_a_signal_alone_reloads(marstek, flags):
    site = marstek
    window, line = pty.openpty()
    with subprocess.Popen(
        [sys.executable, "-m", "emu", "run", site.config, *flags],
        stdin=line,
        stdout=line,
        stderr=line,
        env=site.environment,
        start_new_session=True,
        preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
    ) as process:
        try:
            os.close(line)
            site.wait_for(lambda state: "kettle" in state["cause"])
            process.send_signal(signal.SIGHUP)
            shown = b""
            while b"Reloaded" not in shown:
                shown += os.read(window, 4096)
            site.probe.publish(KETTLE, "1850")
            site.wait_for("observing") if flags else site.wait_discharging()
            os.close(window)
            assert process.wait(30) == 0
        finally:
            process.kill()
    assert not site.sim.truth().obeying


def test_a_release_after_a_crash_keeps_what_the_owner_set_once_emu_had_let_go(tmp_path):
    with (
        running_site(tmp_path, simulated("victron-ess")) as site,
        ModbusTcpClient("127.0.0.1", port=site.sim.port) as client,
    ):
        site.configure(('"sunspec"', '"victron-ess"'))
        daemon = site.start()
        site.boil()
        site.probe.publish(KETTLE, "unavailable")
        site.wait_released()
        wait_until(lambda: not site.records())
        client.write_register(2902, 2, device_id=100)
        daemon.end(signal.SIGKILL)
        assert "leaves it alone" in site.emu("release", site.config, "--if-taken").stdout
        assert client.read_holding_registers(2902, device_id=100).registers == [2]


def test_a_removed_state_folder_is_made_again_and_one_that_cannot_be_is_named(marstek):
    site = marstek
    daemon = site.start()
    site.boil()
    site.state.rename(site.folder / "removed")
    wait_until(site.records)

    daemon.process.send_signal(signal.SIGSTOP)  # so that it cannot make the folder in between
    shutil.rmtree(site.state)
    site.state.touch()
    daemon.process.send_signal(signal.SIGCONT)
    assert site.wait_for("no_storage")["cause"].startswith(f"state folder {site.state}")
    site.wait_released()
    site.state.unlink()
    site.wait_discharging()


def test_a_damaged_state_does_not_turn_off_into_protect(marstek):
    site = marstek
    daemon = site.start()
    site.choose("off")
    assert daemon.end(signal.SIGTERM) == 0
    (site.state / "state.json").write_text("damaged")
    site.start()
    assert site.wait_for(lambda _: True)["mode"] == "off"


def test_a_start_refused_for_a_read_only_folder_hands_back_what_a_crash_left(marstek):
    site = marstek
    script = 'mount --bind -o ro "$0" "$0" && exec "$@"'
    read_only = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, site.state]
    site.state.mkdir()
    if not shutil.which("unshare") or subprocess.run([*read_only, "true"]).returncode:
        pytest.skip("needs to mount a folder read-only")
    crash(site)
    command = [*read_only, sys.executable, "-m", "emu", "run", site.config]
    result = subprocess.run(command, env=site.environment, capture_output=True, text=True)
    assert (result.returncode, "Read-only file system" in result.stderr) == (2, True)
    assert ".json cannot be removed" in result.stderr
    assert (site.sim.truth().obeying, site.sim.truth().battery_w) == (False, 0)
