"""All that the loop sees of the cap on the panels and of the dump loads."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from emu.config import Config
from emu.control.messages import DumpLoad
from emu.daemon.clock import Clock
from emu.daemon.connections import Connections
from emu.daemon.publish.state import State, join_causes
from emu.daemon.surplus.cap import CapKeeper, CapWorker
from emu.daemon.surplus.loads import LoadWorker
from emu.daemon.surplus.records import NO_DEVICE, NO_LIMIT, NO_READING, limit_lease, load_lease
from emu.daemon.workers import InverterWorker, Worker
from emu.devices.actuators import AppliesTo
from emu.saved import Amount, Memory, Saved
from emu.supervision.messages import Readings, SetPoint, Verdict

STOP_S = 10


@dataclass
class SavedDumpLoads(Saved, name="dump_loads"):
    used_wh: dict[str, tuple[date, Amount]]  # by each load's name


class Outlets:
    """Make it before the connections are entered."""

    def __init__(
        self,
        config: Config,
        connections: Connections,
        inverter: InverterWorker,
        folder: Path,
        clock: Clock,
        wake: Callable[[], None],
    ) -> None:
        lines = connections.lines
        self._names = [each.name for each in config.dump_loads]
        self.records: list[Path] = []  # which it releases by itself
        self._lacking: list[str] = []
        self._loads: dict[str, LoadWorker] = {}
        for each in config.dump_loads:
            if lease := load_lease(config, folder, each, connections.link, lines):
                self._loads[each.name] = LoadWorker(each, lease, config.zone, clock, wake)
                self.records.append(lease.path)
            else:
                self._lacking.append(f"{each.name}: {NO_DEVICE}")
        self.workers: list[Worker] = [*self._loads.values()]
        self._cap: CapKeeper | None = None
        self._blind = False  # it could cap the panels, but has no reading of them
        self._cap_worker: Worker = inverter
        if config.curtails and (limit := limit_lease(config, folder, connections.inverter, lines)):
            self._cap = CapKeeper(limit, clock)
            self.records.append(limit.path)
        elif config.curtails:
            self._lacking.append(f"solar limit: {NO_LIMIT}")
        if self._cap and config.solar.limit:
            self._cap_worker = CapWorker(self._cap, clock, wake)
            self.workers.append(self._cap_worker)
        else:
            inverter.passenger = self._cap

    def shown_in(self, state: State) -> State:
        causes = [load.cause for load in self._loads.values()]
        causes += [
            self._cap.cause if self._cap else "",
            f"solar limit: {NO_READING}" * self._blind,
            *self._lacking,
        ]
        return state._replace(private_cause=join_causes(state.private_cause, *causes))

    @property
    def unreleased(self) -> str:
        """After the stop: why a cap is left that no timer will lift."""
        cap = self._cap
        return cap.cause if cap and cap.lease.outstanding and not cap.lease.revert_s else ""

    def add_to(self, now: Readings) -> Readings:
        loads = (self._loads.get(name) for name in self._names)
        worker = self._cap_worker
        if now.solar is None and isinstance(worker, CapWorker) and worker.solar:
            now = now._replace(solar=worker.solar)
        self._blind = self._cap is not None and self._cap.ready and now.solar is None
        return now._replace(
            can_curtail=self._cap is not None and self._cap.ready,
            dump_loads=tuple(load.latest if load else DumpLoad() for load in loads),
        )

    def order(self, verdict: Verdict) -> SetPoint | None:
        """Pass the verdict on, and return the set point that goes with it."""
        set_point = verdict.set_point
        going = set_point is not None and verdict.decision is not None
        powers_w = dict(zip(self._names, verdict.dump_loads_w, strict=False))
        for name, load in self._loads.items():
            load.order(powers_w.get(name, 0.0) if going else None)
        if self._cap is None:
            return set_point
        power_w = verdict.solar_cap_w if going else None
        if set_point and power_w is not None and self._cap.limit.applies_to is AppliesTo.OUTPUT:
            power_w = max(power_w - set_point.battery_w, 0.0)
            set_point = set_point._replace(grid_w=None)  # holding the meter, it would store the sun
        if self._cap.order(power_w):
            self._cap_worker.prompt()
        return set_point

    def remember(self) -> Memory:
        return SavedDumpLoads({name: load.to_save for name, load in self._loads.items()}).memory()

    def recall(self, memory: Memory) -> None:
        if saved := SavedDumpLoads.within(memory):
            for name, load in self._loads.items():
                load.today = saved.used_wh.get(name, load.today)

    def start(self) -> None:
        for worker in self.workers:
            worker.start()

    def stop(self) -> None:
        for worker in self.workers:
            worker.stop(STOP_S)
