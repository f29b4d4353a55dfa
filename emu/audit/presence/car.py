"""Finding a car's sessions: long spells, all at one steady power."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emu.audit.presence.calendar import Calendar, Mask, quantile, runs_of
from emu.audit.presence.evidence import beyond_chance
from emu.audit.presence.findings import CarCharging, Shown
from emu.audit.presence.net_meter import at_zero
from emu.series import Floats

SPELL_W, LEAST_KWH = 1500, 4  # above the usual load, and in a spell
SOCKET_W, WALLBOX_W = 2000, 3200  # the least that each charges at
# Of the median session. A tank takes less, and so does a room heater on a socket.
LEAST_USUAL_KWH, LEAST_USUAL_ON_A_SOCKET_KWH = 6.5, 11
ALIKE, BELOW = (0.89, 1.12), (0.68, 0.86)  # two equally wide bands, as shares of a power
ALIKE_BY_CHANCE, POWER_TRIES = 0.4, 10
USUAL_START_H = 1.5  # either way


class ChargingSession(NamedTuple):
    cells: slice  # of the flattened grid
    power_w: float
    energy_kwh: float


def find_sessions(calendar: Calendar, load_w: Floats) -> list[ChargingSession]:
    """A home's spells get rarer as their power rises. A car makes a heap of them at one power."""
    usual_w = np.empty_like(load_w)
    for week, around in calendar.weeks(reach_days=14):
        # A car may charge at the same time on most days, so no hour's usual load is a high one.
        most_w = quantile(load_w[around].ravel(), 0.6).clip(0)
        usual_w[week] = quantile(load_w[around], 0.25).clip(0, most_w)
    above_w = (load_w - usual_w).ravel()
    spells = [
        spell
        for first, stop in zip(*runs_of(above_w >= SPELL_W), strict=True)
        if (spell := _as_session(calendar, above_w, slice(first, stop)))
    ]
    powers_w = np.array([each.power_w for each in spells])

    def within(band: tuple[float, float], power_w: float) -> Mask:
        return (powers_w >= band[0] * power_w) & (powers_w <= band[1] * power_w)

    best: list[ChargingSession] = []
    for power_w in np.unique(powers_w[powers_w >= SOCKET_W].round(-2)):
        sessions = [spells[at] for at in np.flatnonzero(within(ALIKE, power_w))]
        trials = len(sessions) + int(within(BELOW, power_w).sum())
        if len(sessions) > len(best) and beyond_chance(
            len(sessions), trials, ALIKE_BY_CHANCE, POWER_TRIES
        ):
            least_kwh = LEAST_USUAL_KWH if power_w >= WALLBOX_W else LEAST_USUAL_ON_A_SOCKET_KWH
            if np.median([each.energy_kwh for each in sessions]) >= least_kwh:
                best = sessions
    return best


def _as_session(calendar: Calendar, above_w: Floats, cells: slice) -> ChargingSession | None:
    """A spell is one where it is long, and most of its energy comes at one power."""
    watts = above_w[cells]
    if watts.sum() / calendar.per_hour < 1000 * LEAST_KWH:
        return None
    ordered_w = np.sort(watts)
    power_w = float(ordered_w[np.searchsorted(ordered_w.cumsum(), watts.sum() / 2)])
    level = (watts >= ALIKE[0] * power_w) & (watts <= ALIKE[1] * power_w)
    if watts[level].sum() < watts.sum() / 2 or level.sum() < calendar.per_hour:
        return None
    on = np.flatnonzero(watts >= power_w / 2)
    energy_kwh = float(watts[on].clip(max=power_w).sum()) / calendar.per_hour / 1000
    return ChargingSession(
        slice(cells.start + on[0], cells.start + on[-1] + 1), power_w, energy_kwh
    )


def describe(calendar: Calendar, sessions: Sequence[ChargingSession]) -> CarCharging | None:
    if not sessions:
        return None
    days, columns = np.divmod([each.cells.start for each in sessions], calendar.per_day)
    apart_h = (calendar.hour[columns, None] - calendar.hour + 12) % 24 - 12
    near = np.abs(apart_h) <= USUAL_START_H
    best = int(near.sum(axis=0).argmax())
    hits, span_h = int(near[:, best].sum()), 2 * USUAL_START_H + 1 / calendar.per_hour
    regular = 2 * hits > len(days) and beyond_chance(hits, len(days), span_h / 24, 24 / span_h)
    start_h = float(calendar.hour[best] + quantile(apart_h[near[:, best], best], 0.5)) % 24
    return CarCharging(
        sessions=len(sessions),
        power_w=float(np.median([each.power_w for each in sessions])),
        energy_kwh=float(np.median([each.energy_kwh for each in sessions])),
        usual_start_h=start_h if regular else None,
        last_date=calendar.date(days[-1]).isoformat(),
    )


def shown(sessions: list[ChargingSession], meter_w: Floats, solar_w: Floats) -> Shown:
    """A session shows if it lifts the meter, with the known sun added, by half of its power."""
    used_w = np.where(at_zero(meter_w), 0, meter_w + solar_w).ravel()
    above_w = np.nan_to_num(used_w - max(0.0, float(quantile(used_w, 0.5))))
    return Shown(
        sum(bool(above_w[s.cells].mean() >= s.power_w / 2) for s in sessions), len(sessions)
    )
