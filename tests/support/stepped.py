"""The test kit's home, with all that the daemon said and the whole truth kept for each step."""

import math
from datetime import UTC, date, datetime
from functools import cache
from itertools import groupby
from random import Random

import tomli_w

from emu.config import load_config
from emu.policy.registry import strategy_for
from emu.schedule import DAY_S
from emu.simulator.household import generate
from emu.supervision.supervisor import COMMANDING
from emu.testing import SimulatedHome, wiring
from tests.support.homes import MIDNIGHT

MAKES = [
    *("sunspec", "victron-ess", "sungrow", "kostal", "sma", "sofar", "solis", "solax"),
    *("goodwe", "deye", "growatt", "foxess", "sigenergy"),
]


class SteppedSite(SimulatedHome):
    """Its load wavers by 8 W once it is set. `memory` is what the policy has learnt."""

    def __init__(self, device, memory, **options):
        self.states, self.truths = [], []
        self.takes = 0
        self._memory = memory
        super().__init__(device, **options)
        self.waver_w = 8

    sim = property(lambda self: self._simulator)
    clock = property(lambda self: self._bench.clock)
    config = property(lambda self: self._config)

    @SimulatedHome.load_w.setter
    def load_w(self, load_w):
        """From the next step on. None leaves the load as it is."""
        if load_w != self._load:
            self._load, self._played_s = load_w, None

    def statuses(self, since_s=0):
        """In their order, each spell once."""
        later = (state.status for state in self.states if state.wall_s >= since_s)
        return [str(status) for status, _ in groupby(later)]

    def start(self):
        """Also after a kill -9, which leaves only the state folder."""
        self.kill()
        self._habits = self._memory or self._habits
        super().start()
        self.daemon, self._commanding = self._bench.daemon, False

    def run(self, duration_s):
        """To the end of the daemon's step in which that time falls."""
        end_s = self.elapsed_s + duration_s
        while self.elapsed_s < end_s:
            self._step(math.inf)
        return self.truth

    def watch(self, duration_s):
        """The truth at each step."""
        first = len(self.truths)
        self.run(duration_s)
        return self.truths[first:]

    def _record(self, state):
        self.states.append(state)
        self.truths.append(self.truth)
        had, self._commanding = self._commanding, self.daemon.supervisor.state in COMMANDING
        self.takes += self._commanding and not had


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
    inverter += f'\nprofile = "{profile}"' if profile else ""
    keys = wiring.with_text({}, f"[inverter]\n{inverter}\n[meter]\n{meter}\n[policy]\n{policy}")
    config = tomli_w.dumps(wiring.with_text(keys, more))
    start = datetime.fromtimestamp(start_s or MIDNIGHT, UTC)
    return SteppedSite(device, memory or {}, config=config, start=start, folder=folder, **settings)


@cache
def sunny_forenoon():
    """Options for a site that starts at ten, with two sunny weeks learnt."""
    config = load_config("everyday")
    weeks = generate(config.zone, date(2026, 6, 1), 14, 1, solar_peak_w=9000)
    learner = strategy_for(config, None, Random())
    learner.learn(weeks)
    start_s = float(weeks.start_s[0]) + 14 * DAY_S + 10 * 3600
    return {"memory": learner.remember(), "start_s": start_s}
