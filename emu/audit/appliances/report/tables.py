"""The tables that the page and the terminal share."""

from typing import TYPE_CHECKING

from emu.audit.appliances.findings import ApplianceFindings, PolicyResult
from emu.audit.appliances.report.words import (
    ATTACKERS,
    POLICIES,
    headline,
    policy_name,
    score,
)
from emu.audit.appliances.scoring import Risk
from emu.audit.report.table import ReportTable
from emu.audit.report.wording import duration

if TYPE_CHECKING:  # it would import the learners
    from emu.audit.appliances.reproduction import Reproduction


def policies(findings: ApplianceFindings, load: str) -> ReportTable:
    rows = [
        [
            policy_name(result),
            score(result.privacy[load].f),
            f"{result.loss_wh_per_day.value:.0f}",
            f"{result.cost_per_year:.2f}",
            f"{result.cycles_per_year:.0f}",
        ]
        for result in _compared(findings, load)
    ]
    header = ["Policy", "F-score", "Wh/day", "Cost/yr", "Cycles/yr"]
    return ReportTable("Privacy against loss", header, rows)


def attackers(findings: ApplianceFindings, load: str) -> ReportTable:
    rows = [
        [
            POLICIES[result.policy],
            *(f"{result.privacy[load].f_by_attacker[name].value:.2f}" for name in ATTACKERS),
        ]
        for result in _compared(findings, load)
    ]
    return ReportTable("F-score of each attacker", ["Policy", *ATTACKERS.values()], rows)


def risks(findings: ApplianceFindings, load: str) -> ReportTable:
    rows = [
        [
            POLICIES[result.policy],
            _risk(result.privacy[load].risk_as_in_paper),
            _risk(result.privacy[load].risk_on_meter),
        ]
        for result in _compared(findings, load)
    ]
    header = ["Policy", "As in the paper", "On the meter"]
    return ReportTable("AMBR: errors an hour, of the ceiling", header, rows)


def by_soc(findings: ApplianceFindings, load: str) -> ReportTable:
    rows = [
        [f"{each.soc_pct:g} %", score(each.privacy[load].f), f"{each.loss_wh_per_day.value:.0f}"]
        for each in findings.by_soc
    ]
    return ReportTable("Privacy by starting charge", ["Charge", "F-score", "Loss, Wh a day"], rows)


def by_interval(findings: ApplianceFindings, load: str) -> ReportTable:
    scores = [result.privacy[load].f_by_interval_s for result in headline(findings)]
    rows = [
        [duration(interval_s), *(score(each[interval_s]) for each in scores)]
        for interval_s in scores[0]
    ]
    header = ["Meter", *map(policy_name, headline(findings))]
    return ReportTable("Privacy by meter interval", header, rows)


def table_iii(rebuilt: "Reproduction") -> tuple[ReportTable, ReportTable]:
    scores, errors = [], []
    for row in rebuilt.rows:
        charge = POLICIES["none"] if row.soc_pct is None else f"{row.soc_pct} %"
        figures = (row.paper.f, row.f_weiss, row.f_informed, row.paper.loss_wh, row.loss_wh)
        scores.append([charge, *(f"{figure:.2f}" for figure in figures)])
        errors.append(
            [charge, f"{row.paper.ambr:.2f}", _risk(row.risk_as_in_paper), _risk(row.risk_on_meter)]
        )
    return (
        ReportTable(
            "Table III: F-score, and loss in Wh an hour",
            ["Charge", "Paper's F", "Our Weiss", "Our informed", "Paper's loss", "Our loss"],
            scores,
        ),
        ReportTable(
            "Table III: AMBR in errors an hour, of the ceiling",
            ["Charge", "Paper's", "Ours, as in the paper", "Ours, on the meter"],
            errors,
        ),
    )


def _risk(figures: Risk) -> str:
    return f"{figures.ambr:.2f} of {figures.ceiling:.2f}"


def _compared(findings: ApplianceFindings, load: str) -> list[PolicyResult]:
    return [*headline(findings), *findings.best_rivals(load)]
