"""A house, its battery and their registers. The physics catch up with the clock when asked."""

import math
import threading
from collections import deque
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from emu.errors import EmuError
from emu.simulator.devices.device import (
    FAILURE,
    HOLDING,
    NO_UNIT,
    Device,
    Refusal,
    Sensed,
    keys_from,
)
from emu.simulator.dump_loads import Heater
from emu.simulator.faults import Fault
from emu.simulator.installation import LEAST_STEP_S, Installation
from emu.simulator.load import Load, Moment

REBOOT_S = 5
WAKE_S = 112  # as one owner of a Sungrow timed it
MAINS_V = 230
WILD_W = 30_000

Result = TypeVar("Result")


class Write(NamedTuple):
    unit: int
    address: int
    words: list[int]
    function: int


class Truth(NamedTuple):
    """What is so, whatever the registers say. Positive power charges, and imports."""

    time_s: float  # in the household
    battery_w: float
    soc_pct: float
    house_w: float  # the load less solar
    meter_w: float
    plugs_w: dict[str, float]
    obeying: bool  # false under the inverter's own control
    taken_wh: float  # net, on the AC side
    writes: int
    flash_writes: int
    reverts: int
    faults: list[str]
    solar_w: float = 0  # what the array gives
    curtailed_w: float = 0  # what it could give besides
    import_wh: float = 0
    export_wh: float = 0
    curtailed_wh: float = 0
    awake_s: float = 0
    import_price: float | None = None
    export_price: float | None = None
    rival_w: float = 0  # drawn by a diverter or a second battery, and no part of `house_w`
    dump_load_w: float = 0  # no part of it either


class _Late:
    """A sensor that reports what it measured a while ago."""

    def __init__(self) -> None:
        self._measured: deque[tuple[float, float]] = deque()  # since when, and the power

    def reading_w(self, now_s: float, power_w: float, delay_s: float) -> float:
        """Call it at each change, too."""
        measured = self._measured
        measured.append((now_s, power_w))
        while len(measured) > 1 and measured[1][0] <= now_s - delay_s:
            measured.popleft()
        return measured[0][1]


class Home:
    """Safe to use from any thread. The first device is the one that commands the battery."""

    def __init__(
        self,
        devices: list[Device],
        installation: Installation,
        load: Load,
        clock: Callable[[], float],
        sun_w: float | None = None,
        meter_delay_s: float = 0,
        reading_delay_s: float = 0,
    ) -> None:
        self.inverter, self.plant, self.load = devices[0], installation.plant, load
        self.installation = installation
        self.log: deque[Write] = deque(maxlen=1000)  # the latest writes
        self.on_write: Callable[[Write], None] | None = None
        self._devices = {key[0]: device for device in devices for key in device.words}
        # All that has a timer, beside the battery's inverter.
        self._timed: list[Device | Heater] = [*devices[1:], *installation.heaters]
        self._clock, self._sun_w = clock, sun_w
        self._began_s = self.plant.now_s = clock()
        self.time_s = self.moment_s(self._began_s)  # in the household, when it last caught up
        self._faults: dict[Fault, float] = {}  # and when each ends
        self._reads = self._writes = self._flash_writes = self._reverts = 0
        self.meter_delay_s, self._reading_delay_s = meter_delay_s, reading_delay_s
        self._meter, self._battery_sensor = _Late(), _Late()
        self._frozen_w = self._stuck_pct = 0.0
        self._lock = threading.RLock()
        self._shown: set[Device] = set()  # those whose registers are up to date
        self._steady_s = math.nan  # the moment at which nothing more is due
        self._moment = self._look()
        self._drive()

    def read(self, unit: int, table: int, address: int, count: int) -> list[int]:
        with self._lock:
            now_s = self._catch_up()
            device = self._device(unit)
            self._reads += 1
            self._show(device, now_s)
            return device.read(keys_from(unit, table, address, count), now_s)

    def glance(self, unit: int, table: int, address: int, count: int) -> list[int] | None:
        """A quick `read`, for a clock that stands still. None at a fault or a refusal.

        The requests of one moment share a measurement.
        """
        with self._lock:
            now_s, device = self._catch_up(), self._devices.get(unit)
            if self._faults or device is None:
                return None
            if device not in self._shown or self.plant.noise_w:
                self._show(device, now_s)
            try:
                words = device.read(keys_from(unit, table, address, count), now_s)
            except Refusal:
                return None
            self._reads += 1
            return words

    def _show(self, device: Device, now_s: float) -> None:
        self._shown.add(device)
        device.show(self._sensed(), now_s)

    def write(self, write: Write) -> None:
        with self._lock:
            now_s = self._catch_up()
            device = self._device(write.unit)
            self._writes += 1
            self.log.append(write)
            if self.on_write:
                self.on_write(write)
            if Fault.REFUSING_WRITES in self._faults:
                raise Refusal(FAILURE)
            if Fault.DROPPING_WRITES not in self._faults:
                placed = enumerate(write.words, write.address)
                words = {(write.unit, HOLDING, at): word for at, word in placed}
                self._flash_writes += device.receive(write.function, words, now_s)
                self._drive()

    def become(self, other: "Home") -> None:
        """Go on as another home, for the servers that hold this one."""
        with self._lock:
            vars(self).update(vars(other), _lock=self._lock, on_write=self.on_write)

    def operate(self, action: Callable[[float], Result]) -> Result:
        """Change a heater. `action` is handed the time."""
        with self._lock:
            result = action(self._catch_up())
            self._drive()
            return result

    def set_sun(self, sun_w: float) -> None:
        """Steady sun from now on, also in place of a history's."""
        if self._sun_w is None and self.load.peak_sun_w is None:
            raise EmuError("This home has no solar. Start the simulator with --solar-w 0.")
        with self._lock:
            self._catch_up()
            self._sun_w = sun_w
            self._notice()

    def set_plug(self, name: str, power_w: float) -> None:
        with self._lock:
            self._catch_up()
            self.load.plugs_w[name] = power_w
            self._notice()

    def set_load(self, load_w: float) -> None:
        """A steady load from now on, beside the plugs."""
        if self.load.history:
            raise EmuError("This home plays its load. Start it without --household or --history.")
        with self._lock:
            self._catch_up()
            self.load.base_w = load_w
            self._notice()

    def set_soc(self, soc_pct: float) -> None:
        with self._lock:
            self._catch_up()
            self.plant.energy_wh = self.plant.battery.capacity_wh * soc_pct / 100
            self._drive()

    def meter_reading_w(self) -> float:
        """What the meter says, which may be late or wrong."""
        with self._lock:
            self._catch_up()
            return self._meter_reading_w()

    def inject(self, fault: Fault, for_s: float | None = None) -> None:
        with self._lock:
            now_s = self._catch_up()
            if fault is Fault.METER_FROZEN:
                self._frozen_w = self._meter_reading_w()
            if fault is Fault.STUCK_SOC and fault not in self._faults:
                self._stuck_pct = self.plant.soc_pct
            if fault is Fault.REBOOT:
                self.inverter.deadline_s = math.inf
                self.inverter.boot()
            usual_s = REBOOT_S if fault is Fault.REBOOT else math.inf
            self._faults[fault] = now_s + (usual_s if for_s is None else for_s)
            self._steady_s = math.nan  # it may be over already
            self._drive()

    def clear(self, *faults: Fault) -> None:
        """End these faults, or all."""
        with self._lock:
            self._catch_up()
            for fault in faults or list(self._faults):
                self._faults.pop(fault, None)
            self._drive()

    def faults(self) -> set[Fault]:
        with self._lock:
            self._catch_up()
            return set(self._faults)

    def moment_s(self, clock_s: float) -> float:
        """The household's time at a time of the clock."""
        start_s = self._began_s if self.load.start_s is None else self.load.start_s
        return start_s + (clock_s - self._began_s) * self.load.speed

    def truth(self) -> Truth:
        with self._lock:
            self._catch_up()
            plant, installation = self.plant, self.installation
            import_price, export_price = self.load.prices(self.time_s)
            return Truth(
                self.time_s,
                installation.battery_w + 0.0,  # never minus zero
                plant.soc_pct,
                installation.load_w - installation.solar_w,
                installation.meter_w,
                dict(self._moment.plugs_w),
                self.inverter.obeying,
                installation.taken_wh,
                self._writes,
                self._flash_writes,
                self._reverts,
                sorted(fault.value for fault in self._faults),
                installation.solar_w,
                installation.curtailed_w,
                **vars(installation.totals),
                import_price=import_price,
                export_price=export_price,
                rival_w=installation.rival.power_w,
                dump_load_w=installation.dump_load_w,
            )

    def powers(self) -> tuple[float, float, float, float, float, bool]:
        """A quick part of the truth: load, solar, battery, meter, the charge, and `obeying`."""
        with self._lock:
            self._catch_up()
            now = self.installation
            return (
                now.load_w,
                now.solar_w,
                now.battery_w + 0.0,
                now.meter_w,
                self.plant.soc_pct,
                now.obeying,
            )

    def _catch_up(self) -> float:
        now_s = self._clock()
        if now_s == self._steady_s:
            return now_s
        while (event_s := self._next_event_s()) <= now_s:
            self.installation.advance(event_s)
            self.time_s = self.moment_s(self.plant.now_s)
            if self.inverter.deadline_s <= event_s:
                self._expire()
                self.installation.read_settings()
            for timed in self._timed:
                if timed.deadline_s <= event_s:
                    timed.deadline_s = math.inf
                    if Fault.NO_REVERT not in self._faults:
                        timed.expire()
                        self.installation.read_settings()
            self._faults = {f: end_s for f, end_s in self._faults.items() if end_s > event_s}
            self._moment = self._look()
            self._regulate()
        self.installation.advance(now_s)
        self.time_s = self.moment_s(self.plant.now_s)
        self._shown.clear()
        if self.time_s >= self._moment.until_s:
            self._notice()
        self._steady_s = now_s
        return now_s

    def _next_event_s(self) -> float:
        change_s = (self._moment.until_s - self.time_s) / self.load.speed
        return min(
            self.plant.now_s + max(change_s, LEAST_STEP_S),
            self.installation.next_s,
            self.inverter.deadline_s,
            *[timed.deadline_s for timed in self._timed],
            *self._faults.values(),
        )

    def _look(self) -> Moment:
        moment = self.load.at(self.time_s)
        return moment if self._sun_w is None else moment._replace(sun_w=self._sun_w)

    def _notice(self) -> None:
        if (moment := self._look()) != self._moment:
            self._moment = moment
            self._regulate()

    def _expire(self) -> None:
        obeyed = self.inverter.obeying
        due_s = self.inverter.deadline_s
        if Fault.NO_REVERT not in self._faults:
            self.inverter.expire()
        if self.inverter.deadline_s == due_s:
            self.inverter.deadline_s = math.inf
        self._reverts += obeyed and Fault.NO_REVERT not in self._faults

    def _drive(self) -> None:
        self.installation.read_settings()
        self._regulate()

    def _regulate(self) -> None:
        faults = self._faults
        self._shown.clear()
        if faults and Fault.ASLEEP in faults and self.inverter.obeying:
            faults[Fault.ASLEEP] = min(faults[Fault.ASLEEP], self.plant.now_s + WAKE_S)
        self.installation.regulate(self._moment.load_w, self._moment.sun_w, faults)
        self._late_meter_w()
        self._late_battery_w()

    def _late_meter_w(self) -> float:
        meter_w = self.installation.meter_w
        return self._meter.reading_w(self.plant.now_s, meter_w, self.meter_delay_s)

    def _late_battery_w(self) -> float:
        plant, delay_s = self.plant, self._reading_delay_s
        if not delay_s:
            return plant.power_w
        return self._battery_sensor.reading_w(plant.now_s, plant.power_w, delay_s)

    def _meter_reading_w(self) -> float:
        faults, meter_w = self._faults, self._late_meter_w()
        if not faults:
            return meter_w
        if Fault.METER_MISPLACED in faults:
            return self.installation.load_w
        if Fault.METER_FROZEN in faults:
            return self._frozen_w
        if Fault.METER_REVERSED in faults:
            return -meter_w
        if Fault.METER_DROPS_EXPORT in faults:
            return max(meter_w, 0.0)
        return abs(meter_w) if Fault.METER_DROPS_SIGN in faults else meter_w

    def _device(self, unit: int) -> Device:
        if unit not in self._devices:
            raise Refusal(NO_UNIT)
        return self._devices[unit]

    def _sensed(self) -> Sensed:
        faults, plant, installation = self._faults, self.plant, self.installation
        own_solar_w = installation.solar_w if self.inverter.nameplate.hybrid else 0.0
        sensed = Sensed(
            self._late_battery_w() + plant.sensor_error_w(),
            plant.soc_pct,
            self._meter_reading_w(),
            MAINS_V,
            False,
            0,
            own_solar_w,
            installation.solar_w - own_solar_w,
            True,
        )
        return self._falsified(sensed) if faults else sensed

    def _falsified(self, sensed: Sensed) -> Sensed:
        faults, battery_w = self._faults, sensed.battery_w or 0.0
        if Fault.DC_READING in faults:
            battery_w = self.plant.battery.stored_w(battery_w)
        sensed = sensed._replace(
            battery_w=-battery_w if Fault.WRONG_READING_SIGN in faults else battery_w,
            soc_pct=self._stuck_pct if Fault.STUCK_SOC in faults else sensed.soc_pct,
            asleep=Fault.ASLEEP in faults,
            # Seven is prime to the length of any poll, so each point sees every factor.
            exponent=self._reads % 7 % 3 - 1 if Fault.CHANGING_SCALE in faults else 0,
            has_meter=Fault.METER_MISSING not in faults,
        )
        if Fault.WILD_POWER in faults:
            sensed = sensed._replace(battery_w=WILD_W)
        if Fault.ZERO_SOC in faults:
            sensed = sensed._replace(soc_pct=0)
        if Fault.NOT_IMPLEMENTED in faults:
            sensed = sensed._replace(battery_w=None, soc_pct=None)
        if Fault.NO_SOC in faults:
            sensed = sensed._replace(soc_pct=None)
        if Fault.METER_NOT_IMPLEMENTED in faults or Fault.METER_MISSING in faults:
            sensed = sensed._replace(meter_w=None, meter_v=None)
        if Fault.METER_OFFLINE in faults:
            sensed = sensed._replace(meter_w=0, meter_v=0)
        return sensed
