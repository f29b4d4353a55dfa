import errno
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from random import Random
from unittest.mock import patch

import pytest

from emu.config.devices import InverterConfig
from emu.devices.connect import identity, open_inverter
from emu.devices.interfaces import DeviceError
from emu.devices.link import Link, Serial, Tcp
from tests.support.sim import HandClock, simulated

MARKER = [0x5375, 0x6E53]


@pytest.mark.parametrize("rtu", [False, True], ids=["tcp", "rtu"])
def test_silence_is_an_error_and_then_mends(wired, rtu, capfd):
    rig = wired(rtu=rtu, config={"timeout_s": 1})
    rig.sim.inject("silent")
    with pytest.raises(DeviceError, match="does not answer"):
        rig.inverter.read()
    rig.sim.clear()
    assert rig.inverter.read().soc_pct == 50
    assert capfd.readouterr() == ("", "")


def test_a_late_write_is_sent_once_and_its_answer_is_dropped(wired):
    rig = wired()
    link = Link(Tcp("127.0.0.1", rig.sim.port), writable=True, timeout_s=0.05)
    arrived = threading.Event()
    rig.sim.home.on_write = lambda write: arrived.set()
    rig.sim.inject("slow")
    with pytest.raises(DeviceError):
        link.write(1, 40076, [500])
    assert arrived.wait(30)
    assert (rig.sim.truth().writes, link.hang_ups) == (1, 1)


def test_a_second_client_is_told_why(wired):
    rig = wired("kostal")
    rig.inverter.read()
    second = Link(Tcp("127.0.0.1", rig.sim.port), timeout_s=10)
    with pytest.raises(DeviceError, match="one program at a time"):
        second.read(71, 514)
    rig.inverter.close()
    assert second.read(71, 514) == [50]
    second.close()


def test_threads_take_turns(wired):
    link = wired().inverter.link
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda at: link.read(1, 40000 + at % 2), range(200)))
    assert answers == [[MARKER[0]], [MARKER[1]]] * 100


def test_a_profiles_pause_between_requests_is_kept():
    with simulated("marstek") as sim:
        config = InverterConfig(profile="marstek", host="127.0.0.1", port=sim.port, timeout_s=10)
        inverter = open_inverter(config, writable=False)
        began_s = time.monotonic()
        inverter.read()  # three requests
        assert time.monotonic() - began_s >= 0.1
        inverter.close()


def test_what_cannot_be_opened_says_why(tmp_path):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(DeviceError, match="refused"):
            Link(Tcp(*unheard.getsockname())).read(1, 0)
    with pytest.raises(DeviceError, match="does not exist"):
        Link(Serial(str(tmp_path / "tty"), 9600, "none", 1)).read(1, 0)
    (tmp_path / "file").touch()
    with pytest.raises(DeviceError, match="is a serial port"):
        Link(Serial(str(tmp_path / "file"), 9600, "none", 1)).read(1, 0)


def test_an_adapter_may_be_unplugged_and_plugged_in_again(tmp_path):
    link = Link(Serial(str(tmp_path / "tty"), 9600, "none", 1), timeout_s=1)
    for _ in range(2):
        with simulated(pty=tmp_path / "tty"):
            assert link.read(1, 40000, 2) == MARKER
        with pytest.raises(DeviceError):
            link.read(1, 40000, 2)


def test_garbled_answers_are_device_errors():
    random = Random(0)

    def babble(server):
        for _ in range(400):
            with server.accept()[0] as client:
                request = client.recv(256)
                function = random.choice([3, 3, 0x83, 16, random.randrange(256)])
                body = bytes([1, function]) + random.randbytes(random.randrange(12))
                client.sendall(request[:4] + len(body).to_bytes(2) + body)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=babble, args=[server], daemon=True).start()
        link = Link(Tcp(*server.getsockname()), timeout_s=10)
        for _ in range(400):
            with pytest.raises(DeviceError):
                link.read(1, 0, 20)
            link.close()


GRID, SOC = 625, 588  # of a Deye, whose house draws 200 W at a charge of 50 %


@pytest.fixture(params=["serial", "gateway"])
def rtu(request, tmp_path):
    """A Deye and a link to it, by cable or through a plain gateway."""
    pty = tmp_path / "tty"
    with simulated("deye", HandClock(), pty=pty, rtu_over_tcp=True) as sim:
        serial = request.param == "serial"
        place = Serial(str(pty), 9600, "none", 1) if serial else Tcp("127.0.0.1", sim.port)
        link = Link(place, writable=True, timeout_s=0.3, rtu_over_tcp=not serial)
        yield sim, link
        link.close()


@pytest.mark.parametrize("late_s", [0.45, 0.75])
def test_a_late_rtu_reply_does_not_pass_for_the_next(rtu, monkeypatch, late_s):
    sim, link = rtu
    monkeypatch.setattr("emu.simulator.modbus.LATE_S", late_s)
    sim.inject("late_reply")
    with pytest.raises(DeviceError, match="does not answer"):
        link.read(1, SOC)
    sim.clear()
    answers = []
    for address in (GRID, GRID, SOC, GRID):
        with suppress(DeviceError):
            answers.append((address, link.read(1, address)))
    assert answers[-2:] == [(SOC, [50]), (GRID, [200])]
    assert (GRID, [50]) not in answers


def test_a_late_rtu_reply_does_not_acknowledge_another_write(tmp_path, monkeypatch):
    monkeypatch.setattr("emu.simulator.modbus.LATE_S", 0.45)
    with simulated("deye", pty=tmp_path / "tty") as sim:
        link = Link(Serial(str(tmp_path / "tty"), 9600, "none", 1), writable=True, timeout_s=0.3)
        sim.inject("late_reply")
        with pytest.raises(DeviceError):
            link.write(1, 1101, [30])
        sim.clear()
        sim.inject("silent")
        with pytest.raises(DeviceError):
            link.write(1, 1100, [0])
        link.close()


def test_an_echo_is_neither_a_reading_nor_an_acknowledgement(rtu):
    sim, link = rtu
    sim.inject("echo")
    with pytest.raises(DeviceError, match="lacks that function"):
        link.write(1, 1101, [30], function=6)
    link.write(1, 1101, [30])
    assert [link.read(1, at) for at in (1101, GRID)] == [[30], [200]]
    sim.inject("silent")
    with pytest.raises(DeviceError, match="does not answer"):
        link.write(1, 1101, [40], function=6)


def test_a_damaged_rtu_reply_is_no_reading(rtu):
    sim, link = rtu
    sim.inject("bad_crc")
    with pytest.raises(DeviceError):
        link.read(1, GRID)
    sim.clear()
    assert link.read(1, GRID) == [200]


def test_a_battery_is_driven_through_a_plain_gateway(wired):
    rig = wired("sungrow", rtu_over_tcp=True, config={"rtu_over_tcp": True})
    rig.inverter.take()
    rig.inverter.command(-900)
    assert rig.meter().read() == rig.sim.truth().meter_w == -700
    with pytest.raises(DeviceError, match="rtu_over_tcp = true"):
        Link(Tcp("127.0.0.1", rig.sim.port), timeout_s=0.1).read(1, 13049)


@contextmanager
def gateway_answering_as(unit):
    def serve(server):
        with server.accept()[0] as client:
            client.sendall(client.recv(256)[:4] + bytes([0, 5, unit, 3, 2, 0, 42]))
            client.recv(256)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, args=[server], daemon=True).start()
        with closing(Link(Tcp(*server.getsockname()), timeout_s=0.3)) as link:
            yield link


def test_a_gateway_may_answer_as_unit_255_and_any_other_is_named():
    with gateway_answering_as(255) as link:
        assert link.read(1, 0) == [42]
    with gateway_answering_as(7) as link, pytest.raises(DeviceError, match="answers as unit 7"):
        link.read(1, 0)


@pytest.mark.parametrize(
    ("code", "cure"), [(errno.EACCES, "dialout"), (errno.EPERM, "DeviceAllow")]
)
def test_a_port_that_is_denied_names_who_denies_it(tmp_path, code, cure):
    with patch("os.open", side_effect=OSError(code, "")), pytest.raises(DeviceError, match=cure):
        Link(Serial(str(tmp_path / "tty"), 9600, "none", 1)).read(1, 0)


def test_one_inverter_has_one_identity(tmp_path):
    def of(**keys):
        return identity(InverterConfig(**keys))

    assert of(host="localhost") == of(host="127.0.0.1", port=502, unit=1)
    assert of(host="127.0.0.1", profile="kostal") == "127.0.0.1:1502/71"
    assert of(host="127.0.0.1") != of(host="127.0.0.1", unit=2)
    (tmp_path / "by-id").symlink_to(tmp_path / "tty")
    assert of(serial_port=str(tmp_path / "by-id")) == of(serial_port=str(tmp_path / "tty"))
