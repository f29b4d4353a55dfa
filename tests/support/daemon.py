"""`emu run` as a process, beside a broker and `emu sim`, as deploy/simulated.toml wires them."""

import os
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from emu.shipped import shipped_file
from tests.support.broker import Probe, running_broker, wait_until
from tests.support.scenes import KETTLE
from tests.support.sim import sim_process

SIMULATED = Path(__file__).parents[2] / "deploy" / "simulated.toml"
CONSENT = "accept_no_fallback = true\naccept_flash_wear = true"
FLOOD = f"""
import sys, time
from paho.mqtt.client import CallbackAPIVersion, Client
client = Client(CallbackAPIVersion.VERSION2)
client.connect("127.0.0.1", int(sys.argv[1]))
began_s = time.monotonic()
for batch in range(100 * int(sys.argv[2])):
    for count in range(50):
        client.publish("{KETTLE}", 1800 + count)
    time.sleep(max(0, began_s + batch / 100 - time.monotonic()))
"""


def flood(broker_port, duration_s):
    """A process that publishes 5,000 kettle readings a second."""
    return subprocess.Popen([sys.executable, "-c", FLOOD, str(broker_port), str(duration_s)])


def simulated_config(broker_port, sim_port, changes=()):
    """The text of deploy/simulated.toml on other ports, with each pair of `changes` replaced."""
    text = SIMULATED.read_text()
    ports = [
        ("port = 1883", f"port = {broker_port}\nstate_interval_s = 0.1"),
        ("port = 5020", f"port = {sim_port}\n{CONSENT}"),
    ]
    for old, new in [*ports, *changes]:
        assert old in text
        text = text.replace(old, new)
    return text


def everyday_config(broker_port, sim_port, state, profile="sunspec", price_topic=None):
    """The text of the shipped everyday config, wired to the simulator."""
    text = shipped_file("everyday", ".toml").read_text()
    if price_topic:
        text = text.partition("[tariff]")[0] + "".join(
            f'[tariff.{way}_price]\ntopic = "{price_topic}/{way}"\n' for way in ("import", "export")
        )
    return f"""{text}
[mqtt]
port = {broker_port}
state_interval_s = 0.1
[inverter]
profile = "{profile}"
host = "127.0.0.1"
port = {sim_port}
revert_s = 1000
{CONSENT}
[meter]
[daemon]
state_dir = "{state}"
"""


def resident_mb(pid, field="VmRSS"):
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split(f"{field}:")[1].split()[0]) * 1024 / 1e6


class Daemon:
    """It has a notification socket and a log of its own."""

    def __init__(self, command, log_path, environment):
        self._log_path = log_path
        self._notices = []
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        name = f"emu-test-{os.urandom(8).hex()}"
        self._socket.bind(f"\0{name}")
        self._socket.setblocking(False)
        environment = environment | {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "4000000"}
        with log_path.open("w") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=environment)

    @property
    def log(self):
        return self._log_path.read_text()

    def notices(self):
        with suppress(BlockingIOError):
            while True:
                self._notices.append(self._socket.recv(4096).decode())
        return self._notices

    def wait_ready(self):
        wait_until(lambda: "READY=1" in self.notices() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log

    def end(self, number):
        self.notices()  # the socket holds only a few
        self.process.send_signal(number)
        return self.process.wait(30)

    def close(self):
        self.process.kill()
        self.process.wait()
        self._socket.close()


class Site:
    def __init__(self, folder, broker, sim, probe, running):
        self.folder, self.broker, self.sim, self.probe = folder, broker, sim, probe
        self.config = folder / "emu.toml"
        self.state = folder / "state"
        self.environment = os.environ | {"STATE_DIRECTORY": str(self.state)}
        self._running = running
        self._started = 0
        self.configure()

    def records(self):
        """Of the devices that emu has taken."""
        return sorted(self.state.glob("taken-*.json"))

    def configure(self, *changes):
        self.config.write_text(simulated_config(self.broker.port, self.sim.port, changes))

    def start(self, *flags, listening=True):
        self._started += 1
        command = [sys.executable, "-m", "emu", "run", self.config, *flags]
        daemon = Daemon(command, self.folder / f"emu-{self._started}.log", self.environment)
        self._running.callback(daemon.close)
        daemon.wait_ready()
        if listening:
            self.wait_for(lambda state: not state["cause"].startswith(("broker", "inverter: no r")))
        return daemon

    def emu(self, *arguments, **environment):
        return subprocess.run(
            [sys.executable, "-m", "emu", *arguments],
            env=self.environment | environment,
            capture_output=True,
            text=True,
            timeout=60,
        )

    def wait_for(self, wanted, timeout_s=30):
        """The next state that has this status, or meets this condition."""
        condition = wanted if callable(wanted) else lambda state: state["status"] == wanted
        return self.probe.wait_for_state(condition, timeout_s)

    def boil(self):
        self.probe.publish(KETTLE, "1850")
        self.wait_discharging()

    def wait_discharging(self, timeout_s=30):
        wait_until(lambda: self.sim.truth().battery_w < -1500, timeout_s)

    def wait_released(self, timeout_s=30):
        wait_until(lambda: not self.sim.truth().obeying, timeout_s)

    def choose(self, mode):
        self.probe.publish("emu/mode/set", mode)
        self.wait_for(lambda state: state["mode"] == mode)


@contextmanager
def running_site(folder, sim=None):
    with ExitStack() as running:
        broker = running.enter_context(running_broker(folder))
        sim = running.enter_context(sim or sim_process())
        probe = running.enter_context(Probe(broker.port, "emu/#"))
        yield Site(folder, broker, sim, probe, running)
