"""The unit's own command lines, run as a systemd would that gives ExecStopPost no credentials."""

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import tomli_w

from tests.homeassistant.stand_in import WATCHDOG, StandIn
from tests.homeassistant.test_battery import STEPS
from tests.support.broker import wait_until
from tests.support.daemon import Daemon

UNIT = (Path(__file__).parents[2] / "systemd/emu.service").read_text()


def test_a_battery_in_home_assistant_is_handed_back_after_a_crash(tmp_path, broker):
    credentials, runtime, config = tmp_path / "credentials", tmp_path / "run", tmp_path / "emu.toml"

    def command(key):
        line = re.search(rf"^{key}=-?(.*)", UNIT, re.MULTILINE)[1]
        line = line.replace("/etc/emu/emu.toml", str(config))
        line = line.replace(" emu ", f" {sys.executable} -m emu ")
        return line.replace("%d", str(credentials)).replace("%t", str(runtime)).split()

    credentials.mkdir()
    (runtime / re.search(r"^RuntimeDirectory=(.*)", UNIT, re.MULTILINE)[1]).mkdir(parents=True)
    stopped = os.environ | {"STATE_DIRECTORY": str(tmp_path / "state")}
    running = stopped | {"CREDENTIALS_DIRECTORY": str(credentials)}
    with StandIn(credentials) as home:
        for entity, state in (WATCHDOG | {"select.mode": "Backup"}).items():
            home.set(entity, state)
        home.set("sensor.grid", 400, "W")
        home.set("sensor.power", 0, "W")
        home.set("sensor.charge", 61, "%")
        home.set("number.set_point", 0, "W", min=-3000, max=3000, step=1)
        keys = {
            "timezone": "UTC",
            "policy": {"kind": "everyday"},
            "battery": {"capacity_wh": 5000, "max_charge_w": 3000, "max_discharge_w": 3000},
            "mqtt": {"port": broker.port},
            "meter": {"source": {"entity": "sensor.grid"}},
            "inverter": {"profile": "home-assistant", "accept_flash_wear": True},
            "home_assistant": {"url": home.url, "token_credential": "token", "battery": STEPS},
        }
        config.write_text(tomli_w.dumps(keys))
        subprocess.run(command("ExecStartPre"), env=running, check=True)
        daemon = Daemon(command("ExecStart"), tmp_path / "log", running)
        try:
            daemon.wait_ready()
            wait_until(lambda: home.states["select.mode"]["s"] == "Remote")
            daemon.end(signal.SIGKILL)
        finally:
            daemon.close()
        shutil.rmtree(credentials)
        subprocess.run(command("ExecStopPost"), env=stopped, check=True)
        assert home.states["select.mode"]["s"] == "Backup"
