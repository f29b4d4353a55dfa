"""`emu audit`: its config, and the choice between the presence audit and the appliance audit."""

import re
from pathlib import Path
from typing import Annotated

import typer

from emu.cli.audit_flags import (
    ApplianceFlags,
    HomeFlags,
    OutputFlags,
    PresenceFlags,
    SourceFlags,
    refuse_given,
)
from emu.cli.audit_run import AuditJob, run_appliances, run_presence
from emu.cli.common import HistoryFlags, check_output, flag_group, reads_history
from emu.errors import EmuError


@reads_history
@flag_group("appliances", ApplianceFlags)
@flag_group("presence", PresenceFlags)
@flag_group("home", HomeFlags)
@flag_group("source", SourceFlags)
@flag_group("out", OutputFlags)
def audit(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[CONFIG] FILE...",
            help="Your supplier's download or other history, after a config if you have one.",
        ),
    ] = None,
    *,
    out: OutputFlags,
    source: SourceFlags,
    home: HomeFlags,
    presence: PresenceFlags,
    appliances: ApplianceFlags,
    flags: HistoryFlags,
) -> None:
    """Show what your meter gives away, how much emu would hide, and what that costs."""
    from emu.extras import require_extra

    require_extra("audit", "emu audit")

    from emu.audit.assumptions import usual_config
    from emu.config import load_config
    from emu.history.home_zone import home_zone

    files = list(paths or [])
    config_path = files.pop(0) if files and _is_config(files[0], len(files)) else None
    if bool(files) == source.home_assistant or (source.home_assistant and not config_path):
        raise EmuError(
            "give either files of readings, as in: emu audit download.csv -o report.html, or a "
            "config with [home_assistant], as in: emu audit emu.toml --home-assistant"
        )
    _refuse_numbers_as_columns(flags)
    if config_path:
        written = load_config(config_path)
    else:
        written = usual_config("UTC" if flags.timezone else home_zone(files))
    assumptions = home.assumptions(presence.privacy)
    config = assumptions.applied_to(flags.applied_to(written))
    for path in filter(None, (out.output, presence.picture)):
        check_output(path, [config.path, *files])

    job = AuditJob(config, written, assumptions, files, source, out)
    if config.policy.traits.learns:
        refuse_given(
            appliances,
            "is for the appliance audit. Leave it out, or give a config such as morning first.",
            allowed=("seed",),
        )
        run_presence(job, presence)
    else:
        reason = "is for the presence audit. Leave out either it or the config."
        refuse_given(presence, reason, allowed=("caption",))
        refuse_given(
            HomeFlags(feed_in_price=home.feed_in_price, off_peak=home.off_peak or None), reason
        )
        run_appliances(job, appliances)


def _is_config(path: Path, paths: int) -> bool:
    """By its name, or else by what it holds."""
    from emu.config.encoding import decoded
    from emu.shipped import shipped_names

    if path.suffix.lower() == ".toml":
        return True
    if not path.is_file():  # a shipped one's name, a misspelling of one, or a pipe
        return str(path) in shipped_names() or (paths > 1 and not path.suffix)
    try:
        with path.open("rb") as file:
            start = file.read(65536)
    except OSError:
        return False
    text = decoded(start)
    return bool(re.search(r"(^|[\r\n])[ \t]*(\[battery\]|timezone[ \t]*=)", text))


def _refuse_numbers_as_columns(flags: HistoryFlags) -> None:
    for name, column, meant in (
        ("battery", flags.battery, "capacity-kwh"),
        ("import-price", flags.import_price, "price"),
        ("export-price", flags.export_price, "feed-in-price"),
    ):
        if column and re.fullmatch(r"[\d.]+", column):
            raise EmuError(f"--{name}: names a column. For a number, give --{meant} {column}.")
