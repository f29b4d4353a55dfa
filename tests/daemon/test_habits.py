"""Habits outlast any change of config, and training counts once."""

import json
from random import Random

import numpy as np
import pytest

from emu.config import load_config
from emu.daemon.loop import Daemon
from emu.daemon.store import StateFile
from emu.policy.warm_start import habits_path, learn_habits, save_habits
from tests.everyday.households import household
from tests.support.daemon import simulated_config
from tests.support.stepped import stepped_site


@pytest.fixture
def site(tmp_path):
    with stepped_site(tmp_path, "sunspec") as site:
        yield site


def train(site, day_w):
    history = household(np.tile(np.broadcast_to(day_w, 48), 7).astype(float))
    save_habits(learn_habits(site.config, history), habits_path(site.config))


def restart(site, change=""):
    site.restart(change)
    site.run(3)


def reload(site):
    assert site.daemon.adopt(Daemon(site.config, clock=site.clock, random=Random(1)))


def usual_w(site):
    """For each half hour, as the policy in use has it."""
    return np.array(site.daemon.supervisor.remember()["habits.load"]["mean_w"])


def watch_a_day(site, load_w):
    """Without the time that a real one takes."""
    planner = site.daemon.supervisor.controller.strategy._planner
    for at in range(48):
        planner.load.observe(1800 * at, 1800, load_w)


@pytest.mark.parametrize("go_on", [restart, reload])
def test_training_again_replaces_the_habits_once(site, go_on):
    for load_w in (2400, 600):
        train(site, load_w)
        go_on(site)
        assert usual_w(site) == pytest.approx(load_w, rel=0.01)
    watch_a_day(site, 3000)
    go_on(site)
    restart(site)
    assert usual_w(site).min() > 900


@pytest.mark.parametrize("go_on", [restart, reload])
@pytest.mark.parametrize(("days", "forgotten"), [(0, True), (15, False)])
def test_deleting_the_habits_file_undoes_a_recent_training(site, go_on, days, forgotten):
    train(site, 2400)
    restart(site)
    site.clock.sleep(days * 86400)
    habits_path(site.config).unlink()
    go_on(site)
    assert site.daemon.supervisor.controller.strategy.learning == forgotten


@pytest.mark.parametrize("text", ["damaged", '{"version": 2, "habits": {"habits.load": 1}}'])
def test_a_damaged_habits_file_costs_no_habits(site, text):
    train(site, 600)
    restart(site)
    habits_path(site.config).write_text(text)
    restart(site)
    assert usual_w(site) == pytest.approx(600, rel=0.01)


def test_habits_wait_while_another_policy_runs(site):
    train(site, 600)
    restart(site)
    watch_a_day(site, 3000)
    learnt_w = usual_w(site)
    site.stop()
    state = ("[battery]", '[daemon]\nstate_dir = "state"\n[battery]')
    site.config.path.write_text(simulated_config(1883, 502, [state]))
    site._config = load_config(site.config.path)
    site.start()
    site.stop()
    assert "belief" in StateFile(site.folder / "state").load().memory
    restart(site)
    assert usual_w(site) == pytest.approx(learnt_w, rel=0.01)


@pytest.mark.parametrize("ran", [True, False])
def test_habits_move_with_a_corrected_time_zone(site, caplog, ran):
    restart(site, 'timezone = "UTC"')
    train(site, np.where(np.arange(48) == 16, 3000, 300))
    in_utc = np.argmax(
        json.loads(habits_path(site.config).read_text())["habits"]["habits.load"]["mean_w"]
    )
    if ran:
        restart(site)
    for _ in range(2):
        restart(site, 'timezone = "Australia/Brisbane"')
        assert np.argmax(usual_w(site)) == (in_utc + 2 * 10) % 48
    assert caplog.text.count("moved its habits by +10 h") == 1
