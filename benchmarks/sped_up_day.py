"""A sped-up day of the everyday policy, beside its replay: a daemon, a broker and the simulator.

Run it on an idle computer. At this speed, a delay of 10 ms is 6 s of lag.
"""

import multiprocessing
import sys
import tempfile
import time
from datetime import date
from pathlib import Path
from random import Random

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np

from emu.config import load_config
from emu.config.mqtt import MqttConfig
from emu.daemon.clock import FastClock
from emu.daemon.handover.lock import InverterLock
from emu.daemon.loop import Daemon
from emu.daemon.store import SavedState
from emu.daemon.versioned_json import write_record
from emu.policy.registry import strategy_for
from emu.simulator.household import generate
from emu.simulator.load import Load
from emu.simulator.replay import replay
from emu.tariff import ReplayForecast
from tests.support.broker import Probe, running_broker
from tests.support.daemon import everyday_config
from tests.support.sim import simulated

SPEED, SEED, DAY_S, INTERVAL_S = 600, 1, 86400, 1800
TOLERANCE_W = 40  # of the mean difference


def serve(config_path, start_s, pipe):
    config, clock = load_config(config_path), FastClock(start_s, SPEED)
    pipe.send(clock)
    daemon = Daemon(config, clock=clock, random=Random(SEED))
    with InverterLock(config.inverter) as lock:
        daemon.run(lock)


def live_day(folder, history, start_s, memory, device="sunspec"):
    """The config, the meter's mean in each half hour, and a state from the afternoon."""
    shipped, clocks = load_config("everyday"), []
    write_record(folder / "state.json", SavedState(mode="protect", memory=memory))
    with running_broker(folder) as broker, Probe(broker.port, "emu/state") as probe:
        settings = {
            "battery": shipped.battery.build(),
            "load": Load(history),
            "broker": MqttConfig(port=broker.port),
            "price_topic": "prices",
            "zone": shipped.zone,
        }
        with simulated(
            device, lambda: clocks[0].wall_s() if clocks else start_s, **settings
        ) as sim:
            path = folder / "emu.toml"
            path.write_text(everyday_config(broker.port, sim.port, folder, device, "prices"))
            spawn = multiprocessing.get_context("spawn")
            ours, theirs = spawn.Pipe()
            daemon = spawn.Process(target=serve, args=(path, start_s, theirs), daemon=True)
            daemon.start()
            try:
                assert ours.poll(60)
                clocks.append(ours.recv())
                seen, state = [(start_s, 0.0)], None
                while seen[-1][0] < start_s + DAY_S:
                    time.sleep(0.02)
                    truth = sim.truth()
                    seen.append((truth.time_s, truth.import_wh - truth.export_wh))
                    if not state and truth.time_s > start_s + 14 * 3600:
                        state = probe.wait_for_state()
            finally:
                daemon.kill()
    edges_s = start_s + np.arange(0, DAY_S + 1, INTERVAL_S)
    meter_w = np.diff(np.interp(edges_s, *np.array(seen).T)) * 3600 / INTERVAL_S
    return load_config(path), meter_w, state


def compare(folder):
    shipped = load_config("everyday")
    weeks = generate(shipped.zone, date(2026, 4, 20), 16, SEED, solar_peak_w=4000, tariff=True)
    start_s = float(weeks.start_s[0]) + 14 * DAY_S
    ahead = weeks.within([(start_s, start_s + 2 * DAY_S)])
    learner = strategy_for(shipped, None, Random())
    learner.learn(weeks.within([(0, start_s)]))

    config, meter_w, state = live_day(folder, ahead, start_s, learner.remember())
    strategy = strategy_for(config, None, Random(SEED), ReplayForecast(config, ahead))
    strategy.recall(learner.remember())
    expected = replay(config, ahead.within([(0, start_s + DAY_S)]), strategy).trace(INTERVAL_S)

    apart_w = np.abs(meter_w - expected.meter_w)
    print(f"A day at {SPEED} times the speed, with solar and dynamic prices, by the half hour")
    print(f"The battery's mean power: {np.abs(expected.battery_w).mean():.0f} W")
    print(f"At 14:00: {state['status']}, {state['plan']}, {state['solar_w']:.0f} W of solar")
    print(f"The meters differ by {apart_w.mean():.0f} W on average (under {TOLERANCE_W})", end="")
    print(f", and by {apart_w.max():.0f} W at most")
    return apart_w.mean() < TOLERANCE_W


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(0 if compare(Path(scratch)) else 1)
