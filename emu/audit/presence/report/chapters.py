"""The presence audit's findings in plain sentences, for the page and the terminal alike."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import NamedTuple

from emu.audit.presence.attacker import LEAST_DAYS
from emu.audit.presence.evidence import beyond_chance
from emu.audit.presence.exposure import JUMP_W
from emu.audit.presence.findings import CarCharging, Habit, PresenceFindings, Shown
from emu.audit.presence.report.formats import clock, dates, kilowatts, percent, share, yearly
from emu.audit.presence.report.summary import CHOICES, against
from emu.audit.presence.report.trips import hiding_trips
from emu.audit.report.wording import counted, listed

MOST_TRIPS = 8
WHOLE_YEAR_DAYS = 330
HIDDEN_SHARE = 0.25  # a thing of which no more shows counts as hidden, unless less shows today


class Comparison(NamedTuple):
    hidden: bool  # by emu
    sentence: str


def chapters(findings: PresenceFindings) -> dict[str, list[str]]:
    """Sentences by heading."""
    bare = " with no battery" if findings.conditions.battery_removed else ""
    said = {f"What a stranger could read off your meter{bare}": list(_routine(findings))}
    if findings.today == "recorded":
        said["What your battery lets through today"] = list(_today(findings))
    if findings.conditions.comparable:
        compared = [] if findings.doubt == "no_activity" else list(_compared(findings))
        said["What emu would hide"] = [each.sentence for each in compared if each.hidden]
        shown = [each.sentence for each in compared if not each.hidden]
        said["What it would not hide"] = [*shown, *_never_hidden(findings)]
        said["What it would cost"] = list(_cost(findings))
        said["Hiding a trip"] = list(hiding_trips(findings))
    return {title: sentences for title, sentences in said.items() if sentences}


def _routine(findings: PresenceFindings) -> Iterator[str]:
    household, conditions = findings.household, findings.conditions
    few = " That takes a week or two of readings." if conditions.days < LEAST_DAYS else ""
    if household.getting_up or household.bedtime:
        yield _habit("You get up", "getting up", household.getting_up)
        yield _habit("You go to bed", "going to bed", household.bedtime)
    else:
        yield f"Nothing clear was found about when your day begins or ends.{few}"
    if quiet_h := household.quiet_on_weekdays_h:
        yield (
            f"On most weekdays the house is quiet from {clock(quiet_h[0])} to "
            f"{clock(quiet_h[1])}, as if nobody were in."
        )
    if household.days_away:
        trips = _trips(household.days_away)
        longest = sorted(sorted(trips, key=len, reverse=True)[:MOST_TRIPS])
        among = ". The longest spells are" if len(trips) > MOST_TRIPS else ""
        yield (
            f"The house looks empty on {counted(len(household.days_away), 'day')}{among}: "
            f"{'; '.join(dates(trip[0], trip[-1]) for trip in longest)}."
        )
    elif household.days_judged < max(2, conditions.days / 2):
        yield "These readings show too little of the house to tell days away."
    else:
        yield "No clear day away was found."
    if household.car:
        yield _car(household.car)
    yield (
        "Only what chance would seldom give is listed. It is still a guess from when the house "
        "draws more than at night: a timer can look like a person."
    )


def _car(car: CarCharging) -> str:
    when = "" if car.usual_start_h is None else f", mostly from about {clock(car.usual_start_h)}"
    return (
        f"A car seems to charge here: at least {counted(car.sessions, 'session')} at "
        f"{kilowatts(car.power_w)}, typically of {car.energy_kwh:.0f} kWh{when}, the last on "
        f"{dates(car.last_date, car.last_date)}. Each tells that it was at home, and about how far "
        "it had been driven. A heater of that size can look the same."
    )


def _today(findings: PresenceFindings) -> Iterator[str]:
    today, conditions = findings.results["recorded"], findings.conditions
    if conditions.unseen_battery:
        yield (
            f"It holds the meter at zero {percent(conditions.share_at_zero)} of the time. In the "
            "other hours the meter follows your house, and what is listed above was read off those."
        )
    elif today.scores:
        both = today.scores_both_registers
        more = f", or {percent(both.leak)} with import and export read apart" if both else ""
        yield (
            f"The net reading tells {percent(today.scores.leak)} of what a meter with no battery "
            f"tells about when you are up and about{more}."
        )
    if marks := findings.register_marks:
        follow = (
            "They count more in the evening than at night, so they follow your day."
            if marks.follow_the_day
            else "Nothing clear was found in when they count more."
        )
        yield (
            f"While the net reading is at zero, both import and export still move in "
            f"{percent(marks.share)} of the readings. {follow}"
        )


def _compared(findings: PresenceFindings) -> Iterator[Comparison]:
    today, emu = findings.results[findings.today], findings.results["emu"]
    alone = "today" if findings.today == "recorded" else "with self-consumption"
    conditions = findings.conditions
    if today.scores and emu.scores:
        dark = " after dark" if conditions.unseen_solar else ""
        longer = " With more weeks to study, they may learn more." if conditions.days < 90 else ""
        yield Comparison(
            emu.scores.leak_high < today.scores.leak
            or emu.scores.leak <= min(HIDDEN_SHARE, today.scores.leak),
            "An observer who has studied your home would learn about "
            f"{percent(emu.scores.leak)} of what a meter with no battery tells about when you are "
            f"up and about{dark}, against {percent(today.scores.leak)} {alone}.{longer}",
        )
    if emu.jumps.of:
        times = f"{'about ' if conditions.unseen_battery else ''}{counted(emu.jumps.of, 'time')}"
        yield Comparison(
            _is_hidden(today.jumps, emu.jumps),
            f"Your use{', less solar,' if conditions.unseen_solar else ''} jumped or dropped by "
            f"{JUMP_W} W or more {times}. With emu the meter would repeat "
            f"{share(emu.jumps)} of those, against {share(today.jumps)} {alone}.",
        )
    for what, before, after in (
        (
            "Getting up an hour or more off your usual time",
            today.unusual_mornings,
            emu.unusual_mornings,
        ),
        (
            "Bedtimes an hour or more off your usual one",
            today.unusual_bedtimes,
            emu.unusual_bedtimes,
        ),
        ("Your days away", today.days_away, emu.days_away),
        ("The car's sessions", today.car_sessions, emu.car_sessions),
    ):
        if after.of:
            yield Comparison(
                _is_hidden(before, after),
                f"{what}: with emu {after.shown or 'none'} of {after.of} would show, against "
                f"{before.shown or 'none'} {alone}.",
            )


def _is_hidden(before: Shown, after: Shown) -> bool:
    """Little of it shows with emu, or under half of it and clearly less than today."""
    if after.shown <= min(before.shown, HIDDEN_SHARE * after.of):
        return True
    fewer = beyond_chance(before.shown, before.shown + after.shown, 0.5)
    return fewer and 2 * after.shown < after.of


def _never_hidden(findings: PresenceFindings) -> Iterator[str]:
    yield (
        "Some hours. The house shows while the battery is empty, full or at its limit, and where "
        "hiding would cost too much."
    )
    yield (
        "The outline of your usual day. To spare the battery, emu may import more in the hours in "
        "which you usually use more."
    )
    if not findings.results["emu"].days_away.of:
        yield "A trip. Less energy is used, and a battery can only put that off by about a day."
    yield "How much you use in a week or a month, and so roughly how many of you there are."


def _cost(findings: PresenceFindings) -> Iterator[str]:
    conditions, results = findings.conditions, findings.results
    for name in results:
        if name != "emu" and (name != "no_battery" or findings.cheapest == name):
            yield against(findings, name)
    saved = results["no_battery"].bill_per_year - results["emu"].bill_per_year
    if (
        "price_following" not in results
        and not conditions.export_known
        and findings.today != "recorded"
    ):
        yield (
            "With no solar power to store and one price all day, a battery saves nothing, so that "
            "is what its losses cost."
        )
    elif saved >= 1:
        yield f"Against {CHOICES['no_battery']}, emu would save about {yearly(findings, saved)}."
    yield "Buying a battery and its wear are not included."
    if conditions.days < WHOLE_YEAR_DAYS:
        yield (
            f"The year is scaled up from {counted(round(conditions.days), 'day')}, so it is rough: "
            "other seasons will differ."
        )


def _habit(opening: str, event: str, habits: dict[str, Habit]) -> str:
    if not habits:
        return f"No clear time of {event} was found."
    parts = []
    for kind, habit in habits.items():
        aside = ""
        if habit.early_h < habit.late_h:
            aside = f" (mostly {clock(habit.early_h)} to {clock(habit.late_h)})"
        parts.append(f"{clock(habit.usual_h)} on {kind}{aside}")
    times_h = {h for habit in habits.values() for h in (habit.early_h, habit.late_h)}
    regular = len(times_h) == 1 and sum(habit.days for habit in habits.values()) >= LEAST_DAYS
    timer = " That is so regular that it may be a timer." if regular else ""
    return f"{opening} at about {listed(parts)}.{timer}"


def _trips(days: list[str]) -> list[list[str]]:
    trips: list[list[str]] = []
    for day in days:
        if trips and trips[-1][-1] == str(date.fromisoformat(day) - timedelta(1)):
            trips[-1].append(day)
        else:
            trips.append([day])
    return trips
