"""Has a released emu write the files in v0_1_everyday. They are never edited.

    mkdir old && git archive 5a697dc | tar -x -C old
    cd old && PYTHONPATH=. python ../tests/released/make_everyday_fixtures.py \
        ../tests/released/v0_1_everyday

The household and the prices are made up. The battery is the simulator's.
"""

import json
import math
import os
import shutil
import signal
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

from make_fixtures import CONFIGS, emu, tables
from pymodbus.client import ModbusTcpClient

from emu.config import load_config
from tests.support.broker import wait_until
from tests.support.daemon import everyday_config, running_site
from tests.support.sim import sim_process

OWNERS_LIMIT_W = 2000


def stamp(unix_s):
    return datetime.fromtimestamp(unix_s, UTC).isoformat()


def write_history(path):
    rows = ["time,mains_w,solar_w"]
    for at in range(9 * 48):
        load_w = 300 + 900 * (at % 48 in (14, 37, 38)) + 7 * (at % 11)
        solar_w = max(0, round(-2500 * math.cos(math.tau * at / 48)))
        rows.append(f"{stamp(1780272000 + 1800 * at)},{load_w - solar_w},{solar_w}")
    path.write_text("\n".join(rows))


def killed_daemon(folder):
    """A config with no `state_dir`, its habits, and the state folder that a kill -9 left."""
    sim = sim_process("--device", "sigenergy")
    with running_site(folder, sim) as site:
        with ModbusTcpClient("127.0.0.1", port=site.sim.port) as client:
            client.write_registers(40034, [0, OWNERS_LIMIT_W], device_id=247)
        text = everyday_config(site.broker.port, site.sim.port, "", "sigenergy", "prices")
        site.config.write_text(text.partition("[daemon]")[0])
        del site.environment["STATE_DIRECTORY"]
        site.environment["XDG_STATE_HOME"] = str(folder)
        write_history(folder / "history.csv")
        emu("train", site.config, folder / "history.csv")
        hour_s = time.time() // 3600 * 3600
        for way, price in (("import", 0.3), ("export", 0.05)):
            hours = [
                {"start": stamp(hour_s + 3600 * n), "price": price + n / 100} for n in range(24)
            ]
            site.probe.publish(f"prices/{way}", json.dumps(hours), retain=True)
        daemon = site.start()
        state = folder / "emu" / f"127.0.0.1-{site.sim.port}"
        names = ("state.json", "inverter.json", "forecasts.json")
        wait_until(lambda: all((state / name).exists() for name in names))
        time.sleep(7)  # for a later save, with something on the counters
        daemon.end(signal.SIGKILL)
        assert site.sim.truth().obeying
        shutil.copytree(state, "state")
        shutil.copy(site.config, "everyday.toml")
        shutil.copy(site.config.with_suffix(".habits.json"), "everyday.habits.json")


def main():
    os.environ["PYTHONPATH"] = str(Path.cwd())
    os.chdir(sys.argv[1])
    flags = "--timezone Europe/London --inverter 127.0.0.1:5020 --capacity-wh 5000 --power-w 2000"
    emu("init", "emu.toml", "--yes", *flags.split())
    with tempfile.TemporaryDirectory() as scratch:
        killed_daemon(Path(scratch))
    tables()
    configs = {
        name: load_config(Path(f"{name}.toml")).model_dump(mode="json")
        for name in ["emu", "everyday", *CONFIGS]
    }
    Path("expected.json").write_text(json.dumps({"configs": configs}, indent=1) + "\n")


if __name__ == "__main__":
    main()
