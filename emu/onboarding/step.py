"""The test step, which proves an inverter and its meter with small powers.

It idles, charges and discharges. Only once signs and scales have proved right at that power does it
use a larger one, to take the meter across zero. Then come the grid set point, the watchdog and the
release. The first proof that fails ends it.
"""

import math
import time
from collections.abc import Callable, Iterator

from emu.clamp import clamp
from emu.config import Config
from emu.control.bounds import PowerBounds
from emu.control.limits import Limits
from emu.daemon.folders import battery_name, label_folder, state_folder
from emu.daemon.handover.battery import BatteryFile
from emu.daemon.handover.control import Handover
from emu.daemon.handover.lock import InverterLock
from emu.daemon.store import prepare
from emu.devices.interfaces import Inverter, Settings
from emu.devices.takeover import check_consent
from emu.errors import EmuError, typed
from emu.onboarding.checks import step as checks
from emu.onboarding.checks.finding import Finding
from emu.onboarding.checks.step import Move, Seen, close_to
from emu.onboarding.doctor import ReadPower
from emu.onboarding.step_rig import ANSWER_S, HOLD_S, METER_S, StepRig
from emu.supervision.owner_limits import tightened

STEP_W = 300
LEAST_STEP_W = 100  # a smaller one would be lost in the noise
LARGEST_W = 1500  # to take the meter across zero
IDLE_W, IDLE_SHARE = 100, 0.05  # at an AC port the battery makes up a share of the solar power
TRIES = 2  # since an appliance may switch meanwhile
SOLAR_S = 20  # for a throttled array to find its best power again
SETTINGS_S = 10  # some devices are slow to show what was written
RESUME_S = 120  # a Kostal idles until its timeout is up
LONGEST_REVERT_S, LATE_REVERT_S = 300, 15
LONGEST_STEP_S = 600

_CHECK = "Check that it is awake and allows remote control, and that nothing else commands it."


class InverterProof:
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
        self._readers = read_meter, read_solar
        self._sleep = sleep
        self._monotonic = monotonic
        self._held: list[Seen] = []  # the readings at the end of each command
        self._proven: list[Move] = []

    def run(self, report: Callable[[Finding], None]) -> None:
        inverter, inverter_config = self._inverter, self._config.required_inverter()
        with InverterLock(inverter_config) as lock:
            check_consent(inverter)
            if reason := inverter.read().inhibit:
                raise EmuError(f"Not made now: {reason.rstrip('.')}.")
            metered = self._config.meter is not None
            limits = tightened(Limits.of(self._config), inverter.owner_limits(), metered)
            self._config = config = limits.applied_to(self._config)
            folder = state_folder(config, inverter_config)
            file = BatteryFile(folder, config)
            self._handover = handover = Handover(inverter, file, lock.confirm)
            self._rig = rig = StepRig(
                config, inverter, handover, self._readers, self._sleep, self._monotonic
            )
            before = rig.look()
            self._step_w(before)  # so that a refusal comes before any write
            prepare(folder)
            label_folder(folder, config, battery_name(inverter_config))
            handover.owes_release = file.load()
            try:
                handover.finish()  # of an earlier crash, whose settings are not the owner's
                settings = inverter.restorable_settings()
                for finding in self._prove(before):
                    report(finding)
                    if finding.verdict == "FAIL":
                        break
            except EmuError:
                self._release()
                report(Finding("ok", "release", "The battery has been handed back.").public())
                raise
            finally:
                self._release()
            last_w, rig.command_w = rig.command_w, None
            report(self._judge_release(settings, before, last_w))
            least = min(self._held, key=lambda seen: seen.sun_w or 0)
            recovered = checks.sun_fell(before, least) and rig.until(
                lambda now: not checks.sun_fell(before, now), SOLAR_S
            )
            for finding in checks.judge_sun(config, before, least, bool(recovered)):
                report(finding)

    def _release(self) -> None:
        try:
            self._handover.finish()
        except EmuError as error:
            raise EmuError(
                f"The battery could not be handed back ({error}). "
                f"Once it answers, run: emu release {typed(self._config.path)}"
            ) from error

    def _prove(self, before: Seen) -> Iterator[Finding]:
        step_w = self._step_w(self._idle(before))
        yield Finding("note", "step", f"Charging at {step_w:.0f} W, and then discharging.")
        charge = self._there_and_back(step_w)
        if charge.still:
            raise EmuError(f"The battery did not follow within {ANSWER_S} s. {_CHECK}")
        yield from checks.judge_charge(charge)
        yield checks.judge_delay(self._config, self._proven)
        powers_w = [step_w]
        least_w = self._inverter.read().min_battery_w
        if (least_w or -step_w) > -step_w or checks.sun_fell(before, self._held[-1]):
            text = "The sun leaves it no room to discharge. Test again in less sun."
            yield Finding("warn", "discharge", text).public()
        else:
            yield checks.judge_discharge(self._there_and_back(-step_w))
            powers_w.append(-step_w)
            for _ in range(TRIES):
                if crossing_w := self._crossing_w():
                    text = f"Taking the meter across zero, with {crossing_w:+.0f} W."
                    yield Finding("note", "step", text)
                    yield from checks.judge_crossing(self._there_and_back(crossing_w))
        if charge.meter_w is not None:
            yield checks.judge_sides(self._proven)
            yield from self._prove_grid_set_point()
        # Nothing is watched in the silence, so it goes the way that has no limit, if there is one.
        owner = self._config.limits
        only_import_limited = owner.import_cap_w < math.inf == owner.battery_export_cap_w
        if only_import_limited or close_to(before.battery_w, step_w):
            powers_w.reverse()
        yield from self._prove_watchdog(powers_w[0])

    def _idle(self, start: Seen) -> Seen:
        def idles(now: Seen) -> bool:
            return abs(now.battery_w) <= max(IDLE_W, IDLE_SHARE * (now.solar_w or 0))

        self._rig.command(0.0, start)
        idle = self._rig.settle(idles, ANSWER_S)
        if not idles(idle):
            raise EmuError(f"Told to idle, the battery did not within {ANSWER_S} s. {_CHECK}")
        if idle.meter_w is not None and abs(idle.battery_w - start.battery_w) > IDLE_W / 2:
            idle = self._rig.settle(lambda _: False, METER_S)  # a late meter has that yet to show
        self._held.append(idle)
        return idle

    def _there_and_back(self, power_w: float) -> Move:
        """From idle to this power and back. Returns the move that tells most, as one from idle."""
        moves: list[Move] = []
        for _ in range(TRIES):
            for command_w in (power_w, 0.0):
                move = self._rig.move(self._held[-1], command_w)
                self._held.append(move.end)
                if not (move.followed or command_w):
                    raise EmuError(f"Told to idle again, the battery did not. {_CHECK}")
                if not move.followed:
                    return move
                moves.append(move if command_w else move.reversed())
            if agreeing := [move for move in moves if move.metered]:
                self._proven += agreeing
                return agreeing[0]
            if moves[-1].repeats(moves[-2]):
                break
        return sorted(moves, key=lambda move: move.meter_w or 0)[len(moves) // 2]

    def _crossing_w(self) -> float:
        """What takes the meter to the side not yet seen, or 0 if nothing is needed or safe."""
        idle, sides = self._held[-1], checks.sides_seen(self._proven)
        if idle.meter_w is None or len(sides) == 2:
            return 0
        side = 1 if sides == {-1} else -1
        min_w, max_w = self._bounds_w(idle)
        power_w = round(clamp(side * STEP_W - idle.meter_w, min_w, max_w))
        return power_w if side * (idle.meter_w + power_w) >= STEP_W / 2 else 0

    def _prove_grid_set_point(self) -> Iterator[Finding]:
        if not self._inverter.describe().grid_set_point:
            return
        untried = Finding("warn", "grid", checks.GRID_UNTRIED).public()
        idle = now = self._held[-1]
        # With a wrong sign, the battery would go to twice the power of the house.
        if idle.meter_w is None or abs(idle.meter_w) > LARGEST_W / 2:
            yield untried
            return
        powers_w = [move.asked_w for move in self._proven]
        for power_w in (max(powers_w), min(powers_w)):
            target_w = idle.meter_w + power_w

            def on_target(seen: Seen, target_w: float = target_w) -> bool:
                return seen.meter_w is not None and abs(seen.meter_w - target_w) <= IDLE_W

            self._rig.command(power_w, now, target_w, self._bounds_w(idle))
            now = self._rig.settle(on_target, ANSWER_S)
            if not self._handover.holds_meter:
                yield untried
                return
            if not on_target(now):
                yield checks.missed_target(target_w, now)
                return
        yield Finding("ok", "grid", "Given a target for the meter, it held it.").public()

    def _prove_watchdog(self, power_w: float) -> Iterator[Finding]:
        rig, revert_s = self._rig, self._inverter.describe().revert_s
        self._hold(power_w)
        if not revert_s or revert_s > LONGEST_REVERT_S:
            yield Finding("warn", "revert", "There is no timer short enough to wait for.").public()
            return
        text = f"Falling silent. It should stop in {revert_s:g} s."
        yield Finding("note", "revert", text).public()
        delay_s = max(move.battery_s or 0 for move in self._proven)
        for late_s in (HOLD_S, LATE_REVERT_S + HOLD_S):  # the first look may restart its timer
            silent_s = math.ceil(revert_s + delay_s + late_s)
            after = rig.fall_silent(silent_s)
            if dropped := not close_to(after.battery_w, power_w):
                break
        yield checks.judge_watchdog(dropped, after, silent_s)
        self._hold(power_w)  # so that it is the release that has to end it

    def _hold(self, power_w: float) -> None:
        rig = self._rig
        rig.command(power_w, rig.look())
        if not rig.until(lambda now: close_to(now.battery_w, power_w), ANSWER_S):
            raise EmuError(f"The battery did not follow again within {ANSWER_S} s. {_CHECK}")

    def _judge_release(self, settings: Settings, before: Seen, last_w: float | None) -> Finding:
        def changed() -> dict[str, tuple[object, object]]:
            now = self._inverter.restorable_settings()
            return {
                key: (was, now.get(key)) for key, was in settings.items() if now.get(key) != was
            }

        def on_its_own(now: Seen) -> bool:
            """It holds the meter at zero, or neither keeps the command nor has stopped working."""
            if now.meter_w is not None and abs(now.meter_w) <= IDLE_W:
                return True
            kept = last_w and close_to(now.battery_w, last_w)
            stopped = abs(now.battery_w) <= IDLE_W / 2 and abs(before.battery_w) > IDLE_W
            return not (kept or stopped) or close_to(now.battery_w, before.battery_w)

        self._rig.until(lambda _: not changed(), SETTINGS_S)
        free = self._rig.until(on_its_own, RESUME_S)
        return checks.judge_release(len(settings), changed(), bool(free))

    def _bounds_w(self, now: Seen) -> tuple[float, float]:
        config, owner = self._config, self._config.limits
        if now.soc_pct is None and (owner.reserve_pct or owner.ceiling_pct < 100):
            raise EmuError("The inverter gives no charge, so a step might cross [limits].")
        soc_pct = config.battery.initial_soc_pct if now.soc_pct is None else now.soc_pct
        house_w = None if now.meter_w is None else now.meter_w - now.battery_w
        bounds, soc = PowerBounds(config.battery.build(), Limits.of(config)), (soc_pct, soc_pct)
        bounds.plan(soc, LONGEST_STEP_S, (0, 0))
        min_w, max_w = bounds.bounds_w(soc, house_w)
        return max(min_w, -LARGEST_W), min(max_w, LARGEST_W)

    def _step_w(self, now: Seen) -> float:
        """What is allowed in both directions, since the sign is what is in doubt."""
        min_w, max_w = self._bounds_w(now)
        step_w = math.floor(min(STEP_W, -min_w, max_w))
        if step_w < LEAST_STEP_W:
            raise EmuError(
                f"The limits now allow {max_w:.0f} W of charge and {abs(min_w):.0f} W of "
                f"discharge, and the test needs {LEAST_STEP_W} W of each. Try again at a middling "
                "charge and, if import or export is limited, with a meter and a modest load."
            )
        return step_w
