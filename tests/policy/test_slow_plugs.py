"""Plugs that report every 30 s, beside a meter that shows each step at once."""

from functools import partial
from random import Random

import numpy as np
import pytest

from emu.config import load_config
from emu.config.devices import MeterConfig
from emu.policy.decoy import make_strategy
from emu.policy.decoy.slow_plugs import SlowPlugs
from emu.simulator.replay import replay
from tests.support.homes import home, play, shipped_table, without_decoys
from tests.support.scenes import KETTLE

RUNS = [(600 + 907 * number, 130 + 9 * number, 1840) for number in range(8)]
CONFIG = load_config("home-battery")
TABLE = without_decoys(shipped_table("home-battery"))


def shown_w(history, **options):
    trace = play(CONFIG, TABLE, history, lag_s=2, **options).trace(1)
    return trace.appliance_w[:, 0] + trace.battery_w


@pytest.mark.parametrize("seed", range(3))
def test_after_a_few_runs_a_slow_plug_shows_no_more_than_a_quick_one(seed):
    history = home([*RUNS, (8000, 12, 1840)], length_s=9000)  # the plug may never see the last
    slow, quick = shown_w(history, plug_interval_s=30, seed=seed), shown_w(history)
    assert np.abs(np.cumsum(slow[:3000])).max() > 8 * 1840  # until the plug's pace is known
    assert np.abs(np.cumsum((slow - quick)[3000:])).max() < 300


def test_another_device_of_the_same_power_is_held_back_only_until_the_plug_could_have_spoken():
    history = home(RUNS, rest=[(0, 200), (8000, 2040), (8600, 200)], length_s=9000)
    covered_s = (shown_w(history, plug_interval_s=30)[8000:] < -1500).sum()
    assert 20 < covered_s < 50


@pytest.mark.parametrize(("other_w", "interval_s"), [(1200, 30), (2600, 30), (1840, 0), (1840, 2)])
def test_a_step_of_another_size_or_beside_a_quick_plug_is_left_alone(other_w, interval_s):
    history = home(RUNS, rest=[(0, 200), (8000, 200 + other_w), (8600, 200)], length_s=9000)
    assert np.abs(shown_w(history, plug_interval_s=interval_s)[7900:]).max() < 1


def test_a_switch_that_takes_two_readings_is_followed():
    ramped = [(8000, 1, 900), (8001, 150, 1840), (8151, 1, 700)]
    shown = shown_w(home([*RUNS, *ramped], length_s=9000), plug_interval_s=30)
    assert np.abs(np.cumsum(shown[7900:])).max() < 3 * 1840


def test_the_plugs_pace_outlives_a_restart():
    history = home(RUNS, length_s=9000)
    first, second = (make_strategy(CONFIG, TABLE, Random(1)) for _ in range(2))
    replay(CONFIG, history, first, lag_s=2, plug_interval_s=30, seed=1)
    second.recall(first.remember())
    trace = replay(CONFIG, history, second, lag_s=2, plug_interval_s=30, seed=2).trace(1)
    assert np.abs(np.cumsum(trace.appliance_w[:, 0] + trace.battery_w)).max() < 3 * 1840


def test_a_step_put_down_to_the_wrong_appliance_is_not_covered_twice():
    kettle = TABLE.model.runs[0]
    plugs = SlowPlugs([kettle, kettle.model_copy(update={"power_w": [1900]})], [500, 500])
    plugs.recall({"plug_delays": {"delays_s": [[25], [25]]}})
    assert plugs.read_w(0, [0, 0], 200) == [0, 0]
    assert plugs.read_w(10, [0, 0], 2040) == [1840, 0]
    assert plugs.read_w(25, [0, 1845], 2040) == [0, 1845]


def test_a_step_that_a_quick_plug_reported_first_is_not_put_down_to_a_slow_one():
    plugs = SlowPlugs([TABLE.model.runs[0]] * 2, [500, 500])
    plugs.recall({"plug_delays": {"delays_s": [[25]]}})
    plugs.read_w(0, [0, 0], 200)
    plugs.read_w(10, [0, 1840], 200)
    assert plugs.read_w(14, [0, 1840], 2040) == [0, 1840]


@pytest.mark.parametrize("late_s", [0, 1])
@pytest.mark.slow
def test_in_the_daemon_with_noisy_readings_that_are_out_of_step(kettle_home, late_s):
    config = CONFIG.model_copy(update={"meter": MeterConfig()})
    plumbing = {"meter_delay_s": late_s, "delay_s": 2, "noise_w": 10, "waver_w": 10}
    site, shown = kettle_home(lambda: make_strategy(config, TABLE, Random(1)), **plumbing), []
    site.fault("mute_plugs")
    for second in range(7300):
        kettle_w = sum(watts for at, length, watts in RUNS if at <= second < at + length)
        site.set_plug("kettle", kettle_w)
        if second % 30 == 29:
            site.publish(KETTLE, kettle_w)
        site.advance(1)
        shown.append(site.meter_w - 200)
    # Waiting for the plug would leave up to 30 s of an edge on the meter.
    for at, length, watts in RUNS[3:]:
        for edge in (at, at + length):
            assert np.abs(np.cumsum(shown[edge : edge + 60])).max() < 5 * watts


@pytest.mark.parametrize("lag_s", [0, 2])
@pytest.mark.parametrize("spell_s", [(0.05, 0.1), (0.5, 2)])
def test_a_plug_that_flickers_faster_than_the_meter_is_not_taken_for_a_slow_one(
    kettle_home, spell_s, lag_s
):
    """As a thermostat does. Lag that was never there would be paid back at full power."""
    strategy, random = partial(make_strategy, CONFIG, TABLE, Random(1)), Random(1)
    site, net_wh = kettle_home(strategy, device="sunspec", delay_s=lag_s, waver_w=5), []
    for minute in range(1, 5):
        while site.elapsed_s < 60 * minute:
            for watts in (1850, 0):
                site.set_plug("kettle", watts)
                site.advance(random.uniform(*spell_s))
        net_wh.append((site.elapsed_s, site.truth.import_wh - site.truth.export_wh))
    duration_s, energy_wh = np.diff(net_wh, axis=0).T
    assert 3600 * energy_wh / duration_s == pytest.approx(200, abs=100)  # the rest of the house
