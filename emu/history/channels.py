"""Turning the sensors that were chosen for a part of the house into its power."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from emu.errors import EmuError
from emu.history.catalog import Parts, SensorCatalog
from emu.history.cells.local_time import offsets_s
from emu.history.cells.shapes import quoted
from emu.history.cells.words import known_words
from emu.history.meter import MeterChannel, magnitude, one_flow
from emu.history.notes import Notes, setting
from emu.history.power.convert import PowerConverter
from emu.history.power.intervals import HOUR_S
from emu.history.power.outliers import without_outliers
from emu.history.power.steps import PowerSteps, added, to_steps
from emu.history.sensor import plain
from emu.history.sensor_log import SensorLog
from emu.schedule import DAY_S

_PLAIN_WORDS = "column meter " + " ".join(map(str, range(100)))
_MAX_MEAN_W = 100_000
_LONGEST_NIGHT_S = 20 * HOUR_S


def tell_choice(notes: Notes, logs: list[SensorLog], asked: str, role: str = "") -> None:
    """Say which sensors were taken, in those of their words that identify nobody."""
    labels = list(dict.fromkeys(log.sensor.label for log in logs))
    if plain(" ".join(labels)) == plain(asked) or not labels:
        return
    shown = []
    for label in labels:
        known = known_words(label, also=f"{asked} {_PLAIN_WORDS}")
        whole = len(known.split()) >= len(plain(label).split())
        shown.append(quoted(label if whole else f"... {known}"))
    notes.tell(f"Took {' + '.join(shown)} for {role or asked}.")


class ChannelReader:
    def __init__(self, catalog: SensorCatalog, zone: ZoneInfo, notes: Notes, hourly_will_do: bool):
        self._catalog, self._zone, self._notes = catalog, zone, notes
        self._hourly_will_do = hourly_will_do
        self._plug_files = frozenset(log.path for log in catalog.used if log.measure != "energy")

    def named(self, parts: Parts, name: str, role: str) -> list[MeterChannel]:
        """The sensors that answer to a name."""
        logs = [log for part in parts for log in part]
        tell_choice(self._notes, logs, name)
        converted = iter(self._converter(role).house(logs, named=True))
        is_mains = role in ("the mains", "the load")
        return [self._channel([next(converted) for _ in part], is_mains) for part in parts]

    def named_solar(self, parts: Parts, name: str) -> PowerSteps:
        channels = self.named(parts, name, "solar")
        return total([replace(each, steps=self.as_solar(each.steps)) for each in channels])

    def found(self, role: str, *flows: list[SensorLog]) -> list[list[MeterChannel]]:
        """The sensors of each flow that emu chose itself. The flows share what is left unsaid."""
        logs = [log for flow in flows for log in flow]
        converted = iter(self._converter(role).house(self._catalog.use(logs), named=False))
        channels = []
        for flow in flows:
            by_label: dict[str, list[SensorLog]] = {}
            for log in flow:
                by_label.setdefault(log.sensor.label, []).append(next(converted))
            is_mains = role in ("the mains", "the load")
            channels.append([self._channel(each, is_mains) for each in by_label.values()])
        return channels

    def as_one(self, channels: list[MeterChannel], flag: str) -> PowerSteps | None:
        return one_flow(channels, self._catalog.where, flag) if channels else None

    def as_solar(self, steps: PowerSteps) -> PowerSteps:
        return _through_the_night(steps, self._zone)

    def _converter(self, role: str) -> PowerConverter:
        return PowerConverter(role, self._zone, self._notes, self._plug_files)

    def _channel(self, logs: list[SensorLog], is_mains: bool) -> MeterChannel:
        steps = to_steps(logs, is_mains, self._notes, self._hourly_will_do)
        is_whole = is_mains and not logs[0].sensor.meanings & {"tariff", "phase", "export"}
        steps = without_outliers(steps, is_whole, self._zone, self._notes)
        label = quoted(logs[0].sensor.label)
        if not steps.covered_s:
            raise EmuError(
                f"{logs[0].path}: {label} has only totals of a day or more, with zeros between. "
                "Download hourly or finer readings."
            )
        if abs(steps.energy_kwh) * 3.6e6 > _MAX_MEAN_W * steps.covered_s:
            raise EmuError(
                f"{logs[0].path}: {label} comes to over {_MAX_MEAN_W // 1000} kW on average, which "
                f"is no home's. Correct its unit, as with --unit {label}=Wh (history.units). If "
                f"it is a counter, set {setting('energy')} to counter."
            )
        return MeterChannel(logs[0].sensor, steps)


def total(registers: list[MeterChannel]) -> PowerSteps:
    """Tariffs take turns, but a phase without a reading leaves the sum unknown."""
    take_turns = all("tariff" in each.sensor.meanings for each in registers)
    return added([each.steps for each in registers], need_all=not take_turns)


def _through_the_night(solar: PowerSteps, zone: ZoneInfo) -> PowerSteps:
    """With its sign settled. An inverter that sleeps reports nothing all night, which is no gap."""
    solar = magnitude(solar)
    watts, rows = solar.watts.copy(), np.flatnonzero(~np.isnan(solar.watts))
    silences = np.flatnonzero(np.diff(rows) > 1)
    dim_w = np.nanmax(watts) / 2
    for before, after in zip(rows[silences], rows[silences + 1], strict=True):
        span_s = solar.edges_s[[before + 1, after]]
        dusk, dawn = (span_s + offsets_s(span_s, zone)) // DAY_S
        overnight = dawn > dusk and span_s[1] - span_s[0] < _LONGEST_NIGHT_S
        brightest_w = max(watts[before], watts[after])
        if (overnight and brightest_w <= dim_w) or (
            not brightest_w and span_s[1] - span_s[0] < 6 * HOUR_S
        ):
            watts[before + 1 : after] = 0
    return replace(solar, watts=watts)
