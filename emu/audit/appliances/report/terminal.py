"""The findings for a terminal."""

from typing import TYPE_CHECKING

from emu.audit.appliances.findings import ApplianceFindings
from emu.audit.appliances.report import tables, words
from emu.audit.report.terminal import say, show_table

if TYPE_CHECKING:  # it would import the learners
    from emu.audit.appliances.reproduction import Reproduction


def show(findings: ApplianceFindings) -> None:
    for load in findings.loads:
        say(words.verdict(findings, load), bold=True)
        if load.name in findings.protected.privacy:
            for warning in words.warnings(findings, load):
                say(warning)
            for table in (
                tables.policies,
                tables.attackers,
                tables.risks,
                tables.by_soc,
                tables.by_interval,
            ):
                show_table(table(findings, load.name))
        say()
    for text in (words.cost(findings), words.SCALE, words.basis(findings), *findings.notes):
        say(text)


def show_reproduction(rebuilt: "Reproduction") -> None:
    for table in tables.table_iii(rebuilt):
        show_table(table)
    say()
    say(
        f"Fitted on the first {rebuilt.fitted_days} days and replayed on days 2 to "
        f"{rebuilt.evaluated_days + 1}, as in the paper, whose figures are for house 2 of ECO. "
        "docs/paper.md explains the differences.",
    )
