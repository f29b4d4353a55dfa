"""The simulator on serial lines, its log of requests and its register map."""

import os
import re
import select
import shutil
import subprocess
import termios
import threading
import tty
from contextlib import closing

import pytest

from emu.devices.interfaces import DeviceError
from emu.devices.link import Link, Tcp
from emu.errors import EmuError
from emu.simulator.devices.catalogue import DEVICES
from emu.simulator.devices.register_map import table_of_registers
from emu.simulator.modbus import LOG_LENGTH, RequestLog
from tests.support.sim import HandClock, sim_process, simulated


@pytest.fixture
def cable():
    """The names of two pseudo-terminals that are joined as by a null-modem cable."""
    (one, one_end), (other, other_end) = os.openpty(), os.openpty()
    tty.setraw(one_end)
    tty.setraw(other_end)
    unplugged = threading.Event()

    def carry():
        while not unplugged.is_set():
            for source in select.select([one, other], [], [], 0.05)[0]:
                os.write(other if source == one else one, os.read(source, 256))

    thread = threading.Thread(target=carry)
    thread.start()
    yield os.ttyname(one_end), os.ttyname(other_end)
    unplugged.set()
    thread.join()
    for descriptor in (one, one_end, other, other_end):
        os.close(descriptor)


def speed(path):
    port = os.open(path, os.O_RDWR | os.O_NOCTTY)
    try:
        return termios.tcgetattr(port)[tty.OSPEED]
    finally:
        os.close(port)


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="needs mbpoll")
def test_mbpoll_reads_through_a_pair_that_the_simulator_did_not_make(cable):
    near, far = cable
    line = f"mbpoll -m rtu -b 19200 -P none -0 -1 -o 10 -r 588 {far}".split()
    with sim_process("--device", "deye", "--soc", 63, "--serial", near, "--baud", 19200) as sim:
        assert speed(near) == termios.B19200
        assert re.search(r"\[588\]:\s+63\b", subprocess.check_output(line, text=True))
        sim.inject("bad_crc")
        assert "Invalid CRC" in subprocess.run(line, capture_output=True, text=True).stderr


def test_a_port_keeps_its_speed_unless_given_one_and_gets_it_back(cable):
    near, _ = cable
    subprocess.run(["stty", "-F", near, "2400"], check=True)
    with simulated(serial=near) as sim:
        assert (speed(near), sim.serial_settings) == (termios.B2400, "2400 baud, parity none")
    with simulated(serial=near, baud=9600, parity="even") as sim:
        assert (speed(near), sim.serial_settings) == (termios.B9600, "9600 baud, parity even")
    assert speed(near) == termios.B2400


def test_what_is_no_serial_port_is_refused(tmp_path):
    (tmp_path / "file").write_text("kept")
    for name in ("file", "absent"):
        with pytest.raises(EmuError, match="as a serial port"), simulated(serial=tmp_path / name):
            pass
    assert [file.read_text() for file in tmp_path.iterdir()] == ["kept"]


def test_a_pty_neither_replaces_nor_deletes_the_path_of_another(tmp_path, cable):
    path = tmp_path / "tty"
    path.symlink_to(cable[0])
    with pytest.raises(EmuError, match="exists already"), simulated(pty=path):
        pass
    assert str(path.readlink()) == cable[0]
    path.unlink()
    with simulated(pty=path):
        path.unlink()
        path.write_text("kept")
    assert path.read_text() == "kept"


def test_each_request_is_logged_until_the_log_is_cleared():
    clock = HandClock(1000)
    with simulated("deye", clock) as sim:
        with closing(Link(Tcp("127.0.0.1", sim.port), writable=True, timeout_s=10)) as link:
            link.read(1, 588)
            clock.advance(2)
            link.write(1, 1104, [1, 2])
            with pytest.raises(DeviceError):
                link.read(1, 9999)
        assert sim.requests.read() == [
            (1000, 1, 3, 588, [50], None),
            (1002, 1, 16, 1104, [1, 2], None),
            (1002, 1, 3, 9999, [], 2),
        ]
        sim.requests.clear()
        assert sim.requests.read() == []


def test_the_log_keeps_only_the_latest_requests():
    log = RequestLog()
    for time_s in range(LOG_LENGTH + 5):
        log.note(time_s, 1, b"\x03", None)
    assert (len(log.read()), log.read()[0].time_s) == (LOG_LENGTH, 5)


@pytest.mark.parametrize("device", DEVICES)
def test_every_make_has_a_register_map(device):
    table = table_of_registers(simulated(device).home.inverter)
    assert ("* meter_w" if device.startswith("sdm") else "* soc_pct") in table


def test_the_register_map_gives_signs_scales_and_flash():
    table = " ".join(table_of_registers(simulated("sofar").home.inverter).split())
    assert "1 holding 1160 (0x0488) int16 read -0.1 * meter_w" in table
    assert "1 holding 4368 (0x1110) uint16 write, flash 0 (mode)" in table
