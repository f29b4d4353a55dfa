"""What a flood of 5,000 messages a second does to the inputs, beside a bare paho subscriber."""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import paho.mqtt.client as paho

sys.path.insert(0, str(Path(__file__).parents[1]))

from emu.config.mqtt import MqttConfig, SourceConfig
from emu.mqtt.inputs import HeardInputs
from emu.mqtt.link import Link
from emu.mqtt.tracker import Tracker
from tests.support.broker import MOSQUITTO, Probe, running_broker

RATE_PER_S = 5000
FLOOD_S = 6
TICK_S = 0.01
TOPIC = "tele/kettle/SENSOR"


def flood(port: int) -> None:
    with Probe(port) as plug:
        start_s = time.monotonic()
        for count in range(RATE_PER_S * FLOOD_S):
            time.sleep(max(0, start_s + count / RATE_PER_S - time.monotonic()))
            plug.client.publish(TOPIC, f'{{"ENERGY":{{"Power":{count % 2000},"Voltage":231}}}}')
        print(f"  sent at {RATE_PER_S * FLOOD_S / (time.monotonic() - start_s):.0f} a second")


def measure(name: str, port: int, tick: Callable[[], object]) -> None:
    """Run a loop beside the flood, and see how late its turns end."""
    peak_kb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    start_s, cpu_s, late_s = time.monotonic(), time.process_time(), []
    with subprocess.Popen([sys.executable, __file__, str(port)]) as sender:
        while sender.poll() is None:
            due_s = time.monotonic() + TICK_S
            time.sleep(TICK_S)
            tick()
            late_s.append(time.monotonic() - due_s)
    share = (time.process_time() - cpu_s) / (time.monotonic() - start_s)
    grown_mb = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - peak_kb) / 1024
    p99_ms = 1000 * statistics.quantiles(late_s, n=100)[-1]
    print(f"{name:10} late by {p99_ms:.1f} ms (p99), {grown_mb:+.1f} MB, {share:.0%} of a core")


def main() -> None:
    print(f"{RATE_PER_S} messages a second for {FLOOD_S} s, on {os.cpu_count()} cores")
    print("target     late by under 20 ms, no growth")
    with tempfile.TemporaryDirectory() as folder, running_broker(Path(folder)) as broker:
        link = Link(MqttConfig(port=broker.port))
        inputs = HeardInputs(
            link, [Tracker("kettle", SourceConfig(preset="tasmota", topic=TOPIC), 500)]
        )
        with link:
            link.wait()
            measure("emu", broker.port, inputs.read)

        bare = paho.Client(paho.CallbackAPIVersion.VERSION2)
        bare.connect(broker.host, broker.port)
        bare.subscribe(TOPIC)
        bare.loop_start()
        measure("bare paho", broker.port, lambda: None)
        bare.disconnect()


if __name__ == "__main__":
    if sys.argv[1:]:
        flood(int(sys.argv[1]))
    elif MOSQUITTO:
        main()
    else:
        print("The flood needs Mosquitto.")
