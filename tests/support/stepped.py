"""The whole daemon with its driver against a simulated device, at its real pace but on one thread.

Time passes only when told to, and requests go straight to the device, so that an hour takes
seconds and every run is the same.
"""

from contextlib import ExitStack, contextmanager
from itertools import groupby
from random import Random

from emu.config import load_config
from emu.daemon.clock import VirtualClock
from emu.daemon.loop import Daemon
from emu.devices.interfaces import DeviceError
from emu.devices.link import Refused
from emu.simulator.devices.device import HOLDING, INPUT, Refusal
from emu.simulator.home import Write
from emu.supervision.supervisor import COMMANDING
from tests.support.daemon import everyday_config
from tests.support.homes import MIDNIGHT
from tests.support.sim import simulated

MAKES = [
    *("sunspec", "victron-ess", "sungrow", "kostal", "sma", "sofar", "solis", "solax"),
    *("goodwe", "deye", "growatt", "foxess", "sigenergy"),
]
LEAST_STEP_S = 0.05


def wire_directly(link, home):
    def ask(request, *arguments):
        try:
            return request(*arguments)
        except Refusal as refusal:
            raise Refused(f"{link.place}: exception {refusal.code}", refusal.code) from None

    def read(unit, address, count=1, table="holding"):
        return ask(home.read, unit, INPUT if table == "input" else HOLDING, address, count, False)

    def write(unit, address, words, function=16):
        link.check_writable()
        ask(home.write, Write(unit, address, list(words), function if len(words) == 1 else 16))

    link.read, link.write = read, write


def cut_off(*_):
    raise DeviceError("this daemon is dead")


class SteppedSite:
    """Set `load_w` for a load that wavers by `waver_w` each second."""

    def __init__(self, config, sim, clock, memory):
        self.sim, self.clock, self.config = sim, clock, config
        self.states, self.truths = [], []  # of every step
        self.takes = 0
        self.load_w, self.waver_w = None, 8
        self._memory, self._random, self._second = memory, Random(1), None
        self._running = ExitStack()
        self.daemon = None
        self.start()

    @property
    def state(self):
        return self.states[-1]

    def statuses(self, since_s=0):
        """In their order, each spell once."""
        later = (state.status for state in self.states if state.wall_s >= since_s)
        return [str(status) for status, _ in groupby(later)]

    def start(self):
        """Also after a kill -9, which leaves only the state folder."""
        if self.daemon:
            link = self.daemon.connections.inverter.link
            link.read = link.write = cut_off
        self.daemon = daemon = Daemon(self.config, clock=self.clock, random=Random(1))
        wire_directly(daemon.connections.inverter.link, self.sim.home)
        daemon.supervisor.learn(self._memory)
        self._running.enter_context(daemon.running())

    def set_mode(self, mode):
        self.daemon.set_mode(mode)

    def stop(self):
        self._running.close()

    def run(self, duration_s):
        clock, end_s = self.clock, self.clock.monotonic_s() + duration_s
        while (now_s := clock.monotonic_s()) < end_s:
            if self.load_w is not None and self._second != (int(now_s), self.load_w):
                self._second = (int(now_s), self.load_w)
                self.sim.home.set_load(self.load_w + self.waver_w * self._random.uniform(-1, 1))
            had = self.daemon.supervisor.state in COMMANDING
            self.states.append(self.daemon.step())
            self.truths.append(self.sim.truth())
            self.takes += self.daemon.supervisor.state in COMMANDING and not had
            clock.sleep(max(self.daemon.due_s - now_s, LEAST_STEP_S))
        return self.sim.truth()

    def watch(self, duration_s):
        """The truth at each step."""
        first = len(self.truths)
        self.run(duration_s)
        return self.truths[first:]


@contextmanager
def stepped_site(
    folder,
    device,
    more="",
    memory=None,
    start_s=None,
    inverter="",
    meter="",
    policy="",
    profile=None,
    **settings,
):
    """The shipped everyday config, with `more` added to it, and keys to three of its sections."""
    clock = VirtualClock(start_s or MIDNIGHT)
    sim = simulated(
        device, clock.wall_s, battery=load_config("everyday").battery.build(), **settings
    )
    path = folder / "emu.toml"
    text = everyday_config(1883, 502, folder / "state", profile or sim.home.inverter.profile) + more
    text = text.replace("[meter]\n", f"[meter]\n{meter}\n").replace(
        "[policy]\n", f"[policy]\n{policy}\n"
    )
    path.write_text(text.replace("revert_s = 1000", inverter))
    site = SteppedSite(load_config(path), sim, clock, memory or {})
    try:
        yield site
    finally:
        site.stop()
