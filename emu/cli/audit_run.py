"""Running either audit for `emu audit`, and writing out what it finds."""

import json
import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emu.cli.audit_flags import ApplianceFlags, OutputFlags, PresenceFlags, SourceFlags
from emu.cli.common import check_output, progress, select_days
from emu.errors import EmuError

if TYPE_CHECKING:
    from emu.audit.assumptions import Assumptions
    from emu.config import Config
    from emu.policy.table import PolicyTable
    from emu.series import History


@dataclass(frozen=True)
class AuditJob:
    """What both audits are given."""

    config: "Config"  # with the flags applied
    written: "Config"  # without them
    assumptions: "Assumptions"
    files: list[Path]  # none where Home Assistant has the history
    source: SourceFlags
    out: OutputFlags

    @property
    def currency(self) -> str:
        return self.assumptions.currency or self.config.tariff.currency or ""

    @property
    def has_own_config(self) -> bool:
        from emu.shipped import FOLDER

        return self.config.path.parent != FOLDER

    def has_usual_prices(self, history: "History") -> bool:
        """Whether nobody gave a price, so that the bills are in the euros of the usual ones."""
        given = self.has_own_config or self.config.tariff != self.written.tariff
        return not given and history.import_price is None and history.export_price is None

    def read(self) -> "History":
        from emu.cli.reading import describe, read_for

        config, source = self.config, self.source
        if self.files:
            history = read_for(config, self.files, source.appliance, source.mains)
        else:
            from emu.homeassistant.history import fetch_history

            history = fetch_history(config)
            print(*describe(config, history), sep="\n", file=sys.stderr)
        history = select_days(history, config.zone, source.first_day, source.last_day)
        return self.assumptions.without_replaced_prices(history)


def run_presence(job: AuditJob, flags: PresenceFlags) -> None:
    picture, output = flags.picture, job.out.output
    if picture and picture.suffix.lower() not in (".png", ".svg"):
        raise EmuError("--picture: give a name that ends in .png or .svg.")
    config, history = job.config, job.read()
    if not job.has_own_config:
        config, history = job.assumptions.like_own_battery(config, history)
    with progress("Auditing") as report:
        from emu.audit.presence.audit import audit_presence
        from emu.audit.presence.report import page, terminal, week

        currency = job.currency or ("EUR" if job.has_usual_prices(history) else "")
        done = audit_presence(config, history, flags.meter_interval, currency, report)
    if picture:
        _write(picture, week.picture(done, picture.suffix[1:].lower(), flags.caption))
    if output:  # first, as a closed pipe ends the printing
        _write(output, page.page(done).encode(errors="replace"))
    _print(done.findings, terminal.show, job.out.as_json, [picture, output])
    if not output and not job.out.as_json:
        print("For the calendars, add -o report.html.", file=sys.stderr)


def run_appliances(job: AuditJob, flags: ApplianceFlags) -> None:
    from emu.audit.appliances.audit import Options, audit_appliances
    from emu.audit.appliances.findings import Hardware
    from emu.audit.appliances.report import page, terminal
    from emu.history.read import read_history
    from emu.policy.train import train

    if flags.no_meter and job.config.needs_meter:
        raise EmuError(
            f"{job.config.path}: limits on import or export, and hiding the whole house, need the "
            "meter. Leave out --no-meter."
        )
    if flags.reactive and not job.files:
        raise EmuError("--reactive: needs files. Leave it out with --home-assistant.")
    config = job.config.with_columns(job.source.appliance)
    job = replace(job, config=config)
    table, history, reactive = _stored_table(job, flags.policy), job.read(), None
    if flags.reactive:
        reactive = read_history(config, job.files, job.source.appliance, flags.reactive)
    hardware = Hardware(
        flags.plug_interval or 0, not flags.no_meter, flags.ramp, flags.dead_band or 0
    )
    price = config.tariff.default_prices[0]
    options = Options(flags.soc, flags.lag, flags.runs, flags.seed, price, job.currency, hardware)
    if table is None:
        print("There is no table for this yet: training one for the audit.", file=sys.stderr)
        with progress("Training") as report:
            table = train(config, history, report)
    with progress("Auditing") as report:
        done = audit_appliances(config, table, history, reactive, options, report)
    if job.out.output:
        _write(job.out.output, page.page(done).encode(errors="replace"))
    _print(done.findings, terminal.show, job.out.as_json, [job.out.output])


def _stored_table(job: AuditJob, policy: Path | None) -> "PolicyTable | None":
    """The one that was named, or the config's unless flags have changed what it was solved for."""
    from emu.policy.table_file import table_for, table_path

    path = policy or table_path(job.config)
    if job.out.output:
        check_output(job.out.output, [path])
    now, then = (
        (each.appliances, each.battery.build(), each.limits) for each in (job.config, job.written)
    )
    return table_for(job.config, policy) if policy or (now == then and path.exists()) else None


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
