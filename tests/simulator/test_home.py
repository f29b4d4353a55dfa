from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from emu.battery import Battery
from emu.config.mqtt import MqttConfig
from emu.simulator.home import Write
from emu.simulator.household import generate
from emu.simulator.load import Load
from emu.simulator.modbus import answer
from tests.support.broker import Probe, running_broker, wait_until
from tests.support.sim import HandClock, simulated

ZURICH = ZoneInfo("Europe/Zurich")
IDEAL = Battery(capacity_wh=1000, voltage_v=48, max_charge_w=3000, max_discharge_w=3000)


def discharging(power_w, **settings):
    clock = HandClock()
    sim = simulated("sunspec-704", clock, battery=IDEAL, **settings)
    sim.home.write(Write(1, 40246, [1, 1, 0, power_w], 16))
    return sim, clock


def test_the_battery_answers_late_and_gradually():
    sim, clock = discharging(1000, delay_s=2, ramp_w_per_s=500)
    seen_w = []
    for _ in range(5):
        clock.advance(1)
        seen_w.append(sim.truth().battery_w)
    assert seen_w == pytest.approx([0, 0, -500, -1000, -1000], abs=1)


def test_the_timer_runs_out_on_time_though_nobody_looks():
    sim, clock = discharging(1800, revert_s=100)
    clock.advance(86400)
    truth = sim.truth()
    assert (truth.soc_pct, truth.reverts, truth.obeying) == (pytest.approx(45), 1, False)


def test_an_empty_battery_gives_nothing():
    sim, clock = discharging(3000)
    clock.advance(3600)
    sim.home.write(Write(1, 40248, [0, 2000], 16))
    assert (sim.truth().battery_w, sim.truth().soc_pct) == (0, 0)


def test_noise_is_in_the_reading_alone():
    sim, _ = discharging(1000, noise_w=20)
    readings_w = [sim.home.read(1, 3, 40079, 1)[0] for _ in range(500)]
    assert (np.mean(readings_w), np.std(readings_w)) == pytest.approx((1000, 20), abs=3)
    assert sim.truth().battery_w == -1000


def test_left_alone_it_may_supply_the_house():
    sim, clock = discharging(1000, revert_s=10, self_consume=True)
    clock.advance(11)
    sim.home.set_plug("kettle", 1800)
    clock.advance(1)
    assert (sim.truth().battery_w, sim.truth().meter_w) == (-2000, 0)


@pytest.mark.parametrize(
    ("fault", "battery_w"), [("ignoring", 0), ("wrong_sign", 1000), ("wrong_reading_sign", -1000)]
)
def test_a_fault_lasts_as_long_as_asked(fault, battery_w):
    sim, clock = discharging(1000)
    sim.inject(fault, for_s=30)
    clock.advance(29)
    assert (sim.truth().battery_w, sim.truth().faults) == (battery_w, [fault])
    assert sim.home.read(1, 3, 40248, 2) == [0, 1000]
    clock.advance(1)
    assert (sim.truth().battery_w, sim.truth().faults) == (-1000, [])


def test_a_broken_timer_leaves_the_command_in_force():
    sim, clock = discharging(1000, revert_s=10)
    sim.inject("no_revert")
    clock.advance(100)
    assert (sim.truth().battery_w, sim.truth().reverts) == (-1000, 0)


def test_flash_is_counted_and_outlives_a_reboot():
    sim = simulated("victron-ess", HandClock())
    for write in (Write(100, 2902, [3], 6), Write(100, 2700, [9], 6), Write(227, 37, [500], 6)):
        sim.home.write(write)
    sim.inject("reboot", for_s=0)
    assert sim.truth().flash_writes == 2
    assert (sim.home.read(100, 3, 2902, 1), sim.home.read(227, 3, 37, 1)) == ([3], [0])


@pytest.mark.parametrize(
    ("device", "request_hex", "reply_hex"),
    [
        ("sunspec", "01 0000 0001", "8101"),
        ("sunspec", "03 0000 0001", "8302"),
        ("sunspec", "03 9c40 007e", "8303"),
        ("sunspec", "03 9c", "8303"),
        ("sunspec", "06 9c40 0001", "8602"),
        ("sunspec", "10 9c40 0002 04 0001", "9003"),
        ("fronius", "06 9c40 0001", "069c400001"),  # acknowledged and dropped
        ("fronius", "10 9da3 0002 04 ffff 0000", "9003"),  # limits that cross
    ],
)
def test_bad_requests_get_modbus_exceptions(device, request_hex, reply_hex):
    assert answer(simulated(device).home, 1, bytes.fromhex(request_hex)).hex() == reply_hex


def test_plugs_play_in_step_with_the_clock(tmp_path):
    history = generate(ZURICH, date(2026, 1, 5), 1, seed=1)
    row = np.argmax(history.appliance_w[:, 0] > 0)
    clock = HandClock(history.start_s[row] - 1)
    with (
        running_broker(tmp_path) as broker,
        Probe(broker.port, "#") as probe,
        simulated(
            clock=clock, load=Load(history), broker=MqttConfig(port=broker.port), meter_topic="grid"
        ),
    ):
        assert wait_until(lambda: probe.payloads("home/kettle/power")) == [b"0"]
        clock.advance(1)
        wait_until(
            lambda: b"%d" % history.appliance_w[row, 0] in probe.payloads("home/kettle/power")
        )
        wait_until(lambda: b"%d" % history.mains_w[row] in probe.payloads("grid"))
