"""A SunSpec meter: models 201 to 204, or their floating-point twins 211 to 214."""

from emu.config.devices import MeterConfig
from emu.devices.interfaces import DeviceError, Meter
from emu.devices.link import Link
from emu.devices.sunspec.chain import COMMON, MAKER, Model, Point, scaled, scan

_INTEGER_MODELS, _FLOAT_MODELS = range(201, 205), range(211, 215)
# Watts, their scale factor if any, then each voltage.
_INTEGER_POINTS = [Point(offset, "int16") for offset in (18, 22, *range(7, 15))]
_FLOAT_POINTS = [Point(offset, "float32") for offset in (28, *range(10, 26, 2))]


class SunSpecMeter(Meter):
    link: Link

    def __init__(self, link: Link, config: MeterConfig) -> None:
        super().__init__(link)
        self._unit = 1 if config.unit is None else config.unit
        self._flip = config.flip_reading
        self._scanned: tuple[Model, int] | None = None
        self._hang_ups = link.hang_ups

    def describe(self) -> str:
        model, _ = self._model()
        return f"{model.device_name()}, through SunSpec model {model.id}"

    def read(self) -> float | None:
        model, sign = self._model()
        if model.id in _FLOAT_MODELS:
            power_w, *voltages = model.read(*_FLOAT_POINTS)
        else:
            value, exponent, *voltages = model.read(*_INTEGER_POINTS)
            power_w = scaled(value, exponent)
        # An inverter that has lost its meter gives zeros, which only the voltage betrays.
        if power_w is None or (power_w == 0 and 0 in voltages and not any(voltages)):
            return None
        return sign * power_w

    def _model(self) -> tuple[Model, int]:
        hang_ups = self.link.hang_ups
        if self._scanned is None or self._hang_ups != hang_ups:
            models = scan(self.link, self._unit)
            ids = [id for id in (*_INTEGER_MODELS, *_FLOAT_MODELS) if id in models]
            if not ids:
                raise DeviceError(
                    f"{self.link.place}: unit {self._unit} has no SunSpec meter. Set the meter's "
                    "unit: 200 on a Fronius GEN24, 240 on a Datamanager"
                )
            model = models[ids[0]]
            # The standard leaves the sign open. Behind a SolarEdge, export is positive.
            exports = COMMON in models and models[COMMON].text(*MAKER).startswith("SolarEdge")
            self._scanned = model, -1 if exports != self._flip else 1
            self._hang_ups = hang_ups
        return self._scanned
