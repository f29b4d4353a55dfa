"""What an owner is told of a broker that is missing, refuses emu, or lets anyone in."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.broker import MOSQUITTO, needs_mosquitto, running_broker, wait_until
from tests.support.daemon import simulated_config

pytestmark = needs_mosquitto
ACL = Path(__file__).parents[2] / "deploy/mosquitto.acl"
LOGIN = 'username = "emu"\npassword_file = "password"'
OWN_ADDRESS = "192.0.2.10"  # given to loopback, in a network namespace that has nothing else


@pytest.fixture
def users(tmp_path):
    (tmp_path / "password").write_text("right")
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "emu", "right"], check=True)
    return f"password_file {tmp_path}/users"


def test_a_missing_broker_is_logged_once_and_so_is_its_return(site):
    site.broker.stop()
    daemon = site.start(listening=False)
    wait_until(lambda: "cannot connect" in daemon.log)
    site.broker.start()
    wait_until(lambda: f"broker 127.0.0.1:{site.broker.port}: connected" in daemon.log)
    assert daemon.log.count("to turn emu off, stop it") == 1


def test_a_wrong_password_is_logged(site, users):
    (site.folder / "password").write_text("wrong")
    with running_broker(site.folder, users) as locked:
        site.configure((f"port = {site.broker.port}", f"port = {locked.port}\n{LOGIN}"))
        daemon = site.start(listening=False)
        wait_until(lambda: "refused the login (Not authorized). Without it" in daemon.log)


@pytest.mark.parametrize(
    ("listens_on", "host", "settings", "login", "open_to_all"),
    [
        (OWN_ADDRESS, OWN_ADDRESS, "allow_anonymous true", "", True),
        (OWN_ADDRESS, OWN_ADDRESS, "allow_anonymous true", LOGIN, True),
        ("", "127.0.0.1", "allow_anonymous true", "", True),
        ("127.0.0.1", "127.0.0.1", "allow_anonymous true", "", False),
        ("", OWN_ADDRESS, "allow_anonymous false", LOGIN, False),
        ("", OWN_ADDRESS, f"allow_anonymous true\nacl_file {ACL}", LOGIN, False),
    ],
    ids=["no login", "needless login", "also on the network", "only here", "locked", "access list"],
)
def test_the_doctor_fails_a_broker_that_shows_the_state_to_the_whole_network(
    tmp_path, users, listens_on, host, settings, login, open_to_all
):
    isolated = ["unshare", "--net", *["--map-root-user"] * (os.geteuid() != 0), "sh", "-c"]
    network = f"ip link set lo up && ip address add {OWN_ADDRESS} dev lo"
    if subprocess.run([*isolated, network], capture_output=True).returncode:
        pytest.skip("needs a network namespace")
    (tmp_path / "broker.conf").write_text(
        f"user root\nlistener 1883 {listens_on}\n{settings}\n{users}\n"
    )
    text = simulated_config(1883, 5020, [("port = 1883", f"port = 1883\n{login}")])
    (tmp_path / "emu.toml").write_text(text.replace('"127.0.0.1"', f'"{host}"'))
    script = f"""{network}
        {MOSQUITTO} -c broker.conf >broker.log 2>&1 &
        until ss -ltn | grep -q :1883; do kill -0 $! || exit; sleep 0.02; done
        {shlex.quote(sys.executable)} -m emu doctor emu.toml --listen 0
        kill $!"""
    environment = os.environ | {"STATE_DIRECTORY": str(tmp_path), "COLUMNS": "200"}
    done = subprocess.run(
        [*isolated, script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    rows = [line.split()[:2] for line in done.stdout.splitlines()]
    assert ["ok", "broker"] in rows, done.stdout + done.stderr
    assert (["FAIL", "broker"] in rows) == open_to_all
