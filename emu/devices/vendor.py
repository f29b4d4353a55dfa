"""The inverter and the meter that a profile describes."""

from collections.abc import Iterator, Mapping

from emu.config.devices import InverterConfig, MeterConfig
from emu.devices.interfaces import (
    Description,
    DeviceError,
    Inverter,
    InverterReading,
    Meter,
    Pace,
    Settings,
)
from emu.devices.link import Link, Refused
from emu.devices.profile import Profile, Step
from emu.devices.registers import Registers, holds
from emu.devices.takeover import check_takeover, keep_alive_s, raw_settings
from emu.devices.words import check_number, percent


class VendorMeter(Meter):
    def __init__(self, link: Link, profile: Profile, config: MeterConfig) -> None:
        super().__init__(link)
        self._profile = profile
        self._registers = Registers(link, profile, config)
        self._sign = -1 if config.flip_reading else 1

    def describe(self) -> str:
        return self._profile.name

    def read(self) -> float | None:
        terms, offline = self._profile.readings.grid_w, self._profile.signs.meter_offline
        values = self._registers.read([*terms, *offline])
        power_w = self._registers.total(terms, values)
        return None if power_w is None or holds(offline, values) else self._sign * power_w


class VendorInverter(Inverter):
    def __init__(self, link: Link, profile: Profile, config: InverterConfig) -> None:
        super().__init__(link)
        assert profile.control
        self._profile, self._control, self._config = profile, profile.control, config
        self._registers = Registers(link, profile, config)
        self._timers = {step.set for step in self._control.take if step.to == "revert_s"}
        self._revert_s = config.revert_s if self._timers else self._control.revert_s
        self._timer_failed = False
        due_s = self._control.keep_alive_s
        self.pace = Pace(
            self._control.write_s if config.write_s is None else config.write_s,
            min(due_s, keep_alive_s(self._revert_s)) if self._revert_s else due_s,
        )
        self._power_w = 0.0  # the last command
        self._held: dict[str, int] = {}  # what the device is known to hold
        self._hang_ups = link.hang_ups

    def describe(self) -> Description:
        return Description(
            self._profile.name,
            None if self._timer_failed else self._revert_s,
            self._control.fallback,
            self._control.rating_w,
            tuple(self._profile.unconfirmed),
        )

    def read(self) -> InverterReading:
        readings, signs = self._profile.readings, self._profile.signs
        values = self._registers.read(
            [*readings.battery_w, *readings.soc_pct, *signs.in_control, *signs.asleep]
        )
        battery_w = self._registers.total(readings.battery_w, values)
        if battery_w is not None and self._config.flip_reading:
            battery_w = -battery_w
        return InverterReading(
            battery_w,
            percent(self._registers.total(readings.soc_pct, values)),
            holds(signs.in_control, values),
            bool(holds(signs.asleep, values)),
        )

    def in_control(self) -> bool | None:
        condition = self._profile.signs.in_control
        return holds(condition, self._registers.read(condition))

    def owner_settings(self) -> dict[str, int]:
        steps = [step for step in self._control.release if step.to == "saved"]
        held = self._registers.read(step.set for step in steps)
        settings = {name: int(value) for name, value in held.items() if value is not None}
        if self.in_control():  # then these are an earlier controller's, not the owner's
            settings |= {step.set: step.default for step in steps if step.default is not None}
        return settings

    def take(self) -> None:
        self._check_requirements()
        self._power_w = 0.0
        self._held.clear()
        for name, raw in self._writes(self._control.take, 0.0):
            self._write(name, raw)
        self._timer_failed = not all(
            held and held <= self._registers.counts(name, self._config.revert_s)
            for name, held in self._registers.read(self._timers).items()
        )
        check_takeover(self, self._config, self.in_control(), self._timer_failed)

    def command(self, power_w: float) -> None:
        check_number(power_w)
        if self._config.flip_command:
            power_w = -power_w
        if rating_w := self._control.rating_w:
            power_w = min(max(power_w, -rating_w), rating_w)
        self._send(power_w)

    def keep_alive(self) -> None:
        repeated = {step.set for step in self._control.keep_alive}
        if not repeated >= {step.set for step in self._control.command}:
            self._send(self._power_w)  # which writes only if the command may have been lost
        for name, raw in self._writes(self._control.keep_alive, self._power_w):
            self._write(name, raw)

    def release(self, saved: Settings | None = None) -> None:
        saved = raw_settings(saved)
        self._power_w = 0.0
        if not saved and self.in_control() is False:
            return
        refusals = []
        for name, raw in self._writes(self._control.release, 0.0, saved):
            try:
                self._write(name, raw)
            except Refused as refusal:  # a later step may be the one that hands control back
                refusals.append(refusal)
        self._held.clear()
        if refusals:
            raise refusals[0]

    def _send(self, power_w: float) -> None:
        if self._hang_ups != self.link.hang_ups:
            self._hang_ups = self.link.hang_ups
            self._held.clear()
        steps = self._control.command
        # Where one register holds the power for both ways, the new power must never run the old
        # way, so a turn stops first. After a failed write the old way is unknown.
        turning = power_w * self._power_w < 0 or (power_w != 0 and not self._held)
        stop = [step for step in steps if step.when == "idle"] if turning else []
        self._power_w = power_w
        for name, raw in (*self._writes(stop, 0.0), *self._writes(steps, power_w)):
            if self._held.get(name) != raw:
                self._write(name, raw)

    def _writes(
        self, steps: list[Step], power_w: float, saved: Mapping[str, int] | None = None
    ) -> Iterator[tuple[str, int]]:
        way = "charging" if power_w > 0 else "discharging" if power_w < 0 else "idle"
        steps = [step for step in steps if step.when in (None, way)]
        loads = self._registers.read(step.plus for step in steps if step.plus)
        for step in steps:
            if isinstance(step.to, int):
                yield step.set, step.to
            elif step.to == "saved":
                if (raw := (saved or {}).get(step.set, step.default)) is not None:
                    yield step.set, raw
            elif step.to == "revert_s":
                yield step.set, self._registers.counts(step.set, self._config.revert_s)
            else:
                value_w = step.share * (power_w if step.to == "power_w" else abs(power_w))
                load_w = self._registers.total([step.plus], loads) if step.plus else 0
                if load_w is None:
                    raise DeviceError(f"{self.link.place}: gives no reading of {step.plus}")
                # Rounded before the load is added, so that it is the battery's part that shrinks.
                scale = self._profile.registers[step.set].scale
                value_w = scale * self._registers.counts(step.set, value_w)
                yield step.set, self._registers.counts(step.set, value_w + load_w)

    def _write(self, name: str, raw: int) -> None:
        try:
            spared = (
                self._profile.registers[name].flash and self._registers.read([name])[name] == raw
            )
            if not spared:
                self._registers.write(name, raw)
        except DeviceError:
            self._held.clear()
            raise
        self._held[name] = raw

    def _check_requirements(self) -> None:
        for requirement in self._control.requires:
            try:
                values = self._registers.read(requirement.holds)
            except Refused as refusal:
                if refusal.no_such_register:  # older firmware, without that feature
                    continue
                raise
            if holds(requirement.holds, values) is False:
                raise DeviceError(f"{self.link.place}: {requirement.otherwise}")
