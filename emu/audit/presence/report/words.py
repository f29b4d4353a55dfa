"""The presence audit in plain sentences, for the page and the terminal alike."""

from collections.abc import Iterator
from datetime import date, timedelta

from emu.audit.presence.attacker import LEAST_DAYS
from emu.audit.presence.exposure import JUMP_W, LEAST_FOR_A_HABIT
from emu.audit.presence.findings import Habit, MeterName, PresenceFindings, Verdict
from emu.audit.presence.report.formats import clock, dates, money, percent, prices, share
from emu.audit.report.wording import counted, duration, listed

METERS: dict[MeterName, str] = {
    "no_battery": "No battery",
    "recorded": "Your battery",
    "self_consumption": "Self-consumption",
    "emu": "With emu",
}
VERDICTS: dict[Verdict, str] = {
    "hides_much_more": "emu would hide much more of your day than {today}.",
    "hides_more": "emu would hide somewhat more of your day than {today}.",
    "adds_little": "emu would add little: {today} would show about as much of your day.",
    "shows_more": "emu would not help: it would show more of your day than {today}.",
    "cannot_tell": "These readings cannot tell what emu would add.",
}
MOST_TRIPS = 8
WHOLE_YEAR_DAYS = 330


def span(findings: PresenceFindings) -> str:
    conditions = findings.conditions
    return (
        f"{counted(round(conditions.days), 'day')} of readings, one every "
        f"{duration(conditions.meter_interval_s)}, from "
        f"{dates(conditions.first_date, conditions.last_date)}."
    )


def verdict(findings: PresenceFindings) -> str:
    today = "your battery as it runs today" if findings.today == "recorded" else "a battery alone"
    sentence = VERDICTS[findings.verdict].format(today=today)
    hint = findings.no_meter is None or findings.conditions.unseen_solar
    return (
        f"At a first look, {sentence}" if hint and findings.verdict != "cannot_tell" else sentence
    )


def warnings(findings: PresenceFindings) -> Iterator[str]:
    """What the readings cannot know, which a reader must not miss."""
    conditions = findings.conditions
    if conditions.odd_clock:
        yield (
            f"Check the time zone: on the clock of {conditions.timezone}, day and night look out "
            "of place. If that is not your zone, the times below are wrong: give yours with "
            "--timezone."
        )
    if conditions.unseen_battery:
        yield (
            f"This meter stands at zero {percent(conditions.share_at_zero)} of the time, evenings "
            "included, so a battery is probably behind it already. It hides you in those hours, "
            "and the readings cannot say what the house used then. The second and third calendars "
            "add a battery to yours, so they are not your home's. For a comparison, add files of "
            "the battery's power and of any solar power, and name their columns with --battery "
            "and --solar."
        )
    elif conditions.unseen_solar:
        yield (
            "There seem to be solar panels behind this meter. It shows your use less their output, "
            "so the readings cannot tell a cloud from a kettle. Hours of sun are left out of your "
            "routine below, though a stranger with the weather record could read those too, and "
            "emu was simulated without its solar reading. For the whole picture, add a file of "
            "your solar power, and name its column with --solar."
        )
        if not conditions.export_known:
            yield (
                "The readings lack your export, so the simulated battery has no sun to store, and "
                "the second and third calendars are not your home's. For a comparison, download "
                "your export too."
            )
    if conditions.days < LEAST_DAYS and conditions.comparable:
        yield (
            f"With only {counted(round(conditions.days), 'day')}, this is a first look. emu learnt "
            "your habits from these same days, so it may do better or worse than shown. A month "
            "of readings gives a fair answer, and a year also covers the seasons."
        )


def chapters(findings: PresenceFindings) -> dict[str, list[str]]:
    """Sentences by heading."""
    bare = " with no battery" if findings.conditions.battery_removed else ""
    said = {f"What a stranger could read off your meter{bare}": list(routine(findings))}
    if findings.conditions.comparable:
        said["What emu would hide"] = list(hidden(findings))
        said["What it would not hide"] = list(not_hidden(findings))
        said["What it would cost"] = list(cost(findings))
    return {title: sentences for title, sentences in said.items() if sentences}


def routine(findings: PresenceFindings) -> Iterator[str]:
    """What a stranger could read off a meter with no battery."""
    household, conditions = findings.household, findings.conditions
    yield _habit("You get up", "getting up", household.getting_up)
    yield _habit("You go to bed", "going to bed", household.bedtime)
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
        yield "No day looks like a day away."
    yield (
        "These are guesses from when the house draws clearly more than at night. A timer on a "
        "water heater or a car can look like a person, and a very quiet day like an absence."
    )


def hidden(findings: PresenceFindings) -> Iterator[str]:
    """What emu would change, each against today."""
    today, emu = findings.results[findings.today], findings.results["emu"]
    alone = "today" if findings.today == "recorded" else "with self-consumption"
    conditions = findings.conditions
    if today.scores and emu.scores:
        dark = " after dark" if conditions.unseen_solar else ""
        longer = " With more weeks to study, they may learn more." if conditions.days < 90 else ""
        yield (
            "An observer who has studied your home would learn about "
            f"{percent(emu.scores.leak)} of what a meter with no battery tells about when you are "
            f"up and about{dark}, against {percent(today.scores.leak)} {alone}.{longer}"
        )
    if emu.jumps.of:
        yield (
            f"Your use{', less solar,' if conditions.unseen_solar else ''} jumped or dropped by "
            f"{JUMP_W} W or more {counted(emu.jumps.of, 'time')}. With emu the meter would repeat "
            f"{share(emu.jumps)} of those, against {share(today.jumps)} {alone}."
        )
    for event, before, after in (
        ("got up", today.unusual_mornings, emu.unusual_mornings),
        ("went to bed", today.unusual_bedtimes, emu.unusual_bedtimes),
    ):
        if after.shown or before.shown:
            yield (
                f"On {counted(after.of, 'day')} you {event} an hour or more off your usual time. "
                f"With emu that would show on {after.shown or 'none'}, against "
                f"{before.shown or 'none'} {alone}."
            )


def not_hidden(findings: PresenceFindings) -> Iterator[str]:
    today, emu = findings.results[findings.today], findings.results["emu"]
    yield (
        "Some hours. The house shows while the battery is empty, full or at its limit, and where "
        "hiding would cost too much."
    )
    yield (
        "The outline of your usual day. To spare the battery, emu may import more in the hours in "
        "which you usually use more."
    )
    away = "Days away. Less energy is used, and a battery can only put that off by about a day."
    if emu.days_away.of:
        away += (
            f" With emu {emu.days_away.shown or 'none'} of your {emu.days_away.of} would stand "
            f"out, against {today.days_away.shown or 'none'} without."
        )
    yield away
    yield "How much you use in a week or a month, and so roughly how many of you there are."


def cost(findings: PresenceFindings) -> Iterator[str]:
    conditions, results = findings.conditions, findings.results
    extra, today = findings.extra_cost_per_year, results[findings.today]
    against = (
        "your battery as it runs today"
        if findings.today == "recorded"
        else "self-consumption, which is how most batteries run today"
    )
    if round(extra):
        yield (
            f"emu would {'cost' if extra > 0 else 'save'} about {money(findings, abs(extra))} a "
            f"year{'' if conditions.currency else ', in your currency,'} against {against}."
        )
    else:
        yield f"emu would cost about the same as {against}."
    before, after = (
        results["no_battery"].bill_per_year - each.bill_per_year for each in (today, results["emu"])
    )
    flat = conditions.import_price[0] == conditions.import_price[1]
    if flat and not conditions.export_known:
        yield (
            "With no solar power to store and one price all day, a battery saves nothing, so that "
            "is what its losses cost. Buying one is not included."
        )
    elif min(before, after) >= 1:
        yield (
            f"The battery would save {money(findings, after)} a year with emu, and "
            f"{money(findings, before)} without."
        )
    if not flat and findings.today != "recorded" and conditions.privacy:
        yield (
            "Self-consumption takes no notice of prices. If your battery already charges in cheap "
            "hours, it saves more than that. For the bill of a battery run for price alone, audit "
            "again with --privacy 0."
        )
    if conditions.days < WHOLE_YEAR_DAYS:
        yield (
            f"The year is scaled up from {counted(round(conditions.days), 'day')}, so it is rough: "
            "other seasons will differ."
        )


def assumptions(findings: PresenceFindings) -> Iterator[str]:
    conditions = findings.conditions
    yield (
        f"A simulated battery of {conditions.capacity_wh / 1000:g} kWh and "
        f"{conditions.power_w / 1000:.3g} kW, {conditions.efficiency_pct:.3g} % efficient each "
        f"way, with a reserve of {conditions.reserve_pct:g} %, whose inverter draws "
        f"{conditions.awake_loss_w:g} W while awake. For your own, give --capacity-kwh, "
        "--power-kw, --efficiency, --reserve and --awake-loss."
    )
    currency = conditions.currency or "in your currency"
    yield (
        f"A kWh costs {prices(conditions.import_price)} and sells for "
        f"{prices(conditions.export_price)} {currency}, with no standing charge. For your own "
        "tariff, give --price, --feed-in-price, --off-peak and --currency."
    )
    yield (
        f"emu's privacy is set to {conditions.privacy:g}, where 0 gives the lowest bill and 10 "
        "hides the most. For another setting, give --privacy."
    )
    yield f"Times are those of {conditions.timezone}. For another zone, give --timezone."
    if conditions.solar_known:
        yield "The stranger knows your solar output, which the weather nearly tells."
    elif conditions.measured == "meter" and not (
        conditions.unseen_solar or conditions.unseen_battery or conditions.battery_removed
    ):
        yield (
            "No solar panels or battery stand behind this meter, as it shows no sign of them. If "
            "some do, the readings are not the household's own use."
        )
    yield (
        "emu has had three weeks to learn, on copies of the first days. Power is taken as steady "
        "between readings, which leaves out some of a real battery's losses."
    )
    yield from findings.notes


def _habit(opening: str, event: str, habits: dict[str, Habit]) -> str:
    if not habits:
        return f"No time of {event} can be read off."
    parts = []
    for kind, habit in habits.items():
        aside = ""
        if habit.days < LEAST_FOR_A_HABIT:
            aside = f" (seen on {counted(habit.days, 'day')} only)"
        elif habit.early_h < habit.late_h:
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
