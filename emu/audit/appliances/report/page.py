"""The appliance audit's page."""

from datetime import datetime

import numpy as np

from emu import __version__
from emu.audit.appliances.audit import ApplianceAudit
from emu.audit.appliances.findings import ApplianceFindings, LoadSeen
from emu.audit.appliances.readings import Mask, Rows
from emu.audit.appliances.report import plots, tables, words
from emu.audit.report import html
from emu.audit.report.wording import counted, duration
from emu.audit.typical import most_typical

CLOSE_UP_S = 3600  # on either side of a run


def page(audit: ApplianceAudit) -> str:
    findings = audit.findings
    judged = [load for load in findings.loads if load.name in findings.protected.privacy]
    parts = [
        html.text("h1", "Which appliances your meter gives away"),
        *(_verdict(findings, load) for load in findings.loads),
        html.text("p", words.SCALE, "small"),
        _typical_day(audit),
        html.text("h2", "What it would cost"),
        html.text("p", words.cost(findings)),
        html.text("h2", "What this rests on"),
        html.text("p", words.basis(findings)),
        html.bullets(findings.notes),
        *(_details(findings, load) for load in judged),
        _battery_model(audit),
        html.text(
            "p",
            f"Made by emu {__version__}. These attackers are the best that we built, and another "
            "may do better. This page shows when your appliances ran: share it with care.",
            "small",
        ),
    ]
    return html.document("emu audit: appliances", parts)


def _verdict(findings: ApplianceFindings, load: LoadSeen) -> str:
    parts = [html.text("h2", words.verdict(findings, load))]
    if load.name in findings.protected.privacy:
        labels = ("No battery", "With emu", "The floor")
        cards = ""
        for label, result in zip(labels, words.headline(findings), strict=True):
            f = result.privacy[load.name].f
            cards += (
                f'<div style="border-color: {plots.LOOKS[result.policy][0]}">{label}'
                f"<b>{f.value:.2f}</b>{f.low:.2f} to {f.high:.2f}</div>"
            )
        parts += [
            html.text(
                "p",
                f"How detectable its {load.runs} runs are on a meter read every "
                f"{duration(findings.conditions.meter_interval_s)}, from 0 (not at all) "
                "to 1 (always):",
            ),
            f'<div class="scores">{cards}</div>',
            *(html.text("p", warning, "warning") for warning in words.warnings(findings, load)),
        ]
    return f'<section class="verdict">{"".join(parts)}</section>'


def _typical_day(audit: ApplianceAudit) -> str:
    """The day's windows; and, where those are long, one run up close."""
    scenario, trace, decoy = audit.scenario, audit.trace, audit.decoy
    on, rows = typical_day(audit)
    when = datetime.fromtimestamp(trace.start_s[rows[0]], scenario.config.zone)
    runs, decoys = (int((np.diff(each[rows], prepend=0) > 0).sum()) for each in (on, decoy))
    panels = [
        html.figure(
            f"{when:%Y-%m-%d}: {counted(runs, 'run')} and {counted(decoys, 'decoy')}",
            plots.day(scenario, trace, np.arange(rows[0], rows[-1] + 1), on, decoy),
            "What the house drew, and what the meter would have shown with the battery. A decoy is "
            "a run that the battery fakes, so that real ones do not stand out. Of the days with "
            "runs, this is the nearest to the middle in runs, in decoys and in how much shows. "
            "Positive battery power charges.",
        )
    ]
    if on[rows].any() and np.ptp(trace.start_s[rows]) > 3 * CLOSE_UP_S:
        near = np.abs(trace.start_s - trace.start_s[rows[on[rows]][0]]) <= CLOSE_UP_S
        close_up = plots.day(scenario, trace, np.flatnonzero(near), on, decoy)
        panels.append(html.figure("Up close", close_up, "The hours around that day's first run."))
    return html.section("A typical day", panels)


def typical_day(audit: ApplianceAudit) -> tuple[Mask, Rows]:
    """Which rows of the trace hold a run, and the rows of that day's windows."""
    by_load = audit.scenario.readings([audit.trace], audit.scenario.interval_s)
    day, scored = by_load[0].day, by_load[0].scored
    on = np.asarray(np.any([readings.on for readings in by_load], axis=0)) & scored
    days = np.unique(day[on if on.any() else scored])
    running, decoying, covered_w = (
        np.bincount(day, each)[days] for each in (on, audit.decoy, on * audit.trace.battery_w)
    )
    chosen = days[most_typical(running, decoying, covered_w / np.maximum(running, 1))]
    return on, np.flatnonzero(scored & (day == chosen))


def _details(findings: ApplianceFindings, load: LoadSeen) -> str:
    name = load.name
    plotted = (
        (
            plots.privacy_against_loss,
            tables.policies,
            "Lower and further left is better. Every policy has the same battery, lag and days. "
            "Each rival is listed in the setting that hides best; hollow marks are its others.",
        ),
        (
            plots.privacy_by_interval,
            tables.by_interval,
            "Only the paces that the history can show. A slow meter's interval counts as on if "
            "any minute of it is, which raises the floor.",
        ),
        (
            plots.privacy_by_soc,
            tables.by_soc,
            "An empty battery cannot cover a run, and a full one cannot imitate one, until the "
            "policy has moved the charge, which the loss includes. These rest on half as many "
            "replays as the verdict.",
        ),
    )
    panels = []
    for plot, tabulate, caption in plotted:
        table = tabulate(findings, name)
        panels.append(html.figure(table.title, plot(findings, name), caption, html.table(table)))
    attackers, risks = tables.attackers(findings, name), tables.risks(findings, name)
    explained = [
        html.text("h3", attackers.title),
        html.text(
            "p",
            "Each is tested on days that it did not learn from. The informed attacker has learnt "
            "from the protected meter, and looks before and after each reading. The Bayesian one "
            "guesses as readings come. Weiss' looks for the switches that it learnt without a "
            "battery.",
            "small",
        ),
        html.table(attackers),
        html.text("h3", risks.title),
        html.text(
            "p",
            "The Bayesian attacker's wrong guesses: more is better, up to those of ignoring the "
            "meter. The paper's attacker knows the last state and sees the policy's target, not "
            "what the battery made of it.",
            "small",
        ),
        html.table(risks),
    ]
    return html.section(f"In detail: {name}", [*panels, f"<div>{''.join(explained)}</div>"])


def _battery_model(audit: ApplianceAudit) -> str:
    scenario, trace = audit.scenario, audit.trace
    battery = scenario.config.battery.build()
    days = (
        np.cumsum(scenario.inside(trace.start_s)) * scenario.interval_s / scenario.window_s_per_day
    )
    drift_pct = np.cumsum(trace.loss_wh) * 100 / battery.capacity_wh
    panels = [
        html.figure(
            "Three-circuit against lossless",
            plots.models(battery),
            "One minute at each power, from half full. emu uses the three-circuit model, which "
            "counts the converter, the internal resistance and self-discharge.",
        ),
        html.figure(
            "The lossless model's drift",
            plots.drift(days, drift_pct),
            "A lossless model counts every loss as charge that is still there. Left uncorrected, "
            f"it would end these days too high by {drift_pct[-1]:.0f} % of the capacity.",
        ),
    ]
    return html.section("The battery's model", panels)
