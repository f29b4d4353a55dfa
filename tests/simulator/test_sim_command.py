import subprocess
import sys
from urllib.error import HTTPError

import pytest

from emu.devices.interfaces import DeviceError
from emu.devices.link import Link, Serial, Tcp
from tests.support.broker import Probe, running_broker, wait_until
from tests.support.sim import sim_process, simulated

KETTLE = "home/kettle/power"


def test_faults_are_injected_from_another_process(tmp_path):
    pty = tmp_path / "tty"
    with sim_process("--device", "sma", "--soc", 80, "--rating", 700, "--pty", pty) as sim:
        link = Link(Tcp("127.0.0.1", sim.port), writable=True, timeout_s=10)
        link.write(3, 40149, [0, 900, 0, 802])
        assert (sim.truth().battery_w, sim.truth().obeying) == (-700, True)
        sim.inject("reboot", for_s=600)
        with pytest.raises(DeviceError, match="closed the connection"):
            link.read(3, 30845, 2)
        assert (sim.truth().faults, sim.truth().obeying) == (["reboot"], False)
        sim.clear("reboot")
        for each in (link, Link(Serial(str(pty), 9600, "none", 1), timeout_s=10)):
            assert each.read(3, 30845, 2) == [0, 80]
            each.close()

        for path, status in (("/faults/gremlin", 404), ("/faults/silent?for_s=nan", 400)):
            with pytest.raises(HTTPError) as refusal:
                sim.ask("PUT", path)
            assert refusal.value.code == status
        sim.process.terminate()
        assert sim.process.wait(30) == 0
        assert not pty.is_symlink()


def test_the_sun_and_the_owners_limits_are_set_from_outside():
    flags = "--device deye --solar-w 3000 --power-limit 1000 --feed-in-limit 1500"
    with sim_process(*flags.split(), "--fault", "meter_misplaced") as sim:
        truth = sim.truth()
        assert (truth.battery_w, truth.solar_w, truth.curtailed_w) == (1000, 2700, 300)
        sim.set_sun(500)
        truth = sim.truth()
        assert (truth.battery_w, truth.solar_w, truth.faults) == (300, 500, ["meter_misplaced"])
        with pytest.raises(HTTPError, match="400"):
            sim.set_sun("nan")


def test_the_meter_follows_what_is_published_by_hand(tmp_path):
    with (
        running_broker(tmp_path) as broker,
        Probe(broker.port, "#") as probe,
        sim_process("--broker", f"127.0.0.1:{broker.port}") as sim,
    ):
        for payload in ("nan", "unavailable"):
            probe.publish(KETTLE, payload)
        wait_until(lambda: probe.publish(KETTLE, "1850") or sim.truth().meter_w == 2050)
        assert set(probe.payloads(KETTLE)) <= {b"nan", b"unavailable", b"1850"}


def test_a_history_file_is_played(tmp_path):
    rows = [
        f"2026-01-05T08:{minute:02}:00+01:00,{1850 * (minute >= 30)},2100" for minute in range(60)
    ]
    history = tmp_path / "history.csv"
    history.write_text("\n".join(["time,kettle_w,mains_w", *rows]))
    with running_broker(tmp_path) as broker, Probe(broker.port, "#") as probe:
        flags = ["--history", history, "--start", "08:29", "--speed", 30, "--topic", "kettle=plug"]
        with sim_process(*flags, "--broker", f"127.0.0.1:{broker.port}") as sim:
            wait_until(lambda: b"1850" in probe.payloads("plug"))
            assert sim.truth().house_w == 2100


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        ("--port {port}", "another --port"),
        ("--port 0 --pty {file}", "another --pty"),
        ("--port 0 --device tesla", "victron-ess"),
        ("--port 0 --speed 10", "--household"),
        ("--port 0 --solar-peak-w 4000", "--household"),
    ],
)
def test_bad_flags_get_a_cure(tmp_path, flags, cure):
    file = tmp_path / "mine"
    file.write_text("kept")
    with simulated() as other:
        flags = flags.format(port=other.port, file=file).split()
        command = [sys.executable, "-m", "emu", "sim", "--duration", "0", *flags]
        result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (result.returncode, cure in result.stderr, file.read_text()) == (2, True, "kept")
