"""What the daemon is connected to: the battery, and wherever its readings come from."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import NamedTuple, Self

from emu.config import Config
from emu.config.devices import HOME_ASSISTANT, InverterConfig
from emu.config.mqtt import MqttConfig
from emu.config.root import InverterSetup
from emu.devices.connect import identity, open_inverter, open_meter
from emu.devices.interfaces import Inverter, Meter
from emu.devices.link import REAL_LINES, Lines
from emu.errors import EmuError
from emu.mqtt.inputs import (
    NO_HOME_ASSISTANT,
    Entities,
    HeardInputs,
    excluded_trackers,
    trackers_for,
)
from emu.mqtt.link import Link
from emu.mqtt.tracker import Tracker
from emu.reading import Reading
from emu.tariff import Feed

DARK_W = 25
NIGHT_S = 20 * 3600  # many solar inverters say nothing from dusk to dawn


class Network(NamedTuple):
    """How the daemon reaches its devices and its broker."""

    lines: Lines = REAL_LINES
    link: Callable[[MqttConfig], Link] = Link


class Heard(NamedTuple):
    """The readings that are sent to emu. None where one is polled, or not configured."""

    plugs: Sequence[Reading]
    meter: Reading | None = None
    solar: Reading | None = None
    excluded: Sequence[Reading] = ()


NOTHING_HEARD = Heard(())


def open_battery(setup: InverterSetup, grid: bool = False, lines: Lines = REAL_LINES) -> Inverter:
    """Read-only until a handover writes. With `grid`, it will be asked to hold the meter."""
    inverter, home = setup.required_inverter(), setup.home_assistant
    if inverter.profile == HOME_ASSISTANT and home and home.battery:
        from emu.homeassistant.battery import EntityBattery

        return EntityBattery(home, home.battery, inverter)
    return open_inverter(inverter, writable=False, grid=grid, lines=lines)


def open_entities(setup: InverterSetup) -> Entities | None:
    """Home Assistant's package is imported only where the config asks for it."""
    if setup.home_assistant is None:
        return None
    from emu.homeassistant.entities import EntityLink

    return EntityLink(setup.home_assistant)


def battery_identity(config: InverterConfig) -> str:
    """The same text for every config that means this battery."""
    return identity(config)


class Connections:
    """Nothing connects until it is entered. `on_news` is called on a connection's thread."""

    def __init__(
        self,
        config: Config,
        on_news: Callable[[], None],
        monotonic: Callable[[], float],
        network: Network,
    ) -> None:
        self.link, self.lines = network.link(config.mqtt), network.lines
        self.entities = open_entities(config)
        self.inverter = open_battery(
            config, grid=config.policy.traits.targets_meter, lines=network.lines
        )
        self.meter: Meter | None = None  # one that has to be polled
        plugs, meter = trackers_for(config)
        if config.meter and not meter:
            self.meter = open_meter(config.meter, config.inverter, self.inverter, network.lines)
        solar = Tracker("solar", config.solar.source) if config.solar.source else None
        self._monotonic, self._dark_until_s = monotonic, -math.inf
        self._hears_solar = solar is not None
        self._plug_count, self._hears_meter = len(plugs), meter is not None
        trackers = [*plugs, *filter(None, [meter, solar]), *excluded_trackers(config)]
        self._inputs = HeardInputs(self.link, trackers, on_news, monotonic, self.entities)
        self._links: list[Link | Entities] = [self.link, *filter(None, [self.entities])]
        self._entered = ExitStack()
        # For a reload to notice a new password or token.
        self.secrets_digest = hash(tuple(link.secrets_digest for link in self._links))

    def subscribe(self, feed: Feed, handler: Callable[[object, str], None]) -> None:
        """Hear prices or a forecast. `handler` takes a payload, or else why there is none."""
        if feed.kind == "topic":
            self.link.subscribe(feed.address, lambda _, payload, __: handler(payload, ""))
        elif feed.kind == "entity" and self.entities:
            self.entities.subscribe_attributes(feed.address, handler)
        elif feed.kind == "entity":
            raise EmuError(f"{feed.section}: {NO_HOME_ASSISTANT}")

    def read(self) -> Heard:
        if not self._inputs.trackers:
            return NOTHING_HEARD
        readings = self._inputs.read()
        others = iter(readings[self._plug_count :])
        meter = next(others) if self._hears_meter else None
        solar = self._through_the_night(next(others)) if self._hears_solar else None
        return Heard(readings[: self._plug_count], meter, solar, tuple(others))

    def _through_the_night(self, solar: Reading) -> Reading:
        if solar.watts is not None:
            self._dark_until_s = solar.heard_s + NIGHT_S if solar.watts < DARK_W else -math.inf
        elif self._monotonic() < self._dark_until_s:
            return Reading(0.0)
        return solar

    def __enter__(self) -> Self:
        for link in self._links:
            self._entered.enter_context(link)
        return self

    def __exit__(self, *_: object) -> None:
        self._entered.close()
