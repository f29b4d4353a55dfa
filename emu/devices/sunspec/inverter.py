"""Any inverter with SunSpec model 704 or 124."""

from typing import NamedTuple

from emu.config.devices import InverterConfig
from emu.devices.interfaces import (
    Description,
    DeviceError,
    Inverter,
    InverterReading,
    Pace,
    Settings,
)
from emu.devices.link import Link
from emu.devices.sunspec.chain import scan
from emu.devices.sunspec.controls import CONTROLS, Control
from emu.devices.sunspec.sensors import Sensors
from emu.devices.takeover import check_takeover, keep_alive_s, raw_settings


class _Layout(NamedTuple):
    control: Control
    others: list[Control]
    sensors: Sensors
    hang_ups: int


class SunSpecInverter(Inverter):
    link: Link

    def __init__(self, link: Link, config: InverterConfig) -> None:
        super().__init__(link)
        self.pace = Pace(config.write_s or 0, keep_alive_s(config.revert_s))
        self._config = config
        self._unit = 1 if config.unit is None else config.unit
        self._scanned: _Layout | None = None
        self._power_w = 0.0  # the last command, with the device's sign
        self._timer_holds = True

    def describe(self) -> Description:
        control, _, sensors, _ = self._layout()
        reverts = self._timer_holds and control.model.read(control.timer) != [None]
        return Description(
            f"{control.model.device_name()}, through SunSpec model {control.model.id}",
            self._config.revert_s if reverts else None,
            f"It goes back to its own control after {self._config.revert_s} s."
            if reverts
            else "It has no revert timer, and keeps the last command until emu release.",
            sensors.rating_w(),
            control.unconfirmed + sensors.unconfirmed(),
        )

    def read(self) -> InverterReading:
        control, _, sensors, _ = self._layout()
        battery_w, asleep = sensors.power()
        if battery_w is not None and self._config.flip_reading:
            battery_w = -battery_w
        return InverterReading(battery_w, sensors.soc_pct(), control.in_control(), asleep)

    def in_control(self) -> bool:
        return self._layout().control.in_control()

    def owner_settings(self) -> dict[str, int]:
        return self._layout().control.owner_settings()

    def take(self) -> None:
        control = self._layout().control
        self._power_w = 0.0
        control.take(self._config.revert_s)
        (timer_s,) = control.model.read(control.timer)
        self._timer_holds = timer_s is not None and 0 < timer_s <= self._config.revert_s
        timer_failed = timer_s is not None and not self._timer_holds
        check_takeover(self, self._config, control.in_control(), timer_failed)

    def command(self, power_w: float) -> None:
        self._power_w = -power_w if self._config.flip_command else power_w
        self._layout().control.command(self._power_w)

    def keep_alive(self) -> None:
        # Devices differ in which write restarts the timer, so both are repeated.
        control = self._layout().control
        control.command(self._power_w, again=True)
        if self._timer_holds:
            control.model.write(control.timer, self._config.revert_s)

    def release(self, saved: Settings | None = None) -> None:
        saved = raw_settings(saved)
        layout = self._layout()
        self._power_w = 0.0
        for control in (layout.control, *layout.others):  # sunspec_model may have changed since
            if saved and saved.keys() & control.settings.keys():
                control.release(saved)
            elif control is layout.control or not saved:
                control.end_outside_control()

    def _layout(self) -> _Layout:
        """Scanned anew after each lost connection, as an update or a setting moves the models."""
        hang_ups = self.link.hang_ups
        if self._scanned is None or self._scanned.hang_ups != hang_ups:
            models = scan(self.link, self._unit)
            wanted = [self._config.sunspec_model] if self._config.sunspec_model else list(CONTROLS)
            controls = {id: kind(models[id]) for id, kind in CONTROLS.items() if id in models}
            chosen = next((controls.pop(id) for id in wanted if id in controls), None)
            if chosen is None:
                raise DeviceError(
                    f"{self.link.place}: unit {self._unit} has SunSpec models {sorted(models)}, "
                    f"but not {' or '.join(map(str, wanted))}, which commands a battery. "
                    "Check unit and sunspec_model, or use its maker's profile"
                )
            self._scanned = _Layout(chosen, list(controls.values()), Sensors(models), hang_ups)
        return self._scanned
