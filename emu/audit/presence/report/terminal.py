"""The presence audit for a terminal."""

from emu.audit.presence.findings import PresenceFindings
from emu.audit.presence.report import caveats, summary, tables
from emu.audit.presence.report.chapters import chapters
from emu.audit.report.terminal import say, show_table


def show(findings: PresenceFindings) -> None:
    say(summary.verdict(findings), bold=True)
    for sentence in summary.key_points(findings):
        say(f"- {sentence}")
    for warning in caveats.warnings(findings):
        say()
        say(warning)
    for title, sentences in chapters(findings).items():
        say()
        say(title, bold=True)
        for sentence in sentences:
            say(f"- {sentence}")
    if findings.conditions.comparable:
        for table in filter(None, (tables.side_by_side(findings), tables.scores(findings))):
            show_table(table)
    say()
    say("What was assumed", bold=True)
    for sentence in caveats.assumptions(findings):
        say(f"- {sentence}")
