"""Checking all that the daemon will need. Nothing here writes to the inverter."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing

from emu.config import Config
from emu.daemon.plausibility import UNSET_CLOCK_S
from emu.devices.connect import open_inverter, open_meter
from emu.devices.interfaces import Inverter
from emu.errors import EmuError
from emu.mqtt.inputs import Inputs, trackers_for
from emu.mqtt.link import Link
from emu.mqtt.presets import Source
from emu.mqtt.tracker import Reading
from emu.onboarding.finding import Finding
from emu.policy.table import table_for, table_path

ENOUGH_READINGS = 4
FAST_S = 3  # with an inverter's own delay, this leaves a lag that can be repaid

ReadMeter = Callable[[], float | None]


class Doctor:
    """Each check gives findings. A failed one spoils only those that depend on it."""

    def __init__(self, config: Config, listen_s: float) -> None:
        self.config = config
        self.inverter: Inverter | None = None  # these two once they have answered
        self.read_meter: ReadMeter | None = None
        self._listen_s = listen_s
        self._opened: Inverter | None = None
        self._open = ExitStack()

    def examine(self) -> Iterator[Finding]:
        checks = {
            "config": self._config,
            "table": self._table,
            "mqtt": self._mqtt,
            "inverter": self._inverter,
            "meter": self._meter,
        }
        for subject, check in checks.items():
            try:
                yield from check()
            except EmuError as error:
                yield Finding("FAIL", subject, str(error))

    def close(self) -> None:
        self._open.close()

    def _config(self) -> Iterator[Finding]:
        config = self.config
        low_w, high_w = config.battery.build().rated_bounds_w()
        yield Finding(
            "ok",
            "config",
            f"{config.path}: {config.battery.capacity_wh:g} Wh, {high_w:.0f} W in and "
            f"{-low_w:.0f} W out; {', '.join(config.policy.windows)}, in {config.timezone}.",
        )
        if time.time() < UNSET_CLOCK_S:
            yield Finding("warn", "clock", "It is not set. Turn on network time.")

    def _table(self) -> Iterator[Finding]:
        table = table_for(self.config)
        yield Finding("ok", "table", f"{table_path(self.config)}: a {table.kind} policy that fits.")

    def _mqtt(self) -> Iterator[Finding]:
        trackers, meter = trackers_for(self.config)
        trackers += [meter] if meter else []
        link = Link(self.config.mqtt)
        inputs = Inputs(link, trackers)
        if not self._open.enter_context(link).wait():
            yield Finding("FAIL", "broker", f"{link.cause}. Check [mqtt], and that it is running.")
            return
        yield Finding(
            "ok", "broker", f"{link.address}{', over TLS' if self.config.mqtt.tls else ''}."
        )
        if trackers:
            text = f"Listening for up to {self._listen_s:g} s. Switch the appliances on and off."
            yield Finding("note", "broker", text)
        end_s = time.monotonic() + self._listen_s
        while time.monotonic() < end_s and any(t.readings < ENOUGH_READINGS for t in trackers):
            time.sleep(0.05)
            inputs.read()
        readings = inputs.read()
        for tracker, reading in zip(trackers, readings, strict=True):
            yield judge_source(tracker.name, tracker.source, reading, tracker.pace_s)
        if meter and readings[-1].watts is not None:
            self.read_meter = lambda: inputs.read()[-1].watts

    def _inverter(self) -> Iterator[Finding]:
        inverter = open_inverter(self.config.required_inverter(), writable=False)
        self._open.enter_context(closing(inverter))
        about, reading = inverter.describe(), inverter.read()
        self._opened = inverter
        if reading.battery_w is None:
            text = f"{about.name} answers, but gives no battery power. Check profile and unit."
            yield Finding("FAIL", "inverter", text)
            return
        self.inverter = inverter
        way = "charging" if reading.battery_w > 0 else "discharging"
        doing = f"{way} at {abs(reading.battery_w):.0f} W" if round(reading.battery_w) else "idle"
        charge = "" if reading.soc_pct is None else f", {reading.soc_pct:.0f} % full"
        yield Finding("ok", "inverter", f"{about.name}: {doing}{charge}.")
        yield Finding(
            "note" if about.revert_s else "warn", "inverter", f"If emu dies: {about.fallback}"
        )
        rating_w = max(map(abs, self.config.battery.build().rated_bounds_w()))
        warnings = {
            "It gives no charge, so emu's estimate will drift.": reading.soc_pct is None,
            "It is asleep, and may take minutes to obey.": reading.asleep,
            "It is under outside control: emu's, or else another program's, which must be "
            "stopped. After a crash, run emu release.": reading.in_control,
            f"It is rated {about.rating_w or 0:.0f} W, below the {rating_w:.0f} W in [battery]. "
            "Lower those, and train again.": about.rating_w and about.rating_w < 0.99 * rating_w,
        }
        yield from (Finding("warn", "inverter", text) for text, so in warnings.items() if so)
        yield from (Finding("note", "inverter", text) for text in about.unconfirmed)

    def _meter(self) -> Iterator[Finding]:
        config = self.config
        if config.meter is None:
            if config.needs_meter:
                raise EmuError("There is none, and the limits or the policy need one. Add [meter].")
            yield Finding("note", "meter", "There is none. Hiding appliances needs none.")
        elif not config.meter.source:
            if not (self._opened or config.meter.host or config.meter.serial_port):
                raise EmuError("It is read through the inverter, so mend that first.")
            meter = open_meter(config.meter, config.inverter, self._opened)
            self._open.enter_context(closing(meter))
            name, watts = meter.describe(), meter.read()
            if watts is None:
                raise EmuError(f"{name} answers, but gives no reading. Check its wiring and unit.")
            self.read_meter = meter.read
            way = "importing" if watts >= 0 else "exporting"
            yield Finding("ok", "meter", f"{name}: {way} {abs(watts):.0f} W.")


def judge_source(name: str, source: Source, reading: Reading, pace_s: float | None) -> Finding:
    if reading.watts is None:
        return Finding(
            "FAIL",
            name,
            f"{reading.cause.removeprefix(f'{name}: ')}. Check the source and the broker's ACL, "
            f"or try a longer --listen. If it is only slow: {source.faster}",
        )
    if pace_s is not None and pace_s <= FAST_S:
        return Finding("ok", name, f"{reading.watts:.0f} W, and a reading every {pace_s:.1f} s.")
    pace = "too few readings to tell its pace" if pace_s is None else f"one every {pace_s:.0f} s"
    return Finding(
        "warn",
        name,
        f"{reading.watts:.0f} W, but {pace}. That is too slow unless it also reports each change "
        f"at once. {source.faster}",
    )
