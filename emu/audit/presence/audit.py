"""The presence audit from end to end: simulate each meter, attack it, and give a verdict."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from emu.audit.presence.attacker import PresenceAttacker, leaks, scores
from emu.audit.presence.calendar import Calendar
from emu.audit.presence.exposure import LoadExposure
from emu.audit.presence.findings import (
    FORMAT_VERSION,
    MeterName,
    MeterResult,
    PresenceConditions,
    PresenceFindings,
    Scores,
    Verdict,
)
from emu.audit.presence.net_meter import BehindMeter, at_zero, find_behind_meter
from emu.audit.presence.simulation import Simulation, simulate
from emu.config import Config
from emu.errors import EmuError
from emu.series import Floats, History

METER_INTERVALS_S = (900, 1800, 3600)
PACE_SLACK = 1.25  # a sensor that means to report every quarter hour is often a little slower
LEAST_HOURS = 20
LEAST_JUMPS = 10
CLEAR_GAIN, LARGE_GAIN = 0.1, 0.3  # in leak
SIMULATION_SHARE = 0.6  # of the time, for the progress bar


class PresenceAudit(NamedTuple):
    """The findings, and what the pictures need beside them."""

    findings: PresenceFindings
    exposure: LoadExposure
    meters_w: dict[MeterName, Floats]  # grids of the calendar


def audit_presence(
    config: Config,
    history: History,
    interval_s: int | None = None,
    currency: str = "",
    progress: Callable[[float], None] = lambda share: None,
) -> PresenceAudit:
    interval_s = _meter_interval_s(history, interval_s)
    history = history.means(interval_s)
    if (hours := len(history.start_s) * interval_s / 3600) < LEAST_HOURS:
        raise EmuError(
            f"the history has {hours:g} hours of whole readings, too few to show a household's "
            "day. Give at least a day, and if you can a month or more."
        )
    simulation = simulate(
        config, history, interval_s, lambda share: progress(SIMULATION_SHARE * share)
    )
    calendar = Calendar(config.schedule().local_times_s(history.start_s), interval_s)
    behind = find_behind_meter(calendar, history)
    load_w = calendar.grid(history.load_w)
    exposure = LoadExposure(
        calendar, load_w, calendar.grid(history.load_w - history.house_w), behind.hides(load_w)
    )
    meters_w = {name: calendar.grid(meter.power_w) for name, meter in simulation.meters.items()}
    price = calendar.grid(simulation.import_price)
    no_meter, scored = _attack(
        PresenceAttacker(calendar, exposure.routine.active, exposure.solar_w, price),
        meters_w,
        lambda share: progress(SIMULATION_SHARE + (1 - SIMULATION_SHARE) * share),
    )
    results = {
        name: MeterResult(
            simulation.bill_per_year(name),
            exposure.jumps(meter_w),
            *exposure.events(meter_w),
            scored.get(name),
        )
        for name, meter_w in meters_w.items()
    }
    today: MeterName = "recorded" if "recorded" in results else "self_consumption"
    conditions = _conditions(config, simulation, exposure, behind, currency)
    findings = PresenceFindings(
        version=FORMAT_VERSION,
        audit="presence",
        verdict=verdict(results[today], results["emu"], conditions),
        today=today,
        extra_cost_per_year=results["emu"].bill_per_year - results[today].bill_per_year,
        conditions=conditions,
        household=exposure.household(),
        results=results,
        no_meter=no_meter,
        notes=list(history.origin.assumed),
    )
    return PresenceAudit(findings, exposure, meters_w)


def verdict(today: MeterResult, emu: MeterResult, conditions: PresenceConditions) -> Verdict:
    """By the trained attacker, or else by the jumps that show.

    With unseen solar the attacker is scored after dark only, and misses what a full battery shows.
    """
    if not conditions.comparable:
        return "cannot_tell"
    if today.scores and emu.scores and not conditions.unseen_solar:
        gain = today.scores.leak - emu.scores.leak
        doubt = (emu.scores.leak_high - emu.scores.leak_low) / 2
    elif emu.jumps.of >= LEAST_JUMPS:
        gain = (today.jumps.shown - emu.jumps.shown) / emu.jumps.of
        doubt = emu.jumps.of**-0.5
    else:
        return "cannot_tell"
    if abs(gain) < max(CLEAR_GAIN, doubt):
        return "adds_little"
    return "shows_more" if gain < 0 else "hides_more" if gain < LARGE_GAIN else "hides_much_more"


def _meter_interval_s(history: History, asked_s: int | None) -> int:
    """By default the fastest that a supplier reads, of those that the history can show."""
    step_s = history.mains_resolution_s or history.resolution_s
    possible_s = [s for s in METER_INTERVALS_S if step_s <= s * PACE_SLACK]
    if not possible_s:
        raise EmuError(
            f"the history has a reading every {step_s / 3600:.3g} hours, which shows "
            "no time of day. Download readings by the hour or finer."
        )
    if asked_s is not None and asked_s not in possible_s:
        raise EmuError(
            f"--meter-interval: for this history give {' or '.join(map(str, possible_s))}."
        )
    return asked_s or possible_s[0]


def _attack(
    attacker: PresenceAttacker, meters_w: dict[MeterName, Floats], progress: Callable[[float], None]
) -> tuple[Scores | None, dict[MeterName, Scores]]:
    """The scores with no meter and on each meter; none where they would be noise."""
    if not attacker.has_enough:
        return None, {}
    blind, guesses = attacker.guesses(None), {}
    for name, meter_w in meters_w.items():
        guesses[name] = attacker.guesses(meter_w)
        progress(len(guesses) / len(meters_w))

    def scored(own: Floats) -> Scores | None:
        leak = leaks(own, blind, guesses["no_battery"])
        return None if leak is None else scores(own, leak)

    return scored(blind), {name: each for name, own in guesses.items() if (each := scored(own))}


def _conditions(
    config: Config,
    simulation: Simulation,
    exposure: LoadExposure,
    behind: BehindMeter,
    currency: str,
) -> PresenceConditions:
    battery, history, calendar = config.battery, simulation.history, exposure.calendar
    least_w, most_w = battery.build().rated_bounds_w()
    buy, sell = simulation.import_price, simulation.export_price
    return PresenceConditions(
        first_date=calendar.date(0).isoformat(),
        last_date=calendar.date(calendar.days - 1).isoformat(),
        days=len(history.start_s) / calendar.per_day,
        timezone=config.timezone,
        odd_clock=exposure.clock_is_odd(),
        meter_interval_s=calendar.interval_s,
        capacity_wh=battery.capacity_wh,
        power_w=min(-least_w, most_w),
        efficiency_pct=float(
            np.sqrt(battery.charge_efficiency_pct * battery.discharge_efficiency_pct)
        ),
        reserve_pct=config.limits.reserve_pct,
        awake_loss_w=battery.awake_loss_w,
        privacy=config.policy.privacy,
        import_price=(round(float(buy.min()), 5), round(float(buy.max()), 5)),
        export_price=(round(float(sell.min()), 5), round(float(sell.max()), 5)),
        currency=currency,
        measured=history.origin.measured,
        solar_known=history.solar_w is not None,
        battery_removed=history.origin.battery_removed,
        unseen_solar=behind.solar,
        unseen_battery=behind.battery,
        share_at_zero=float(at_zero(history.house_w).mean()),
        export_known=bool((history.house_w < 0).any()),
    )
