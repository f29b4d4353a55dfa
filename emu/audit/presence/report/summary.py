"""The presence audit's first screen: the verdict, and what emu would cost."""

from collections.abc import Iterator

from emu.audit.presence.findings import Doubt, MeterName, PresenceFindings, Verdict
from emu.audit.presence.report.formats import dates, kilowatts, percent, yearly
from emu.audit.report.wording import counted, duration, listed

CHOICES: dict[MeterName, str] = {
    "no_battery": "an idle battery or none",
    "recorded": "your battery as it runs today",
    "self_consumption": "a battery on self-consumption",
    "price_following": "a battery run for price alone",
    "emu": "emu",
}
VERDICTS: dict[Verdict, str] = {
    "hides_much_more": "emu would hide much more of your day than {today}.",
    "hides_more": "emu would hide somewhat more of your day than {today}.",
    "adds_little": "emu would add little: {today} shows about as much of your day.",
    "shows_more": "emu would not help: it would show more of your day than {today}.",
}
DOUBTS: dict[Doubt, str] = {
    "no_export": "Without your export, these readings cannot tell what emu would add.",
    "no_activity": "Nothing clear was found: these readings hardly change, so they show no day for "
    "emu to hide.",
    "too_few_readings": "Nothing clear was found: too little happens in these readings to tell "
    "what emu would add.",
    "rough_estimate": "emu would not clearly hide more jumps than {today}. What else it "
    "would hide, only your inverter's readings can tell.",
    "within_chance": "Nothing clear was found: the difference between emu and {today} could be "
    "chance.",
}


def span(findings: PresenceFindings) -> str:
    conditions = findings.conditions
    return (
        f"{counted(round(conditions.days), 'day')} of readings, one every "
        f"{duration(conditions.meter_interval_s)}, from "
        f"{dates(conditions.first_date, conditions.last_date)}."
    )


def verdict(findings: PresenceFindings) -> str:
    conditions = findings.conditions
    today = CHOICES["recorded"] if findings.today == "recorded" else "a battery alone"
    if findings.doubt:
        return DOUBTS[findings.doubt].format(today=today)
    sentence = VERDICTS[findings.verdict].format(today=today)
    if conditions.unseen_battery:
        return f"By an estimate, {sentence}"
    rough = findings.no_meter is None or conditions.unseen_solar
    return f"At a first look, {sentence}" if rough else sentence


def key_points(findings: PresenceFindings) -> Iterator[str]:
    conditions, results = findings.conditions, findings.results
    if conditions.unseen_battery:
        off_zero = percent(1 - conditions.share_at_zero)
        yield f"Today your meter follows your house {off_zero} of the time."
    if found := _given_away(findings):
        bare = conditions.battery_removed
        meter = "With no battery, your meter would give" if bare else "Your meter gives"
        yield f"{meter} away {listed(found)}."
    if not conditions.comparable:
        return
    # Where prices vary, self-consumption alone would flatter emu.
    rivals: list[MeterName] = [findings.cheapest, findings.today]
    if findings.cheapest == "emu" and findings.today != "recorded":
        others = (name for name in results if name != "emu")
        rivals[1] = min(
            others, key=lambda name: (round(results[name].bill_per_year), name == "no_battery")
        )
    yield f"The cheapest choice is {CHOICES[findings.cheapest]}."
    yield from (against(findings, name) for name in dict.fromkeys(rivals) if name != "emu")
    if findings.peak_rises:
        before, after = (results[name].monthly_peak_w for name in (findings.today, "emu"))
        yield (
            f"Your monthly peak would rise from {kilowatts(before)} to {kilowatts(after)}. If you "
            "pay for peaks, limit it with max_import_w in emu's config."
        )


def against(findings: PresenceFindings, name: MeterName) -> str:
    extra = findings.results["emu"].bill_per_year - findings.results[name].bill_per_year
    if not round(extra):
        return f"emu would cost about the same as {CHOICES[name]}."
    return (
        f"Against {CHOICES[name]}, emu would {'cost' if extra > 0 else 'save'} about "
        f"{yearly(findings, abs(extra))}."
    )


def _given_away(findings: PresenceFindings) -> list[str]:
    household = findings.household
    found = {
        "when you get up": household.getting_up,
        "your bedtime": household.bedtime,
        "when you are out on weekdays": household.quiet_on_weekdays_h,
        f"{counted(len(household.days_away), 'day')} away": household.days_away,
        "a car's charging": household.car,
    }
    return [what for what, evidence in found.items() if evidence]
