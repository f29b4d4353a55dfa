"""The inverter that a profile describes."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress

from emu.clamp import clamp
from emu.config.devices import InverterConfig
from emu.devices.actuators import SolarLimit
from emu.devices.bounds import Bounds
from emu.devices.guarded import (
    AFTER_DARK,
    AT_AC_PORT,
    AT_BATTERY,
    NO_FEED_IN_LIMIT,
    NO_RATING,
    GuardedInverter,
)
from emu.devices.interfaces import (
    ActsOn,
    Description,
    DeviceError,
    InverterReading,
    OwnerLimits,
    Pace,
    Settings,
)
from emu.devices.link import Link, Refused
from emu.devices.owner_settings import overruled, restorable, to_save
from emu.devices.registers import RegisterMap, holds, known
from emu.devices.schema import Control, Profile, Step, names_in, registers_set_to
from emu.devices.solar import DAYLIGHT, shining
from emu.devices.steps import Targets, Writer
from emu.devices.takeover import check_takeover, keep_alive_s, unaccepted
from emu.devices.words import percent
from emu.rate_limit import RateLimit

LEAST_RATING_W = 500
RENEWALS_PER_REVERT = 6  # they are counted and not timed, so there is room for a slow link
# A flapping fault takes and releases again and again, which would wear out a mode in flash.
FLASH_TAKES = (48, 1800)  # at once, and the seconds between more


class VendorInverter(GuardedInverter):
    def __init__(self, link: Link, profile: Profile, config: InverterConfig, grid: bool) -> None:
        self._profile = profile
        self._registers = RegisterMap(link, profile, config)
        self._writer = Writer(link, profile, self._registers)
        readings = profile.readings
        powers = [*readings.battery_w, *readings.solar_w, *readings.dc_solar_w]
        self._polled = [*powers, *readings.soc_pct, *profile.signs.asleep]
        self._flash_takes = RateLimit(*FLASH_TAKES)
        # A flipped battery sign says nothing of the grid set point's.
        self._grid_wanted = config.use_grid_set_point and not config.flip_command
        control = profile.control_for(grid and self._grid_wanted)
        if not (config.accept_no_fallback or control.has_fallback):
            control = profile.control_for(False)
        self._wanted_control = control
        self._timer_failed = False
        self._set_w = 0.0  # the last set point
        self._pausing = False
        self._unrenewed_s = 0.0
        write_s = control.write_s if config.write_s is None else config.write_s
        super().__init__(link, config, Pace(write_s, control.keep_alive_s))
        if not isinstance(control.revert_s, str):
            self._keep_pace_with(self._revert_s(control))

    def describe(self) -> Description:
        control = self._control()
        revert_s, fallback = self._revert_s(control), control.fallback
        # A timer that fails is for `require_revert` to judge.
        lasting = fallback if not revert_s or control.timer == "unreliable" else ""
        if self._timer_failed or lasting:
            revert_s = None
        if revert_s and isinstance(control.revert_s, str):
            fallback = f"It drops the command after {revert_s:g} s, as set in the inverter."
        if self._timer_failed:
            fallback = "Its timer does not hold, so it keeps the last command until emu release."
        return Description(
            self._profile.name,
            revert_s,
            fallback,
            control.rating_w,
            (*self._profile.unconfirmed, *(f"It {text}." for text in self._unmet(advice=True))),
            control.acts_on,
            self._holds_grid(),
            self._throttling(control),
            self._profile.name,
            self._unfit(),
            unaccepted(self._config, lasting, control.set_point_in_ram),
        )

    def in_control(self) -> bool | None:
        condition = self._control_sign()
        return holds(condition, self._registers.read(condition))

    def overridden(self) -> bool:
        return self._writer.overridden(self._control().checked)

    def runs_itself(self, saved: Settings) -> bool:
        control = self._control()
        steps = [*control.take, *control.command, *control.hold]
        modes = {name for step in steps for name, to in step.parts if isinstance(to, int)}
        held = self._registers.held((self._control_sign().keys() or modes) & saved.keys())
        return not self.in_control() and held.items() <= saved.items()

    def owner_settings(self) -> dict[str, int]:
        return to_save(self._registers, self._control(), self.in_control())

    def restorable_settings(self) -> dict[str, int]:
        return restorable(self._registers, self._control(), self.in_control())

    def solar_limit(self) -> SolarLimit | None:
        from emu.devices.vendor_limit import Hybrid, VendorLimit

        def rewrite(even_released: bool) -> None:
            if self._taken:
                self._follow(renew=False)
            elif even_released:  # a limit that stayed would come back at the next take
                for write in self._writer.plan(self._control().take, self._targets()):
                    self._writer.write(write)
                self._release({})

        hybrid = Hybrid(
            self._registers,
            self._writer,
            lambda: self._config.ac_rating_w or self._read_ac_rating_w(),
            lambda: self._revert_s(self._control()) if self._control().has_fallback else None,
            rewrite,
        )
        curtail = self._profile.curtail
        return VendorLimit(self.link, curtail, hybrid) if curtail else None

    def _control(self) -> Control:
        """A mode for the grid set point is used only where the firmware has its registers."""
        control = self._wanted_control
        if control is self._profile.grid_control:
            names = [name for step in control.hold for name in step.names]
            if not self._registers.has(names):
                return self._profile.control_for(False)
        return control

    def _control_sign(self) -> dict[str, list[int]]:
        return self._profile.signs.in_control if self._control() is self._profile.control else {}

    def _acts_on(self) -> ActsOn:
        return self._control().acts_on

    def _throttles_solar(self) -> bool:
        return self._control().throttles_solar

    def _hides_limits(self) -> bool:
        control, limits = self._control(), self._profile.limits
        written = names_in([*control.take, *control.command, *control.hold])
        return not written.isdisjoint([*limits.max_charge_w, *limits.max_discharge_w])

    def _is_hybrid(self) -> bool:
        return self._profile.reads_solar and not self._profile.readings.dc_solar_w

    def _holds_grid(self) -> bool:
        return self._grid_wanted and bool(self._control().hold)

    def _takes_bounds(self) -> bool:
        hold = self._control().hold
        return all(registers_set_to(hold, bound) for bound in ("min_battery_w", "max_battery_w"))

    def _throttling(self, control: Control) -> str:
        if not self._profile.reads_solar:
            return control.throttling
        if control.throttles_solar:
            solar = (term.removeprefix("-") for term in self._profile.readings.solar_w)
            after_dark = AFTER_DARK if any(map(self._registers.applies, solar)) else ""
            return control.throttling or after_dark
        usual = AT_AC_PORT if control.acts_on is ActsOn.AC_PORT else AT_BATTERY
        sentences = [control.throttling or usual]
        if not (self._config.ac_rating_w or self._tells_rating()):
            sentences.append(NO_RATING)
        if not self._profile.limits.max_export_w:
            sentences.append(NO_FEED_IN_LIMIT)
        return " ".join(sentences)

    def _tells_rating(self) -> bool:
        """Only a register that may say "none" is asked for, as another could meet silence."""
        registers = [self._profile.registers.get(n) for n in self._profile.readings.ac_rating_w]
        if any(register and register.no_value for register in registers):
            return self._read_ac_rating_w() is not None
        return bool(registers)

    def _revert_s(self, control: Control) -> float | None:
        if control.timers:
            step_s = self._profile.registers[control.timers[0]].scale
            return step_s * (max(self._config.revert_s, control.min_revert_s, step_s) // step_s)
        if isinstance(control.revert_s, str):
            return self._total([control.revert_s]) or None
        return control.revert_s

    def _keep_pace_with(self, revert_s: float | None) -> None:
        due_s = min(self.pace.keep_alive_s, keep_alive_s(revert_s or math.inf))
        self.pace = self.pace._replace(keep_alive_s=due_s)

    def _total(self, terms: list[str]) -> float | None:
        return self._registers.total(terms, self._registers.read(terms))

    def _measure(self) -> InverterReading:
        self._pausing = False
        readings, asleep_sign = self._profile.readings, self._profile.signs.asleep
        control_sign = self._control_sign()
        values, total = self._registers.read((*self._polled, *control_sign)), self._registers.total
        battery_w, solar_w = total(readings.battery_w, values), total(readings.solar_w, values)
        soc_pct, asleep = percent(total(readings.soc_pct, values)), bool(holds(asleep_sign, values))
        if battery_w is None and soc_pct is not None and self._control().silent_when_asleep:
            battery_w, asleep = 0.0, True
        reading = InverterReading(battery_w, soc_pct, holds(control_sign, values), asleep, solar_w)
        if not readings.dc_solar_w:
            return reading
        dc_solar_w = total(readings.dc_solar_w, values)
        return reading._replace(dc_solar_w=dc_solar_w or 0.0)

    def _house_w(self) -> float | None:
        readings, offline = self._profile.readings, self._profile.signs.meter_offline
        values = self._registers.read([*readings.grid_w, *readings.battery_w, *offline])
        grid_w = self._registers.total(readings.grid_w, values)
        battery_w = self._registers.total(readings.battery_w, values)
        if grid_w is None or battery_w is None or holds(offline, values):
            return None
        return grid_w + battery_w if self._config.flip_reading else grid_w - battery_w

    def _read_dc_solar_w(self) -> float | None:
        terms = self._profile.readings.dc_solar_w or self._profile.readings.solar_w
        solar_w = self._total(terms)
        may_lack = all(self._profile.registers[t.removeprefix("-")].optional for t in terms)
        return 0.0 if solar_w is None and may_lack else solar_w

    def _read_charge_limit_w(self) -> float | None:
        return self._total(self._profile.readings.charge_limit_w)

    def _read_ac_rating_w(self) -> float | None:
        rating_w = self._total(self._profile.readings.ac_rating_w)
        # A figure in another unit would keep the battery from discharging in any sun.
        return rating_w if rating_w and rating_w >= LEAST_RATING_W else None

    def _read_limits(self) -> OwnerLimits:
        named: dict[str, list[str]] = dict(self._profile.limits)
        solar_only = named.pop("max_solar_export_w")
        if solar_only:
            self._has_dc_solar |= shining(self._read_dc_solar_w())
        if self._has_dc_solar:
            named["max_export_w"] = [*named["max_export_w"], *solar_only]
        values = self._registers.read(name for names in named.values() for name in names)
        found: dict[str, float | None] = {}
        for key, names in named.items():
            limits = [self._registers.value(name, values) for name in names]
            if key.endswith("_pct"):
                limits = [percent(limit) or None for limit in limits]  # 0 is one that was never set
            tightest = max if key == "reserve_pct" else min
            found[key] = tightest((max(n, 0) for n in limits if n is not None), default=None)
        return OwnerLimits(**found)

    def _unmet(self, advice: bool) -> Iterator[str]:
        for requirement in self._control().requires:
            if requirement.advice != advice:
                continue
            try:
                values = self._registers.read([*requirement.holds, *requirement.fails])
            except Refused as refusal:
                if refusal.no_such_register or advice:  # older firmware, without that feature
                    continue
                raise
            unmet = holds(known(requirement.holds, values), values) is False
            if unmet or holds(requirement.fails, values):
                yield requirement.otherwise

    def _unfit(self) -> str:
        with suppress(Refused):  # `take` will tell of that
            return next((f"It {problem}." for problem in self._unmet(advice=False)), "")
        return ""

    def _check_ready(self) -> None:
        control, place = self._control(), self.link.place
        if problem := next(self._unmet(advice=False), None):
            raise DeviceError(f"{place}: {problem}")
        blind = control.throttles_solar and not self._profile.reads_solar
        if blind and not self._config.allow_solar_throttling:
            raise DeviceError(f"{place}: has no solar_w in its profile, and {DAYLIGHT}")
        if not self._flash_takes.allows(self.link.lines.monotonic_s()):
            raise DeviceError(
                f"{place}: was taken so often that emu waits up to half an hour, to spare its "
                "flash memory. Look in the log for the fault that keeps releasing it"
            )

    def _targets(self, **targets: float) -> Targets:
        control = self._control()
        return Targets(
            reserve_pct=math.ceil(self._limits.reserve_pct or 0),
            ceiling_pct=self._limits.ceiling_pct or 100,
            revert_s=max(self._config.revert_s, control.min_revert_s),
            **targets,
        )

    def _take(self, set_point_w: float) -> None:
        control, targets = self._control(), self._targets(power_w=set_point_w)
        self._keep_pace_with(self._revert_s(control))
        self._set_w = set_point_w
        self._writer.forget()
        flash_writes = self._writer.flash_writes
        try:
            for write in self._writer.plan(control.take, targets):
                self._writer.write(write)
        finally:
            if self._writer.flash_writes > flash_writes:
                self._flash_takes.spend(self.link.lines.monotonic_s())
        if control.timer == "read_back":
            held = self._registers.read(control.timers)
            self._timer_failed = not all(
                0 < (held[name] or 0) <= self._registers.counts(name, targets.revert_s)
                for name in control.timers
            )
        check_takeover(self, self._config, self.in_control(), self._timer_failed)

    def _send(self, set_point_w: float, renew: bool) -> None:
        control = self._control()
        if control.rating_w:
            set_point_w = clamp(set_point_w, -control.rating_w, control.rating_w)
        self._pausing |= control.pause_on_turn and set_point_w * self._set_w < 0
        if self._pausing:
            set_point_w = 0.0
        # Where one register holds the power for both ways, the new power must never run the old
        # way, so a turn stops first. After a failed write the old way is unknown.
        turning = set_point_w * self._set_w < 0 or (set_point_w and not self._writer.knows_device)
        self._set_w = set_point_w
        if turning:
            stop = [step for step in control.command if step.when == "idle"]
            self._writer.write_changes(self._writer.plan(stop, self._targets()))
        self._write(control.command, self._targets(power_w=set_point_w), renew)

    def _hold(self, grid_w: float, bounds_w: Bounds, renew: bool) -> None:
        min_w, max_w = (clamp(bound_w, -1e6, 1e6) for bound_w in bounds_w)
        targets = self._targets(grid_w=grid_w, min_battery_w=min_w, max_battery_w=max_w)
        self._write(self._control().hold, targets, renew)

    def _write(self, steps: list[Step], targets: Targets, renew: bool) -> None:
        control, writer = self._control(), self._writer
        renew = renew and self._renewal_is_due()
        renewing = control.keep_alive if renew else []
        if renew and control.repeat:
            renewing = [*renewing, *steps]
        if not names_in(renewing) >= names_in(steps):
            writer.write_changes(writer.plan(steps, targets))
        for write in writer.plan(renewing, targets):
            writer.write(write)

    def _renewal_is_due(self) -> bool:
        """Following the sun calls `keep_alive` each second, which a watchdog does not need."""
        control = self._control()
        if control.set_point_in_ram:
            return True
        self._unrenewed_s += self.pace.keep_alive_s
        revert_s = self._revert_s(control) or math.inf
        if self._unrenewed_s < min(control.keep_alive_s, revert_s / RENEWALS_PER_REVERT):
            return False
        self._unrenewed_s = 0.0
        return True

    def _release(self, saved: dict[str, int]) -> None:
        """Either mode may be in force, whichever this process would use."""
        main, grid = self._profile.control_for(False), self._profile.grid_control
        steps = [*grid.release] if grid else []
        if self._may_be_changed(main, saved):
            steps = [*main.release, *steps]
        self._set_w, self._writer.pinned = 0.0, {}
        failures: list[DeviceError] = []
        for write in self._writer.plan(steps, self._targets(), saved):
            try:
                if not overruled(self._registers, main, write.step, saved):
                    self._writer.write(write)
            except DeviceError as failure:  # a later step may be the one that hands control back
                # Some refusals come garbled, so only a second silence means that it is away.
                failures.append(failure)
                if sum(not isinstance(each, Refused) for each in failures) > 1:
                    break
        self._writer.forget()
        if failures:
            raise failures[0]

    def _may_be_changed(self, control: Control, saved: Mapping[str, int]) -> bool:
        """Whether a release could have anything to undo. Where writes cost no wear, it is made."""
        if saved and (control.set_point_in_ram or self._writer.knows_device):
            return True
        sign = self._profile.signs.in_control
        if holds(sign, self._registers.read(sign)) is not False:
            return True
        names = saved.keys() & self._profile.registers.keys()
        return not self._registers.held(names).items() <= saved.items()
