"""The daemon and the replay decide alike on the same input."""

import threading
from datetime import UTC, date, datetime
from random import Random

import numpy as np
import pytest

from emu.config import load_config
from emu.config.daemon import DaemonConfig
from emu.config.devices import InverterConfig, MeterConfig
from emu.config.mqtt import MqttConfig, SourceConfig
from emu.daemon.clock import Clock
from emu.daemon.handover.lock import InverterLock
from emu.daemon.loop import Daemon
from emu.policy.registry import strategy_for
from emu.series import History
from emu.simulator.household import generate
from emu.simulator.load import Load
from emu.simulator.replay import replay
from tests.support.broker import Probe, running_broker, wait_until
from tests.support.homes import at, changed, shipped_strategy
from tests.support.sim import simulated
from tests.support.stepped import stepped_site

EIGHT_S = at("2026-01-05 08:00")
LAG_S = 2


def morning(edges_s):
    """The kettle is off and on by turns between these seconds after 08:00."""
    edges_s = EIGHT_S + np.array(edges_s, dtype=float)
    kettle_w = np.resize([0.0, 1840.0], len(edges_s) - 1)
    return History(("kettle",), edges_s[:-1], edges_s[1:], kettle_w[:, None], kettle_w + 150, 1.0)


@pytest.mark.parametrize("name", ["paper", "morning", "all-day", "home-battery"])
def test_the_daemon_in_a_home_of_its_own_moves_the_battery_as_a_replay_does(emu_home, name):
    """They share the kettle's times and the seed. All that the daemon reads, it has caused."""
    config, history = load_config(name), morning([0, 217, 381, 790, 971, 1200])
    expected = replay(config, history, shipped_strategy(config, 3), lag_s=LAG_S).trace(60)
    assert expected.battery_w.min() < -800

    start, soc_pct = datetime.fromtimestamp(EIGHT_S, UTC), config.battery.initial_soc_pct
    home = emu_home(base=name, start=start, seed=3, soc_pct=soc_pct, delay_s=LAG_S, load_w=150)
    taken_wh = []
    for second in range(1201):
        home.set_plug("kettle", 1840 * (217 <= second < 381 or 790 <= second < 971))
        taken_wh.append(home.truth.taken_wh)
        home.advance(1)
    # A second of 1840 W is 31 W in a minute.
    assert np.diff(taken_wh[::60]) * 60 == pytest.approx(expected.battery_w, abs=35)


class HandClock(Clock):
    speed = 500  # threads look at it every few milliseconds
    slack_s = transit_s = 0
    now_s = float(EIGHT_S)

    def wall_s(self):
        return self.now_s

    monotonic_s = wall_s


@pytest.mark.parametrize(("name", "seed"), [("paper", 0), ("morning", 4)])
def test_over_real_sockets_the_meter_shows_what_it_does_in_a_replay(tmp_path, name, seed):
    config, history, clock = load_config(name), morning([0, 97, 251, 600]), HandClock()
    strategy = shipped_strategy(config, seed)
    expected_w = replay(config, history, strategy, lag_s=LAG_S).trace().battery_w
    assert expected_w.min() < -800 < 400 < expected_w.max()  # a boil, and a decoy or a target

    settings = {"battery": config.battery.build(), "delay_s": LAG_S, "load": Load(history)}
    with (
        running_broker(tmp_path) as broker,
        Probe(broker.port) as plug,
        simulated(clock=clock.wall_s, **settings) as sim,
    ):
        kettle = config.appliances[0].model_copy(update={"source": SourceConfig(topic="kettle")})
        wiring = {
            "appliances": [kettle],
            "mqtt": MqttConfig(port=broker.port),
            "inverter": InverterConfig(host="127.0.0.1", port=sim.port),
            "meter": MeterConfig(),
            "daemon": DaemonConfig(state_dir=tmp_path),
        }
        config = config.model_copy(update=wiring)
        daemon, states = Daemon(config, clock=clock, random=Random(seed)), []
        plug.publish("kettle", "0", retain=True)

        def caught_up():
            truth, state = sim.truth(), states[-1] if states else None
            return (
                state
                and (state.wall_s, state.status) == (clock.now_s, "protecting")
                and state.appliance_w == (truth.plugs_w["kettle"],)
                and abs(state.battery_w - truth.battery_w) < 2
                and abs(state.command_w - sim.home.installation.commanded_w) < 2
            )

        with InverterLock(config.inverter) as lock:
            thread = threading.Thread(target=daemon.run, args=(lock, states.append))
            thread.start()
            try:
                taken_wh = []
                for second in range(601):
                    clock.now_s = EIGHT_S + second
                    if second in (97, 251):
                        plug.publish("kettle", str(sim.truth().plugs_w["kettle"]))
                    wait_until(caught_up)
                    taken_wh.append(sim.truth().taken_wh)
            finally:
                daemon.stop()
                thread.join()
    # This clock ticks in whole seconds, and a second of 1840 W is 31 W in a minute.
    assert np.diff(taken_wh[::60]) * 60 == pytest.approx(expected_w, abs=35)


@pytest.mark.slow
def test_with_the_everyday_policy_the_meter_shows_what_it_does_in_a_replay(tmp_path):
    # Noise for the registers draws other random numbers live, and the plans would part by chance.
    shipped = changed("everyday", policy={"register_noise_wh_per_day": 0})
    weeks = generate(shipped.zone, date(2026, 4, 20), 15, seed=1, solar_peak_w=6000)
    start_s = float(weeks.start_s[0]) + 14 * 86400 + 11 * 3600
    noon = weeks.within([(start_s, start_s + 3 * 3600)])
    strategy = strategy_for(shipped, None, Random(1))
    strategy.learn(weeks.within([(0, start_s)]))
    memory = strategy.remember()

    options = {"load": Load(noon), "policy": "register_noise_wh_per_day = 0"}
    with stepped_site(tmp_path, "sunspec", "", memory, start_s, **options) as site:
        truths = [site.run(start_s + 900 * quarter - site.clock.wall_s()) for quarter in range(13)]
    meter_w = 4 * np.diff([truth.import_wh - truth.export_wh for truth in truths])

    strategy = strategy_for(shipped, None, Random(1))
    strategy.recall(memory)
    expected = replay(shipped, noon, strategy).trace(900)
    assert np.abs(expected.meter_w).mean() > 500 < np.abs(expected.battery_w).mean()
    assert meter_w == pytest.approx(expected.meter_w, abs=10)
