"""Checking the dump loads and the cap on the panels, and testing each with its timer."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import partial

from emu.config import Config
from emu.config.away import DumpLoadConfig
from emu.daemon.folders import state_folder
from emu.daemon.handover.battery import BatteryFile
from emu.daemon.handover.control import Handover
from emu.daemon.handover.lease import Lease
from emu.daemon.handover.lock import InverterLock
from emu.daemon.store import prepare
from emu.daemon.surplus.loads import PATIENCE_S, agrees
from emu.daemon.surplus.records import NO_DEVICE, NO_LIMIT, NO_READING, limit_lease, load_lease
from emu.devices.actuators import AppliesTo, SolarLimit, SwitchedLoad
from emu.devices.interfaces import Inverter
from emu.errors import EmuError
from emu.mqtt.link import Link
from emu.onboarding.checks.finding import Finding
from emu.supervision.messages import SetPoint

POLL_S = 0.5
LATE_S = 10  # after a timer, for the readings to show it
LEAST_SUN_W = 600
CAP_TOLERANCE = 0.25


class SurplusChecks:
    """Only `test` writes."""

    def __init__(self, config: Config, inverter: Inverter | None, opened: ExitStack) -> None:
        self._config, self._inverter, self._opened = config, inverter, opened
        self._folder = state_folder(config, config.required_inverter())
        self._loads: list[tuple[DumpLoadConfig, Lease[SwitchedLoad]]] = []  # that are fit
        self._limit: Lease[SolarLimit] | None = None
        self._sleep: Callable[[float], None] = time.sleep
        self._monotonic: Callable[[], float] = time.monotonic

    @property
    def has_solar_inverter(self) -> bool:
        limit = self._config.solar.limit
        return bool(self._limit and limit and limit.host)

    def examine(self) -> Iterator[Finding]:
        config, broker = self._config, Link(self._config.mqtt)
        leases = [load_lease(config, self._folder, each, broker) for each in config.dump_loads]
        if any(each.device for each in config.dump_loads):
            self._opened.enter_context(broker).wait()
        for load, lease in zip(config.dump_loads, leases, strict=True):
            yield from _caught("load", f"{load.name}: ", partial(self._check_load, load, lease))
        if config.curtails and (self._inverter or config.solar.limit):
            yield from _caught("curtail", "", self._check_limit)

    def test(
        self,
        read_solar: Callable[[], float | None] | None,
        sleep: Callable[[float], None],
        monotonic: Callable[[], float] = time.monotonic,
    ) -> Iterator[Finding]:
        """`sleep` may raise to end it early."""
        self._sleep, self._monotonic = sleep, monotonic
        with InverterLock(self._config.required_inverter()) as lock:
            prepare(self._folder)
            for load, lease in self._loads:
                yield from _caught("load", f"{load.name}: ", partial(self._test_load, load, lease))
            if self._limit:
                test = partial(self._test_limit, self._limit, read_solar or self.own_solar_w, lock)
                yield from _caught("curtail", "", test)

    def _check_load(
        self, load: DumpLoadConfig, lease: Lease[SwitchedLoad] | None
    ) -> Iterator[Finding]:
        if lease is None:
            raise EmuError(NO_DEVICE)
        self._opened.enter_context(closing(lease.device))
        lease.check()
        self._loads.append((load, lease))
        timer = f"switches itself off {lease.revert_s:g} s after emu's last command"
        cap = f"may have {load.daily_cap_wh / 1000:g} kWh a day"
        yield Finding("ok", "load", f"{load.name}: {timer}, and {cap}.")

    def _check_limit(self) -> Iterator[Finding]:
        lease = limit_lease(self._config, self._folder, self._inverter)
        if lease is None:
            raise EmuError(NO_LIMIT)
        self._opened.enter_context(closing(lease.device))
        if lease.outstanding:
            yield Finding("note", "curtail", "An emu caps the panels now, or has left them capped.")
            return
        lease.check()
        self._limit = lease
        if not self._config.solar.source and self.own_solar_w() is None:
            self._limit = None
            raise EmuError(NO_READING)
        if lease.revert_s:
            text = f"A cap on the panels ends {lease.revert_s:g} s after emu's last command."
            yield Finding("ok", "curtail", text).public()
        else:
            text = "There is no timer, so after a crash the panels stay capped until emu release."
            yield Finding("warn", "curtail", text).public()

    def _test_load(self, load: DumpLoadConfig, lease: Lease[SwitchedLoad]) -> Iterator[Finding]:
        def draws(power_w: float) -> bool:
            return agrees(load, power_w, lease.device.read())

        def holding() -> bool:
            lease.pursue(load.power_w, self._monotonic())
            return draws(load.power_w)

        self._sleep(0)
        yield Finding("note", "load", f"{load.name}: switching it on until its timer runs out.")
        try:
            if not self._until(holding, PATIENCE_S):
                raise EmuError(
                    f"draws {lease.device.read():.0f} W, and not {load.power_w:.0f} W. "
                    "Check power_w, and that its thermostat is closed"
                )
            drawn_w, began_s = lease.device.read(), self._monotonic()
            revert_s = lease.revert_s or 0
            if not self._until(partial(draws, 0), revert_s + LATE_S):
                raise EmuError(
                    f"stayed on after its timer of {revert_s:g} s. Do not leave it to emu"
                )
            after_s = self._monotonic() - began_s
        finally:
            lease.release()
        text = f"{load.name}: drew {drawn_w:.0f} W, and went off by itself after {after_s:.0f} s."
        yield Finding("ok", "load", text, figures={"power_w": drawn_w, "revert_s": after_s})

    def _test_limit(
        self, lease: Lease[SolarLimit], read_solar: Callable[[], float | None], lock: InverterLock
    ) -> Iterator[Finding]:
        self._sleep(0)
        if (sun_w := read_solar() or 0) < LEAST_SUN_W:
            yield Finding("warn", "curtail", f"Not tested: it takes {LEAST_SUN_W} W of sun.")
            return
        cap_w, battery = sun_w / 2, None
        shared = self._config.solar.limit is None or lease.device.applies_to is AppliesTo.OUTPUT
        if shared and self._inverter:  # left to itself, a hybrid would store the rest
            file = BatteryFile(self._folder, self._config)
            battery = Handover(self._inverter, file, lock.confirm)
            battery.owes_release = file.load()

        def capped() -> bool:
            if battery:
                battery.pursue(SetPoint(0.0), self._monotonic())
            lease.pursue(cap_w, self._monotonic())
            return abs((read_solar() or 0) - cap_w) <= CAP_TOLERANCE * cap_w

        def free() -> bool:
            return (read_solar() or 0) > (1 + CAP_TOLERANCE) * cap_w

        yield Finding("note", "curtail", "Halving the solar power. This needs a steady sky.")
        try:
            if not self._until(capped, PATIENCE_S + lease.device.write_s):
                raise EmuError(
                    f"Capped at {cap_w:.0f} W, the panels gave {read_solar() or 0:.0f} W"
                )
            if lease.revert_s:
                lease.device.close()  # on some makes any request renews the timer
                self._until(lambda: False, lease.revert_s + LATE_S)
                if not free():
                    raise EmuError(f"The cap outlasted its timer of {lease.revert_s:g} s")
        finally:
            try:
                lease.release()
            finally:
                if battery:
                    battery.finish()
        if not self._until(free, PATIENCE_S):
            raise EmuError("The panels did not recover once the cap was lifted")
        how = "when its timer ran out" if lease.revert_s else "once it was lifted"
        yield Finding("ok", "curtail", f"The panels kept to the cap, and recovered {how}.").public()

    def own_solar_w(self) -> float | None:
        solar_w = self._inverter.read().solar_w if self._inverter else None
        return self._limit.device.solar_w() if solar_w is None and self._limit else solar_w

    def _until(self, condition: Callable[[], bool], timeout_s: float) -> bool:
        end_s = self._monotonic() + timeout_s
        while not condition():
            if self._monotonic() >= end_s:
                return False
            self._sleep(POLL_S)
        return True


def _caught(subject: str, name: str, check: Callable[[], Iterator[Finding]]) -> Iterator[Finding]:
    try:
        yield from check()
    except EmuError as error:
        yield Finding("FAIL", subject, f"{name}{str(error).rstrip('.')}.")
