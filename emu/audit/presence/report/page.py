"""The presence audit's page: the verdict first, then sentences, pictures and scores."""

from emu import __version__
from emu.audit.presence.attacker import LEAST_DAYS
from emu.audit.presence.audit import PresenceAudit
from emu.audit.presence.findings import PresenceFindings
from emu.audit.presence.report import caveats, summary, tables, week
from emu.audit.presence.report.calendars import calendars
from emu.audit.presence.report.chapters import chapters
from emu.audit.report import html

TITLE = "What your meter gives away"
SCORES_EXPLAINED = (
    "The attacker guesses, for each reading, whether the house draws clearly more than it does "
    "asleep. It has trained on other days of this home, and knows the clock, the sun and the "
    "prices. Another attacker may do better.",
    "Leak: 0 if the meter adds nothing to that, and 1 if it tells as much as with no battery. Its "
    "range holds 90 % of the results when the days are resampled.",
    "AUC: the chance of ranking an active reading above a quiet one. 0.5 is a toss of a coin.",
    "F-score: 1 finds all activity with no false alarm.",
    "AMBR: the hours a day in which the attacker's best guess is wrong. More is more private.",
)


def page(audit: PresenceAudit) -> str:
    findings = audit.findings
    panels = (
        f"<div>{html.text('h3', title)}{html.bullets(sentences)}</div>"
        for title, sentences in chapters(findings).items()
    )
    comparable = findings.conditions.comparable
    parts = [
        html.text("h1", TITLE),
        '<section class="verdict">',
        html.text("h2", summary.verdict(findings)),
        html.bullets(summary.key_points(findings)),
        "</section>",
        html.text("p", summary.span(findings), "small"),
        *(html.text("p", warning, "warning") for warning in caveats.warnings(findings)),
        f'<div class="panels">{"".join(panels)}</div>',
        calendars(audit),
        _comparison(audit) if comparable else "",
        html.text("h2", "What was assumed"),
        html.bullets(caveats.assumptions(findings)),
        _scores(findings) if comparable else "",
        html.text(
            "p",
            f"Made by emu {__version__}. This page shows when you were in: share it with care.",
            "small",
        ),
    ]
    return html.document(TITLE, parts)


def _comparison(audit: PresenceAudit) -> str:
    table = tables.side_by_side(audit.findings)
    return html.text("h2", table.title) + html.table(table) + _week(audit)


def _week(audit: PresenceAudit) -> str:
    calendar = audit.exposure.calendar
    first = calendar.date(week.typical_week(audit)[0])
    several = calendar.days >= 14
    caption = (
        f"From {first.day} {first:%B %Y}. Above zero is import, and below it export. The house "
        "shows while the battery is idle or lets a jump through."
    )
    if several:
        caption += " Of all weeks, this is the nearest to the middle in how much shows."
    title = "A typical week" if several else "Day by day"
    plots = "".join(
        f'<div class="{style}">{html.labelled(week.inline_svg(audit, wide), title)}</div>'
        for style, wide in (("wide", True), ("narrow", False))
    )
    return f"{html.text('h2', title)}<figure>{plots}{html.text('figcaption', caption)}</figure>"


def _scores(findings: PresenceFindings) -> str:
    heading = html.text("h2", "Scores, for those who want them")
    if table := tables.scores(findings):
        explained = f'<div class="small">{html.bullets(SCORES_EXPLAINED)}</div>'
        return heading + html.table(table) + explained
    return heading + html.text(
        "p",
        f"There are none. A trained attacker needs at least {LEAST_DAYS} days, with active and "
        "quiet hours that the clock alone does not tell apart, and a load that is not estimated.",
    )
