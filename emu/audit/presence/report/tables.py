"""The presence audit's tables, for the page and the terminal alike."""

from emu.audit.presence.findings import MeterName, PresenceFindings, Scores, Shown
from emu.audit.presence.report.formats import NONE, share, whole
from emu.audit.report.table import ReportTable

METERS: dict[MeterName, str] = {
    "no_battery": "No battery",
    "recorded": "Your battery",
    "self_consumption": "Self-consumption",
    "price_following": "Price alone",
    "emu": "With emu",
}


def side_by_side(findings: PresenceFindings) -> ReportTable:
    results, currency = findings.results.values(), findings.conditions.currency or "your currency"
    rows = [
        ["Jumps shown", *(share(each.jumps) for each in results)],
        ["Unusual mornings shown", *(_of(each.unusual_mornings) for each in results)],
        ["Unusual bedtimes shown", *(_of(each.unusual_bedtimes) for each in results)],
        ["Days away shown", *(_of(each.days_away) for each in results)],
        ["Car's sessions shown", *(_of(each.car_sessions) for each in results)],
        ["Monthly peak, kW", *(f"{each.monthly_peak_w / 1000:.1f}" for each in results)],
        [f"Bill, {currency} a year", *(whole(each.bill_per_year) for each in results)],
    ]
    rows = [row for row in rows if row[1] != NONE]
    return ReportTable("Side by side", ["", *(METERS[name] for name in findings.results)], rows)


def scores(findings: PresenceFindings) -> ReportTable | None:
    if findings.no_meter is None:
        return None
    scored = {}
    for name, result in findings.results.items():
        scored[METERS[name]] = result.scores
        scored[f"{METERS[name]} (both registers)"] = result.scores_both_registers
    rows = [
        [name, _leak(each), f"{each.auc:.2f}", f"{each.f:.2f}", f"{each.wrong_hours_per_day:.1f}"]
        for name, each in (scored | {"No meter": findings.no_meter}).items()
        if each
    ]
    header = ["", "Leak", "AUC", "F-score", "AMBR"]
    return ReportTable("The trained attacker's scores", header, rows)


def _of(events: Shown) -> str:
    return f"{events.shown} (of {events.of})" if events.of else NONE


def _leak(scores: Scores) -> str:
    low, high = f"{scores.leak_low:z.2f}", f"{scores.leak_high:z.2f}"
    return f"{scores.leak:z.2f}" + (f" ({low} to {high})" if low != high else "")
