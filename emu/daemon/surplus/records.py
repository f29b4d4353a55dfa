"""The records of a dump load and of a cap on the panels, and the leases that keep them."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import TypeVar

from emu.config import Config
from emu.config.away import DumpLoadConfig
from emu.config.devices import InverterConfig
from emu.config.home_assistant import HomeAssistantConfig
from emu.config.mqtt import MqttConfig
from emu.config.section import Section
from emu.config.solar_limit import SolarLimitConfig
from emu.daemon.folders import absolute
from emu.daemon.handover.battery import BatteryRecord
from emu.daemon.handover.lease import Lease, LeaseRecord, writing
from emu.daemon.handover.record import record_path
from emu.daemon.surplus.connect import open_limit, open_load
from emu.devices.actuators import SolarLimit, SwitchedLoad
from emu.devices.connect import address_only
from emu.devices.interfaces import Inverter
from emu.devices.link import REAL_LINES, Lines
from emu.errors import EmuError
from emu.mqtt.link import CONNECT_TIMEOUT_S, Link

NO_DEVICE = "names no device. Give it a preset or an entity, as in docs/away.md"
NO_LIMIT = "emu knows no safe way to cap this make's panels. See [solar.limit] in docs/away.md"
NO_READING = "emu has no reading of the panels, so it cannot cap them. Set source in [solar]"

Part = TypeVar("Part", bound=Section)


class LoadRecord(LeaseRecord):
    KIND = "load"

    load: DumpLoadConfig
    mqtt: MqttConfig
    home_assistant: HomeAssistantConfig | None

    def release(self) -> str:
        with ExitStack() as held:
            broker = Link(self.mqtt)
            load = open_load(self.load, broker, self.mqtt.prefix, self.home_assistant)
            held.enter_context(closing(load))
            if self.load.device:
                held.enter_context(broker).wait(CONNECT_TIMEOUT_S)
            writing(load, load.release, self.settings)
        return f"The dump load {self.load.name} is switched off."


class LimitRecord(LeaseRecord):
    """Of a device in `[solar.limit]`."""

    KIND = "limit"

    limit: SolarLimitConfig
    home_assistant: HomeAssistantConfig | None

    def release(self) -> str:
        return _lift(open_limit(self.limit, self.home_assistant), self)


class HybridRecord(LeaseRecord):
    """Of a limit in the battery's own inverter."""

    KIND = "hybrid"

    battery: BatteryRecord

    def release(self) -> str:
        limit = self.battery.open().solar_limit()
        if limit is None:
            raise EmuError(NO_LIMIT)
        return _lift(limit, self)


def _lift(limit: SolarLimit, record: LeaseRecord) -> str:
    with closing(limit):
        writing(limit, limit.release, record.settings)
    return "The panels are free."


def load_lease(
    config: Config, folder: Path, load: DumpLoadConfig, broker: Link, lines: Lines = REAL_LINES
) -> Lease[SwitchedLoad] | None:
    """None for a load that only a replay can use."""
    if not (load.preset or load.entity):
        return None
    home = config.home_assistant if load.entity else None
    record = LoadRecord(
        config_path=absolute(config.path),
        lock=address_only(config.required_inverter()),
        load=load,
        mqtt=_anchored(config.mqtt) if load.device else MqttConfig(),
        home_assistant=home and _anchored(home),
    )
    place = f"{load.device}-{load.channel}" if load.device else load.entity or _address(load)
    device = open_load(load, broker, config.mqtt.prefix, home, lines)
    return Lease(device, record, record_path(folder, LoadRecord, place))


def limit_lease(
    config: Config, folder: Path, inverter: Inverter | None, lines: Lines = REAL_LINES
) -> Lease[SolarLimit] | None:
    """Of the battery's own inverter, unless the config names another. None if that has no limit."""
    own, other = config.required_inverter(), config.solar.limit
    path, lock = absolute(config.path), address_only(own)
    record: LeaseRecord
    if other:
        home = config.home_assistant if other.entity else None
        record = LimitRecord(
            config_path=path, lock=lock, limit=other, home_assistant=home and _anchored(home)
        )
        place = other.entity or _address(other)
        return Lease(
            open_limit(other, home, lines), record, record_path(folder, LimitRecord, place)
        )
    if inverter is None or (limit := inverter.solar_limit()) is None:
        return None
    limit.accept_no_fallback = own.accept_no_fallback
    record = HybridRecord(config_path=path, lock=lock, battery=BatteryRecord.of(config))
    place = own.serial_port or _address(own)
    return Lease(limit, record, record_path(folder, HybridRecord, place))


def _address(device: DumpLoadConfig | SolarLimitConfig | InverterConfig) -> str:
    return f"{device.host}-{device.port}-{device.unit}"


def _anchored(section: Part) -> Part:
    paths = {key: absolute(value) for key, value in section if isinstance(value, Path)}
    return section.model_copy(update=paths)
