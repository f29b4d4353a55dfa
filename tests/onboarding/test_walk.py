"""The commands of docs/getting-started.md, as written but for the ports."""

import re
import shlex
import signal
from datetime import UTC, date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from emu.simulator.household import generate
from tests.support.broker import Probe, free_port
from tests.support.sim import simulated

PAGE = Path(__file__).parents[2] / "docs" / "getting-started.md"


def export_like_home_assistant(path):
    home = generate(ZoneInfo("Europe/Zurich"), date(2026, 3, 2), days=10, seed=1)
    sensors = {"sensor.house_power": home.house_w, "sensor.kettle_power": home.appliance_w[:, 0]}
    lines = ["entity_id,state,last_changed"]
    for entity, watts in sensors.items():
        for row in np.flatnonzero(np.diff(watts.round(), prepend=-1)):
            moment = datetime.fromtimestamp(home.start_s[row], UTC)
            lines.append(f"{entity},{watts[row]:.0f},{moment:%Y-%m-%dT%H:%M:%S}.000Z")
    path.write_text("\n".join(lines))


def read_until(process, text):
    lines = []
    for line in process.stdout:
        lines.append(line)
        if text in line:
            return
    pytest.fail("".join(lines))


def download_like_a_supplier(path):
    home = generate(ZoneInfo("Europe/Zurich"), date(2026, 1, 5), days=35, seed=1).means(1800)
    lines = ["Start,Consumption (kWh)"]
    for start_s, watts in zip(home.start_s, home.house_w, strict=True):
        moment = datetime.fromtimestamp(start_s, ZoneInfo("Europe/Zurich"))
        lines.append(f"{moment:%Y-%m-%d %H:%M},{watts / 2000:.3f}")
    path.write_text("\n".join(lines))


def commands_of_page(broker_port=1883, inverter_port=5020):
    ports = {":1883": f":{broker_port}", ":5020": f":{inverter_port}"}
    page = re.sub("|".join(ports), lambda usual: ports[usual[0]], PAGE.read_text())
    blocks = re.findall(r"```sh\n(.*?)```", page.replace("\\\n", " "), re.S)
    return [shlex.split(block)[1:] for block in blocks]


def stop(daemon):
    daemon.send_signal(signal.SIGINT)
    assert daemon.wait(30) == 0


@pytest.mark.slow
def test_from_a_download_to_a_report_and_a_warm_start(emu):
    inspect, audit, *_ = commands_of_page()
    download_like_a_supplier(Path("download.csv"))
    assert "2026-01-05" in emu(*inspect)
    emu(*audit)
    assert "<svg" in Path("report.html").read_text()
    emu("init", "--yes")
    assert "Wrote emu.habits.json" in emu("train", "emu.toml", "download.csv")


@pytest.mark.slow
def test_from_a_config_to_a_battery_that_emu_drives(broker, start, emu):
    port = free_port()
    _, _, sim, init, doctor, dry_run, status, step, run = commands_of_page(broker.port, port)
    read_until(start(*sim, "--port", port), "Ready")
    emu(*init)
    assert "ok solar 3000 W" in emu(*doctor)

    daemon = start(*dry_run)
    read_until(daemon, re.search(r"`[\d:]+ (would .*?)`", PAGE.read_text())[1])
    assert re.search("dry run.*Solar 3000 W.*Import 0.29 ", emu(*status))
    stop(daemon)

    config = Path("emu.toml")
    config.write_text(config.read_text().replace("revert_s = 15", "revert_s = 2"))  # to save time
    assert re.search(r"ok sign.*ok revert.*ok release.*ok solar", emu(*step))
    daemon = start(*run)
    read_until(daemon, "working")
    stop(daemon)


@pytest.mark.slow
def test_from_an_export_to_a_dry_run_that_covers_a_kettle(broker, start, emu):
    """With the flags and steps of the first release."""
    export_like_home_assistant(Path("history.csv"))
    with simulated() as sim, Probe(broker.port) as plug:
        flags = f"--inverter 127.0.0.1:{sim.port} --broker 127.0.0.1:{broker.port} --yes "
        flags += "--timezone Europe/Zurich --capacity-wh 5000 --power-w 3000 "
        flags += "--topic home/kettle/power --column sensor.kettle_power --mains sensor.house_power"
        emu("init", *flags.split())
        assert "Wrote emu.npz" in emu("train", "emu.toml", "history.csv")
        plug.publish("home/kettle/power", "0", retain=True)
        assert "Ready" in emu("doctor", "emu.toml", "--listen", 0.5)

        daemon = start("run", "emu.toml", "--dry-run")
        read_until(daemon, "would ")
        plug.publish("home/kettle/power", "1850")
        read_until(daemon, "would discharge at 1")
        assert "kettle 1850 W" in emu("status", "emu.toml")
        stop(daemon)
