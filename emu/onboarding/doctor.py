"""Checking all that the daemon will need. Nothing here writes to the inverter."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import partial

from emu.config import Config
from emu.daemon.connections import open_battery, open_entities
from emu.daemon.handover.lock import InUse, InverterLock
from emu.devices.connect import open_meter
from emu.devices.interfaces import Inverter
from emu.errors import EmuError
from emu.mqtt.inputs import (
    NO_HOME_ASSISTANT,
    Entities,
    HeardInputs,
    excluded_trackers,
    trackers_for,
)
from emu.mqtt.link import OLD_PROTOCOL, Link
from emu.mqtt.tracker import Tracker
from emu.onboarding.checks import setup
from emu.onboarding.checks.broker import check_access
from emu.onboarding.checks.finding import Finding
from emu.onboarding.checks.inverter import judge_inverter, judge_limits, judge_risks, judge_solar
from emu.onboarding.checks.prices import judge_prices
from emu.onboarding.checks.readings import (
    Heard,
    judge_balance,
    judge_excluded_source,
    judge_peak,
    judge_solar_source,
    judge_source,
)
from emu.onboarding.checks.surplus import SurplusChecks
from emu.tariff import Feed, LiveForecast
from emu.tariff.files import FileFeeds

ENOUGH_READINGS = 4

ReadPower = Callable[[], float | None]


class Doctor:
    """Each check gives findings. A failed one spoils only those that depend on it."""

    def __init__(self, config: Config, listen_s: float, will_test: bool = False) -> None:
        self.config = config
        self.running = False  # whether an emu has the inverter
        self.inverter: Inverter | None = None  # these three once they have answered
        self.read_meter: ReadPower | None = None
        self.read_solar: ReadPower | None = None
        self.surplus: SurplusChecks | None = None
        self._listen_s = listen_s
        self._will_test = will_test
        self._forecast = LiveForecast(config)
        self._opened: Inverter | None = None
        self._open = ExitStack()

    def examine(self) -> Iterator[Finding]:
        config = self.config
        checks: dict[str, Callable[[], Iterator[Finding]]] = {
            "config": partial(setup.check_config, config),
            "table": partial(setup.check_policy, config),
            "state": partial(setup.check_state_folder, config),
            "files": partial(setup.check_privacy, config),
            "mqtt": self._listen,
            "prices": self._prices,
            "inverter": self._inverter,
            "load": self._surplus,
            "meter": self._meter,
        }
        for subject, check in checks.items():
            try:
                yield from check()
            except EmuError as error:
                yield Finding("FAIL", subject, str(error))

    def close(self) -> None:
        self._open.close()

    def _listen(self) -> Iterator[Finding]:
        config = self.config
        plugs, meter = trackers_for(config)
        solar = Tracker("solar", config.solar.source) if config.solar.source else None
        excluded = excluded_trackers(config)
        trackers = [*plugs, *filter(None, [meter, solar]), *excluded]
        link, entities = Link(config.mqtt), open_entities(config)
        inputs = HeardInputs(link, trackers, entities=entities)
        unheard = {feed for feed in self._forecast.feeds if feed.kind != "file"}

        def receive(feed: Feed, payload: object, problem: str) -> None:
            if problem:
                self._forecast.fail(feed, problem)
            else:
                self._forecast.receive(feed, payload, time.time())
            unheard.discard(feed)

        for feed in tuple(unheard):
            _subscribe(link, entities, feed, partial(receive, feed))
        connected = self._open.enter_context(link).wait()
        if connected:
            yield Finding("ok", "broker", f"{link.address}{', over TLS' * config.mqtt.tls}.")
            if not link.speaks_mqtt_5:
                yield Finding("warn", "broker", f"It {OLD_PROTOCOL}.").public()
            yield from check_access(config.mqtt, link)
        else:
            yield Finding("FAIL", "broker", f"{link.cause}. Check [mqtt], and that it is running.")
        if entities and self._open.enter_context(entities).wait():
            connected = True
            yield Finding("ok", "entities", "Home Assistant answers.")
        elif entities:
            yield Finding("FAIL", "entities", f"{entities.cause.rstrip('.')}.")
        if not connected or not (trackers or unheard):
            return

        on_w = {plug: each.on_w for plug, each in zip(plugs, config.appliances, strict=False)}
        text = f"Listening for up to {self._listen_s:g} s."
        yield Finding("note", "broker", text + " Switch each appliance on and off." * bool(plugs))
        peaks_w: dict[Tracker, float] = {}
        end_s = time.monotonic() + self._listen_s
        while True:
            readings = inputs.read()
            for tracker, (watts, *_) in zip(trackers, readings, strict=True):
                if watts is not None:
                    peaks_w[tracker] = max(watts, peaks_w.get(tracker, watts))
            paced = all(
                each in peaks_w
                if each in excluded
                else each.readings >= (2 if each is solar else ENOUGH_READINGS)
                for each in trackers
            )
            all_ran = all(peaks_w.get(plug, 0) >= least_w for plug, least_w in on_w.items())
            if (paced and all_ran and not unheard) or time.monotonic() >= end_s:
                break
            time.sleep(0.05)

        for place, (tracker, reading) in enumerate(zip(trackers, readings, strict=True)):
            heard = Heard(
                tracker.name, tracker.source, reading, tracker.pace_s, peaks_w.get(tracker)
            )
            if tracker in excluded:
                yield judge_excluded_source(heard)
                continue
            yield judge_solar_source(heard) if tracker is solar else judge_source(heard)
            if tracker in on_w:
                yield from judge_peak(heard, on_w[tracker])
            elif reading.watts is not None and tracker is meter:
                self.read_meter = partial(_watts, inputs, place)
            elif reading.watts is not None:
                self.read_solar = partial(_watts, inputs, place)

    def _prices(self) -> Iterator[Finding]:
        if self.config.policy.traits.learns or self._forecast.feeds:
            now_s = time.time()
            FileFeeds(self._forecast).poll(now_s)
            self._forecast.advance(now_s)
            yield from judge_prices(self.config, self._forecast, now_s)

    def _inverter(self) -> Iterator[Finding]:
        config = self.config
        inverter = self._open.enter_context(
            closing(open_battery(config, config.policy.traits.targets_meter))
        )
        try:
            InverterLock(config.required_inverter()).close()
        except InUse:
            self.running = True
        about, reading = inverter.describe(), inverter.read()
        self._opened = inverter
        yield from judge_inverter(config, about, reading, self.running)
        if reading.battery_w is not None:
            self.inverter = inverter
            yield from judge_risks(config, about)
            yield judge_limits(inverter.owner_limits())
            yield from judge_solar(config, about, reading)

    def _meter(self) -> Iterator[Finding]:
        config = self.config
        if config.meter is None:
            if config.needs_meter:
                raise EmuError("There is none, and the limits or the policy need one. Add [meter].")
            yield Finding("note", "meter", "There is none. Hiding appliances needs none.")
        elif not config.meter.source:
            if not (self._opened or config.meter.host or config.meter.serial_port):
                raise EmuError("It is read through the inverter, so get that working first.")
            meter = open_meter(config.meter, config.inverter, self._opened)
            self._open.enter_context(closing(meter))
            name, watts = meter.describe(), meter.read()
            if watts is None:
                raise EmuError(f"{name} answers, but gives no reading. Check its wiring and unit.")
            self.read_meter = meter.read
            way = "importing" if watts >= 0 else "exporting"
            yield Finding("ok", "meter", f"{name}: {way} {abs(watts):.0f} W.", "Read over Modbus.")
        # A running emu moves the battery between one reading and the next.
        if self.inverter and self.read_meter and not self.running:
            meter_w, reading = self.read_meter(), self.inverter.read()
            solar_w = self.read_solar() if self.read_solar else reading.solar_w
            if meter_w is not None and reading.battery_w is not None:
                yield from judge_balance(
                    config, meter_w, reading.battery_w, solar_w, self._will_test
                )

    def _surplus(self) -> Iterator[Finding]:
        if self.config.inverter and (self.config.dump_loads or self.config.curtails):
            self.surplus = SurplusChecks(self.config, self.inverter, self._open)
            yield from self.surplus.examine()
            if self.surplus.has_solar_inverter:
                self.read_solar = self.read_solar or self.surplus.own_solar_w


def _watts(inputs: HeardInputs, place: int) -> float | None:
    return inputs.read()[place].watts


def _subscribe(
    link: Link, entities: Entities | None, feed: Feed, handler: Callable[[object, str], None]
) -> None:
    if feed.kind == "topic":
        link.subscribe(feed.address, lambda _topic, payload, _retained: handler(payload, ""))
    elif entities:
        entities.subscribe_attributes(feed.address, handler)
    else:
        raise EmuError(f"{feed.section}: {NO_HOME_ASSISTANT}")
