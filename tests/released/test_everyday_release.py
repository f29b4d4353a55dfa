"""What emu 0.1 stored once it had the everyday policy (commit 5a697dc) goes on working."""

import json
import re
import shutil
import signal
from pathlib import Path
from random import Random

import numpy as np
import pytest

from emu.config import load_config
from emu.daemon.loop import Daemon
from emu.daemon.store import ForecastFile, StateFile
from emu.policy.registry import strategy_for
from emu.policy.warm_start import load_habits
from emu.tariff import LiveForecast
from tests.daemon.test_records import configure, discharge_limit_w, leave_taken, sigenergy
from tests.released.test_release_0_1 import RELEASED, numbers
from tests.support.broker import wait_until
from tests.support.daemon import running_site
from tests.support.sim import simulated

EVERYDAY = Path(__file__).parent / "v0_1_everyday"


def content(path):
    return json.loads(path.read_text())["content"]


def assert_same_habits(memory, old):
    load = {f"habits_{key}": np.ravel(each).tolist() for key, each in memory["habits.load"].items()}
    assert load == {key: pytest.approx(old[key], abs=0.1) for key in load}
    assert memory["habits.solar"]["past_w"] == old["habits_solar_w"]
    assert list(memory["habits.savings"].values()) == old["habits_savings"]


def test_the_habits_file_opens_whole():
    config = load_config(EVERYDAY / "everyday.toml")
    (strategy := strategy_for(config, None, Random(1))).recall(load_habits(config))
    assert not strategy.learning
    old = json.loads((EVERYDAY / "everyday.habits.json").read_text())["habits"]
    assert_same_habits(strategy.remember(), old)


def test_each_part_of_the_state_reaches_its_owner(tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path))
    old = content(EVERYDAY / "state/state.json")["memory"]
    saved = StateFile(EVERYDAY / "state", read_only=True).load()
    del old["inverter_lag_s"]  # the everyday policy no longer has such a figure
    old["meter_still_s"] = [max(old["meter_still_s"])]  # only the longest ever counted
    assert numbers(saved.memory) == numbers(old)

    daemon = Daemon(load_config(EVERYDAY / "everyday.toml"))
    daemon._recall(saved)
    memory = daemon._saved_state().memory
    assert_same_habits(memory, old)
    for name, part in saved.memory.items():
        if not name.startswith("habits"):
            assert {key: memory[name][key] for key in part} == part, name


def test_the_saved_prices_open_whole():
    first, prices = content(EVERYDAY / "state/forecasts.json")["known"]["tariff.import_price"]
    start_s = 900 * (first + next(at for at, price in enumerate(prices) if price))
    forecast = LiveForecast(load_config(EVERYDAY / "everyday.toml"))
    forecast.restore(ForecastFile(EVERYDAY / "state", read_only=True).load())
    forecast.advance(start_s)
    bought, sold = forecast.prices(start_s + 3600.0 * np.arange(24), 3600)[:2]
    assert bought == pytest.approx(0.30 + np.arange(24) / 100)
    assert sold == pytest.approx(0.05 + np.arange(24) / 100)


def killed_with_the_battery(site, profile, state):
    """Leaves the simulator commanded, and these files in the default state folder."""
    (scratch := site.folder / "scratch").mkdir()
    leave_taken(configure(scratch, site.sim.port, profile))
    del site.environment["STATE_DIRECTORY"]
    site.environment["XDG_STATE_HOME"] = str(site.folder)
    return shutil.copytree(state, site.folder / "emu" / f"127.0.0.1-{site.sim.port}")


@pytest.mark.parametrize("rescue", ["run", "release"])
def test_the_upgrade_of_a_killed_daemon_restores_the_owners_limit(tmp_path, rescue):
    """Its config accepts no risk, so the new emu may release, but not take."""
    with running_site(tmp_path, sigenergy(2000)) as site:
        state = killed_with_the_battery(site, "sigenergy", EVERYDAY / "state")
        ports = iter((site.broker.port, site.sim.port))
        text = (EVERYDAY / "everyday.toml").read_text()
        site.config.write_text(re.sub(r"(?m)^port = \d+", lambda _: f"port = {next(ports)}", text))
        assert (discharge_limit_w(site.sim), site.sim.truth().obeying) == (1000, True)
        if rescue == "release":
            assert site.emu("release", site.config, "--if-taken").returncode == 0
        else:
            daemon = site.start()
            assert "no fallback" in site.wait_for("observing")["cause"]
            wait_until(lambda: not (state / "inverter.json").exists())
            assert daemon.end(signal.SIGTERM) == 0
            assert "Going on without" not in daemon.log
            old = content(EVERYDAY / "state/state.json")["memory"]
            new = content(state / "state.json")["memory"]
            assert new["habits.load"]["mean_w"] == pytest.approx(old["habits_mean_w"], rel=0.01)
        assert (discharge_limit_w(site.sim), site.sim.truth().obeying) == (2000, False)
        assert not (state / "inverter.json").exists()


def test_the_upgrade_of_a_daemon_killed_under_the_first_release_hands_back(tmp_path):
    shutil.copy(RELEASED / "garage.toml", tmp_path)
    with running_site(tmp_path, simulated("marstek")) as site:
        state = killed_with_the_battery(site, "marstek", RELEASED / "garage")
        site.configure(('"sunspec"', '"garage.toml"'), ("[meter]", "#"), ("accept_", "# accept_"))
        assert site.sim.truth().obeying
        site.start()
        wait_until(lambda: not (state / "inverter.json").exists())
        assert not site.sim.truth().obeying
        assert site.wait_for(lambda _: True)["mode"] == "observe"
