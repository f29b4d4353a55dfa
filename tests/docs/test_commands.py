"""Every emu command in a code block is run, each in a fresh copy of the home in home.py.

Those of ONLY_PARSED go through the real parser and no further. Commands of other programs, such
as pip and systemctl, are not run.
"""

import re
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path

import pytest
import typer

from emu.cli import COMMANDS, main
from tests.docs import home
from tests.docs.pages import PAGES, ROOT, code_spans, shell_commands
from tests.homeassistant.stand_in import StandIn
from tests.support.broker import Probe, wait_until
from tests.support.sim import simulated

ONLY_PARSED = (
    "sudo emu ",  # it acts on the real system
    "emu reproduce ",  # its data does not come with emu; tests/audit/test_commands.py runs it
)
# On these pages emu.toml hides a kettle. On the others it has the everyday policy.
KETTLE_PAGES = {ROOT / "docs/policy.md"}
# These reach for the addresses in their config.
CONNECTING = ("away", "doctor", "override", "record", "release", "run", "status", "web")
# These leave their process as it was, so they need no new one, which would load everything anew.
IN_PROCESS = ("audit", "init", "inspect", "replay", "train")


def documented(start, pages=PAGES):
    """Each distinct command that starts so."""
    commands = {words for page in pages for words in shell_commands(page)}
    found = sorted(words for words in commands if " ".join(words).startswith(start))
    assert found
    return found


def to_run():
    """The commands, each with the shipped config that its emu.toml is like."""
    for shipped, pages in (("everyday", set(PAGES) - KETTLE_PAGES), ("morning", KETTLE_PAGES)):
        for words in documented("emu ", pages):
            if not (command := " ".join(words)).startswith(ONLY_PARSED):
                long = {"audit", "demo", "--test-step"} & set(words)
                marks = [pytest.mark.slow] if long else []
                yield pytest.param(words, shipped, id=f"{shipped}: {command}", marks=marks)


def parser(name):
    assert name in COMMANDS
    app = typer.Typer(add_completion=False)
    app.command()(getattr(import_module(f"emu.cli.{name}"), name))
    return typer.main.get_command(app)


def kept_at_home(arguments, broker, sim, home_assistant):
    """The arguments with the test's addresses. It fails on any that could reach something else."""
    own = {
        "127.0.0.1": f"127.0.0.1:{broker.port}",
        "127.0.0.1:1883": f"127.0.0.1:{broker.port}",
        "127.0.0.1:5020": f"127.0.0.1:{sim.port}",
        "http://homeassistant.local:8123": home_assistant and home_assistant.url,
    }
    name, *rest = arguments
    given = parser(name).make_context(name, [own.get(word, word) for word in rest]).params
    assert not [word for word in rest if re.search(r"(^|=)[/~]|\.\.", word)], "leaves its folder"
    if name in CONNECTING or given.get("home_assistant") is True:
        assert rest[0] in home.CONFIGS, "needs a config with the test's addresses"
    if name == "init":
        assert given["home_assistant"] in (None, *own.values())
    rest = [own.get(word, word) for word in rest]
    if name == "sim":  # the last of a repeated flag holds
        rest += ["--host", "127.0.0.1", "--port", "0", "--control-port", "0"]
        rest += ["--broker", own["127.0.0.1"]]
    if name == "web":
        rest += ["--host", "127.0.0.1", "--port", "0"]
    return [name, *rest]


@contextmanager
def started(*arguments):
    """Gives the process, and a function that reads its output so far."""
    log = Path(f"{arguments[0]}.log")
    with log.open("w") as file:
        command = [sys.executable, "-m", "emu", *arguments]
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file)
    try:
        yield process, log.read_text
    finally:
        process.kill()
        process.wait()


def run_apart(arguments, broker):
    """One that never ends is stopped once it is at work."""
    name = arguments[0]
    with ExitStack() as stack:
        probe = stack.enter_context(Probe(broker.port, "emu/state"))
        probe.publish("home/kettle/power", "0", retain=True)
        if name in ("away", "override", "status"):
            stack.enter_context(started("run", arguments[1], "--dry-run"))
            probe.wait_for_state(timeout_s=60)
        process, output = stack.enter_context(started(*arguments))
        if name == "run":
            probe.wait_for_state(lambda state: state["command_w"] is not None, timeout_s=60)
        elif name == "sim":
            wait_until(lambda: "Ready" in output() or process.poll() is not None, 60)
        elif serves := name == "web" or "--web" in arguments:
            wait_until(lambda: "http://" in output() or process.poll() is not None, 60)
        if name in ("run", "sim") or serves:
            process.terminate()
        return process.wait(120), output()


def run_here(arguments, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["emu", *arguments])
    with pytest.raises(SystemExit) as ended:
        main()
    return ended.value.code, "".join(capsys.readouterr())


@pytest.mark.parametrize(("words", "shipped"), list(to_run()))
def test_a_command_runs(words, shipped, broker, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # an audit's workers would each start anew
    with ExitStack() as stack:
        sim, home_assistant = stack.enter_context(simulated(solar_w=3000)), None
        if "--home-assistant" in words:
            home_assistant = stack.enter_context(StandIn(tmp_path))
            home.fill_energy_dashboard(home_assistant)
        arguments = kept_at_home(words[1:], broker, sim, home_assistant)
        home.write_histories()
        if arguments[0] != "init":
            home.write_configs(shipped, broker, sim, home_assistant)
        if arguments[0] in IN_PROCESS:
            code, output = run_here(arguments, monkeypatch, capsys)
        else:
            code, output = run_apart(arguments, broker)
        assert code == 0, output
        assert output.strip()
        assert "Traceback" not in output
        assert not sim.truth().obeying
    for flag in {"-o", "--picture", "--save-history", "--share"} & set(words):
        assert Path(words[words.index(flag) + 1]).stat().st_size


@pytest.mark.parametrize("words", documented(ONLY_PARSED), ids=" ".join)
def test_a_command_that_cannot_run_here_parses(words):
    name, *arguments = words[words.index("emu") + 1 :]
    assert parser(name).make_context(name, arguments).args == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_command_in_running_text_has_real_flags(page):
    """These are often only part of a command, so they are not run."""
    unknown = []
    for span in code_spans(page):
        if match := re.match(r"(?:sudo )?emu ([a-z]+)\b(.*)", span):
            options = parser(match[1]).params
            real = {
                "--help",
                *(flag for each in options for flag in each.opts + each.secondary_opts),
            }
            flags = re.findall(r" (--?[a-z][\w-]*)", match[2])
            unknown += [f"{match[1]} {flag}" for flag in flags if flag not in real]
    assert unknown == []
