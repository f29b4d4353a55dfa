"""The daemon's controller against the simulated battery, over a history and without sockets.

Time jumps from one event to the next: a change of load, the battery's answer, or a moment that the
controller asked for. The steps that the daemon takes in between change nothing.
"""

import math
from array import array
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import replace
from random import Random

import numpy as np

from emu.config import Config
from emu.control.controller import Controller
from emu.control.messages import Decision, Snapshot
from emu.control.strategy import Strategy
from emu.schedule import DAY_S
from emu.series import Floats, History
from emu.simulator.plant import Plant
from emu.simulator.spenders import Spenders
from emu.simulator.supervised import Metering, play_supervised
from emu.simulator.trace import Outcome
from emu.supervision.messages import Timing
from emu.supervision.supervisor import Supervisor

MIN_STEP_S = 1e-4  # well above the rounding of a Unix time, so that time always moves on
# Like many real ones, the simulated meter holds a small change back until the next minute. That
# spares most steps of a dense history. Where a limit rests on the meter, it reports every change.
FLICKER_W = 10
Readings = list[float | None]
Loads = tuple[list[float], list[tuple[float, ...]], Readings, Readings, list[float], list[bool]]


def replay(
    config: Config,
    history: History,
    strategy: Strategy,
    *,
    soc_pct: float | None = None,
    lag_s: float = 0,
    jitter_s: float = 0,
    sensor_lag_s: float = 0,
    plug_interval_s: float = 0,
    meter: bool = True,
    ramp_w_per_s: float = math.inf,
    settling_s: float = 0,
    dead_band_w: float = 0,
    metering: Metering | None = None,
    seed: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Outcome:
    """`soc_pct` starts each day's window at that charge; without it the charge carries over.

    The inverter answers `lag_s` late, and up to `jitter_s` more; the plugs, `sensor_lag_s` late.
    Plugs report each change, or else every `plug_interval_s`. Without a `meter`, the controller
    sees the plugs alone. The inverter ignores a change of set point under `dead_band_w`.
    With `metering`, the daemon's whole supervision runs, and sees only what that meter reads.
    Time stands still for the battery across a gap in the history. The inverter holds the limit on
    export by curtailing, and the controller is told what the panels could have given.
    """
    battery = config.battery.build()
    supervisor = Supervisor(config, lambda: strategy, Timing(meter_polled=False))
    controller = supervisor.controller
    random = Random(seed)
    charge_pct = config.battery.initial_soc_pct if soc_pct is None else soc_pct
    flicker_w = 0 if config.limits.needs_meter else FLICKER_W
    log, spenders = array("d"), Spenders(config)
    if config.away and history.away is None:
        history = replace(history, away=np.zeros(len(history.start_s)))

    def report(now_s: float) -> None:
        if progress:
            progress(float((now_s - history.start_s[0]) / (history.end_s[-1] - history.start_s[0])))

    for start_s, end_s, after_gap in _legs(config, history, split_days=soc_pct is not None):
        if after_gap:
            supervisor.pause()
            plant = Plant(
                battery,
                charge_pct,
                now_s=start_s,
                delay_s=lag_s,
                jitter_s=jitter_s,
                ramp_w_per_s=ramp_w_per_s,
                settling_s=settling_s,
                dead_band_w=dead_band_w,
                awake_loss_w=config.battery.awake_loss_w,
                random=random,
            )
        if soc_pct is not None:
            plant.energy_wh = battery.capacity_wh * soc_pct / 100
            controller.set_soc(soc_pct)
        leg = history.within([(start_s, end_s)])
        if metering:
            moves = play_supervised(supervisor, plant, spenders, leg, metering, random)
        else:
            reports_s = _plug_reports_s(leg, plug_interval_s, random)
            loads = _loads(leg, reports_s, sensor_lag_s, flicker_w if meter else None)
            moves = _play(controller, plant, spenders, loads, end_s)
        _record(moves, plant, log, report)
        charge_pct = plant.soc_pct
    time_s, taken_wh, lost_wh, energy_wh = np.frombuffer(log).reshape(-1, 4).T
    charges_pct = 100 * energy_wh / battery.capacity_wh
    spending = spenders.spending() if config.curtails or config.dump_loads else None
    totals = (time_s, taken_wh, lost_wh, charges_pct)
    return Outcome(history, *totals, config.limits.export_cap_w, spending)


def _legs(
    config: Config, history: History, split_days: bool
) -> Iterator[tuple[float, float, bool]]:
    """Each stretch's start and end, cut where a day's window opens; and whether a gap precedes."""
    schedule = config.schedule()
    first_places = np.cumsum([0, *map(len, schedule.windows[:-1])])
    for rows in history.stretches():
        start_s, end_s = float(history.start_s[rows.start]), float(history.end_s[rows.stop - 1])
        cuts_s = []
        if split_days:
            slots_s = np.arange(start_s // schedule.slot_s + 1, end_s / schedule.slot_s)
            slots_s *= schedule.slot_s
            cuts_s = slots_s[np.isin(schedule.places(slots_s), first_places)].tolist()
        for leg_start_s, leg_end_s in zip([start_s, *cuts_s], [*cuts_s, end_s], strict=True):
            yield leg_start_s, leg_end_s, leg_start_s == start_s


def _plug_reports_s(leg: History, interval_s: float, random: Random) -> Floats:
    """When the plugs measure. A plug's timer bears no relation to the meter's clock."""
    if not interval_s:
        return leg.start_s
    return np.arange(leg.start_s[0] + random.uniform(0, interval_s), leg.end_s[-1], interval_s)


def _loads(leg: History, reports_s: Floats, sensor_lag_s: float, flicker_w: float | None) -> Loads:
    """The moments at which a reading changes, with the plugs', house's, solar and excluded one.

    `flicker_w` is None where there is no meter.
    """
    times_s = np.union1d(leg.start_s, reports_s + sensor_lag_s)
    measured_s = np.r_[leg.start_s[0], reports_s]
    measured_s = measured_s[np.searchsorted(reports_s + sensor_lag_s, times_s, side="right")]
    plug_rows, house_rows = np.searchsorted(leg.start_s, [measured_s, times_s], side="right") - 1
    plugs_w, houses_w = leg.appliance_w[plug_rows], leg.house_w[house_rows]
    plugs_change = np.r_[True, (plugs_w[1:] != plugs_w[:-1]).any(axis=1)]
    if flicker_w is None:
        readings = list(map(tuple, plugs_w[plugs_change].tolist()))
        none: list[float | None] = [None] * len(readings)
        return (
            [*times_s[plugs_change].tolist(), np.inf],
            readings,
            none,
            none,
            [0.0] * len(none),
            [False] * len(none),
        )
    solar_w = None if leg.solar_w is None else leg.solar_w[house_rows]
    changes = plugs_change if solar_w is None else plugs_change | (np.diff(solar_w, prepend=0) != 0)
    excluded_w = 0 * houses_w if leg.excluded_w is None else leg.excluded_w[house_rows]
    changes = changes | (np.diff(excluded_w, prepend=0) != 0)
    away = np.zeros(len(times_s), bool) if leg.away is None else leg.away[house_rows] > 0
    changes = changes | (away != np.roll(away, 1))
    kept = []
    reported_minute = reported_w = 0.0
    rows = zip((times_s // 60).tolist(), houses_w.tolist(), changes.tolist(), strict=True)
    for row, (minute, house_w, others_change) in enumerate(rows):
        least_w = flicker_w if minute == reported_minute else 0
        if others_change or abs(house_w - reported_w) > least_w:
            kept.append(row)
            reported_minute, reported_w = minute, house_w
    return (
        [*times_s[kept].tolist(), np.inf],
        list(map(tuple, plugs_w[kept].tolist())),
        houses_w[kept].tolist(),
        [None] * len(kept) if solar_w is None else solar_w[kept].tolist(),
        excluded_w[kept].tolist(),
        away[kept].tolist(),
    )


def _record(
    moves: Iterator[None], plant: Plant, log: "array[float]", report: Callable[[float], None]
) -> None:
    """At each move, log the time, and the energy taken, lost and held."""
    taken_before_wh = (log[-3] if log else 0.0) - plant.taken_wh
    lost_before_wh = (log[-2] if log else 0.0) - plant.taken_wh + plant.energy_wh
    report_s = plant.now_s
    for _ in moves:
        now_s, taken_wh, energy_wh = plant.now_s, plant.taken_wh, plant.energy_wh
        log.extend(
            (now_s, taken_before_wh + taken_wh, lost_before_wh + taken_wh - energy_wh, energy_wh)
        )
        if now_s >= report_s:
            report_s = now_s + DAY_S
            report(now_s)


def _play(
    controller: Controller, plant: Plant, spenders: Spenders, loads: Loads, end_s: float
) -> Iterator[None]:
    """Run until `end_s`. It yields at the start, and whenever the plant has moved on."""
    times_s, plugs_w, houses_w, solar_w, excluded_w, away = loads
    now_s, row = plant.now_s, 0

    def step() -> Decision:
        house_w, sun_w, curtailed_w = houses_w[row], solar_w[row], 0.0
        if house_w is not None:
            if sun_w is not None and sun_w > spenders.solar_cap_w:
                sun_w, curtailed_w = spenders.solar_cap_w, sun_w - spenders.solar_cap_w
            house_w += curtailed_w + spenders.draws_w
        if house_w is not None and plant.awake:  # the meter sees what the inverter itself uses
            house_w += plant.awake_loss_w
        meter_w = None if house_w is None else house_w + plant.power_w
        readings = (plugs_w[row], plant.power_w, house_w, plant.soc_pct, sun_w, meter_w)
        return controller.step(
            Snapshot(
                now_s,
                now_s,
                *readings,
                excluded_w=excluded_w[row],
                away_until_s=math.inf if away[row] else None,
                can_curtail=spenders.can_curtail and sun_w is not None,
                curtailed_w=curtailed_w,
                dump_loads=spenders.loads,
            )
        )

    yield
    while now_s < end_s:
        row = bisect_right(times_s, now_s, row) - 1
        spenders.advance(now_s, away[row])
        decision = step()
        woken = plant.awake_loss_w and decision.awake != plant.awake
        plant.awake = decision.awake
        if spenders.command(decision.solar_cap_w, decision.dump_loads_w) or woken:
            decision = step()
        for _ in range(2):  # with no lag, the answer shows at once, and may change the command
            before_w = plant.power_w
            plant.command(decision.battery_w or 0.0)
            if plant.power_w == before_w:
                break
            decision = step()
        next_s = min(decision.wake_s, plant.next_change_s, spenders.next_change_s, end_s)
        if decision.listening and times_s[row + 1] < next_s:
            next_s = times_s[row + 1]
        now_s = next_s if next_s > now_s else min(now_s + MIN_STEP_S, end_s)
        plant.advance(now_s)
        yield
