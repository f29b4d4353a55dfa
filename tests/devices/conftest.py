from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from emu.config.devices import InverterConfig, MeterConfig
from emu.devices.connect import open_inverter, open_meter
from tests.support.sim import ACCEPTED, HandClock, simulated

PAUSING = ("marstek", "deye", "sigenergy")


@pytest.fixture
def wired(tmp_path):
    """Starts a simulated device, on a clock that stands still, with a driver for it."""
    with ExitStack() as stack:

        def wire(
            device="sunspec", *, rtu=False, config=None, writable=True, grid=False, **settings
        ):
            clock, pty = HandClock(), tmp_path / "tty" if rtu else None
            sim = stack.enter_context(simulated(device, clock, pty=pty, **settings))
            place = {"serial_port": str(pty)} if rtu else {"host": "127.0.0.1", "port": sim.port}
            keys = {"profile": sim.home.inverter.profile, "timeout_s": 10, **place, **ACCEPTED}
            keys |= config or {}
            if keys["profile"].startswith(PAUSING):  # pauses have a test of their own
                hurried = tmp_path / "hurried.toml"
                hurried.write_text(
                    f'extends = "{keys["profile"]}"\nconnection = {{gap_s = 0, reconnect_s = 0}}'
                )
                keys["profile"] = str(hurried)
            inverter_config = InverterConfig(**keys)

            def restart(grid=grid):
                """A driver that remembers nothing, as after a crash."""
                rig.inverter.close()
                rig.inverter = open_inverter(inverter_config, writable=writable, grid=grid)
                return rig.inverter

            def written():
                """The writes since the last call, as (address, words)."""
                writes = [(write.address, write.words) for write in sim.home.log]
                sim.home.log.clear()
                return writes

            rig = SimpleNamespace(
                sim=sim,
                clock=clock,
                inverter=open_inverter(inverter_config, writable=writable, grid=grid),
                meter=lambda **keys: open_meter(MeterConfig(**keys), inverter_config, rig.inverter),
                restart=restart,
                written=written,
            )
            stack.callback(lambda: rig.inverter.close())
            return rig

        yield wire
