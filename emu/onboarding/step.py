"""A small test step, which measures signs, delay, the watchdog and what solar power does."""

import math
import time
from collections.abc import Callable, Iterator
from statistics import median

from emu.config import Config
from emu.control.limits import MAX_LAG_S, Limits
from emu.control.messages import Snapshot
from emu.daemon.handover import Handover
from emu.daemon.lock import InverterLock
from emu.daemon.owner_limits import tightened
from emu.daemon.store import SettingsFile, prepare, state_folder
from emu.devices.interfaces import Inverter
from emu.devices.takeover import check_consent
from emu.errors import EmuError, typed
from emu.onboarding.checks.finding import Finding
from emu.onboarding.checks.step import MISPLACED, Seen, judge_delay, judge_sign, judge_sun, sun_fell
from emu.onboarding.doctor import ReadPower

STEP_W = 300
LEAST_STEP_W = 100  # a smaller one would be lost in the noise
IDLE_W = 50
POLL_S = 0.1
ANSWER_S = 30
METER_S = 15
SOLAR_S = 20  # for a throttled array to find its best power again
LONGEST_REVERT_S = 120
LONGEST_STEP_S = 300

_CHECK = "Check that it is awake and allows remote control, and that nothing else commands it."


class StepTest:
    """`sleep` may raise to end the test early. The battery is handed back however it ends."""

    def __init__(
        self,
        config: Config,
        inverter: Inverter,
        read_meter: ReadPower | None,
        read_solar: ReadPower | None = None,
        sleep: Callable[[float], None] = time.sleep,
        monotonic: Callable[[], float] = time.monotonic,
    ) -> None:
        self._config = config
        self._inverter = inverter
        self._read_meter = read_meter
        self._read_solar = read_solar
        self._sleep = sleep
        self._monotonic = monotonic
        self._command_w: float | None = None  # None: left alone, but not released
        self._due_s = math.inf
        self._held: list[Seen] = []  # the readings at the end of each command

    def run(self, report: Callable[[Finding], None]) -> None:
        inverter_config = self._config.required_inverter()
        with InverterLock(inverter_config) as lock:
            self._refuse_risks()
            self._config = tightened(self._config, self._inverter.owner_limits())
            before = self._look()
            self._step_w(before)  # so that a refusal comes before any write
            folder = state_folder(self._config, inverter_config)
            prepare(folder)
            file = SettingsFile(folder, inverter_config)
            handover = Handover(self._inverter, file, lock.confirm)
            handover.owes_release = file.load()
            try:
                for finding in self._measure(handover):
                    report(finding)
            finally:
                try:
                    handover.finish()
                except EmuError as error:
                    raise EmuError(
                        f"The battery could not be handed back ({error}). "
                        f"Once it answers, run: emu release {typed(self._config.path)}"
                    ) from error
                report(Finding("ok", "release", "The battery has been handed back.").public())
            self._command_w, least = None, min(self._held, key=lambda seen: seen.sun_w or 0)
            recovered = sun_fell(before, least) and self._until(
                handover, lambda now: not sun_fell(before, now), SOLAR_S, watch_grid=False
            )
            for finding in judge_sun(self._config, before, least, bool(recovered)):
                report(finding)

    def _refuse_risks(self) -> None:
        if reason := self._inverter.read().hands_off:
            raise EmuError(f"Not made now: {reason.rstrip('.')}.")
        check_consent(self._inverter)

    def _measure(self, handover: Handover) -> Iterator[Finding]:
        self._command_w = 0.0
        if not self._until(handover, lambda now: abs(now.battery_w) <= IDLE_W, ANSWER_S):
            raise EmuError(f"Told to idle, the battery did not within {ANSWER_S} s. {_CHECK}")
        idle = self._settled(handover)
        self._held.append(idle)
        self._command_w = step_w = self._step_w(idle)
        yield Finding("note", "step", f"Charging at {step_w:.0f} W.")

        self._until(handover, lambda _: handover.written_w == step_w, ANSWER_S)
        sent_s = self._monotonic()
        moved = self._until(handover, lambda now: abs(now.battery_w) >= 0.5 * step_w, ANSWER_S)
        if not moved:
            raise EmuError(f"The battery did not follow within {ANSWER_S} s. {_CHECK}")
        yield judge_delay(self._config, self._monotonic() - sent_s)

        changes: list[float] = []  # of the meter, in steps

        def meter_way(now: Seen) -> int:
            if now.supply_w is None or idle.supply_w is None:
                return 0
            changes.append((now.supply_w - idle.supply_w) / step_w)
            # A larger change is some appliance's.
            return round(changes[-1]) if abs(round(changes[-1])) == 1 else 0

        shown = self._until(handover, meter_way, METER_S) if self._read_meter else None
        self._held.append(shown or self._look())
        sign = judge_sign(1 if moved.battery_w > 0 else -1, meter_way(shown) if shown else 0)
        yield sign
        if not shown and changes and abs(median(changes)) < 0.25:
            yield MISPLACED
        if sign.verdict != "FAIL":
            yield from (finding.public() for finding in self._time_revert(handover, step_w))

    def _settled(self, handover: Handover) -> Seen:
        """The readings once a slow meter has caught up with the battery."""
        meter = self._config.meter
        wait_s = (METER_S if meter.source else 2) if meter and self._read_meter else 0
        self._until(handover, lambda _: False, wait_s)
        return self._look()

    def _time_revert(self, handover: Handover, step_w: float) -> Iterator[Finding]:
        about = self._inverter.describe()
        if not about.revert_s or about.revert_s > LONGEST_REVERT_S:
            yield Finding("warn", "revert", "There is no timer short enough to wait for.")
            return
        yield Finding("note", "revert", f"Falling silent. It should stop in {about.revert_s:g} s.")
        refreshed_s = self._due_s
        self._until(handover, lambda _: self._due_s > refreshed_s, about.revert_s)
        self._command_w, silent_s = None, self._monotonic()

        def stopped(now: Seen) -> bool:
            return abs(now.battery_w - step_w) > 0.6 * step_w

        if self._until(handover, stopped, about.revert_s + MAX_LAG_S):
            waited_s = self._monotonic() - silent_s
            yield Finding("ok", "revert", f"It dropped the command after {waited_s:.0f} s.")
        elif self._look().in_control is False:
            text = "It says that it let go, but charges as before. Check in the maker's app why."
            yield Finding("warn", "revert", text)
        else:
            yield Finding(
                "FAIL",
                "revert",
                f"It was still charging after {about.revert_s + MAX_LAG_S:g} s. If emu's computer "
                "or network fails, the battery will keep its last command.",
            )

    def _until(
        self,
        handover: Handover,
        condition: Callable[[Seen], object],
        timeout_s: float,
        watch_grid: bool = True,
    ) -> Seen | None:
        """Keep to the command and watch, until the condition holds or the time is up."""
        end_s = self._monotonic() + timeout_s
        while True:
            if self._command_w is not None:
                self._due_s = handover.pursue(self._command_w, self._monotonic())
            now = self._look()
            if condition(now):
                return now
            if watch_grid and self._command_w != 0:
                self._check_grid(now)
            if self._monotonic() >= end_s:
                return None
            self._sleep(POLL_S)

    def _look(self) -> Seen:
        reading = self._inverter.read()
        if reading.battery_w is None:
            raise EmuError("The inverter has stopped giving its battery's power.")
        meter_w = self._read_meter() if self._read_meter else None
        solar_w = self._read_solar() if self._read_solar else reading.solar_w
        return Seen(reading.battery_w, meter_w, solar_w, reading.soc_pct, reading.in_control)

    def _step_w(self, now: Seen) -> float:
        """What is allowed in both directions, since the sign is what is in doubt."""
        config, owner = self._config, self._config.limits
        if now.soc_pct is None and (owner.reserve_pct or owner.ceiling_pct < 100):
            raise EmuError("The inverter gives no charge, so a step might cross [limits].")
        soc_pct = config.battery.initial_soc_pct if now.soc_pct is None else now.soc_pct
        house_w = None if now.meter_w is None else now.meter_w - now.battery_w
        snapshot = Snapshot(0, 0, (), now.battery_w, house_w, now.soc_pct)
        limits = Limits(config.battery.build(), owner)
        limits.plan(soc_pct, snapshot, LONGEST_STEP_S, (0, 0))
        min_w, max_w = limits.bounds_w(soc_pct, snapshot)
        step_w = math.floor(min(STEP_W, -min_w, max_w))
        if step_w < LEAST_STEP_W:
            raise EmuError(
                f"The limits now allow {max_w:.0f} W of charge and {abs(min_w):.0f} W of "
                f"discharge, and the test needs {LEAST_STEP_W} W of each. Try again at a middling "
                "charge and, if import or export is limited, with a meter and a modest load."
            )
        return step_w

    def _check_grid(self, now: Seen) -> None:
        owner = self._config.limits
        # Solar power may be exported where the battery's may not.
        least_w = -owner.battery_export_cap_w - IDLE_W if now.battery_w < -IDLE_W else -math.inf
        most_w = owner.import_cap_w + IDLE_W
        if owner.needs_meter and (now.meter_w is None or not least_w <= now.meter_w <= most_w):
            raise EmuError("Stopped, as the meter no longer shows room within [limits].")
