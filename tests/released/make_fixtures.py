"""Has a released emu write the files in v0_1. They are never edited, nor made with a later one.

    mkdir old && git archive e1e1c9d | tar -x -C old
    cd old && PYTHONPATH=. python ../tests/released/make_fixtures.py ../tests/released/v0_1

It needs surface.py as that was at 5a697dc.
The household is made up. The battery is the simulator's.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from datetime import UTC, datetime
from pathlib import Path

from mornings import AUDIT, write_mornings

from emu.config import load_config
from emu.devices.profile import load_profile
from tests.support.broker import Probe, wait_until
from tests.support.daemon import running_site
from tests.support.homes import habitual_runs, home
from tests.support.sim import sim_process

OWN_PROFILE = """\
extends = "marstek"
name = "The battery in the garage"
registers.soc = { address = 32104, scale = 1 }
control.rating_w = 2000
"""
SMALL = """\
timezone = "Europe/Zurich"

[battery]
capacity_wh = 1200
max_charge_w = 1000
max_discharge_w = 1000

[[appliances]]
name = "kettle"

[policy]
windows = ["08:00-08:30"]
"""
CONFIGS = {
    "appliances": SMALL,
    "house": SMALL + 'protect = "house"\n',
    "paper": SMALL + 'kind = "paper"\npaper = { belief_steps = 4, energy_step_wh = 10 }\n',
}


def emu(*arguments):
    subprocess.run([sys.executable, "-m", "emu", *map(str, arguments)], check=True)


def tables():
    """Configs and their tables."""
    minutes = home(habitual_runs(8, [8]), length_s=8 * 86400).means(60)
    rows = zip(minutes.start_s, minutes.appliance_w[:, 0], minutes.mains_w, strict=True)
    lines = (f"{datetime.fromtimestamp(s, UTC).isoformat()},{a},{m}" for s, a, m in rows)
    Path("history.csv").write_text("\n".join(["time,kettle_w,mains_w", *lines]))
    for name, text in CONFIGS.items():
        Path(f"{name}.toml").write_text(text)
        emu("train", f"{name}.toml", "history.csv")
    Path("history.csv").unlink()


def audit_json():
    """What `emu audit --json` prints for the mornings that the test audits again."""
    write_mornings(Path("mornings.csv"))
    command = [sys.executable, "-m", "emu", *AUDIT]
    Path("audit.json").write_bytes(subprocess.check_output(command))
    Path("mornings.csv").unlink()


def state_files(name, device, *changes):
    """The state folder of a daemon that was killed while it had the battery."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        shutil.copy("garage.toml", folder)
        sim = sim_process("--device", device)
        with running_site(folder, sim) as site, Probe(site.broker.port, "#") as probe:
            site.configure(*changes)
            daemon = site.start()
            site.boil()
            saved = site.state / "state.json"
            wait_until(lambda: saved.exists() and _content(saved)["memory"]["loss_wh"][0] > 0.1)
            state = site.wait_for("protecting")
            Path(name).mkdir()
            shutil.copy(site.state / "inverter.json", name)
            site.choose("observe")
            wait_until(lambda: _content(saved)["mode"] == "observe")
            daemon.end(signal.SIGKILL)
            shutil.copy(saved, name)
            topics = {message.topic for message in probe.messages} - {"home/kettle/power"}
            return sorted(topics), state, sorted(vars(site.sim.truth()))


def _content(path):
    return json.loads(path.read_text())["content"]


def main():
    from surface import surface

    os.environ["PYTHONPATH"] = str(Path.cwd())
    os.chdir(sys.argv[1])
    Path("garage.toml").write_text(OWN_PROFILE)
    flags = "--timezone Europe/London --inverter 127.0.0.1:5020 --capacity-wh 5000 --power-w 2000"
    emu("init", "emu.toml", "--yes", *flags.split(), "--preset", "tasmota", "--device", "plug")
    own = ('profile = "sunspec"', 'profile = "garage.toml"'), ("[meter]", "")
    state_files("garage", "marstek", *own)
    topics, state, simulator_fields = state_files("sunspec", "sunspec")
    tables()
    audit_json()
    expected = {
        "surface": surface(),
        "topics": topics,
        "state": state,
        "simulator fields": simulator_fields,
        "profile": load_profile("garage.toml", "inverter").model_dump(mode="json"),
        "configs": {
            name: load_config(Path(f"{name}.toml")).model_dump(mode="json")
            for name in ["emu", *CONFIGS]
        },
    }
    Path("expected.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main()
