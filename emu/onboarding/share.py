"""A doctor's result for others: as JSON, or as a text that an owner can send in."""

from collections.abc import Iterable, Sequence

from emu import __version__
from emu.config import Config
from emu.config.devices import SUNSPEC
from emu.devices.profile import shipped_profiles
from emu.onboarding.checks.finding import Finding

VERSION = 1
# Any other subject is about the home's own setup, or is the name of an appliance.
_SUBJECTS = {
    *("inverter", "fallback", "consent", "limits", "solar", "meter"),
    *("step", "delay", "sign", "discharge", "grid", "revert", "release"),
}
_SETTINGS = {
    *(
        "unit",
        "rtu_over_tcp",
        "word_order",
        "sunspec_model",
        "revert_s",
        "write_s",
        "poll_s",
        "ac_rating_w",
    ),
    *("flip_command", "flip_reading", "allow_solar_throttling", "use_grid_set_point"),
}


def as_document(findings: Sequence[Finding], test_step: bool) -> dict[str, object]:
    return {
        "version": VERSION,
        "passed": all(finding.verdict != "FAIL" for finding in findings),
        "test_step": test_step,
        "findings": [
            {
                "verdict": finding.verdict.lower(),
                "subject": finding.subject,
                "text": finding.text,
                "figures": finding.figures or {},
            }
            for finding in findings
        ],
    }


def shareable(config: Config, findings: Iterable[Finding]) -> str:
    """Made only of what is known to be harmless, so a new finding cannot leak by oversight."""
    lines = [f"emu doctor result, version {VERSION}", f"emu {__version__}"]
    if inverter := config.inverter:
        known = inverter.profile in (SUNSPEC, "home-assistant", *shipped_profiles())
        lines.append(f"profile = {inverter.profile if known else 'a file of the owner'}")
        settings = inverter.model_dump(include=_SETTINGS, exclude_defaults=True)
        lines += [f"{key} = {value}" for key, value in settings.items()]
    lines.append("")
    for verdict, subject, _, shared, *_ in findings:
        if subject in _SUBJECTS and (shared or verdict != "note"):
            lines.append(f"{verdict:5} {subject:9} {shared}".rstrip())
    return "\n".join([*lines, ""])
