"""An owner's way from `emu init --home-assistant` to a running daemon. The tests run in order."""

import os
import re
import signal
import subprocess
import sys
import time
import tomllib
from contextlib import ExitStack

import pytest
import tomli_w
import yaml

from tests.homeassistant.real.browser import dashboard_in_browser
from tests.homeassistant.real.conftest import add_statistics, publish_prices
from tests.homeassistant.real.home import DEPLOY
from tests.support.broker import Probe, wait_until
from tests.support.daemon import Daemon

REVERT_S = 12
STEPS = {
    "allow_control": True,
    "write_s": 1,
    "take": [{"entity": "select.inverter_mode", "value": "Remote"}],
    "command": [{"entity": "number.inverter_set_point", "value": "{power_w}"}],
    "release": [{"entity": "select.inverter_mode", "value": "Auto"}],
}
OWNERS_SETTINGS = {"mode": "Backup", "set_point": 700}
RELEASED_IDS = {
    *(f"sensor.emu_{name}" for name in ("status", "cause", "target", "meter", "battery_power")),
    *(f"sensor.emu_{name}" for name in ("command", "charge", "drift", "loss", "belief")),
    *("binary_sensor.emu_decoy", "binary_sensor.emu_dry_run", "select.emu_mode"),
}


class Owner:
    def __init__(self, home, folder, running):
        self.home, self.folder, self._running = home, folder, running
        self.config = folder / "emu.toml"
        self.probe = running.enter_context(Probe(home.broker.port, "emu/#", "homeassistant/#"))
        self.environment = os.environ | {"STATE_DIRECTORY": str(folder / "state")}
        self.daemon, self.printed, self._starts = None, "", 0

    def emu(self, *arguments):
        command = [sys.executable, "-m", "emu", *map(str, arguments)]
        done = subprocess.run(command, env=self.environment, capture_output=True, text=True)
        self.printed += done.stdout + done.stderr
        return done

    def init(self, token_file):
        return self.emu(
            *("init", self.config, "--yes", "--home-assistant", self.home.hass.url),
            *("--token-file", token_file, "--capacity-wh", 5000, "--power-w", 3000),
            *("--broker", f"127.0.0.1:{self.home.broker.port}"),
        )

    def start(self):
        self._starts += 1
        command = [sys.executable, "-m", "emu", "run", self.config, "--verbose"]
        self.daemon = Daemon(command, self.folder / f"emu-{self._starts}.log", self.environment)
        self._running.callback(self.daemon.close)
        self.daemon.wait_ready()

    def wait_for(self, **fields):
        return self.probe.wait_for_state(lambda state: fields.items() <= state.items(), 120)

    def switch_a_heater(self):
        """The battery takes up its 1500 W, so that the true meter stays at the policy's target."""
        sim = self.home.sim
        for heater_w in (1500, 0):
            sim.home.set_plug("heater", heater_w)

            def hidden(state, load_w=200 + heater_w):
                return (
                    state["status"] == "protecting"
                    and state["load_w"] == pytest.approx(load_w, abs=100)
                    and sim.truth().obeying
                    and sim.truth().meter_w == pytest.approx(state["target_w"], abs=100)
                )

            self.probe.wait_for_state(hidden, 90)


@pytest.fixture(scope="module")
def owner(home, tmp_path_factory):
    with ExitStack() as running:
        yield Owner(home, tmp_path_factory.mktemp("owner"), running)


def test_a_wrong_token_gets_a_clear_message(owner):
    (owner.folder / "wrong").write_text("not-the-token")
    done = owner.init(owner.folder / "wrong")
    assert done.returncode == 2
    assert "refused the token. Make a long-lived access token" in done.stderr
    assert not owner.config.exists()


def test_init_proposes_a_whole_config_that_the_doctor_accepts(owner, home):
    done = owner.init(home.token_file)
    assert done.returncode == 0, done.stderr
    keys = tomllib.loads(owner.config.read_text())
    assert keys["timezone"] == "Europe/Zurich"
    assert keys["meter"]["source"] == {"entity": "sensor.inverter_grid_power"}
    assert keys["solar"]["source"] == {"entity": "sensor.inverter_solar_power"}
    assert keys["home_assistant"]["battery"]["power"] == "sensor.inverter_battery_power"
    assert keys["home_assistant"]["battery"]["state_of_charge"] == "sensor.inverter_battery_level"
    done = owner.emu("doctor", owner.config, "--listen", 1)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_daemon_reads_entities_and_without_consent_writes_nothing(owner, home):
    owner.start()
    state = owner.wait_for(status="observing", meter_w=-400, import_price=0.27)
    assert (state["solar_w"], state["load_w"], state["export_price"]) == (600, 200, 0.06)
    wait_until(lambda: home.hass.state("select.emu_mode") == "observe")
    protect = {"entity_id": "select.emu_mode", "option": "protect"}
    home.hass.ask("/api/services/select/select_option", protect)
    assert "accept_flash_wear" in owner.wait_for(mode="protect", status="observing")["cause"]
    assert owner.daemon.end(signal.SIGTERM) == 0
    assert home.integration.settings == OWNERS_SETTINGS


def test_with_consent_it_drives_the_battery_through_entities(owner, home):
    keys = tomllib.loads(owner.config.read_text())
    keys["home_assistant"]["battery"] |= STEPS
    keys["inverter"] |= {"revert_s": REVERT_S, "accept_flash_wear": True}
    owner.config.write_text(tomli_w.dumps(keys))
    owner.start()
    owner.switch_a_heater()
    assert home.sim.truth().obeying


def test_its_first_start_has_learnt_from_the_history(owner):
    assert "learning" not in owner.wait_for(status="protecting")["cause"]


def test_home_assistant_shows_emus_entities_under_their_released_ids(owner, home):
    wait_until(lambda: home.hass.state("sensor.emu_status") == "protecting")
    registry = {each["entity_id"]: each for each in home.hass.call("config/entity_registry/list")}
    assert registry.keys() >= RELEASED_IDS
    off = {entity for entity, each in registry.items() if each["disabled_by"] and "emu_" in entity}
    assert off == {"binary_sensor.emu_decoy", "sensor.emu_belief"}
    assert float(home.hass.state("sensor.emu_solar")) == 600
    assert float(home.hass.state("sensor.emu_import_price")) == 0.27
    wait_until(lambda: home.hass.ask("/api/states/sensor.emu_plan")["attributes"].get("soc_pct"))
    slots = wait_until(
        lambda: home.hass.ask("/api/states/sensor.emu_planned_slots")["attributes"].get("slots")
    )
    assert (len(slots), slots[0]["import_price"]) == (48, 0.27)
    assert float(home.hass.state("sensor.emu_grid_import")) >= 0
    privacy = {"entity_id": "number.emu_privacy", "value": 6}
    home.hass.ask("/api/services/number/set_value", privacy)
    owner.wait_for(privacy=6)
    complaints = re.findall(r"(?:ERROR|WARNING).*emu[_/].*", home.hass.log.read_text())
    assert complaints == []


def test_the_dashboard_loads_in_a_browser(owner, home):
    # Two made-up days, since a first hourly mean takes an hour.
    add_statistics(home.hass, "sensor.emu_meter", "W", "mean", [450] * 48)
    add_statistics(home.hass, "sensor.emu_load", "W", "mean", ([200] * 9 + [1200] * 3) * 4)
    dashboard = yaml.safe_load((DEPLOY / "home-assistant-dashboard.yaml").read_text())
    with dashboard_in_browser(home.hass, dashboard, owner.folder / "dashboard.png") as page:
        wait_until(lambda: "Planned charge" in page.text() and page.count("canvas") == 2, 60)
        assert "What your supplier sees" in page.text()
        assert "protecting" in page.text()
        assert page.count("ha-markdown-element td") >= 12 * 6  # the plan, as a table
        assert page.count("hui-error-card, hui-warning, ha-alert") == 0


def test_it_survives_a_restart_of_home_assistant(owner, home):
    home.hass.stop()
    owner.probe.wait_for_state(lambda state: "Home Assistant at" in state["cause"])
    home.hass.start()
    publish_prices(home.hass)
    owner.switch_a_heater()
    wait_until(lambda: home.hass.state("sensor.emu_status") == "protecting", 60)


def test_a_stop_restores_the_owners_settings(owner, home):
    assert owner.daemon.end(signal.SIGTERM) == 0
    assert home.integration.settings == OWNERS_SETTINGS
    assert home.hass.state("input_boolean.emu_has_battery") == "off"


def test_after_kill_9_the_automation_hands_the_battery_back(owner, home):
    owner.start()
    wait_until(lambda: home.sim.truth().obeying, 60)
    triggered = _last_triggered(home)
    time.sleep(REVERT_S + 2)
    assert _last_triggered(home) == triggered  # a living emu keeps it from acting
    owner.daemon.end(signal.SIGKILL)
    assert home.sim.truth().obeying
    wait_until(lambda: not home.sim.truth().obeying, REVERT_S + 5)
    assert _last_triggered(home) != triggered
    assert home.integration.settings["mode"] == "Auto"
    assert owner.emu("release", owner.config, "--if-taken").returncode == 0
    assert home.integration.settings == OWNERS_SETTINGS


def test_the_automation_acts_also_if_emu_died_while_home_assistant_was_down(owner, home):
    owner.start()
    wait_until(lambda: home.sim.truth().obeying, 60)
    home.hass.stop()
    owner.daemon.end(signal.SIGKILL)
    time.sleep(REVERT_S)
    assert home.sim.truth().obeying
    home.hass.start()
    wait_until(lambda: not home.sim.truth().obeying, 30)


def test_an_audit_fetches_its_own_history(owner):
    done = owner.emu("audit", owner.config, "--home-assistant", "-o", owner.folder / "report.html")
    assert done.returncode == 0, done.stderr
    assert "21 days" in (owner.folder / "report.html").read_text()


def test_training_fetches_its_own_history(owner):
    done = owner.emu("train", owner.config, "--home-assistant")
    assert done.returncode == 0, done.stderr
    assert (owner.folder / "emu.habits.json").exists()


def test_the_token_has_reached_no_log_state_report_or_topic(owner, home):
    files = [path for path in owner.folder.rglob("*") if path.is_file()]
    assert {"report.html", "state.json", "emu-1.log", "emu.toml"} <= {path.name for path in files}
    everything = [path.read_bytes() for path in files] + [owner.printed.encode()]
    everything += [message.payload for message in owner.probe.messages]
    signature = home.hass.token.rpartition(".")[2].encode()
    assert not any(signature in each for each in everything)


def _last_triggered(home):
    return home.hass.ask("/api/states/automation.emu_watchdog")["attributes"]["last_triggered"]
