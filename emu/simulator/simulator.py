"""A simulated home with its servers.

with Simulator(Settings(port=0, delay_s=2), clock=clock.wall_s) as simulator:
    simulator.port
    simulator.inject(Fault.SILENT)
    simulator.truth().battery_w
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from random import Random
from typing import Self
from zoneinfo import ZoneInfo

from emu.battery import Battery
from emu.config import load_config
from emu.config.mqtt import MqttConfig
from emu.errors import EmuError
from emu.mqtt.link import Link
from emu.simulator.clock import PausableClock
from emu.simulator.devices.catalogue import DEVICES, METERS
from emu.simulator.devices.device import Device, Nameplate
from emu.simulator.devices.sunspec import SolarInverter
from emu.simulator.dump_loads import Heater, MqttSwitches, MyPv
from emu.simulator.faults import Fault
from emu.simulator.flow import InverterLimits, Response
from emu.simulator.home import Home, Truth
from emu.simulator.installation import Installation
from emu.simulator.load import Load
from emu.simulator.modbus import AWAY, RequestLog, TcpServer
from emu.simulator.plant import Plant
from emu.simulator.plugs import Plugs, Topics
from emu.simulator.remote import Remote
from emu.simulator.rival import Rival

METER_UNIT = 2
LEAST_ARRAY_W = 5000  # that the default AC rating has room for, since the sun can be changed
TICK_S, FAST_TICK_S = 0.02, 0.002  # how often the plugs look for a change, in real time


@dataclass(frozen=True)
class Settings:
    device: str = "sunspec"
    meter: str | None = None  # an Eastron beside it, as METER_UNIT
    host: str = "127.0.0.1"
    port: int = 5020  # 0 takes a free one
    pty: Path | None = None  # serve RTU too, on a pseudo-terminal of this name
    serial: Path | None = None  # or on a port that exists
    baud: int | None = None  # by default as that port is set, like its parity
    parity: str | None = None
    rtu_over_tcp: bool = False
    control_port: int | None = None
    battery: Battery = field(default_factory=lambda: load_config("home-battery").battery.build())
    soc_pct: float = 50
    delay_s: float = 0
    jitter_s: float = 0
    ramp_w_per_s: float = math.inf
    noise_w: float = 0
    meter_delay_s: float = 0
    reading_delay_s: float = 0  # of the battery's power
    charge_limit_w: float = math.inf  # the most that the battery takes, which no register shows
    diverter_w: float = 0
    second_battery_w: float = 0
    revert_s: float | None = None
    self_consume: bool | None = None  # or idle, under its own control. By default, if it has solar
    response: Response | None = None  # of its own loop. By default at once, but for grid set points
    awake_loss_w: float = 0
    solar_w: float | None = None  # steady sun; None leaves it to the history
    ac_solar: bool = False  # on another inverter, even where the make is a hybrid
    ac_rating_w: float | None = None  # by default there is room for sun and battery together
    owner: InverterLimits = field(default_factory=InverterLimits)
    dump_loads: tuple[tuple[str, float], ...] = ()  # the preset and the rating of each
    seed: int = 0
    load: Load = field(default_factory=Load)
    broker: MqttConfig | None = None
    topics: Mapping[str, str] = field(default_factory=lambda: {"kettle": "home/kettle/power"})
    meter_topic: str | None = None
    solar_topic: str | None = None
    price_topic: str | None = None  # with /import and /export added
    zone: ZoneInfo = field(default_factory=lambda: ZoneInfo("UTC"))  # by which prices come out

    @property
    def peak_sun_w(self) -> float | None:
        """None in a home without solar."""
        return self.load.peak_sun_w if self.solar_w is None else self.solar_w


class Simulator:
    """It serves while entered. All of it keeps to `clock`, which gives Unix time at any speed."""

    def __init__(self, settings: Settings, clock: Callable[[], float] | None = None) -> None:
        self.settings = settings
        self.port = settings.port
        self.control_port = settings.control_port
        self.requests = RequestLog()
        self.serial_settings = ""
        self.plugs: Plugs | None = None
        self._tick_s = FAST_TICK_S if clock or settings.load.speed > 1 else TICK_S
        self._tcp: TcpServer | None = None
        self._running = ExitStack()
        self.hang_ups = 0  # how often a fault has closed every connection
        self.clock = PausableClock(clock)
        self._first_load_w = settings.load.base_w, dict(settings.load.plugs_w)
        self.heaters = {preset: Heater(rating_w) for preset, rating_w in settings.dump_loads}
        self.home = self._new_home(settings.load)

    def reset(self) -> None:
        """Put all back as it began, but for the clock. Clients stay connected."""
        base_w, plugs_w = self._first_load_w
        load = replace(self.settings.load, base_w=base_w, plugs_w=dict(plugs_w))
        for heater in self.heaters.values():
            heater.reset()
        self.home.become(self._new_home(load))
        self.requests.clear()

    def _new_home(self, load: Load) -> Home:
        settings = self.settings
        plant = Plant(
            settings.battery,
            settings.soc_pct,
            delay_s=settings.delay_s,
            jitter_s=settings.jitter_s,
            ramp_w_per_s=settings.ramp_w_per_s,
            noise_w=settings.noise_w,
            random=Random(settings.seed),
        )
        devices = devices_of(settings)
        self_consume = settings.self_consume
        if self_consume is None:
            self_consume = settings.peak_sun_w is not None
        installation = Installation(
            devices[0],
            plant,
            self_consume,
            settings.response,
            settings.awake_loss_w,
            Rival(settings.diverter_w, settings.second_battery_w),
            settings.charge_limit_w,
        )
        installation.heaters = list(self.heaters.values())
        installation.solar_inverter = next(
            (d for d in devices if isinstance(d, SolarInverter)), None
        )
        if heater := self.heaters.get("my-pv"):
            devices.append(MyPv(devices[0].nameplate, heater))
        return Home(
            devices,
            installation,
            load,
            self.clock.now_s,
            settings.solar_w,
            settings.meter_delay_s,
            settings.reading_delay_s,
        )

    def inject(self, fault: Fault | str, for_s: float | None = None) -> None:
        self.home.inject(Fault(fault), for_s)
        if fault in AWAY:
            self.hang_ups += 1
            if self._tcp:
                self._tcp.hang_up()

    def clear(self, *faults: Fault | str) -> None:
        """End these faults, or all."""
        self.home.clear(*map(Fault, faults))

    def set_sun(self, sun_w: float) -> None:
        self.home.set_sun(sun_w)

    def truth(self) -> Truth:
        return self.home.truth()

    def __enter__(self) -> Self:
        settings, home = self.settings, self.home
        with ExitStack() as running:
            with _claiming(f"{settings.host}:{settings.port}", "--port"):
                self._tcp = TcpServer(
                    home, self.requests, settings.host, settings.port, settings.rtu_over_tcp
                )
            running.callback(self._tcp.stop)
            self.port = self._tcp.server_address[1]
            if settings.pty or settings.serial:
                self._serve_serial(running)
            if settings.control_port is not None:
                with _claiming(f"127.0.0.1:{settings.control_port}", "--control-port"):
                    remote = Remote(self, settings.control_port)
                running.callback(remote.stop)
                self.control_port = remote.server_port
            if settings.broker:
                topics = Topics(
                    settings.topics,
                    settings.meter_topic,
                    settings.solar_topic,
                    settings.price_topic,
                )
                follow = settings.load.history is None
                self.plugs = Plugs(home, Link(settings.broker), topics, settings.zone, follow)
                self.plugs.tick_every(self._tick_s)
                running.callback(self.plugs.stop)
                if self.heaters.keys() - {"my-pv"}:
                    switches = MqttSwitches(Link(settings.broker), self.heaters, home.operate)
                    running.enter_context(switches.link).wait(1)
            self._running = running.pop_all()
        return self

    def _serve_serial(self, running: ExitStack) -> None:
        from emu.simulator.serial_line import on_port, on_pty  # not on Windows

        settings, home, log = self.settings, self.home, self.requests
        if settings.pty:
            with _claiming(str(settings.pty), "--pty"):
                running.enter_context(on_pty(home, log, settings.pty))
        if settings.serial:
            port = on_port(home, log, settings.serial, settings.baud, settings.parity)
            self.serial_settings = running.enter_context(port)

    def __exit__(self, *_: object) -> None:
        self._running.close()


def devices_of(settings: Settings) -> list[Device]:
    if settings.device not in DEVICES:
        raise EmuError(f'--device: "{settings.device}" is unknown. Use {", ".join(DEVICES)}.')
    if settings.meter and settings.meter not in METERS:
        raise EmuError(f'--meter: "{settings.meter}" is unknown. Use {" or ".join(METERS)}.')
    rating_w = max(map(abs, settings.battery.rated_bounds_w()))
    make, sun_w = DEVICES[settings.device], settings.peak_sun_w
    hybrid = make.takes_solar and sun_w is not None and not settings.ac_solar
    ac_rating_w = settings.ac_rating_w or rating_w + hybrid * max(sun_w or 0, LEAST_ARRAY_W)
    nameplate = Nameplate(
        rating_w,
        settings.battery.capacity_wh,
        settings.revert_s,
        ac_rating_w,
        hybrid,
        settings.owner,
    )
    meters = [METERS[settings.meter](nameplate, METER_UNIT)] if settings.meter else []
    solar = nameplate._replace(ac_rating_w=max(sun_w or 0, LEAST_ARRAY_W))
    return [make(nameplate), *meters, *[SolarInverter(solar)] * settings.ac_solar]


@contextmanager
def _claiming(place: str, flag: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise EmuError(
            f"{place}: cannot be served ({error.strerror}). "
            f"Stop any other simulator, or give another {flag}."
        ) from None
