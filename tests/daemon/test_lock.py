import socket

import pytest

from emu.config.devices import InverterConfig
from emu.daemon.handover.lock import InUse, InverterLock
from tests.support.broker import free_port


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "LocalHost", "127.1"])
def test_every_spelling_of_the_host_is_one_inverter(host):
    port = free_port()
    other = InverterConfig(host=host, port=port, unit=1)
    with InverterLock(InverterConfig(host="127.0.0.1", port=port)), pytest.raises(InUse):
        InverterLock(other)
    InverterLock(other).close()


def test_another_unit_is_another_inverter():
    first = InverterConfig(host="127.0.0.1", port=free_port())
    second = first.model_copy(update={"unit": 2})
    with InverterLock(first) as lock, InverterLock(second):
        assert (lock.covers(first), lock.covers(second)) == (True, False)


def test_a_link_to_a_serial_port_is_that_port(tmp_path):
    (tmp_path / "by-id").symlink_to(tmp_path / "tty")
    with InverterLock(InverterConfig(serial_port=str(tmp_path / "tty"))), pytest.raises(InUse):
        InverterLock(InverterConfig(serial_port=str(tmp_path / "by-id")))


def test_a_name_that_had_no_address_at_boot_is_checked_again(monkeypatch):
    def unknown(_name):
        raise socket.gaierror

    port = free_port()
    with InverterLock(InverterConfig(host="127.0.0.1", port=port)):
        with monkeypatch.context() as at_boot:
            at_boot.setattr(socket, "gethostbyname", unknown)
            late = InverterLock(InverterConfig(host="localhost", port=port))
        with late, pytest.raises(InUse):
            late.confirm()
