"""The presence audit from end to end: simulate each meter, attack it, and give a verdict."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from emu.audit.presence import car
from emu.audit.presence.attacker import PresenceAttacker, leaks, scores
from emu.audit.presence.calendar import Calendar
from emu.audit.presence.exposure import LoadExposure
from emu.audit.presence.fees import with_configs_fees
from emu.audit.presence.findings import (
    FORMAT_VERSION,
    Fees,
    MeterName,
    MeterResult,
    PresenceConditions,
    PresenceFindings,
    Scores,
    Shown,
)
from emu.audit.presence.hiding_trips import trip_months
from emu.audit.presence.load_estimate import error_per_year, with_estimated_battery
from emu.audit.presence.net_meter import BehindMeter, at_zero, find_behind_meter, register_marks
from emu.audit.presence.simulation import Simulation, simulate
from emu.audit.presence.verdict import (
    Judgement,
    by_gain,
    gains_in_jumps,
    hardly_stirs,
    monthly_peaks_w,
    peak_rises,
)
from emu.config import Config
from emu.errors import EmuError
from emu.series import Floats, History

METER_INTERVALS_S = (900, 1800, 3600)
PACE_SLACK = 1.25  # a sensor that means to report every quarter hour is often a little slower
LEAST_HOURS = 20
BOTH_WAYS_SHARE = 0.01  # of the readings; with fewer, the second register adds nothing
SIMULATION_SHARE = 0.6  # of the time, for the progress bar


class PresenceAudit(NamedTuple):
    """The findings, and what the pictures need beside them."""

    findings: PresenceFindings
    exposure: LoadExposure
    meters_w: dict[MeterName, Floats]  # grids of the calendar


class AttackOutcome(NamedTuple):
    """Empty where scores would be noise."""

    no_meter: Scores | None
    net: dict[MeterName, Scores]
    both_registers: dict[MeterName, Scores]
    leaks: dict[MeterName, Floats]  # on the net reading: over all days, then each resampling


NO_ATTACK = AttackOutcome(None, {}, {}, {})
# Behind a battery with no readings, only the events that it lets through could be counted.
NO_EVENTS = (Shown(0, 0), Shown(0, 0), Shown(0, 0))


def audit_presence(
    config: Config,
    history: History,
    interval_s: int | None = None,
    currency: str = "",
    progress: Callable[[float], None] = lambda share: None,
) -> PresenceAudit:
    interval_s = _meter_interval_s(history, interval_s)
    as_read, fees = with_configs_fees(config, _whole_intervals(history, interval_s))
    calendar = Calendar(config.schedule().local_times_s(as_read.start_s), interval_s)
    behind = find_behind_meter(calendar, as_read)
    history = with_estimated_battery(config, calendar, as_read) if behind.battery else as_read
    simulation = simulate(
        config, history, interval_s, lambda share: progress(SIMULATION_SHARE * share)
    )
    meters_w = {name: calendar.grid(meter.power_w) for name, meter in simulation.meters.items()}
    today: MeterName = "recorded" if "recorded" in meters_w else "self_consumption"
    solar_w = calendar.grid(history.load_w - history.house_w)
    # A named car is no part of the household's day, and is as plain to a stranger as the sun.
    car_w = 0.0 if history.excluded_w is None else calendar.grid(history.excluded_w)
    rest_w = calendar.grid(history.load_w) - car_w
    exposure = LoadExposure(calendar, rest_w, solar_w - car_w, behind.unknown)
    conditions = _conditions(simulation, exposure, behind, currency, fees)
    both_ways_w = calendar.grid(history.registers.both_ways_w) if history.registers else None

    attack = NO_ATTACK
    if not behind.battery and not hardly_stirs(exposure):  # an estimate is no truth to learn
        price = calendar.grid(simulation.import_price)
        attack = _attack(
            PresenceAttacker(calendar, exposure.routine.active, solar_w, price),
            meters_w,
            both_ways_w if conditions.both_registers else None,
            lambda share: progress(SIMULATION_SHARE + (1 - SIMULATION_SHARE) * share),
        )
    sessions = car.find_sessions(calendar, calendar.grid(as_read.load_w))
    peaks_w = {name: monthly_peaks_w(calendar, meter_w) for name, meter_w in meters_w.items()}
    error = error_per_year(simulation) if behind.battery else 0
    results = {
        name: MeterResult(
            simulation.bill_per_year(name) + (error if error and name != "recorded" else 0),
            exposure.jumps(meter_w),
            *(NO_EVENTS if behind.battery else exposure.events(meter_w)),
            car_sessions=car.shown(sessions, meter_w, solar_w),
            monthly_peak_w=float(peaks_w[name][0]),
            scores=attack.net.get(name),
            scores_both_registers=attack.both_registers.get(name),
        )
        for name, meter_w in meters_w.items()
    }
    judgement = _judge(conditions, exposure, attack, meters_w, today)
    if error is None and judgement.verdict in ("adds_little", "shows_more"):
        # Jumps miss what a battery gives away by how much it charges from the grid.
        judgement = Judgement("cannot_tell", "rough_estimate")
    marks = None
    if both_ways_w is not None and conditions.both_registers and today == "recorded":
        marks = register_marks(calendar, meters_w[today], both_ways_w)
    household = exposure.household(sessions)
    trips = (
        [] if conditions.unseen_solar else trip_months(simulation, calendar, household.days_away)
    )
    findings = PresenceFindings(
        version=FORMAT_VERSION,
        audit="presence",
        verdict=judgement.verdict,
        doubt=judgement.doubt,
        today=today,
        extra_cost_per_year=results["emu"].bill_per_year - results[today].bill_per_year,
        cheapest=min([today, *results], key=lambda name: round(results[name].bill_per_year)),
        peak_rises=peak_rises(peaks_w[today], peaks_w["emu"]),
        conditions=conditions,
        household=household,
        register_marks=marks,
        results=results,
        no_meter=attack.no_meter,
        hiding_trips=trips,
        notes=list(history.origin.assumed),
    )
    return PresenceAudit(findings, exposure, meters_w)


def _judge(
    conditions: PresenceConditions,
    exposure: LoadExposure,
    attack: AttackOutcome,
    meters_w: dict[MeterName, Floats],
    today: MeterName,
) -> Judgement:
    """By the trained attacker, or else by the jumps that show.

    With unseen solar the attacker is scored after dark only, and misses what a full battery shows.
    """
    if not conditions.comparable:
        return Judgement("cannot_tell", "no_export")
    if hardly_stirs(exposure) and not conditions.unseen_battery:
        return Judgement("cannot_tell", "no_activity")
    if attack.leaks and not conditions.unseen_solar:
        return by_gain(attack.leaks[today] - attack.leaks["emu"])
    return by_gain(gains_in_jumps(exposure, meters_w[today], meters_w["emu"]))


def _whole_intervals(history: History, interval_s: int) -> History:
    means = history.means(interval_s)
    if (hours := len(means.start_s) * interval_s / 3600) < LEAST_HOURS:
        raise EmuError(
            f"the history has {hours:g} hours of whole readings, too few to show a household's "
            "day. Give at least a day, and if you can a month or more."
        )
    return means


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
    attacker: PresenceAttacker,
    meters_w: dict[MeterName, Floats],
    both_ways_w: Floats | None,
    progress: Callable[[float], None],
) -> AttackOutcome:
    """`both_ways_w` belongs to the meter that the file recorded."""
    if not attacker.has_enough:
        return NO_ATTACK
    blind, bare = attacker.guesses(None), attacker.guesses(meters_w["no_battery"])
    if (none := leaks(blind, blind, bare)) is None:
        return NO_ATTACK
    found = AttackOutcome(scores(blind, none), {}, {}, {})
    for name, meter_w in meters_w.items():
        idle = np.allclose(meter_w, meters_w["no_battery"], atol=0.5, equal_nan=True)
        guesses = bare if idle else attacker.guesses(meter_w)
        found.leaks[name] = np.asarray(leaks(guesses, blind, bare))
        found.net[name] = scores(guesses, found.leaks[name])
        progress(len(found.net) / len(meters_w))
    if both_ways_w is not None:
        name = "recorded" if "recorded" in meters_w else "no_battery"
        guesses = attacker.guesses(meters_w[name], both_ways_w)
        found.both_registers[name] = scores(guesses, np.asarray(leaks(guesses, blind, bare)))
    return found


def _conditions(
    simulation: Simulation,
    exposure: LoadExposure,
    behind: BehindMeter,
    currency: str,
    fees: Fees | None,
) -> PresenceConditions:
    config, history, calendar = simulation.config, simulation.history, exposure.calendar
    battery, registers = config.battery, history.registers
    read_w = simulation.meters["recorded"].power_w if behind.battery else history.house_w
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
        share_at_zero=float(at_zero(read_w).mean()),
        export_known=bool((read_w < 0).any()),
        both_registers=bool(registers and (registers.both_ways_w > 0).mean() >= BOTH_WAYS_SHARE),
        max_import_w=config.limits.max_import_w,
        fees=fees,
    )
