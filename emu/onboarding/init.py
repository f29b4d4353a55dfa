"""From flags, answers and Home Assistant's proposal to a written config and the next steps."""

import shlex
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from emu.errors import EmuError
from emu.onboarding.answers import (
    APPLIANCE_ANSWERS,
    EVERYDAY_ANSWERS,
    RISKS,
    SIMULATOR,
    Answers,
    has_meter,
    policy_for,
)


def with_proposal(
    given: dict[str, Any], url: str, token_file: str, path: Path
) -> tuple[dict[str, Any], list[str]]:
    """What Home Assistant knows of the home, beneath the flags, and what the owner should check."""
    from emu.homeassistant.proposal import propose

    proposed, notes = propose(url, path.parent / Path(token_file).expanduser())
    proposed["home_assistant"]["token_file"] = token_file
    known = {"timezone": proposed["timezone"], "proposed": proposed}
    if "broker" not in given:
        known["broker"] = urlsplit(url).hostname
        notes.append(f"The MQTT broker is taken to be on {known['broker']}. If not, change [mqtt].")
    if capacity_wh := proposed.get("battery", {}).get("capacity_wh"):
        known["capacity_wh"] = capacity_wh
    if "inverter" in given:
        proposed.pop("daemon", None)
    elif "profile" not in given:
        known["inverter"] = ""
    return known | given, notes


def from_flags(given: dict[str, Any], path: Path) -> Answers:
    if given.get("inverter") is not None and not {"capacity_wh", "power_w"} <= given.keys():
        raise EmuError("A battery's size is not guessed. Give --capacity-wh and --power-w too.")
    return replace(Answers(**given), policy=policy_for(given, path))


def check_together(answers: Answers, given: dict[str, Any], path: Path) -> None:
    """Refuse a flag that the policy would ignore, and a policy that lacks its meter."""
    everyday = answers.policy == "everyday"
    if idle := sorted(given.keys() & (APPLIANCE_ANSWERS if everyday else EVERYDAY_ANSWERS)):
        raise EmuError(
            f"--{idle[0].replace('_', '-')} is of no use to the {answers.policy} policy. "
            f"Leave it out, or give --policy {'decoy' if everyday else 'everyday'}."
        )
    limited = given.keys() & {"max_import_w", "max_export_w"} or answers.allow_export is False
    if limited and not has_meter(answers, path):
        raise EmuError("A limit on import or export needs a meter. Give --meter-topic.")
    if everyday and not has_meter(answers, path) and not answers.proposed:
        raise EmuError(
            "The everyday policy needs a meter. Give --meter-topic with the MQTT topic of its "
            "watts, and leave out --no-meter. Or hide an appliance, with --policy decoy."
        )


def next_steps(answers: Answers, path: Path, notes: list[str]) -> Iterator[str]:
    place = f" at {answers.inverter}" if answers.inverter else ""
    simulated = " (where emu sim listens)" if answers.inverter == SIMULATOR else ""
    yield (
        f"Wrote {path}: the {answers.policy} policy, for {answers.capacity_wh:g} Wh and "
        f"{answers.power_w:g} W{place}{simulated}, in {answers.timezone}. Read it through."
    )
    yield from (f"- {note}" for note in notes)
    for key, risk_of in RISKS.items():
        if getattr(answers, key) is None and (risk := risk_of(answers, path)):
            yield f"{risk} To accept, set {key} = true in [inverter]."
    yield "Next:\n"
    config, secret = shlex.quote(str(path)), path.parent / answers.password_file
    if answers.password_file and not secret.exists():
        yield f"  put the broker's password in {secret}"
        yield f"  chmod o-rwx {shlex.quote(str(secret))}    (so that other users cannot read it)"
    if answers.policy != "everyday":
        yield f"  emu train {config} history.csv    (if you have none: emu record {config})"
    yield f"  emu doctor {config}"
    yield f"  emu run {config} --dry-run"
