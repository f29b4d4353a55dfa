"""`emu doctor`."""

from pathlib import Path
from typing import Annotated

import typer

from emu.cli.common import ConfigArgument, finite
from emu.errors import EmuError, typed


def doctor(
    config_path: ConfigArgument,
    listen_s: Annotated[
        float,
        typer.Option(
            "--listen", metavar="S", min=0, callback=finite, help="The longest wait for readings."
        ),
    ] = 30,
    test_step: Annotated[
        bool,
        typer.Option(
            "--test-step",
            help="Also charge and discharge a little, to test signs, meter, watchdog and release. "
            "Then switch each dump load on, and cap the panels.",
        ),
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Give the findings as JSON.")] = False,
    share: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write a result that holds no private data."),
    ] = None,
) -> None:
    """Check the config, readings, prices and inverter. Only --test-step writes to the inverter."""
    import json
    import signal
    import sys
    import textwrap
    import time
    from contextlib import closing
    from functools import partial

    from emu.config import load_config
    from emu.files import replacing
    from emu.onboarding.checks.finding import Finding
    from emu.onboarding.doctor import Doctor
    from emu.onboarding.share import as_document, shareable
    from emu.onboarding.step import InverterProof

    findings: list[Finding] = []
    signals: list[int] = []
    say = partial(print, file=sys.stderr if as_json else sys.stdout, flush=True)

    def report(finding: Finding) -> None:
        findings.append(finding)
        lines = textwrap.wrap(finding.text, 82, break_long_words=False, break_on_hyphens=False)
        say(f"{finding.verdict:5} {finding.subject:9}", f"\n{'':16}".join(lines))

    def sleep(seconds: float) -> None:
        if signals:
            raise EmuError("Interrupted.")
        time.sleep(seconds)

    config = load_config(config_path)
    with closing(Doctor(config, listen_s, test_step)) as examiner:
        for finding in examiner.examine():
            report(finding)
        if test_step and examiner.inverter:
            # Noted and not raised, so that no signal can cut a request or the release short.
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
                signal.signal(number, lambda number, _: signals.append(number))
            try:
                readers = examiner.read_meter, examiner.read_solar
                InverterProof(config, examiner.inverter, *readers, sleep).run(report)
                if examiner.surplus:
                    for finding in examiner.surplus.test(examiner.read_solar, sleep):
                        report(finding)
            except EmuError as error:
                report(Finding("FAIL", "step", str(error)))
    if share:
        with replacing(share) as file:
            file.write(shareable(config, findings).encode())
        say(f"\nWrote {share}, which holds no address, name or reading. You may send it in.")
    if as_json:
        print(json.dumps(as_document(findings, test_step), indent=2))
    verdicts = [finding.verdict for finding in findings]
    if failed := verdicts.count("FAIL"):
        say(f"\n{failed} of the checks failed.")
        raise typer.Exit(1)
    if any(finding.undecided for finding in findings):
        say("\nNo check failed, but the meter may count the wrong way.", end=" ")
        say(f"To find out: emu doctor {typed(config_path)} --test-step")
        return
    say(f"\nReady{', with warnings' if 'warn' in verdicts else ''}.", end=" ")
    if examiner.running:
        say(f"emu is running already. To see what it does: emu status {typed(config_path)}")
    elif test_step:
        say(f"Next: emu run {typed(config_path)}")
    else:
        say(f"Next: emu run {typed(config_path)} --dry-run")
        say("Only --test-step can tell whether the battery and the meter count the right way.")
