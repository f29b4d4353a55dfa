"""The daemon's latency, memory, processor time and start, beside a bare paho-to-pymodbus relay.

Both run as processes, at the same time, each with a simulator of its own. It needs Linux.
"""

import json
import os
import signal
import sys
import tempfile
import threading
import time
from contextlib import ExitStack
from datetime import UTC, date, datetime
from itertools import pairwise
from pathlib import Path
from queue import SimpleQueue
from random import Random

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np

from emu.config import load_config
from emu.daemon import loop
from emu.daemon.clock import Clock
from emu.daemon.handover.lock import InverterLock
from emu.policy.warm_start import habits_path, learn_habits, save_habits
from emu.simulator.household import generate
from tests.support.broker import MOSQUITTO, Probe, running_broker, wait_until
from tests.support.daemon import (
    KETTLE,
    Daemon,
    everyday_config,
    flood,
    resident_mb,
    running_site,
    simulated_config,
)
from tests.support.sim import simulated

SAMPLES, STEADY_S, STARTS, FLOOD_S = 1000, 30, 5, 10
SOLVES = 15
RELAY_TOPIC = "relay/power"
RELAY = f"""
import os, socket, sys
from paho.mqtt.client import CallbackAPIVersion, Client
from pymodbus.client import ModbusTcpClient

broker_port, port, address = map(int, sys.argv[1:])
inverter = ModbusTcpClient("127.0.0.1", port=port)
inverter.connect()
inverter.write_registers(address - 2, [1, 1])  # WSetEna, and WSetMod in watts
client = Client(CallbackAPIVersion.VERSION2)
client.on_connect = lambda *_: client.subscribe("{RELAY_TOPIC}")
client.on_subscribe = lambda *_: socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM).sendto(
    b"READY=1", "\\0" + os.environ["NOTIFY_SOCKET"][1:]
)
client.on_message = lambda _, __, message: inverter.write_registers(
    address, [0, round(float(message.payload))]
)
client.connect("127.0.0.1", broker_port)
client.loop_forever()
"""


class Contender:
    """A program that turns a kettle's reading into a write, and the simulator that gets it."""

    def __init__(self, running, folder, topic):
        self.topic = topic
        self.sim = running.enter_context(simulated())
        self.latencies_s, self.starts_s = [], []
        self._running, self._folder = running, folder
        self._writes = SimpleQueue()
        home, write = self.sim.home, self.sim.home.write

        def timed_write(request):
            arrived_s = time.perf_counter()
            write(request)
            self._writes.put((arrived_s, home.plant.power_w))

        home.write = timed_write

    def start(self, *arguments):
        environment = os.environ | {"STATE_DIRECTORY": str(self._folder)}
        for left in reversed(range(STARTS)):
            began_s = time.perf_counter()
            program = Daemon(
                [sys.executable, *map(str, arguments)], self._folder / "log", environment
            )
            self._running.callback(program.close)
            program.wait_ready()
            self.starts_s.append(time.perf_counter() - began_s)
            if left:
                program.end(signal.SIGTERM)
        self.pid = program.process.pid

    def switch(self, probe, on):
        while not self._writes.empty():
            self._writes.get()
        sent_s = time.perf_counter()
        probe.client.publish(self.topic, 1850 * on)
        while True:  # past any keep-alive or repayment of the state before
            arrived_s, battery_w = self._writes.get(timeout=10)
            if (battery_w < -925) == on:
                return self.latencies_s.append(arrived_s - sent_s)

    def processor_s(self):
        threads = Path(f"/proc/{self.pid}/task").glob("*/schedstat")
        return sum(int(path.read_text().split()[0]) for path in threads) / 1e9


def setpoint_address(sim):
    """Model 704's WSet, found by walking the chain."""
    address = 40002
    while (header := sim.home.read(1, 3, address, 2))[0] != 704:
        address += 2 + header[1]
    return address + 24


def compare(folder):
    random = Random(1)
    with ExitStack() as running:
        broker = running.enter_context(running_broker(folder))
        probe = running.enter_context(Probe(broker.port))
        both = emu, relay = [Contender(running, folder, each) for each in (KETTLE, RELAY_TOPIC)]
        config = folder / "emu.toml"
        usual_beat = ("state_interval_s = 0.1", "")
        config.write_text(simulated_config(broker.port, emu.sim.port, [usual_beat]))
        emu.start("-m", "emu", "run", config)
        relay.start("-c", RELAY, broker.port, relay.sim.port, setpoint_address(relay.sim))
        wait_until(lambda: probe.publish(KETTLE, 1850) or emu.sim.truth().obeying)
        time.sleep(15)  # for that step to settle

        before_s = [each.processor_s() for each in both]
        for _ in range(STEADY_S):
            for each in both:
                probe.client.publish(each.topic, round(random.gauss(1850, 5)))
            time.sleep(1)
        shares = [
            (each.processor_s() - s) / STEADY_S for each, s in zip(both, before_s, strict=True)
        ]
        for sample in range(SAMPLES):
            for each in both:
                time.sleep(random.uniform(0.01, 0.04))
                each.switch(probe, on=sample % 2 == 1)
        memories_mb = [resident_mb(each.pid) for each in both]

    def row(what, figures, target):
        print(f"{what:<34}{figures[0]:>8.2f}{figures[1]:>8.2f}   {target}")

    print(f"{'':<34}{'emu':>8}{'relay':>8}   target")
    p50, p99 = ([1e3 * np.percentile(each.latencies_s, p) for each in both] for p in (50, 99))
    row("Publish to write, median (ms)", p50, "")
    row(
        "Publish to write, p99 (ms)",
        p99,
        f"under 20, and 1.5 times the relay's: {1.5 * p99[1]:.2f}",
    )
    row("Resident memory (MB)", memories_mb, "at most 70")
    row("A reading a second (% of a core)", [100 * share for share in shares], "under 1")
    row("Ready after (s), median", [np.median(each.starts_s) for each in both], "within 1.5")


class HurriedClock(Clock):
    """Its wall clock can be set forward, so that a slot need not be waited for."""

    ahead_s = 0.0

    def wall_s(self):
        return time.time() + self.ahead_s


def slot_delays(folder):
    """How late slots begin under a flood. The daemon is in this process, and nothing else is."""
    clock, delays_s = HurriedClock(), []
    with running_site(folder) as site:
        site.configure(("[mqtt]", f'[daemon]\nstate_dir = "{site.state}"\n[mqtt]'))
        config = load_config(site.config)
        daemon, due_s = loop.Daemon(config, clock=clock), None

        def on_turn(state):
            nonlocal due_s
            if due_s is None or state.wall_s >= due_s:
                if due_s and state.status == "protecting":
                    delays_s.append(state.wall_s - due_s)
                due_s = (clock.wall_s() // 60 + 1) * 60
                clock.ahead_s += max(0, due_s - 0.13 - clock.wall_s())
                daemon.wake()

        with InverterLock(config.inverter) as lock, flood(site.broker.port, FLOOD_S):
            threading.Timer(FLOOD_S, daemon.stop).start()
            daemon.run(lock, on_turn)
    print(
        f"Under 5,000 messages a second, {len(delays_s)} slots began late by "
        f"{1e3 * np.median(delays_s):.1f} ms (median) and {1e3 * max(delays_s):.1f} ms (most)"
    )


def memory_while_solving(folder):
    """The everyday policy with solar, as quarter-hourly prices keep coming: its largest problem."""
    random, battery = Random(1), load_config("everyday").battery.build()
    with running_site(folder, simulated(battery=battery, solar_w=2000)) as site:
        wiring = (site.broker.port, site.sim.port, site.state, "sunspec", "prices")
        site.config.write_text(everyday_config(*wiring))
        config = load_config(site.config)
        weeks = generate(config.zone, date(2026, 6, 1), 21, seed=1, solar_peak_w=8000)
        save_habits(learn_habits(config, weeks), habits_path(config))
        daemon, plans = site.start(), set()
        first_s = time.time() // 900 * 900
        times = [datetime.fromtimestamp(first_s + 900 * at, UTC).isoformat() for at in range(193)]
        for _ in range(SOLVES):
            for way, most in (("import", 0.6), ("export", 0.3)):
                rates = [
                    {"start": start, "end": end, "value": random.uniform(0.01, most)}
                    for start, end in pairwise(times)
                ]
                site.probe.publish(f"prices/{way}", json.dumps(rates))
            heard = {round(rate["value"], 5) for rate in rates}
            site.wait_for(lambda state: state["export_price"] in heard)  # noqa: B023
            for mode in ("off", "protect"):  # a fresh start plans now, and not at the next slot
                site.choose(mode)
            state = site.wait_for(
                lambda state: tuple(state["plan_soc_pct"] or ()) not in {(), *plans}
            )
            plans.add(tuple(state["plan_soc_pct"]))
        peak_mb = resident_mb(daemon.process.pid, "VmHWM")
    print(f"Everyday policy, peak memory over {len(plans)} solves: {peak_mb:.1f} MB (under 70)")


if __name__ == "__main__":
    if not MOSQUITTO:
        sys.exit("This benchmark needs Mosquitto.")
    with tempfile.TemporaryDirectory() as scratch:
        compare(Path(scratch))
        slot_delays(Path(scratch))
    with tempfile.TemporaryDirectory() as scratch:
        memory_while_solving(Path(scratch))
