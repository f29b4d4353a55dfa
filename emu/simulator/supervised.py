"""A replay's stretch under the daemon's whole supervision, which sees only what a meter reads."""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from random import Random
from typing import NamedTuple

from emu.reading import Reading
from emu.series import History
from emu.simulator.plant import Plant
from emu.simulator.spenders import Spenders
from emu.supervision.messages import Readings
from emu.supervision.supervisor import Supervisor, SupervisorState

POLL_S = 1.0  # of the inverter
WOBBLE = 0.05  # of the time between readings, so that they keep no beat with the history's rows
QUIET_S, STRIDE_S = 15, 30  # once nothing has moved for so long, readings are skipped for so long


class Metering(NamedTuple):
    every_s: float
    delay_s: float = 0

    def moments_s(self, from_s: float, random: Random) -> Iterator[float]:
        """When the meter measures."""
        yield from_s
        moment_s = from_s + self.every_s * random.random()
        while True:
            yield moment_s
            moment_s += self.every_s * (1 + WOBBLE * (2 * random.random() - 1))


def play_supervised(
    supervisor: Supervisor,
    plant: Plant,
    spenders: Spenders,
    leg: History,
    metering: Metering,
    random: Random,
) -> Iterator[None]:
    """It yields whenever the plant has moved on. Released, the battery idles."""
    times_s, end_s = [*leg.start_s.tolist(), math.inf], float(leg.end_s[-1])
    houses_w, plugs_w = leg.house_w.tolist(), leg.appliance_w
    solar_w = None if leg.solar_w is None else leg.solar_w.tolist()
    excluded_w = None if leg.excluded_w is None else leg.excluded_w.tolist()
    away = [False] * len(houses_w) if leg.away is None else (leg.away > 0).tolist()
    moments_s = metering.moments_s(plant.now_s, random)
    measure_s, step_s, moved_s, row = next(moments_s), math.inf, plant.now_s, 0
    on_its_way: deque[Reading] = deque()
    meter = Reading(None, "meter: no reading yet")
    plugs = [Reading(watts, "", plant.now_s) for watts in plugs_w[0].tolist()]
    yield
    while (now_s := plant.now_s) < end_s:
        if times_s[row + 1] <= now_s:
            row = bisect_right(times_s, now_s, row) - 1
            plugs = [Reading(watts, "", now_s) for watts in plugs_w[row].tolist()]
            step_s = now_s if plugs else step_s
        spenders.advance(now_s, away[row])
        curtailed_w = 0.0 if solar_w is None else max(solar_w[row] - spenders.solar_cap_w, 0.0)
        if now_s >= measure_s:
            meter_w = houses_w[row] + plant.power_w + plant.awake * plant.awake_loss_w
            meter_w += curtailed_w + spenders.draws_w
            on_its_way.append(Reading(round(meter_w, 1), "", now_s + metering.delay_s))
            measure_s = next(moments_s)
        if on_its_way and on_its_way[0].heard_s <= now_s:
            before_w, meter, step_s = meter.watts, on_its_way.popleft(), now_s
            moved_s = moved_s if meter.watts == before_w else now_s
        if now_s >= step_s:
            battery = Reading(plant.power_w, "", now_s)
            solar = None if solar_w is None else Reading(solar_w[row] - curtailed_w, "", now_s)
            excluded = () if excluded_w is None else (Reading(excluded_w[row], "", now_s),)
            verdict = supervisor.step(
                Readings(
                    now_s,
                    now_s,
                    plugs,
                    battery,
                    plant.soc_pct,
                    meter,
                    solar,
                    away_until_s=math.inf if away[row] else None,
                    can_curtail=spenders.can_curtail and solar is not None,
                    dump_loads=spenders.loads,
                    excluded=excluded,
                )
            )
            spent = spenders.command(verdict.solar_cap_w, verdict.dump_loads_w)
            plant.awake = verdict.decision is not None and verdict.decision.awake
            plant.command(verdict.command_w or 0.0)
            step_s = max(verdict.wake_s, now_s + 1e-3)
            if spent or plant.next_change_s < math.inf or plant.power_w != battery.watts:
                step_s, moved_s = min(step_s, now_s + POLL_S), now_s
            elif (
                now_s - moved_s > QUIET_S + metering.delay_s
                and supervisor.state is SupervisorState.CONTROLLING
            ):
                while measure_s < min(times_s[row + 1], step_s, now_s + STRIDE_S):
                    measure_s = next(moments_s)
        arrives_s = on_its_way[0].heard_s if on_its_way else math.inf
        plug_s = times_s[row + 1] if plugs else math.inf
        changes_s = min(plant.next_change_s, spenders.next_change_s)
        plant.advance(min(measure_s, arrives_s, step_s, plug_s, changes_s, end_s))
        yield
