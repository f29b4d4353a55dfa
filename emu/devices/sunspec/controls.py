"""The two ways to command a SunSpec battery: model 704's setpoint, and model 124's limits."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from emu.clamp import clamp
from emu.devices.interfaces import ActsOn, DeviceError
from emu.devices.sunspec.chain import Model, Point, scaled
from emu.devices.words import counts, encode


class Control(ABC):
    timer: Point
    settings: dict[str, Point]  # those that `take` changes, by the names under which they are saved
    acts_on: ActsOn
    unconfirmed: dict[str, tuple[str, ...]]  # by how the maker's name starts

    def __init__(self, model: Model, discharge_rating_w: float | None) -> None:
        self.model = model
        self.maker = model.maker()
        self._discharge_rating_w = discharge_rating_w
        self._step_w: float | None = None
        self._sent: int | None = None  # None where a write may have been lost

    @abstractmethod
    def in_control(self) -> bool:
        """Whether an outside command is in force. This also renews the scale factor."""

    @abstractmethod
    def take(self, revert_s: int, power_w: float) -> None: ...

    @abstractmethod
    def release(self, saved: Mapping[str, int]) -> None: ...

    @abstractmethod
    def _defaults(self) -> dict[str, int]:
        """What stands in for the owner's settings where outside control has overwritten them."""

    @abstractmethod
    def _send(self, steps: int, before: int | None) -> None: ...

    @abstractmethod
    def _steps(self, discharge_w: float, step_w: float) -> int: ...

    def owner_limits_w(self) -> tuple[float | None, float | None]:
        """On charging and on discharging."""
        return None, None

    def owner_settings(self) -> dict[str, int]:
        held = zip(self.settings, self.model.read(*self.settings.values()), strict=True)
        own = {name: int(value) for name, value in held if value is not None}
        return own | self._defaults() if self.in_control() else own

    def command(self, power_w: float, *, again: bool = False) -> None:
        steps = self._steps(-power_w, self._known_step_w())
        if again or steps != self._sent:
            before, self._sent = self._sent, None
            self._send(steps, before)
            self._sent = steps

    def end_outside_control(self) -> None:
        if self.in_control():
            self.release(self._defaults())

    def _known_step_w(self) -> float:
        if not self._step_w:
            self.in_control()
        if not self._step_w:
            raise DeviceError(
                f"{self.model.link.place}: model {self.model.id} gives no scale for its commands. "
                "Check that a battery is connected, or try the other sunspec_model"
            )
        return self._step_w

    def _restore(self, saved: Mapping[str, int], *names: str) -> None:
        self.model.settle({self.settings[name]: saved[name] for name in names if name in saved})


class Setpoint(Control):
    """Model 704, for the whole inverter. Its positive watts are output."""

    acts_on = ActsOn.AC_PORT

    ENABLED, MODE, WATTS = Point(22), Point(23), Point(24, "int32")
    WATTS_AFTER, ENABLED_AFTER, SCALE = Point(26, "int32"), Point(30), Point(55, "int16")
    IN_WATTS = 1

    timer = Point(31, "uint32")
    settings = {
        "WSetMod": MODE,
        "WSet": WATTS,
        "WSetRvrt": WATTS_AFTER,
        "WSetEnaRvrt": ENABLED_AFTER,
        "WSetRvrtTms": timer,
    }
    unconfirmed = {"Franklin": ("aGate V10 firmware is reported to count down without reverting.",)}

    def in_control(self) -> bool:
        enabled, exponent = self.model.read(self.ENABLED, self.SCALE)
        self._step_w = scaled(1, exponent)
        return enabled == 1

    def take(self, revert_s: int, power_w: float) -> None:
        steps = self._steps(-power_w, self._known_step_w())
        # WSetEnaRvrt is no switch for the timer, but what WSetEna becomes when it runs out.
        self.model.settle({self.WATTS_AFTER: 0, self.ENABLED_AFTER: 0, self.timer: revert_s})
        self._sent = None
        data = [self.IN_WATTS, *encode(steps, "int32")]
        self.model.link.write(self.model.unit, self.model.address + self.MODE.offset, data)
        self._sent = steps
        self.model.write(self.ENABLED, 1)

    def release(self, saved: Mapping[str, int]) -> None:
        self._sent = None
        self.model.write(self.ENABLED, 0)
        self._restore(saved, *self.settings)

    def _defaults(self) -> dict[str, int]:
        return {"WSet": 0}

    def _steps(self, discharge_w: float, step_w: float) -> int:
        return counts(discharge_w, step_w, "int32")

    def _send(self, steps: int, before: int | None) -> None:
        self.model.write(self.WATTS, steps)


class RateLimits(Control):
    """Model 124. Power stays within [-InWRte, OutWRte], so equal ends pin it.

    The standard gives each in percent of the rating for its own way. Fronius has one for both.
    """

    acts_on = ActsOn.BATTERY

    RATING, MODE, OUT, IN = Point(2), Point(5), Point(12, "int16"), Point(13, "int16")
    WINDOW, RAMP, GRID_CHARGING = Point(14), Point(16), Point(17)
    RATING_SCALE, RATE_SCALE = Point(18, "int16"), Point(25, "int16")
    CHARGE_LIMIT, DISCHARGE_LIMIT, BOTH_LIMITS = 1, 2, 3
    FRONIUS_CHARGE_STEP_W = 10  # a GEN24 is reported to charge at 500 W if asked for any other

    timer = Point(15)
    settings = {
        "StorCtl_Mod": MODE,
        "OutWRte": OUT,
        "InWRte": IN,
        "InOutWRte_WinTms": WINDOW,
        "InOutWRte_RvrtTms": timer,
        "InOutWRte_RmpTms": RAMP,
        "ChaGriSet": GRID_CHARGING,
    }
    unconfirmed = {
        "Fronius": (
            "Sources disagree on whether a Fronius GEN24 honours the revert timer.",
            "On a Fronius any Modbus message restarts the timer, so another program that polls it "
            "may keep a dead emu's command alive.",
            "A Fronius needs Modbus control and charging from the grid allowed on its web page.",
        )
    }
    _full_rate = 100  # 100 %, in steps

    def in_control(self) -> bool:
        rating, mode, out_rate, in_rate, rating_exponent, rate_exponent = self.model.read(
            self.RATING, self.MODE, self.OUT, self.IN, self.RATING_SCALE, self.RATE_SCALE
        )
        rating_w, step_pct = scaled(rating, rating_exponent), scaled(1, rate_exponent)
        self._step_w = None
        if rating_w and step_pct:
            self._step_w = rating_w * step_pct / 100
            self._full_rate = counts(100, step_pct, "int16")
        if mode != self.BOTH_LIMITS or out_rate is None or in_rate is None:
            return False
        # Two positive limits are an owner's, and leave the battery to decide between them.
        return out_rate + in_rate == 0 or min(out_rate, in_rate) < 0

    def owner_limits_w(self) -> tuple[float | None, float | None]:
        if self.in_control() or not self._step_w:
            return None, None
        mode, out_rate, in_rate = self.model.read(self.MODE, self.OUT, self.IN)
        step_w = self._step_w

        def limit_w(bit: int, rate: float | None, ratio: float) -> float | None:
            applies = int(mode or 0) & bit
            return max(rate, 0) * step_w * ratio if applies and rate is not None else None

        return (
            limit_w(self.CHARGE_LIMIT, in_rate, 1),
            limit_w(self.DISCHARGE_LIMIT, out_rate, self._discharge_ratio()),
        )

    def take(self, revert_s: int, power_w: float) -> None:
        self._known_step_w()
        self.model.settle(
            {self.GRID_CHARGING: 1, self.timer: revert_s, self.WINDOW: 0, self.RAMP: 0}
        )
        self._sent = None
        self.command(power_w)
        self.model.write(self.MODE, self.BOTH_LIMITS)

    def release(self, saved: Mapping[str, int]) -> None:
        self._sent = None
        self.model.write(self.MODE, 0)
        out_rate, in_rate = (saved.get(name, self._full_rate) for name in ("OutWRte", "InWRte"))
        self._set_rates(out_rate, in_rate, None)
        timers = ("InOutWRte_WinTms", "InOutWRte_RvrtTms", "InOutWRte_RmpTms")
        self._restore(saved, *timers, "ChaGriSet", "StorCtl_Mod")

    def _defaults(self) -> dict[str, int]:
        rates = {"OutWRte": self._full_rate, "InWRte": self._full_rate}
        return {"StorCtl_Mod": 0, "InOutWRte_RvrtTms": 0, **rates}

    def _steps(self, discharge_w: float, step_w: float) -> int:
        """Of the limit on the way that the power goes."""
        if discharge_w > 0:
            step_w *= self._discharge_ratio()
        elif self.maker.startswith("Fronius"):
            tens = counts(discharge_w, self.FRONIUS_CHARGE_STEP_W, "int32")
            discharge_w = step_w * round(tens * self.FRONIUS_CHARGE_STEP_W / step_w)
        return self._within_full(counts(discharge_w, step_w, "int16"))

    def _send(self, steps: int, before: int | None) -> None:
        self._set_rates(*self._rates(steps), None if before is None else self._rates(before)[0])

    def _rates(self, steps: int) -> tuple[int, int]:
        """OutWRte and InWRte. The negative one forces the power, so it is rounded toward zero."""
        ratio = self._discharge_ratio()
        if steps > 0:
            return steps, -self._within_full(counts(steps, 1 / ratio, "int16"))
        return self._within_full(counts(steps, ratio, "int16")), -steps

    def _within_full(self, steps: int) -> int:
        return clamp(steps, -self._full_rate, self._full_rate)

    def _discharge_ratio(self) -> float:
        """The discharge rating over WChaMax."""
        if self.maker.startswith("Fronius") or not (self._discharge_rating_w and self._step_w):
            return 1
        return self._discharge_rating_w / (self._step_w * self._full_rate)

    def _set_rates(self, out_rate: int, in_rate: int, out_before: float | None) -> None:
        """The limit that widens goes first: a GEN24 seems to refuse limits that cross."""
        if out_before is None:
            out_before = self.model.read(self.OUT)[0] or 0
        writes = [(self.OUT, out_rate), (self.IN, in_rate)]
        for point, rate in writes if out_rate >= out_before else reversed(writes):
            self.model.write(point, rate)


CONTROLS: dict[int, type[Control]] = {704: Setpoint, 124: RateLimits}
