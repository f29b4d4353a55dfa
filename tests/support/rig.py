"""The daemon's supervisor in a simulated home, without sockets, threads or real time."""

import math
from collections import deque
from random import Random
from types import SimpleNamespace

from emu.config import load_config
from emu.config.battery import LimitsConfig
from emu.config.mqtt import SourceConfig
from emu.control.strategy import PowerRequest, Strategy
from emu.daemon.publish.report import Reporter
from emu.mqtt.tracker import Tracker
from emu.policy.registry import stored_table, strategy_for
from emu.reading import Reading
from emu.simulator.plant import Plant
from emu.supervision.messages import Readings, Timing
from emu.supervision.supervisor import Supervisor
from emu.tariff import LiveForecast

MONDAY_S = 1_767_567_600  # 5 January 2026, midnight in Zurich
REVERT_S = 15
TOPIC = "kettle"
SPOILT = {"garbage": b"unavailable", "wild plug": b"1e9"}


def configured(name="home-battery", protect=None, **limits):
    config = load_config(name)
    policy = config.policy.model_copy(update={"protect": protect or config.policy.protect})
    return config.model_copy(update={"limits": LimitsConfig(**limits), "policy": policy})


def shipped_strategy(config, seed=0):
    return strategy_maker(config, stored_table(config), seed)


def strategy_maker(config, table, seed=0):
    return lambda: strategy_for(config, table, Random(seed))


class Cancel(Strategy):
    """Cancels the kettle, or else the whole house, and adds `extra_w`. Easy to predict."""

    def __init__(self, whole_house=False):
        self.whole_house = whole_house
        self.extra_w = 0.0

    def steer(self, now, min_w, max_w):
        load_w = now.house_w if self.whole_house else sum(now.appliance_w)
        return PowerRequest(self.extra_w - load_w, self.extra_w)


class Rig:
    """Set `kettle_w`, `other_w`, `solar_w` and `faults`, then `run`. Polls come once a second.

    With `takes_grid`, the inverter holds the meter at a grid set point, and knows no limit.
    """

    def __init__(
        self,
        config,
        make_strategy=Cancel,
        *,
        soc_pct=50,
        wall_s=MONDAY_S,
        timing=None,
        meter_late_s=0,
        meter_every_s=1,
        battery_late_s=0,
        mode="protect",
        dry_run=False,
        takes_grid=False,
        **plant,
    ):
        self.config = config
        self.plant = Plant(config.battery.build(), soc_pct, **plant)
        self._arguments = (config, make_strategy, timing or Timing(), mode, dry_run)
        self.restart({})
        self.wall_offset_s = wall_s
        self.kettle_w = self.other_w = self.solar_w = 0.0
        self._takes_grid, self.held_grid = takes_grid, None
        self.solar_topic_w = None  # what a source other than the inverter says, if there is one
        self.faults = set()
        self.self_consumes = False  # what the inverter does under its own control
        self.share = 1.0  # of each command, that the inverter carries out
        self.held_w = None  # the command that the inverter has
        self.verdict = None
        self._plug = Tracker("kettle", SourceConfig(topic=TOPIC), on_w=500)
        self._sent = None
        self._renewed_s = self._polled_s = self._metered_s = -math.inf
        self._asleep_until_s = math.inf
        self._late_s = (meter_late_s, battery_late_s)
        self._meter_every_s = meter_every_s
        self._past = deque(maxlen=400)
        self._battery = self._meter = Reading(None, "no reading yet")
        self._soc_pct = None

    @property
    def now_s(self):
        return self.plant.now_s

    @property
    def status(self):
        return self.verdict.state.status

    @property
    def house_w(self):
        return self.kettle_w + self.other_w - self.solar_w

    @property
    def meter_w(self):
        return self.house_w + self.plant.power_w

    def run(self, duration_s, step_s=1.0):
        """Returns the verdict of each step."""
        return [self.step(step_s) for _ in range(round(duration_s / step_s))]

    def until(self, condition, limit_s=1000):
        """How many seconds pass until the condition holds."""
        for waited_s in range(limit_s):
            self.step()
            if condition():
                return waited_s
        raise AssertionError(f"still {self.verdict} after {limit_s} s")

    def remember(self):
        return self.supervisor.remember() | self._reporter.remember()

    def restart(self, memory):
        self.supervisor = Supervisor(*self._arguments)
        self.supervisor.recall(memory)
        self._reporter = Reporter(self.config, LiveForecast(self.config), self._arguments[-1])
        self._reporter.recall(memory)
        self.held_w = self.held_grid = self._sent = None

    def step(self, duration_s=1.0):
        if "stalled" in self.faults:
            self.supervisor.pause()
            self._reporter.pause()
        else:
            verdict = self.supervisor.step(now := self._readings())
            set_point = verdict.set_point
            self.verdict = SimpleNamespace(
                command_w=verdict.command_w,
                wake_s=verdict.wake_s,
                state=self._reporter.state(now, self.supervisor, verdict),
                grid=set_point if set_point and set_point.grid_w is not None else None,
            )
            if not self.faults & {"silent", "refusing"}:
                self.held_w, self._renewed_s = self.verdict.command_w, self.now_s
                self.held_grid = self.verdict.grid if self._takes_grid else None
            if "full disk" in self.faults:  # the owner's settings cannot be saved
                self.held_w = None
        if self.now_s - self._renewed_s >= REVERT_S:
            self.held_w = None
        if self.held_w is None:
            self.held_grid = None
        self.plant.command(self._carried_out_w())
        self.plant.advance(self.now_s + duration_s)
        return self.verdict

    def _carried_out_w(self):
        if "asleep" not in self.faults or self.held_w is None:
            self._asleep_until_s = self.now_s + 112
        elif self.now_s >= self._asleep_until_s:
            self.faults.remove("asleep")
        if "asleep" in self.faults:
            return 0.0
        if self.held_w is None or "ignoring" in self.faults:
            return -self.house_w if self.self_consumes else 0.0
        asked_w = self.held_grid.grid_w - self.house_w if self.held_grid else self.held_w
        return asked_w * self.share * (-1 if "reversed" in self.faults else 1)

    def _readings(self):
        now_s, faults = self.now_s, self.faults
        noise_w = self.plant.measured_w() - self.plant.power_w  # another draw than the battery's
        self._past.append((now_s, self.meter_w + noise_w, self.plant.measured_w()))
        if now_s - self._polled_s >= 1:
            self._polled_s = now_s
            if "silent" not in faults:
                battery_w = 1e6 if "wild power" in faults else self._earlier(self._late_s[1])[2]
                self._battery = Reading(battery_w, "", now_s)
                self._soc_pct = 0 if "zero charge" in faults else round(self.plant.soc_pct, 1)
        if now_s - self._metered_s >= self._meter_every_s and not faults & {"silent", "no meter"}:
            self._metered_s = now_s
            meter_w = 0.0 if "zero meter" in faults else self._earlier(self._late_s[0])[1]
            if "house meter" in faults:
                meter_w = self.kettle_w + self.other_w + noise_w
            if "frozen meter" in faults and self._meter.watts is not None:
                meter_w = self._meter.watts
            self._meter = Reading(-meter_w if "flipped meter" in faults else meter_w, "", now_s)
        refusal = "inverter: refuses" if "refusing" in faults and self._wanted() else ""
        wall_s = now_s if "1970" in faults else now_s + self.wall_offset_s
        plugs = [self._read_plug(), self._read_idle_plug()][: len(self.config.appliances)]
        solar = Reading(None, "solar: silent") if "no solar" in faults else Reading(self.solar_w)
        if self.solar_topic_w is not None:
            solar = Reading(self.solar_topic_w, "", now_s)
        return Readings(
            *(wall_s, now_s, plugs, self._battery, self._soc_pct, self._meter),
            write_error=refusal,
            solar=solar,
            solar_heard=self.solar_topic_w is not None,
            inhibit="would throttle solar" if "hands off" in faults else "",
            holds_meter=self.held_grid is not None,
            storage_error="state folder: full" if "full disk" in faults and self._wanted() else "",
        )

    def _read_idle_plug(self):
        """That of a second appliance, which never runs."""
        lost = self.faults & {"unplugged", "no broker", *SPOILT}
        return Reading(None, "toaster: offline") if lost else Reading(0.0, "", 0)

    def _wanted(self):
        return self.verdict is not None and self.verdict.command_w is not None

    def _read_plug(self):
        if "no broker" in self.faults:
            self._plug.interrupt()
            self._sent = None
            return Reading(None, "broker: connection lost")
        payload = b"%.1f" % self.kettle_w
        for fault, spoilt in SPOILT.items():
            if fault in self.faults:
                payload = spoilt
        if payload != self._sent and (payload in SPOILT.values() or "mute plug" not in self.faults):
            self._sent = payload
            self._plug.hear(TOPIC, payload, self.now_s)
        return self._plug.read(self.now_s)

    def _earlier(self, by_s):
        then = (each for each in reversed(self._past) if each[0] <= self.now_s - by_s)
        return next(then, self._past[0])
