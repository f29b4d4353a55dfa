"""Any inverter with SunSpec model 704 or 124."""

from typing import NamedTuple

from emu.config.devices import InverterConfig
from emu.devices.actuators import SolarLimit
from emu.devices.guarded import AT_AC_PORT, AT_BATTERY, NO_FEED_IN_LIMIT, GuardedInverter
from emu.devices.interfaces import (
    ActsOn,
    Description,
    DeviceError,
    InverterReading,
    OwnerLimits,
    Pace,
    Settings,
)
from emu.devices.link import Link
from emu.devices.sunspec.chain import scan
from emu.devices.sunspec.controls import CONTROLS, Control
from emu.devices.sunspec.sensors import Sensors
from emu.devices.takeover import check_takeover, keep_alive_s, unaccepted

NO_TIMER = "It has no revert timer, and keeps the last command until emu release."
NO_SOLAR_SHOWN = (
    "It tells of no solar inputs. If panels are wired to it all the same, their power would "
    "count as the battery's, and be throttled."
)
NO_CURTAILING = "under model 704 it stores the sun that a limit holds back. It needs model 124"


class _Layout(NamedTuple):
    control: Control
    others: list[Control]
    sensors: Sensors
    hang_ups: int


class SunSpecInverter(GuardedInverter):
    def __init__(self, link: Link, config: InverterConfig) -> None:
        super().__init__(link, config, Pace(config.write_s or 0, keep_alive_s(config.revert_s)))
        self._unit = 1 if config.unit is None else config.unit
        self._scanned: _Layout | None = None
        self._timer_holds = True

    def describe(self) -> Description:
        control, _, sensors, _ = self._layout()
        has_timer = control.model.read(control.timer) != [None]
        reverts = self._timer_holds and has_timer
        notes = [
            note
            for maker, notes in control.unconfirmed.items()
            for note in notes
            if control.maker.startswith(maker)
        ]
        throttling = ""
        if sensors.reads_solar:
            throttling = AT_AC_PORT if control.acts_on is ActsOn.AC_PORT else AT_BATTERY
            throttling += f" {NO_FEED_IN_LIMIT}"
        else:
            notes.append(NO_SOLAR_SHOWN)
        through = f", through SunSpec model {control.model.id}"
        return Description(
            control.model.device_name() + through,
            self._config.revert_s if reverts else None,
            f"It goes back to its own control after {self._config.revert_s} s."
            if reverts
            else NO_TIMER,
            sensors.rating_w(),
            (*notes, *sensors.unconfirmed()),
            control.acts_on,
            throttling=throttling,
            model=control.model.device_model() + through,
            unaccepted=unaccepted(self._config, "" if has_timer else NO_TIMER, in_ram=True),
        )

    def in_control(self) -> bool:
        return self._layout().control.in_control()

    def runs_itself(self, saved: Settings) -> bool:
        held = self.owner_settings().get("StorCtl_Mod")
        return not self.in_control() and held == saved.get("StorCtl_Mod")

    def owner_settings(self) -> dict[str, int]:
        return self._layout().control.owner_settings()

    def solar_limit(self) -> SolarLimit:
        from emu.devices.sunspec.solar_limit import HybridLimit

        def unfit() -> str:
            control, _, sensors, _ = self._layout()
            if not sensors.reads_solar:
                return "the battery's inverter has no panels. Name theirs in [solar.limit]"
            return NO_CURTAILING if control.acts_on is ActsOn.AC_PORT else ""

        return HybridLimit(self.link, self._unit, self._config.revert_s, unfit)

    def _acts_on(self) -> ActsOn:
        """With no solar behind it, the AC port is as good as the battery."""
        control, _, sensors, _ = self._layout()
        return control.acts_on if sensors.reads_solar else ActsOn.BATTERY

    def _measure(self) -> InverterReading:
        control, _, sensors, _ = self._layout()
        battery_w, asleep, solar_w = sensors.measure()
        return InverterReading(battery_w, sensors.soc_pct(), control.in_control(), asleep, solar_w)

    def _read_dc_solar_w(self) -> float | None:
        return self._layout().sensors.solar_w()

    def _read_ac_rating_w(self) -> float | None:
        return self._layout().sensors.ac_rating_w()

    def _read_limits(self) -> OwnerLimits:
        control, others, sensors, _ = self._layout()
        storage = next((each for each in others if each.model.id == 124), control)
        power_w = [
            min((limit_w for limit_w in pair if limit_w is not None), default=None)
            for pair in zip(storage.owner_limits_w(), sensors.power_limits_w(), strict=True)
        ]
        return OwnerLimits(sensors.reserve_pct(), sensors.ceiling_pct(), *power_w)

    def _check_ready(self) -> None:
        if self._layout().sensors.hides_solar() and not self._config.allow_solar_throttling:
            raise DeviceError(
                f"{self.link.place}: has solar inputs, but does not tell their power, so commands "
                "could throttle it. Use its maker's profile, or if no panels are wired to it, set "
                "allow_solar_throttling = true in [inverter]"
            )

    def _take(self, set_point_w: float) -> None:
        control = self._layout().control
        control.take(self._config.revert_s, set_point_w)
        (timer_s,) = control.model.read(control.timer)
        self._timer_holds = timer_s is not None and 0 < timer_s <= self._config.revert_s
        timer_failed = timer_s is not None and not self._timer_holds
        check_takeover(self, self._config, control.in_control(), timer_failed)

    def _send(self, set_point_w: float, renew: bool) -> None:
        # Devices differ in which write restarts the timer, so both are repeated.
        control = self._layout().control
        control.command(set_point_w, again=renew)
        if renew and self._timer_holds:
            control.model.write(control.timer, self._config.revert_s)

    def _release(self, saved: dict[str, int]) -> None:
        layout = self._layout()
        for control in (layout.control, *layout.others):  # sunspec_model may have changed since
            if saved.keys() & control.settings.keys():
                control.release(saved)
            elif control is layout.control or not saved:
                control.end_outside_control()

    def _layout(self) -> _Layout:
        """Scanned anew after each lost connection, as an update or a setting moves the models."""
        hang_ups = self.link.hang_ups
        if self._scanned is None or self._scanned.hang_ups != hang_ups:
            models = scan(self.link, self._unit)
            sensors = Sensors(models)
            # Model 124 leaves the solar power alone, where 704 needs it added.
            wanted = [124, 704] if sensors.has_arrays else [704, 124]
            if self._config.sunspec_model:
                wanted = [self._config.sunspec_model]
            rating_w = sensors.discharge_rating_w() if 124 in models else None
            controls = {
                id: kind(models[id], rating_w) for id, kind in CONTROLS.items() if id in models
            }
            chosen = next((controls.pop(id) for id in wanted if id in controls), None)
            if chosen is None:
                raise DeviceError(
                    f"{self.link.place}: unit {self._unit} has SunSpec models {sorted(models)}, "
                    f"but not {' or '.join(map(str, wanted))}, which commands a battery. "
                    "Check unit and sunspec_model, or use its maker's profile"
                )
            self._scanned = _Layout(chosen, list(controls.values()), sensors, hang_ups)
        return self._scanned
