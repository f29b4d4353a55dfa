"""The add-on's entry script against a stand-in Supervisor. No real one has run it."""

import json
import os
import signal
import subprocess
import sys
import tomllib
from contextlib import contextmanager
from pathlib import Path

import pytest
import yaml

from tests.homeassistant.stand_in import TOKEN
from tests.homeassistant.test_energy_dashboard import WITH_POWER, set_up
from tests.support.broker import Probe, needs_mosquitto, running_broker, wait_until
from tests.support.sim import simulated

ADDON = Path(__file__).parents[2] / "deploy" / "home-assistant-addon"
PASSWORD = "made up by the supervisor"


@contextmanager
def addon(folder, supervisor, token=TOKEN):
    command = [sys.executable, ADDON / "run.py", "--supervisor", supervisor.url]
    command += [f"--{name}={folder / name}" for name in ("data", "config", "secrets")]
    environment = os.environ | {"SUPERVISOR_TOKEN": token}
    with (folder / "log").open("a") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, env=environment)
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


@pytest.fixture
def folder(tmp_path):
    for name in ("data", "config"):
        (tmp_path / "addon" / name).mkdir(parents=True)
    return tmp_path / "addon"


@needs_mosquitto
def test_it_sets_itself_up_and_releases_on_a_stop_and_on_a_crash(stand_in, folder, tmp_path):
    users = tmp_path / "users"
    subprocess.run(["mosquitto_passwd", "-c", "-b", users, "addons", PASSWORD], check=True)
    set_up(stand_in, WITH_POWER)
    for entity, unit in {"a": "W", "b": "W", "c": "W", "d": "%"}.items():
        stand_in.set(f"sensor.{entity}", 50, unit)
    with (
        running_broker(tmp_path, f"password_file {users}") as broker,
        Probe(broker.port, "emu/#", login=["addons", PASSWORD]) as probe,
        simulated() as sim,
    ):
        stand_in.broker = {"host": broker.host, "port": broker.port, "ssl": False}
        stand_in.broker |= {"username": "addons", "password": PASSWORD}
        options = {"capacity_wh": 5000, "power_w": 3000, "dry_run": False}
        options |= {"inverter": f"127.0.0.1:{sim.port}"}
        (folder / "data/options.json").write_text(json.dumps(options))

        with addon(folder, stand_in) as process:
            wait_until(lambda: sim.truth().obeying or process.poll(), 90)
            assert process.poll() is None, (folder / "log").read_text()
            probe.wait_for_state(lambda state: state["meter_w"] == 50)
            process.terminate()
            assert process.wait(60) == 0
            assert not sim.truth().obeying

        with addon(folder, stand_in) as process:
            wait_until(lambda: sim.truth().obeying, 60)
            daemon = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text()
            os.kill(int(daemon), signal.SIGKILL)
            assert process.wait(60) == 128 + signal.SIGKILL
            assert not sim.truth().obeying
            assert sim.truth().reverts == 0  # so it was not the inverter's own timer

    assert tomllib.loads((folder / "config/emu.toml").read_text())["mqtt"]["port"] == broker.port
    for path in filter(Path.is_file, folder.rglob("*")):
        if path.parent.name == "secrets":
            assert path.stat().st_mode & 0o777 == 0o600
        else:
            assert TOKEN.encode() not in path.read_bytes()
            assert PASSWORD.encode() not in path.read_bytes()


def test_a_refused_token_ends_it_with_the_reason_and_no_config(stand_in, folder):
    (folder / "data/options.json").write_text('{"capacity_wh": 5000, "power_w": 3000}')
    with addon(folder, stand_in, token="expired") as process:
        assert process.wait(60) == 2
    log = (folder / "log").read_text()
    assert "offers no MQTT broker (HTTP 401)" in log
    assert "refused the token" in log
    assert not (folder / "config/emu.toml").exists()


def test_the_supervisor_waits_longer_than_a_stop_and_a_release_may_take():
    script = {}
    exec((ADDON / "run.py").read_text(), script)
    config = yaml.safe_load((ADDON / "config.yaml").read_text())
    assert config["timeout"] > script["STOP_S"] + script["RELEASE_S"]
    assert config["schema"].keys() == {*script["FIRST_CONFIG_OPTIONS"], "dry_run"}
