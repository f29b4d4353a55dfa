"""Decides whether the controller may have the battery. No I/O, and no clock of its own."""

import math
from collections.abc import Callable

from emu.config import Config
from emu.control.controller import Controller
from emu.control.limits import MAX_LAG_S
from emu.control.messages import Decision, Snapshot
from emu.control.strategy import Strategy
from emu.daemon.messages import Fault, Readings, Status, Timing, Verdict
from emu.daemon.plausibility import PlausibilityCheck
from emu.daemon.rate_limit import RateLimit
from emu.daemon.set_point_check import Finding, SetPointCheck
from emu.daemon.state import Mode, State

IDLE_S = 5  # without input, the battery idles this long before it is handed back
REFUSED_S = 5
RETRY_S = (15, 600)  # the first wait for an inverter that did not follow, and the longest
FORGIVE_S = 3600
WAKING_S = 150  # one inverter was reported to take 112 s to leave standby
TAKES = (20, 300)  # at once, and the seconds between more: taking control may write to flash

NOT_FOLLOWING = Fault(
    Status.NOT_FOLLOWING,
    "inverter: accepts commands but does not carry them out. "
    "Check that it is awake, allows outside control and has no tighter limits than the config",
)
ASLEEP = Fault(Status.NOT_FOLLOWING, "inverter: is asleep, and may take minutes to wake")
WRONG_SIGN = Fault(
    Status.WRONG_SIGN,
    "inverter: does, or reports, the opposite of its commands. "
    "Check its profile with emu doctor, then reload, restart or choose the mode protect",
)
UNSTEADY = Fault(Status.UNSTEADY, "control has changed hands too often, and waits a few minutes")


class Supervisor:
    def __init__(
        self,
        config: Config,
        make_strategy: Callable[[], Strategy],
        timing: Timing,
        mode: Mode = "protect",
        dry_run: bool = False,
    ) -> None:
        self.mode = mode
        self._dry_run = dry_run
        self._timing = timing
        self._rating_w = max(map(abs, config.battery.build().rated_bounds_w()))
        self._senses = PlausibilityCheck(config, timing)
        self._controller = Controller(config, make_strategy())
        # Observing has a controller of its own, so that the real one learns and counts nothing.
        self._observer = Controller(config, make_strategy())
        self._imagined_w = 0.0
        self._loss_wh = 0.0
        self._takes = RateLimit(*TAKES)
        self._obedience: SetPointCheck | None = None  # set while emu has the battery
        self._good_s = -math.inf  # when the readings were last good
        self._written_s = self._followed_s = -math.inf
        self._given_up = NOT_FOLLOWING
        self._retry_s = -math.inf  # of the last wait after giving up: its end, and its length
        self._wait_s = 0.0

    def set_mode(self, mode: Mode) -> None:
        """The owner's choice. Choosing to protect also asks for another try at once."""
        if mode != self.mode:
            self.pause()
        self.mode = mode
        if mode == "protect":
            self._retry_s = -math.inf

    def pause(self) -> None:
        """Say that steps have been missed, as after a stall."""
        self._controller.pause()
        self._observer.pause()

    def remember(self) -> dict[str, list[float]]:
        return self._controller.remember()

    def recall(self, memory: dict[str, list[float]]) -> None:
        self._controller.recall(memory)
        self._observer.recall(memory)
        self._loss_wh = self.remember()["loss_wh"][0]

    def take_over(self, other: "Supervisor") -> None:
        """Go on watching the commands that an earlier config's supervisor has under way."""
        self._senses.house, self._obedience = other._senses.house, other._obedience

    def step(self, now: Readings) -> Verdict:
        seen = self._senses.read(now)
        if isinstance(seen, Fault):
            return self._stand_by(now, seen)
        self._good_s = now.monotonic_s
        if self.mode == "protect" and not self._dry_run:
            return self._protect(now, seen)
        self._obedience = None
        if seen.soc_pct is not None:
            self._controller.set_soc(seen.soc_pct)
        fault = Fault(Status.NO_INVERTER, now.write_error) if now.write_error else None
        if self.mode == "off":
            return self._verdict(now, None, *fault or (Status.OFF, ""))
        decision = self._observer.step(seen._replace(battery_w=self._imagined_w))
        self._imagined_w = decision.battery_w or 0.0
        return self._verdict(now, None, *fault or (Status.OBSERVING, ""), decision)

    def _protect(self, now: Readings, seen: Snapshot) -> Verdict:
        now_s = now.monotonic_s
        if now_s < self._retry_s:
            return self._stand_by(now, self._given_up)
        decision = self._controller.step(seen)
        self._loss_wh = decision.loss_wh
        if decision.battery_w is None:
            self._obedience = None
            fault = Fault(Status.NO_INVERTER, now.write_error) if now.write_error else None
            return self._verdict(now, None, *fault or (Status.RESTING, ""), decision)
        if self._obedience is None:
            if not self._takes.spend(now_s):
                return self._stand_by(now, UNSTEADY)
            timing = self._timing
            answer_s = MAX_LAG_S + timing.write_s + timing.poll_s + timing.slack_s
            self._obedience = SetPointCheck(answer_s, self._rating_w)
            self._written_s = self._followed_s = now_s
        self._obedience.note_command(now_s, decision.battery_w, seen.battery_w)

        finding = self._obedience.judge(now.battery.heard_s, seen.battery_w, decision.soc_pct)
        if not now.write_error:
            self._written_s = now_s
        # By the readings' time, so that an inverter gone silent is not taken for one that refuses.
        if now.battery.heard_s - self._written_s > REFUSED_S + self._timing.slack_s:
            return self._give_up(now, Fault(Status.NOT_FOLLOWING, now.write_error))
        if finding is None:
            self._followed_s = now_s
            return self._verdict(now, decision.battery_w, Status.PROTECTING, "", decision)
        fault = ASLEEP if now.asleep else NOT_FOLLOWING
        if finding is Finding.INERT and self._may_be_waking(now):
            return self._verdict(now, decision.battery_w, *fault, decision)
        return self._give_up(now, WRONG_SIGN if finding is Finding.REVERSED else fault)

    def _may_be_waking(self, now: Readings) -> bool:
        """Not every inverter says that it sleeps, so a second try is patient with any idle one."""
        second_try = now.monotonic_s - self._retry_s < FORGIVE_S
        return (now.asleep or second_try) and now.monotonic_s - self._followed_s < WAKING_S

    def _give_up(self, now: Readings, fault: Fault) -> Verdict:
        again = now.monotonic_s - self._retry_s < FORGIVE_S
        self._wait_s = min(2 * self._wait_s, RETRY_S[1]) if again else RETRY_S[0]
        self._retry_s = math.inf if fault is WRONG_SIGN else now.monotonic_s + self._wait_s
        self._given_up = fault
        return self._stand_by(now, fault)

    def _stand_by(self, now: Readings, fault: Fault) -> Verdict:
        self.pause()
        if fault.status is Status.NO_INPUT and self.mode == "off":
            fault = Fault(Status.OFF, "")
        # Idling through a brief gap spares the inverter a release and a new start.
        brief = now.monotonic_s - self._good_s < IDLE_S + self._timing.slack_s
        if self._obedience and fault.status is Status.NO_INPUT and brief and self.mode == "protect":
            self._obedience.note_command(now.monotonic_s, 0.0, now.battery.watts or 0.0)
            return self._verdict(now, 0.0, *fault)
        self._obedience = None
        return self._verdict(now, None, *fault)

    def _verdict(
        self,
        now: Readings,
        command_w: float | None,
        status: Status,
        cause: str,
        decision: Decision | None = None,
    ) -> Verdict:
        senses = self._senses
        senses.house.note_command(now.monotonic_s, command_w)
        inverter_read = status is not Status.NO_INVERTER
        state = State(
            now.wall_s,
            self.mode,
            status,
            cause or ("" if status is Status.OFF else senses.meter_cause),
            self._dry_run,
            target_w=decision.target_w if decision else None,
            meter_w=now.meter.watts
            if now.meter and inverter_read and not senses.meter_cause
            else None,
            battery_w=now.battery.watts if inverter_read else None,
            command_w=decision.battery_w if decision else command_w,
            soc_pct=decision.soc_pct if decision else now.soc_pct if inverter_read else None,
            drift_pct=decision.drift_pct if decision and status is not Status.OBSERVING else None,
            loss_wh=self._loss_wh,
            decoy=decision.decoy if decision else False,
            belief=decision.belief if decision else (),
            appliance_w=tuple([reading.watts for reading in now.appliances]),
        )
        return Verdict(command_w, decision.wake_s if decision else math.inf, state)
