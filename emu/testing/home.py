"""The one object that a test holds."""

import atexit
import json
import math
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import fields
from datetime import UTC, datetime, timedelta
from pathlib import Path
from random import Random
from typing import Any, Self, TypedDict, Unpack

import tomli_w

from emu.config import Config, load_config
from emu.daemon.publish.state import State, Topics, join_causes
from emu.errors import EmuError
from emu.policy.registry import stored_table, strategy_for
from emu.saved import Memory
from emu.schedule import DAY_S, QUARTER_S
from emu.simulator.devices.catalogue import DEVICES, METERS
from emu.simulator.dump_loads import MqttSwitches
from emu.simulator.faults import Fault
from emu.simulator.flow import InverterLimits
from emu.simulator.home import Truth
from emu.simulator.household import generate
from emu.simulator.load import Load
from emu.simulator.modbus import Request
from emu.simulator.plugs import Plugs
from emu.simulator.simulator import LEAST_ARRAY_W, Settings, Simulator
from emu.supervision.messages import Mode, Status
from emu.testing import wiring
from emu.testing.benches import PATIENCE_S, Bench, RealBench, VirtualBench
from emu.testing.trace import Sample, describe_write, write_trace

START = datetime(2026, 1, 5)  # a Monday
PRICED_DAYS = 2

Script = Callable[[float], float]
"""Gives watts for the seconds that have passed since the home was made."""
Prices = float | Sequence[float]


class Hardware(TypedDict, total=False):
    """As the flags of `emu sim`."""

    soc_pct: float
    solar_w: float
    ac_solar: bool
    ac_rating_w: float
    self_consume: bool
    delay_s: float
    jitter_s: float
    ramp_w_per_s: float
    noise_w: float
    meter_delay_s: float
    reading_delay_s: float
    charge_limit_w: float
    diverter_w: float
    second_battery_w: float
    awake_loss_w: float
    revert_s: float
    owner: InverterLimits


class SimulatedHome:
    """A make of inverter in a house, run by emu's daemon. Close it, or use it in a `with`.

    `config` is TOML text, which is laid over the shipped config that `base` names. A `start`
    without a zone is in the config's. Positive power charges the battery, and is imported.
    """

    # So that a misspelt name is an error, and not a test of nothing.
    __slots__ = (
        *("folder", "serial_port", "trace", "waver_w", "writes", "_at_end", "_bench", "_config"),
        *("_events", "_home", "_keys", "_load", "_more_plugs", "_open", "_played_s", "_plugs"),
        *("_prices", "_prices_due_s", "_profile", "_random", "_seed", "_serving", "_simulator"),
        *("_start_s", "_sun", "_habits"),
    )

    def __init__(
        self,
        device: str = "sunspec",
        *,
        config: str = "",
        base: str = "everyday",
        daemon: bool = True,
        real_time: bool = False,
        rtu: bool = False,
        seed: int = 1,
        start: datetime = START,
        load_w: float | Script | None = None,
        waver_w: float = 0,
        learnt_days: int = 0,
        plugs: Mapping[str, str] | None = None,
        folder: Path | None = None,
        **hardware: Unpack[Hardware],
    ) -> None:
        if unknown := hardware.keys() - {field.name for field in fields(Settings)}:
            known = ", ".join(Hardware.__annotations__)
            raise EmuError(f"{min(unknown)}: is unknown. The simulated hardware takes {known}.")
        if device not in DEVICES:
            raise EmuError(f'device: "{device}" is unknown. Use one of {", ".join(DEVICES)}.')
        _checked("learnt_days", learnt_days, 365)
        _checked("soc_pct", hardware.get("soc_pct", 0), 100)
        self.waver_w = waver_w  # each second the load is off by up to this much, at random
        self.trace: list[Sample] = []
        self.writes: list[Request] = []
        self._seed, self._random, self._profile = seed, Random(seed), DEVICES[device].profile
        self._keys = wiring.with_meter(wiring.with_text(wiring.shipped_keys(base), config), device)
        self._more_plugs = plugs or {}
        self._events: list[tuple[float, str]] = []
        self._load: float | Script | None = None
        self._sun: Script | None = None
        self._played_s: int | None = None
        self._prices: tuple[Prices, Prices] | None = None
        self._prices_due_s = math.inf
        self._plugs: Plugs | None = None
        self._serving = False
        with ExitStack() as self._open:
            self.folder = folder or Path(self._open.enter_context(tempfile.TemporaryDirectory()))
            self.folder.mkdir(parents=True, exist_ok=True)
            self.serial_port = str(self.folder.absolute() / "tty") if rtu else None
            first_w = load_w(0) if callable(load_w) else load_w  # which a late meter begins with
            load = Load() if first_w is None else Load(base_w=_checked("load_w", first_w))
            self._assemble(device, start, real_time, {"load": load, **hardware})
            if load_w is not None or waver_w:
                self.load_w = self.load_w if load_w is None else load_w
            if rtu and not daemon:
                self._serve()
            self._habits = self._learn(learnt_days) if learnt_days else {}
            self._connect_plugs()
            if daemon:
                self.start()
            self._open = self._open.pop_all()
        atexit.register(self.close)  # or a forgotten home would leave its broker running

    def _assemble(self, device: str, start: datetime, real: bool, given: dict[str, Any]) -> None:
        config = self._write_config(port=502, broker_port=None)
        self._start_s = start_s = start.replace(tzinfo=start.tzinfo or config.zone).timestamp()
        self._bench: Bench = RealBench(start_s, self.folder) if real else VirtualBench(start_s)
        self._at_end = self._open.enter_context(ExitStack())  # the servers outlast the daemon
        self._open.callback(self._bench.close)
        self._open.callback(self._disconnect_plugs)
        meter = config.meter.profile if config.meter else None
        usual: dict[str, Any] = {
            "battery": config.battery.build(),
            "awake_loss_w": config.battery.awake_loss_w,
            "dump_loads": tuple((e.preset, e.power_w) for e in config.dump_loads if e.preset),
            "meter": meter if meter in METERS and device not in METERS else None,
            "pty": self.serial_port and Path(self.serial_port),
        }
        seed = self._seed - 1  # another, or the inverter's noise would follow the load's wavering
        settings = Settings(device, port=0, seed=seed, zone=config.zone, **usual | given)
        monotonic_s = self._bench.clock.monotonic_s  # which no step of the wall clock disturbs
        self._simulator = Simulator(settings, lambda: start_s + monotonic_s())
        self._simulator.requests.on_write = self.writes.append
        self._home = self._simulator.home
        self._config = self._write_config(self.port if real else 502, self.broker_port)
        if any(load.device for load in config.dump_loads):
            link = self._bench.link(self._config.mqtt)
            MqttSwitches(link, self._simulator.heaters, self._home.operate)
            self._at_end.enter_context(link).wait(PATIENCE_S)

    def _learn(self, days: int) -> Memory:
        """The habits of the invented household, from so many days before the start."""
        config, sun_w = self._config, self._simulator.settings.peak_sun_w
        strategy = strategy_for(config, stored_table(config), Random(self._seed))
        if not strategy.learning:
            raise EmuError("learnt_days: this policy learns nothing. Take it out.")
        first = datetime.fromtimestamp(self._start_s, config.zone).date() - timedelta(days)
        peak_w = None if sun_w is None else max(sun_w, LEAST_ARRAY_W)
        strategy.learn(generate(config.zone, first, days, self._seed, solar_peak_w=peak_w))
        return strategy.remember()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        atexit.unregister(self.close)
        self._open.close()

    # Time

    @property
    def elapsed_s(self) -> float:
        return self._bench.clock.monotonic_s()

    def advance(self, seconds: float = 0, *, minutes: float = 0, hours: float = 0) -> None:
        end_s = self._end_s(seconds + 60 * minutes + 3600 * hours)
        while self.elapsed_s < end_s:
            self._step(end_s)

    def advance_until(self, condition: Callable[[], object], timeout_s: float = 600) -> float:
        """Returns how many seconds it took for the condition to hold, or fails the test."""
        began_s, end_s = self.elapsed_s, self._end_s(timeout_s)
        while not condition():
            if self.elapsed_s >= end_s:
                raise AssertionError(f"still not so after {timeout_s:g} s")
            self._step(end_s)
        return self.elapsed_s - began_s

    def _end_s(self, duration_s: float) -> float:
        if not 0 <= duration_s < math.inf:
            raise EmuError(f"Time cannot advance by {duration_s} s. Give 0 or more.")
        return self.elapsed_s + duration_s

    def _step(self, until_s: float) -> None:
        now_s = self.elapsed_s
        if int(now_s) != self._played_s:
            self._play()
        if now_s >= self._prices_due_s:
            self._publish_prices()
        if self._plugs:
            self._plugs.tick()
        if self._bench.step():
            self._record(self.state)
        self._bench.wait(until_s)

    # The house

    @property
    def load_w(self) -> float:
        """Without the plugs, and without wavering. Set a number, or a `Script`."""
        load = self._load
        if load is None:
            return self._home.load.base_w
        return load(self.elapsed_s) if callable(load) else load

    @load_w.setter
    def load_w(self, load_w: float | Script) -> None:
        if not callable(load_w):
            _checked("load_w", load_w)
        self._load = load_w
        self._play()

    @property
    def solar_w(self) -> float:
        """What the panels give. Set the sun, as a number or a `Script`."""
        return self.truth.solar_w

    @solar_w.setter
    def solar_w(self, sun_w: float | Script) -> None:
        if self._simulator.settings.peak_sun_w is None:
            raise EmuError("solar_w: this home has no panels. Make it with solar_w=0.")
        self._sun = sun_w if callable(sun_w) else None
        self._home.set_sun(_checked("solar_w", sun_w(self.elapsed_s) if callable(sun_w) else sun_w))

    @property
    def soc_pct(self) -> float:
        return self.truth.soc_pct

    @soc_pct.setter
    def soc_pct(self, soc_pct: float) -> None:
        self._home.set_soc(_checked("soc_pct", soc_pct, 100))

    @property
    def meter_w(self) -> float:
        return self.truth.meter_w

    @property
    def battery_w(self) -> float:
        return self.truth.battery_w

    @property
    def truth(self) -> Truth:
        """What is so, whatever a fault makes the registers say."""
        return self._home.truth()

    def set_plug(self, name: str, power_w: float) -> None:
        """Draw this beside the load. It is published, if the config or `plugs` has a topic."""
        self._home.set_plug(name, _checked(name, power_w))

    def set_prices(self, import_price: Prices, export_price: Prices = 0.0) -> None:
        """Each is one price, or a list that divides each local day evenly, as 24 do into hours.

        Unless the config has its prices from topics, it is given two, and the daemon restarts.
        """
        if any(isinstance(each, Sequence) and not each for each in (import_price, export_price)):
            raise EmuError("set_prices: a list is empty. Give a price, or one for each hour.")
        self._prices, tariff = (import_price, export_price), self._config.tariff
        if not (tariff.import_price.topic and tariff.export_price.topic):
            feeds = {
                f"{way}_price": {"topic": f"home/prices/{way}"} for way in ("import", "export")
            }
            self._reconfigure(self._keys | {"tariff": self._keys.get("tariff", {}) | feeds})
        self._publish_prices()

    def fault(self, name: Fault | str, for_s: float | None = None) -> None:
        """Start a fault, until it is cleared or for this long."""
        self._simulator.inject(_fault(name), for_s)
        self._note(f"fault {name}" + ("" if for_s is None else f" for {for_s:g} s"))

    def clear_faults(self, *names: Fault | str) -> None:
        """End these, or all."""
        self._home.clear(*map(_fault, names))
        self._note(f"clear {', '.join(names) or 'all faults'}")

    def _play(self) -> None:
        now_s = self.elapsed_s
        self._played_s = int(now_s)
        if self._load is not None:
            load_w = _checked("load_w", self.load_w) + self.waver_w * self._random.uniform(-1, 1)
            self._home.set_load(load_w)
        if self._sun:
            self._home.set_sun(_checked("solar_w", self._sun(now_s)))

    def _publish_prices(self) -> None:
        assert self._prices
        tariff, schedule = self._config.tariff, self._config.schedule()
        first_s = int(self._bench.clock.wall_s() // QUARTER_S * QUARTER_S)
        for feed, prices in zip(
            (tariff.import_price, tariff.export_price), self._prices, strict=True
        ):
            day = prices if isinstance(prices, Sequence) else [prices]
            rates = [
                {
                    "start": datetime.fromtimestamp(at_s, UTC).isoformat(),
                    "end": datetime.fromtimestamp(at_s + QUARTER_S, UTC).isoformat(),
                    "value": day[int(schedule.local_s(at_s) % DAY_S * len(day) // DAY_S)],
                }
                for at_s in range(first_s, first_s + PRICED_DAYS * DAY_S, QUARTER_S)
            ]
            self.publish(feed.topic[0], rates, retain=True)
        self._prices_due_s = self.elapsed_s + DAY_S / 2

    # Connections

    host = wiring.LOOPBACK

    @property
    def port(self) -> int:
        """Where any Modbus TCP client reaches the inverter."""
        self._serve()
        return self._simulator.port

    @property
    def broker_port(self) -> int | None:
        """Only in real time is there a broker that others can reach."""
        return self._bench.broker_port

    @property
    def requests(self) -> list[Request]:
        """The last 10,000 Modbus requests of any client. `writes` has every write."""
        return self._simulator.requests.read()

    def publish(self, topic: str, payload: object, retain: bool = False) -> None:
        """What is neither text nor bytes goes as JSON."""
        assert self._plugs
        data = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        self._plugs.link.publish(topic, data, retain)
        self._note(f"publish {data[:80]!r} on {topic}")

    def messages(self, topic: str) -> list[bytes]:
        """All that the daemon has published there. For its state, see `state`."""
        return list(self._bench.published[topic])

    def _serve(self) -> None:
        if not self._serving:
            self._at_end.enter_context(self._simulator)
            self._serving = True

    def _disconnect_plugs(self) -> None:
        if self._plugs:
            self._plugs.stop()

    def _connect_plugs(self) -> None:
        self._disconnect_plugs()
        config, link = self._config, self._bench.link(self._config.mqtt)
        topics = wiring.topics_of(config, self._more_plugs)
        self._plugs = Plugs(self._home, link, topics, config.zone, follow=False)
        if not link.wait(PATIENCE_S):
            raise EmuError(link.cause)

    # The daemon

    @property
    def state(self) -> State:
        """What emu says of itself. It is "stopped" until time has advanced since its start."""
        return self._bench.state or State(self._bench.clock.wall_s(), "off", Status.STOPPED)

    def set_mode(self, mode: Mode) -> None:
        self.publish(Topics(self._config.mqtt.prefix).set_mode, mode)

    def start(self) -> None:
        if self._bench.daemon:
            raise EmuError("The daemon is running already. Use restart, or stop or kill it first.")
        self._note("start")
        self._bench.start(self._config, self._simulator, self._seed, self._habits)

    def stop(self) -> None:
        """As a signal does: emu hands the battery back, and saves its state."""
        self._note("stop")
        self._bench.stop()

    def kill(self) -> None:
        """As a power cut does: emu has no time for anything."""
        self._note("kill")
        self._bench.kill(self.folder / "state")

    def restart(self, config: str = "") -> None:
        """Stop the daemon if it runs, and start it, with this text laid over its config."""
        self.stop()
        self._reconfigure(wiring.with_text(self._keys, config))
        self.start()

    def _reconfigure(self, keys: wiring.Keys) -> None:
        running, self._keys = self._bench.daemon is not None, keys
        if running:
            self.stop()
        port = self._config.required_inverter().port or 502
        self._config = self._write_config(port, self.broker_port)
        self._connect_plugs()
        if running:
            self.start()

    def _write_config(self, port: int, broker_port: int | None) -> Config:
        place: wiring.Keys = {"host": self.host, "port": port}
        if self.serial_port:
            place = {"serial_port": self.serial_port}
        state, path = self.folder.absolute() / "state", self.folder / "emu.toml"
        keys = wiring.wired(self._keys, self._profile, place, broker_port, state)
        path.write_text(tomli_w.dumps(keys), encoding="utf-8")
        return load_config(path)

    # The record

    def explain(self) -> str:
        """Save the trace in `folder`, and say where, and how things stand."""
        path, truth, state = self.folder / "trace.csv", self.truth, self.state
        start_s = self._home.moment_s(self._start_s)
        writes = [(write.time_s - start_s, describe_write(write)) for write in self.writes]
        write_trace(path, self.trace, [*self._events, *writes])
        cause = join_causes(state.private_cause, state.cause)
        return (
            f"After {self.elapsed_s:.0f} s of {self._simulator.settings.device}, "
            f"with seed {self._seed}: meter {truth.meter_w:.0f} W, "
            f"battery {truth.battery_w:.0f} W at {truth.soc_pct:.1f} %, "
            f"faults: {', '.join(truth.faults) or 'none'}\n"
            f"emu is {state.status}{f': {cause}' if cause else ''}\n"
            f"The trace of the run is in {path}"
        )

    def _note(self, event: str) -> None:
        self._events.append((self.elapsed_s, event))

    def _record(self, state: State) -> None:
        cause = join_causes(state.private_cause, state.cause)
        said = str(state.status), state.target_w, state.command_w, cause
        self.trace.append(Sample(self.elapsed_s, *self._home.powers(), *said))


def _checked(name: str, value: float, most: float = 1e6) -> float:
    if not 0 <= value <= most:
        raise EmuError(f"{name}: is {value}. Give a number from 0 to {most:.0f}.")
    return value


def _fault(name: str) -> Fault:
    if name not in list(Fault):
        raise EmuError(f'"{name}" is no fault. Use one of {", ".join(Fault)}.')
    return Fault(name)
