"""The everyday policy in the daemon: solar, prices, grid set points and the owner's limits."""

import itertools
import json
import signal
import sys
import time
from contextlib import closing, contextmanager
from datetime import UTC, datetime

import pytest

from emu.config import load_config
from emu.control.limits import Limits
from emu.devices.interfaces import OwnerLimits
from emu.policy.warm_start import habits_path, learn_habits, save_habits
from emu.simulator import flow
from emu.supervision.owner_limits import differences, leaves_room, tightened
from tests.homeassistant.stand_in import StandIn
from tests.support.broker import wait_until
from tests.support.daemon import Daemon, everyday_config, running_site
from tests.support.homes import changed, home
from tests.support.sim import simulated


@contextmanager
def everyday_site(folder, device="sunspec", change=lambda text: text, **settings):
    battery = load_config("everyday").battery.build()
    with running_site(folder, simulated(device, battery=battery, **settings)) as site:
        text = everyday_config(site.broker.port, site.sim.port, site.state, device)
        site.config.write_text(change(text))
        yield site


def hourly(price):
    """A day of prices from the last hour on, as evcc gives them."""
    first_s = time.time() // 3600 * 3600 - 3600
    times = [datetime.fromtimestamp(first_s + 3600 * at, UTC).isoformat() for at in range(25)]
    return json.dumps(
        [{"start": a, "end": b, "value": price} for a, b in itertools.pairwise(times)]
    )


def test_prices_and_solar_come_from_a_topic_or_a_file_and_outlive_a_restart(tmp_path):
    feeds = """[tariff.import_price]\ntopic = "prices"\n[tariff.export_price]\nfile = "sell.json"
[solar]\nsource = { topic = "sun" }\n"""
    flat = "[tariff]\nimport_price = 0.30\nexport_price = 0.08\n"
    (tmp_path / "sell.json").write_text(hourly(0.05))
    sunny = {"solar_w": 1500, "ac_solar": True}
    with everyday_site(tmp_path, change=lambda text: text.replace(flat, feeds), **sunny) as site:
        daemon = site.start()
        state = site.wait_for(lambda state: "no price for now" in state["cause"])
        assert (state["status"], "solar: no reading" in state["cause"]) == ("protecting", True)
        wait_until(lambda: site.sim.truth().obeying and abs(site.sim.truth().meter_w) < 30)

        site.probe.publish("prices", hourly(250))  # per MWh
        site.wait_for(lambda state: "topic prices" in state["cause"])
        site.probe.publish("prices", hourly(0.25))
        site.probe.publish("sun", "1500")
        state = site.wait_for(lambda state: state["cause"].startswith("still learning"))
        assert (state["import_price"], state["export_price"]) == (0.25, 0.05)
        figures_w = (state["solar_w"], state["load_w"], state["house_w"])
        assert figures_w == pytest.approx((1500, 200, -1300), abs=5)

        wait_until(lambda: "INFO mode protect, working: still learning" in daemon.log)

        assert daemon.end(signal.SIGTERM) == 0
        site.start()
        assert site.wait_for("protecting")["import_price"] == 0.25
        assert {path.stat().st_mode & 0o777 for path in site.state.iterdir()} == {0o600}


def test_an_inverter_with_a_grid_set_point_holds_the_meter_while_emu_stands_still(tmp_path):
    with everyday_site(tmp_path, "sofar", solar_w=1000) as site:
        daemon = site.start()
        site.wait_for(lambda state: state["status"] == "protecting" and state["solar_w"] == 1000)
        wait_until(lambda: site.sim.truth().obeying)
        time.sleep(1.5)  # the profile's pace between the take and the first command
        daemon.process.send_signal(signal.SIGSTOP)
        site.sim.home.set_load(2500)
        wait_until(lambda: abs(site.sim.truth().battery_w + 1500) < 100)
        assert (site.sim.truth().obeying, site.sim.truth().curtailed_w) == (True, 0)


def test_the_reserve_that_the_owner_set_in_the_inverter_holds(tmp_path):
    with everyday_site(tmp_path, "victron-ess", owner=flow.InverterLimits(reserve_pct=60)) as site:
        daemon = site.start()
        state = site.wait_for("protecting")
        assert (state["limit"], state["command_w"]) == ("reserve", 0)
        assert "reserve_pct = 60" in daemon.log


def test_a_reload_takes_up_trained_habits_and_publishes_a_plan(tmp_path):
    with everyday_site(tmp_path) as site:
        daemon = site.start()
        assert site.wait_for("protecting")["plan_soc_pct"] is None
        config = load_config(site.config)
        save_habits(learn_habits(config, home([], length_s=4 * 86400)), habits_path(config))
        daemon.process.send_signal(signal.SIGHUP)
        state = site.wait_for(lambda state: state["plan_soc_pct"])
        assert (state["cause"], len(state["plan_soc_pct"])) == ("", 24)


def test_a_first_start_learns_from_home_assistants_history(tmp_path):
    hours_s = [3600 * (time.time() // 3600 - back) for back in range(120, 0, -1)]
    rows = [{"start": 1000 * hour_s, "sum": 0.4 * count} for count, hour_s in enumerate(hours_s)]
    grid = {"type": "grid", "stat_energy_from": "sensor.bought"}
    with StandIn(tmp_path) as server, everyday_site(tmp_path) as site:
        server.results["energy/get_prefs"] = {"energy_sources": [grid]}
        server.results["recorder/statistics_during_period"] = {"sensor.bought": rows}
        with site.config.open("a") as file:
            file.write(f'[home_assistant]\nurl = "{server.url}"\n')
            file.write(f'token_file = "{server.token_file}"\n')
        daemon = site.start()
        site.wait_for(lambda state: state["status"] == "protecting" and not state["cause"])
        assert daemon.end(signal.SIGTERM) == 0
    memory = json.loads((site.state / "state.json").read_text())["content"]["memory"]
    assert memory["habits.load"]["mean_w"] == pytest.approx([400] * 48, abs=1)


def test_the_tighter_of_each_two_limits_holds():
    limits = Limits.of(changed("everyday", limits={"reserve_pct": 20, "max_import_w": 4000}))
    tighter = tightened(limits, OwnerLimits(10, 90, 9000, 0, 6000, 600), metered=True)
    expected = ["ceiling_pct = 90", "max_discharge_w = 0", "max_export_w = 600"]
    assert differences(limits, tighter) == expected
    assert tightened(limits, OwnerLimits(), metered=True) == limits
    assert not leaves_room(tightened(limits, OwnerLimits(reserve_pct=100), metered=True))


FAILING_SOLVER = """
import pathlib, runpy, sys
from emu.policy.everyday import table
flag, solve = pathlib.Path(sys.argv.pop(1)), table.solve
table.solve = lambda problem: 1 / 0 if flag.exists() else solve(problem)
runpy.run_module("emu", run_name="__main__")
"""


def test_bad_prices_and_a_failed_solve_leave_a_plan_running_and_no_price_in_the_log(tmp_path):
    with everyday_site(tmp_path) as site:
        wiring = (site.broker.port, site.sim.port, site.state, "sunspec", "prices")
        site.config.write_text(everyday_config(*wiring))
        config, flag = load_config(site.config), tmp_path / "fail"
        save_habits(learn_habits(config, home([], length_s=4 * 86400)), habits_path(config))
        command = [sys.executable, "-c", FAILING_SOLVER, flag, "run", site.config]
        with closing(Daemon(command, tmp_path / "log", site.environment)) as daemon:
            site.wait_for(lambda state: state["plan_soc_pct"] and "no price" in state["cause"])
            site.probe.publish("prices/export", hourly(27.25))  # in pence
            state = site.wait_for(lambda state: "too high for a kWh" in state["cause"])
            assert state["export_price"] == 0.08
            flag.touch()
            for mode in ("observe", "protect"):  # plans now, and not at the next slot
                site.choose(mode)
            state = site.wait_for(lambda state: "plan could not be made" in state["cause"])
            assert (state["status"], len(state["plan_soc_pct"])) == ("protecting", 24)
            assert daemon.end(signal.SIGTERM) == 0
            assert "too high for a kWh" in daemon.log
            assert "27.25" not in daemon.log + "".join(daemon.notices())

        habits_path(config).write_text("damaged")  # so they can come only from the state
        site.start()
        assert "learning" not in site.wait_for(lambda state: state["plan_soc_pct"])["cause"]


def test_the_mode_and_habits_stay_when_the_config_spells_out_the_usual_unit(tmp_path):
    with everyday_site(tmp_path) as site:
        del site.environment["STATE_DIRECTORY"]
        site.environment["XDG_STATE_HOME"] = str(tmp_path)
        site.config.write_text(text := site.config.read_text().replace("state_dir", "# state_dir"))
        config = load_config(site.config)
        save_habits(learn_habits(config, home([], length_s=4 * 86400)), habits_path(config))
        daemon = site.start()
        site.choose("off")
        assert daemon.end(signal.SIGTERM) == 0
        site.config.unlink()
        site.config = tmp_path / "renamed.toml"
        site.config.write_text(text.replace("[inverter]", "[inverter]\nunit = 1"))
        site.start()
        assert site.wait_for(lambda state: state["status"] != "stopped")["mode"] == "off"
        site.choose("protect")
        site.wait_for(lambda state: state["plan_soc_pct"])
