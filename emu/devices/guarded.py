"""What all Modbus inverters share: a set point that keeps the limits and spares the sun."""

from abc import abstractmethod
from functools import partial

from emu.clamp import clamp
from emu.config.devices import InverterConfig
from emu.devices import bounds
from emu.devices.bounds import Bounds
from emu.devices.interfaces import (
    ActsOn,
    DeviceError,
    Inverter,
    InverterReading,
    OwnerLimits,
    Pace,
    Settings,
)
from emu.devices.link import Link
from emu.devices.solar import CLEAR_OF_LIMIT_W, SolarWatch, shining
from emu.devices.takeover import check_consent, raw_settings
from emu.devices.words import check_number

FOLLOW_S = 1  # how often a set point is renewed that moves with the sun or the load

AT_BATTERY = "Solar power may be lost while it and the battery together exceed the AC rating."
AT_AC_PORT = (
    "Its set point covers battery and solar together, so emu adds the solar power each second, "
    f"and stops charging at {bounds.NO_CHARGE_PCT} % to leave room for more sun."
)
NO_RATING = (
    "It does not tell its AC rating. If sun and battery together can exceed that, "
    "set inverter.ac_rating_w."
)
NO_FEED_IN_LIMIT = "It does not tell its feed-in limit. If it has one, set limits.max_export_w."
AFTER_DARK = "Any command throttles its solar power, so emu commands it only after dark."


class GuardedInverter(Inverter):
    """Subclasses speak to the device. They are handed set points that are already safe."""

    link: Link

    def __init__(self, link: Link, config: InverterConfig, pace: Pace) -> None:
        super().__init__(link)
        self.pace = pace
        self._config = config
        self._limits = OwnerLimits()
        self._ac_rating_w: float | None = None
        self._watch = SolarWatch(config.poll_s)
        self._latest = InverterReading(None, None)
        self._has_dc_solar = False  # some has been seen
        self._taken = self._declined = self._holding = False
        self._requested_w = self._battery_w = 0.0  # as asked for, and as allowed
        self._stored_w = 0.0  # solar power that may not be exported, which the battery must take
        self._grid: tuple[float, Bounds] | None = None
        self._told_house_w: float | None = None

    def read(self) -> InverterReading:
        reading = self._measure()
        if reading.battery_w is not None and self._config.flip_reading:
            reading = reading._replace(battery_w=-reading.battery_w)
        self._latest = reading
        if not self._config.allow_solar_throttling:
            self._watch_solar(reading)
        cause = self._watch.cause
        clipped_w, spare_w = self._beyond_rating_w()
        must_store_w = max(self._stored_w, clipped_w)
        return reading._replace(
            inhibit=cause and f"{self.link.place}: {cause}",
            min_battery_w=must_store_w if must_store_w > 0 else self._min_within_ac_rating_w(),
            spare_solar_w=spare_w,
            may_curtail=self._may_curtail(reading),
        )

    def note_interval(self, interval_s: float) -> None:
        self._watch.interval_s = interval_s

    def note_house(self, house_w: float | None) -> None:
        self._told_house_w = house_w

    def owner_limits(self) -> OwnerLimits:
        found, known = self._read_limits(), self._limits
        steady_w = partial(bounds.steady_limit_w, hidden=self._taken and self._hides_limits())
        found = found._replace(
            max_charge_w=steady_w(found.max_charge_w, known.max_charge_w),
            max_discharge_w=steady_w(found.max_discharge_w, known.max_discharge_w),
        )
        if self._taken:  # emu's own commands may hide some by now
            pairs = zip(found, known, strict=True)
            found = OwnerLimits(*(before if now is None else now for now, before in pairs))
        if self._keeps_room_for_solar():  # so that the policy plans with it
            found = found._replace(ceiling_pct=min(found.ceiling_pct or 100, bounds.NO_CHARGE_PCT))
        self._limits = found
        return found

    def take(self) -> None:
        self._declined = not self._taken
        self._check_ready()
        check_consent(self)
        self.owner_limits()
        self._ac_rating_w = self._config.ac_rating_w or self._read_ac_rating_w()
        if cause := self.read().inhibit:
            raise DeviceError(cause)
        if self._acts_on() is not ActsOn.BATTERY or self._has_grid_limits():
            self.pace = self.pace._replace(keep_alive_s=min(self.pace.keep_alive_s, FOLLOW_S))
        self._requested_w, self._grid, self._holding = 0.0, None, False
        set_point_w = self._set_point_w()
        self._taken, self._declined = True, False
        self._take(set_point_w)

    def command(self, power_w: float) -> None:
        check_number(power_w)
        self._requested_w, self._grid = power_w, None
        self._follow(renew=False)

    def command_grid(self, grid_w: float, battery_w: float, bounds_w: Bounds) -> bool:
        for value in (grid_w, battery_w):
            check_number(value)
        self._requested_w, self._grid = battery_w, (grid_w, bounds_w)
        self._follow(renew=False)
        return self._holding

    def keep_alive(self) -> None:
        self._follow(renew=True)

    def release(self, saved: Settings | None = None) -> None:
        declined, self._declined, self._stored_w = self._declined, False, 0.0
        self._requested_w, self._grid, self._holding, self._taken = 0.0, None, False, False
        if not declined:  # otherwise nothing was written, and nothing is to be undone
            self._release(raw_settings(saved))

    def _follow(self, renew: bool) -> None:
        if self._grid and self._holds_grid():
            grid_w, asked_w = self._grid
            allowed_w = bounds.battery_bounds_w(self._limits, self._latest.soc_pct)
            bounds_w = clamp(asked_w[0], *allowed_w), clamp(asked_w[1], *allowed_w)
            if self._takes_bounds() or bounds.may_hold_grid(
                self._requested_w, bounds_w, self._latest.soc_pct
            ):
                self._holding, self._stored_w = True, 0.0
                self._hold(clamp(grid_w, *bounds.grid_bounds_w(self._limits)), bounds_w, renew)
                return
        self._holding = False
        self._send(self._set_point_w(), renew)

    def _set_point_w(self) -> float:
        """For the place where it acts, with the device's sign still that of a battery."""
        acts_on = self._acts_on()
        solar_w = self._port_solar_w() if acts_on is ActsOn.AC_PORT else 0.0
        battery_w, limits, latest = self._requested_w, self._limits, self._latest
        if (min_w := self._min_within_ac_rating_w()) is not None:
            battery_w = max(battery_w, min_w)
        if shining(solar_w) and (most_w := self._read_charge_limit_w()) is not None:
            battery_w = min(battery_w, max(most_w, 0))
        if self._has_dc_solar and self._keeps_room_for_solar():
            battery_w = bounds.with_room_for_solar_w(battery_w, latest.soc_pct)
        battery_w = clamp(battery_w, *bounds.battery_bounds_w(limits, latest.soc_pct))
        house_w = self._stored_w = 0.0
        if acts_on is ActsOn.GRID or (self._has_grid_limits() and (battery_w or solar_w)):
            house_w = self._known_house_w(acts_on)
            battery_w = bounds.within_grid_limits_w(battery_w, house_w, limits)
            # At an AC port it is emu that lets solar power out, so no more than may be exported.
            excess_w = bounds.grid_bounds_w(limits)[0] - house_w
            stores_w = self._latest.own_solar_w if acts_on is ActsOn.GRID else solar_w
            self._stored_w = clamp(excess_w, 0, stores_w)
            solar_w -= clamp(excess_w - battery_w, 0, solar_w)
        self._battery_w = battery_w
        set_point_w = battery_w + house_w if acts_on is ActsOn.GRID else battery_w - solar_w
        return -set_point_w if self._config.flip_command else set_point_w

    def _known_house_w(self, acts_on: ActsOn) -> float:
        house_w = self._house_w() if self._told_house_w is None else self._told_house_w
        if house_w is None and acts_on is ActsOn.GRID:
            raise DeviceError(f"{self.link.place}: gives no grid power, which its commands need")
        return -(self._latest.solar_w or 0) if house_w is None else house_w

    def _min_within_ac_rating_w(self) -> float | None:
        return bounds.min_within_ac_rating_w(self._latest.own_solar_w, self._ac_rating_w)

    def _beyond_rating_w(self) -> tuple[float, float]:
        """Solar power that the inverter stores by itself, and that it has to be told to store."""
        if not (self._taken and self._ac_rating_w):
            return 0.0, 0.0
        excess_w = self._latest.own_solar_w - self._ac_rating_w
        if self._acts_on() is ActsOn.BATTERY and not self._holding:
            # Throttled panels read no more than is taken, so the margin finds the rest by steps.
            return 0.0, max(excess_w + bounds.MARGIN_W, 0.0)
        # Less than the battery takes already, so that a wrong rating cannot make it charge.
        return min(excess_w, (self._latest.battery_w or 0.0) - bounds.MARGIN_W), 0.0

    def _keeps_room_for_solar(self) -> bool:
        if self._config.allow_solar_throttling or self._acts_on() is not ActsOn.AC_PORT:
            return False
        return self._has_dc_solar or self._is_hybrid()

    def _may_curtail(self, reading: InverterReading) -> bool:
        if self._config.allow_solar_throttling or not shining(reading.own_solar_w):
            return False
        return self._acts_on() is not ActsOn.BATTERY or self._holds_grid()

    def _has_grid_limits(self) -> bool:
        return self._limits.max_export_w is not None or self._limits.max_import_w is not None

    def _port_solar_w(self) -> float:
        solar_w = self._read_dc_solar_w()
        if solar_w is None:
            raise DeviceError(f"{self.link.place}: gives no solar power, which its commands need")
        if shining(solar_w) and not self._has_dc_solar:
            self._has_dc_solar = True
            self.owner_limits()  # one may count only where there is solar power
        return max(solar_w, 0)

    def _watch_solar(self, reading: InverterReading) -> None:
        watch, max_export_w = self._watch, self._limits.max_export_w
        watch.tick(reading.solar_w)
        if self._throttles_solar():
            watch.note_daylight(reading.solar_w)
        if max_export_w is None or not shining(reading.solar_w) or self._spares_sun(max_export_w):
            watch.note_no_loss()
            return
        if (house_w := self._house_w()) is None or reading.battery_w is None:
            return
        if self._taken:
            watch.note_export(-house_w - reading.battery_w, max_export_w, self._battery_w)
        elif watch.cause or not self._holds_grid():
            watch.note_surplus(reading.solar_w, -house_w, max_export_w)

    def _spares_sun(self, max_export_w: float) -> bool:
        """Whether control loses no more sun at the feed-in limit than the inverter's own would."""
        if self._holding:
            return True
        # With no feed-in, a set point that follows the throttled array can wind it down to nothing.
        if max_export_w < CLEAR_OF_LIMIT_W:
            return False
        full = (self._latest.soc_pct or 0) >= bounds.FULL_PCT
        return full or (self._taken and self._acts_on() is ActsOn.GRID)

    @abstractmethod
    def _acts_on(self) -> ActsOn: ...

    @abstractmethod
    def _measure(self) -> InverterReading: ...

    @abstractmethod
    def _read_limits(self) -> OwnerLimits: ...

    @abstractmethod
    def _read_ac_rating_w(self) -> float | None: ...

    @abstractmethod
    def _read_dc_solar_w(self) -> float | None:
        """What passes the AC port: 0 where there is none, and None where it cannot be read."""

    @abstractmethod
    def _check_ready(self) -> None:
        """Raise if it must not be taken. This writes nothing."""

    @abstractmethod
    def _take(self, set_point_w: float) -> None: ...

    @abstractmethod
    def _send(self, set_point_w: float, renew: bool) -> None:
        """With `renew`, also restart the revert timer."""

    @abstractmethod
    def _release(self, saved: dict[str, int]) -> None: ...

    def _hides_limits(self) -> bool:
        """Whether emu's commands overwrite the registers that hold the owner's limits on power."""
        return True

    def _is_hybrid(self) -> bool:
        """Whether all the solar power that it tells of passes its AC port."""
        return True

    def _read_charge_limit_w(self) -> float | None:
        """The most that the battery can be asked to take now, without solar power being cut."""
        return None

    def _house_w(self) -> float | None:
        return None

    def _throttles_solar(self) -> bool:
        return False

    def _holds_grid(self) -> bool:
        return False

    def _takes_bounds(self) -> bool:
        """Whether it keeps the battery within bounds by itself, while it holds the grid."""
        return False

    def _hold(self, grid_w: float, bounds_w: Bounds, renew: bool) -> None:
        raise NotImplementedError
