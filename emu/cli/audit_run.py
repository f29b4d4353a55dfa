"""Running either audit for `emu audit`, and writing out what it finds."""

import json
import sys
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emu.cli.common import check_output, progress

if TYPE_CHECKING:
    from emu.audit.appliances.audit import Options
    from emu.config import Config
    from emu.policy.table import PolicyTable
    from emu.series import History


def run_presence(
    config: "Config",
    history: "History",
    interval_s: int | None,
    currency: str,
    output: Path | None,
    as_json: bool,
    picture: Path | None,
    caption: str,
) -> None:
    with progress("Auditing") as report:
        from emu.audit.presence.audit import audit_presence
        from emu.audit.presence.report import page, terminal, week

        done = audit_presence(config, history, interval_s, currency, report)
    if picture:
        _write(picture, week.picture(done, picture.suffix[1:].lower(), caption))
    if output:  # first, as a closed pipe ends the printing
        _write(output, page.page(done).encode(errors="replace"))
    _print(done.findings, terminal.show, as_json, [picture, output])
    if not output and not as_json:
        print("For the calendars, add -o report.html.", file=sys.stderr)


def stored_table(
    config: "Config", policy: Path | None, fits: bool, output: Path | None
) -> "PolicyTable | None":
    from emu.policy.table import table_for, table_path

    path = policy or table_path(config)
    if output:
        check_output(output, [path])
    return table_for(config, policy) if policy or (fits and path.exists()) else None


def run_appliances(
    config: "Config",
    table: "PolicyTable | None",
    history: "History",
    reactive: "History | None",
    options: "Options",
    output: Path | None,
    as_json: bool,
) -> None:
    from emu.audit.appliances.audit import audit_appliances
    from emu.audit.appliances.report import page, terminal
    from emu.policy.train import train

    if table is None:
        print("There is no table for this yet: training one for the audit.", file=sys.stderr)
        with progress("Training") as report:
            table = train(config, history, report)
    with progress("Auditing") as report:
        done = audit_appliances(config, table, history, reactive, options, report)
    if output:
        _write(output, page.page(done).encode(errors="replace"))
    _print(done.findings, terminal.show, as_json, [output])


def _write(path: Path, data: bytes) -> None:
    from emu.files import replacing

    with replacing(path) as file:
        file.write(data)


def _print(
    findings: Any, show: Callable[[Any], None], as_json: bool, written: list[Path | None]
) -> None:
    if as_json:
        print(json.dumps(asdict(findings), indent=2))
    else:
        show(findings)
    for path in filter(None, written):
        print(f"Wrote {path}.", file=sys.stderr)
