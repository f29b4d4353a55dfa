"""Time, the log and the reset, for a test bench in any language."""

import time
from urllib.error import HTTPError

import pytest
from pymodbus.client import ModbusTcpClient

from tests.support.sim import sim_process


def test_a_client_is_tested_in_stepped_time_and_then_all_is_reset():
    with (
        sim_process("--device", "sungrow") as sim,
        ModbusTcpClient("127.0.0.1", port=sim.port) as client,
    ):
        sim.ask("POST", "/pause")
        began = sim.ask("PUT", "/load?w=1000")
        client.write_registers(13049, [2, 0xBB, 400])
        client.read_holding_registers(1)
        later = sim.ask("POST", "/step?s=3600")
        assert later.paused and later.time_s - began.time_s == pytest.approx(3600, abs=1e-3)
        assert later.import_wh - began.import_wh == pytest.approx(600, abs=0.01)
        log = sim.ask("GET", "/requests").requests
        assert [(each["address"], each["values"], each["exception"]) for each in log] == [
            (13049, [2, 0xBB, 400], None),
            (1, [], 2),
        ]
        with pytest.raises(HTTPError, match="400"):
            sim.ask("POST", "/step?s=-1")

        sim.inject("ignoring")
        fresh = sim.ask("POST", "/reset")
        assert (fresh.soc_pct, fresh.meter_w, fresh.import_wh, fresh.faults) == (50, 200, 0, [])
        assert sim.ask("GET", "/requests").requests == []
        assert client.read_holding_registers(13049).registers == [0]
        sim.ask("DELETE", "/requests")
        assert sim.ask("GET", "/requests").requests == []

        assert not sim.ask("POST", "/resume").paused
        time.sleep(0.05)
        assert 0.05 <= sim.truth().time_s - later.time_s < 60
