"""The simulator as seen by Modbus clients that are no part of emu."""

import re
import shutil
import subprocess

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from tests.support.sim import HandClock, simulated

needs_mbpoll = pytest.mark.skipif(not shutil.which("mbpoll"), reason="needs mbpoll")


def scanned(sim, unit=1):
    device = SunSpecModbusClientDeviceTCP(unit, "127.0.0.1", sim.port, timeout=10)
    device.scan()
    return device


def test_pysunspec2_scans_and_commands_model_704():
    clock = HandClock()
    with simulated(clock=clock) as sim:
        device = scanned(sim)
        assert [model.model_id for model in device.model_list] == [1, 124, 701, 704, 713, 203]
        assert device.common[0].Mn.value == "emu"
        assert (device.models[713][0].SoC.cvalue, device.models[713][0].WHRtg.cvalue) == (50, 5000)

        control, measured, meter = (device.models[id][0] for id in (704, 701, 203))
        control.WSetMod.value, control.WSet.cvalue, control.WSetRvrtTms.value = 1, 1850, 10
        control.WSetEna.value = 1
        control.write()
        clock.advance(4)
        for model in (control, measured, meter):
            model.read()
        assert (measured.W.cvalue, meter.W.cvalue, control.WSetRvrtRem.value) == (1850, -1650, 6)

        clock.advance(6)
        control.read()
        assert (control.WSetEna.value, sim.truth().battery_w) == (0, 0)


@pytest.mark.parametrize("name", ["sunspec", "fronius"])
def test_pysunspec2_commands_model_124(name):
    with simulated(name, HandClock()) as sim:
        storage = scanned(sim).models[124][0]
        assert (storage.WChaMax.cvalue, storage.ChaState.cvalue) == (3000, 50)
        storage.InWRte.cvalue, storage.OutWRte.cvalue = 40, -40
        storage.StorCtl_Mod.value = 3
        storage.ChaGriSet.value = 0
        storage.write()
        assert sim.truth().battery_w == 0
        storage.ChaGriSet.value = 1
        storage.write()
        storage.read()
        assert (sim.truth().battery_w, storage.ChaSt.value) == (pytest.approx(1200), 4)


@pytest.mark.parametrize(
    ("name", "unit", "id", "known"),
    [
        ("sunspec", 1, 701, {"St", "InvSt", "W", "W_SF"}),
        ("sunspec", 1, 203, {"PhV", "V_SF", "W", "W_SF", "WphA", "WphB", "WphC"}),
        ("fronius", 1, 103, {"St", "W", "W_SF"}),
        ("fronius", 200, 213, {"PhV", "W", "WphA", "WphB", "WphC"}),
    ],
)
def test_other_points_are_not_implemented(name, unit, id, known):
    with simulated(name) as sim:
        points = scanned(sim, unit).models[id][0].points
        assert {name for name, point in points.items() if point.value} <= {"ID", "L", *known}
        assert all(points[name].value is not None for name in known)


@needs_mbpoll
@pytest.mark.parametrize("mode", ["tcp", "rtu"])
@pytest.mark.parametrize(
    ("device", "command", "reading", "expected"),
    [
        ("sunspec-704", "-r 40246 @ 1 1 0 900", "-r 40079", 900),
        ("kostal", "-a 71 -r 1034 -t 4:float @ 900", "-a 71 -r 252 -t 4:float", -700),
        ("sma", "-a 3 -r 40149 -t 4:int -B @ 900 802", "-a 3 -r 30775 -t 4:int -B", 900),
        ("sungrow", "-r 13049 @ 2 187 900", "-r 13009 -t 3:int", 700),
        ("sunspec-704", "-r 40246 @ 1", "-a 2 -r 52 -t 3:float -B", 200),
    ],
)
def test_mbpoll_writes_and_reads(tmp_path, mode, device, command, reading, expected):
    with simulated(device, meter="sdm630", pty=tmp_path / "tty") as sim:
        place = f"-p {sim.port} 127.0.0.1" if mode == "tcp" else f"-P none {tmp_path / 'tty'}"

        def mbpoll(arguments):
            line = f"mbpoll -m {mode} -0 -1 -o 10 {arguments.replace('@', place)}"
            return subprocess.run(line.split(), capture_output=True, text=True, check=True).stdout

        mbpoll(command)
        assert float(re.search(r"\]:\s+(\S+)", mbpoll(f"{reading} @"))[1]) == expected


def test_pysunspec2_reads_the_sun_on_a_hybrid():
    with simulated("sunspec", HandClock(), solar_w=3000) as sim:
        models = scanned(sim).models
        assert [module.DCW.cvalue for module in models[160][0].module] == [1800, 1200]
        assert (models[701][0].W.cvalue, models[702][0].WMaxRtg.cvalue) == (200, 8000)
    with simulated("sunspec-704", HandClock(), solar_w=3000) as sim:
        ports = scanned(sim).models[714][0].Prt
        powers = [(port.PrtTyp.value, port.DCW.cvalue) for port in ports]
        assert powers == [(0, 1800), (0, 1200), (1, -2800)]
