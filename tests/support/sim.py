"""The simulator for tests, on free ports: in this process, or as `emu sim`.

with simulated("sungrow", delay_s=2) as sim:  # or sim_process("--delay", "2")
    sim.port
    sim.inject("silent")
    sim.truth().battery_w
    sim.clear()
"""

import json
import re
import subprocess
import sys
from contextlib import contextmanager
from types import SimpleNamespace
from urllib.request import ProxyHandler, Request, build_opener

from emu.simulator.simulator import Settings, Simulator

ACCEPTED = {"accept_no_fallback": True, "accept_flash_wear": True}


class HandClock:
    """Time that passes only when told to."""

    def __init__(self, now_s=1_767_567_600.0):
        self.now_s = now_s

    def __call__(self):
        return self.now_s

    def advance(self, seconds):
        self.now_s += seconds


def simulated(device="sunspec", clock=None, **settings):
    return Simulator(Settings(device=device, **{"port": 0, **settings}), clock)


class Process:
    def __init__(self, process):
        self.process = process
        self.output = ""
        while "Ready" not in self.output:
            line = process.stdout.readline()
            assert line, f"emu sim ended: {self.output}"
            self.output += line
        self.port = int(re.search(r"TCP at \S+:(\d+)", self.output)[1])
        self.url = re.search(r"http://\S+", self.output)[0]

    def ask(self, method, path):
        request = Request(self.url + path, method=method)
        with build_opener(ProxyHandler({})).open(request, timeout=30) as reply:
            return SimpleNamespace(**json.load(reply))

    def inject(self, fault, for_s=None):
        self.ask("PUT", f"/faults/{fault}" + ("" if for_s is None else f"?for_s={for_s}"))

    def clear(self, *faults):
        for path in [f"/faults/{fault}" for fault in faults] or ["/faults"]:
            self.ask("DELETE", path)

    def set_sun(self, sun_w):
        self.ask("PUT", f"/solar?w={sun_w}")

    def truth(self):
        return self.ask("GET", "/state")


@contextmanager
def sim_process(*flags):
    command = [sys.executable, "-m", "emu", "sim", "--port", "0", "--control-port", "0"]
    with subprocess.Popen(
        [*command, *map(str, flags)], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        try:
            yield Process(process)
        finally:
            process.kill()
