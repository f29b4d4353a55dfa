"""The whole daemon with its driver against a simulated device, at its real pace but on one thread.

Time passes only when told to, and requests go straight to the device, so that an hour takes
seconds and every run is the same.
"""

from contextlib import contextmanager
from itertools import groupby
from random import Random
from types import SimpleNamespace
from unittest.mock import patch

from emu.config import load_config
from emu.daemon.clock import Clock
from emu.daemon.loop import TURN_S, Daemon
from emu.daemon.store import StateFile
from emu.daemon.workers import InverterWorker
from emu.devices.link import Refused
from emu.simulator.devices.device import HOLDING, INPUT, Refusal
from emu.simulator.home import Write
from tests.support.daemon import everyday_config
from tests.support.sim import HandClock, simulated

MAKES = [
    *("sunspec", "victron-ess", "sungrow", "kostal", "sma", "sofar", "solis", "solax"),
    *("goodwe", "deye", "growatt", "foxess", "sigenergy"),
]
LEAST_STEP_S = 0.05


class SteppedClock(Clock):
    def __init__(self, hand):
        self._hand, self._start_s = hand, hand.now_s

    def wall_s(self):
        return self._hand.now_s

    def monotonic_s(self):
        return self._hand.now_s - self._start_s


def wire_directly(link, home):
    def ask(request, *arguments):
        try:
            return request(*arguments)
        except Refusal as refusal:
            raise Refused(f"{link.place}: exception {refusal.code}", refusal.code) from None

    def read(unit, address, count=1, table="holding"):
        return ask(home.read, unit, INPUT if table == "input" else HOLDING, address, count)

    def write(unit, address, words, function=16):
        link.check_writable()
        ask(home.write, Write(unit, address, list(words), function if len(words) == 1 else 16))

    link.read, link.write = read, write


class SteppedSite:
    def __init__(self, config, sim, hand, clock, memory):
        self.sim, self.hand = sim, hand
        self.states = []  # of every turn
        self.takes = 0
        self._config, self._clock, self._memory = config, clock, memory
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
        self._daemon = daemon = Daemon(self._config, clock=self._clock, random=Random(1))
        wire_directly(daemon._inverter.link, self.sim.home)
        daemon._supervisor.learn(self._memory)
        self._handover = daemon._handover(SimpleNamespace(confirm=lambda: None))
        self._worker = InverterWorker(daemon._inverter, self._handover, 1, self._clock, daemon.wake)
        self._state_file = StateFile(daemon._folder, read_only=True)
        self._meter_due_s = 0

    def set_mode(self, mode):
        self._daemon._supervisor.set_mode(mode)

    def stop(self):
        self._worker._finish()

    def run(self, duration_s):
        end_s = self.hand.now_s + duration_s
        while self.hand.now_s < end_s:
            now_s = self._clock.monotonic_s()
            if now_s >= self._meter_due_s:
                self._meter_due_s = self._daemon._meter._work()
            owed = self._handover._ours
            self._worker._work()
            state, wake_s = self._daemon._turn(self._worker, self._state_file)
            due_s = min(wake_s, self._worker._work(), self._meter_due_s, now_s + TURN_S)
            self.takes += self._handover._ours and not owed and self.sim.truth().writes > 0
            self.states.append(state)
            self.hand.advance(max(due_s - now_s, LEAST_STEP_S))
        return self.sim.truth()


@contextmanager
def stepped_site(
    folder, device, more="", memory=None, start_s=None, inverter="", meter="", **settings
):
    """The shipped everyday config, with `more` added to it, and keys to two of its sections."""
    hand = HandClock(start_s) if start_s else HandClock()
    clock = SteppedClock(hand)
    sim = simulated(device, hand, battery=load_config("everyday").battery.build(), **settings)
    path = folder / "emu.toml"
    text = everyday_config(1883, 502, folder / "state", sim.home.inverter.profile) + more
    text = text.replace("[meter]\n", f"[meter]\n{meter}\n")
    path.write_text(text.replace("revert_s = 1000", inverter))
    with (
        patch("emu.daemon.policy_runner.ThreadPoolExecutor", lambda *_: None),
        patch("emu.devices.vendor.time", SimpleNamespace(monotonic=clock.monotonic_s)),
    ):
        yield SteppedSite(load_config(path), sim, hand, clock, memory or {})
