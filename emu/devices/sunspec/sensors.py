"""Where among its models a device tells the battery's power and charge, and the solar power."""

from emu.devices.sunspec.chain import Model, Point, scaled
from emu.devices.words import percent

# In each table the first model that gives a value is used. Points: a value and its scale factor.
_CHARGE = {
    713: (Point(4), Point(8, "int16")),
    124: (Point(8), Point(22, "int16")),
    802: (Point(11), Point(56, "int16")),
}
_RESERVE = {124: (Point(7), Point(21, "int16")), 802: (Point(10), Point(56, "int16"))}
_CEILING = {802: (Point(9), Point(56, "int16"))}
_AC_RATING = {702: (Point(2), Point(45, "int16")), 120: (Point(3), Point(4, "int16"))}
_DISCHARGE_RATING = {
    702: (Point(11), Point(45, "int16")),
    802: (Point(5), Point(54, "int16")),
    120: (Point(25), Point(26, "int16")),
}
_POWER_SETTINGS = [{702: (Point(offset), Point(45, "int16"))} for offset in (34, 35)]
_CHARGE_RATING = {124: (Point(2), Point(18, "int16"))}
# The state, its values that mean asleep, then the power (positive discharges) and any scale factor.
_POWER: dict[int, tuple[Point, set[int], tuple[Point, ...]]] = {
    802: (Point(22), {4}, (Point(47, "int16"), Point(63, "int16"))),
    701: (Point(4), {0, 1, 2, 7}, (Point(10, "int16"), Point(116, "int16"))),
    **dict.fromkeys(
        (101, 102, 103), (Point(38), {1, 2, 3, 8}, (Point(14, "int16"), Point(15, "int16")))
    ),
    **dict.fromkeys((111, 112, 113), (Point(48), {1, 2, 3, 8}, (Point(22, "float32"),))),
}
_FIRST_MODULE, _MODULE_SIZE, _MODULE_WATTS, _MODULE_SCALE = 10, 20, 11, Point(4, "int16")  # in 160
_FIRST_PORT, _PORT_SIZE, _PORT_WATTS, _PORT_SCALE = 20, 25, 12, Point(17, "int16")  # in 714
_PV_PORT = 0
_REACH = 125  # of one request, in registers
_STORAGE_STATE, _STORAGE_OFF = Point(11), 1  # in model 124
_KIND, _SOLAR_AND_STORAGE = Point(2), 82  # in model 120


class Sensors:
    def __init__(self, models: dict[int, Model]) -> None:
        self._models = models
        self._modules = _battery_modules(models[160]) if 160 in models else None
        self._power = next((models[id] for id in _POWER if id in models), None)
        self._output = next((models[id] for id in _POWER if id in models and id != 802), None)
        self._arrays = self._find_arrays()

    @property
    def has_arrays(self) -> bool:
        return self._arrays is not None

    @property
    def reads_solar(self) -> bool:
        return self.has_arrays or (802 in self._models and self._output is not None)

    def hides_solar(self) -> bool:
        """Whether it says that it has solar inputs, but tells nothing of their power."""
        nameplate = self._models.get(120)
        if self.reads_solar or not nameplate:
            return False
        return nameplate.read(_KIND) == [_SOLAR_AND_STORAGE]

    def measure(self) -> tuple[float | None, bool, float | None]:
        """The battery's watts, whether the device sleeps, and the solar power."""
        solar_w = self.solar_w()
        if self._modules:
            exponent, charge, discharge = self._models[160].read(_MODULE_SCALE, *self._modules)
            net = None if charge is None or discharge is None else charge - discharge
            storage = self._models.get(124)
            off = storage is not None and storage.read(_STORAGE_STATE) == [_STORAGE_OFF]
            return scaled(net, exponent), off, solar_w
        if self._power is None:
            return None, False, solar_w
        output_w, asleep = _output_w(self._power)
        passing_w = solar_w if self.has_arrays and self._power is self._output else 0
        if output_w is None or passing_w is None:
            return None, asleep, solar_w
        return passing_w - output_w, asleep, solar_w

    def solar_w(self) -> float | None:
        if self._arrays:
            model, scale, points = self._arrays
            exponent, *watts = model.read(scale, *points)
            found = [each for each in watts if each is not None]
            # Some give no value for inputs that are shut down, as at night.
            return scaled(sum(found), exponent) if found else 0.0
        if not (self.reads_solar and self._output):
            return None
        # The inverter's output beyond the battery's can only be solar power.
        output_w, battery_w = _output_w(self._output)[0], _output_w(self._models[802])[0]
        if output_w is None or battery_w is None:
            return None
        return max(output_w - battery_w, 0)

    def soc_pct(self) -> float | None:
        return percent(self._first(_CHARGE))

    def reserve_pct(self) -> float | None:
        return percent(self._first(_RESERVE)) or None

    def ceiling_pct(self) -> float | None:
        return percent(self._first(_CEILING)) or None

    def power_limits_w(self) -> list[float | None]:
        """The owner's, on charging and on discharging."""
        return [self._first(table) or None for table in _POWER_SETTINGS]

    def output_w(self) -> float | None:
        """What leaves the AC port. Some give no value while they sleep."""
        return (_output_w(self._output)[0] or 0.0) if self._output else None

    def ac_rating_w(self) -> float | None:
        return self._first(_AC_RATING) or None

    def discharge_rating_w(self) -> float | None:
        return self._first(_DISCHARGE_RATING) or None

    def rating_w(self) -> float | None:
        """The battery's."""
        return self._first(_CHARGE_RATING) or self.discharge_rating_w() or self.ac_rating_w()

    def unconfirmed(self) -> tuple[str, ...]:
        if self._modules:
            return ("The battery's power is measured on the DC side, a few % off the AC side's.",)
        if self._power is None:
            return ("No model of this device tells the battery's power, which emu needs.",)
        if self._power.id == 802:
            return ("Model 802 leaves the sign of its power open; positive is taken to discharge.",)
        if self.has_arrays:
            return ("The battery's power is the solar power less the output, so losses count too.",)
        return ()

    def _find_arrays(self) -> tuple[Model, Point, list[Point]] | None:
        """The model that tells of the solar inputs, its scale factor, and their watts."""
        if model := self._models.get(714):
            starts = _starts(model, _FIRST_PORT, _PORT_SIZE)
            kinds = model.read(*map(Point, starts)) if starts else []
            ports = [at for at, kind in zip(starts, kinds, strict=True) if kind == _PV_PORT]
            if ports:
                return model, _PORT_SCALE, [Point(at + _PORT_WATTS, "int16") for at in ports]
        if model := self._models.get(160):
            starts = _starts(model, _FIRST_MODULE, _MODULE_SIZE)[: -2 if self._modules else None]
            if starts:
                return model, _MODULE_SCALE, [Point(at + _MODULE_WATTS) for at in starts]
        return None

    def _first(self, table: dict[int, tuple[Point, Point]]) -> float | None:
        values = (scaled(*self._models[id].read(*table[id])) for id in table if id in self._models)
        return next((value for value in values if value is not None), None)


def _output_w(model: Model) -> tuple[float | None, bool]:
    """Positive discharges. Also whether the device sleeps."""
    state_point, asleep, points = _POWER[model.id]
    state, value, *exponents = model.read(state_point, *points)
    return scaled(value, exponents[0] if exponents else 0), state in asleep


def _starts(model: Model, first: int, size: int) -> range:
    """Of a model's repeating blocks, as far as one request reaches their watts."""
    return range(first, min(model.length + 2 - size + 1, _REACH - 8), size)


def _battery_modules(model: Model) -> tuple[Point, Point] | None:
    """A Fronius lists charging and discharging as its last two DC inputs."""
    starts = _starts(model, _FIRST_MODULE, _MODULE_SIZE)
    if len(starts) < 2:
        return None
    charge, discharge = starts[-2:]
    labelled = "discha" in model.text(discharge + 1, 8).lower()
    if labelled or (len(starts) >= 4 and model.maker().startswith("Fronius")):
        return Point(charge + _MODULE_WATTS), Point(discharge + _MODULE_WATTS)
    return None
