"""The sun, the owner's limits and the inverter's own loop. Expected powers are worked by hand."""

import numpy as np
import pytest

from emu.battery import Battery
from emu.errors import EmuError
from emu.series import History
from emu.simulator.devices.catalogue import DEVICES, METERS
from emu.simulator.flow import InverterLimits, Response
from emu.simulator.home import Write
from emu.simulator.load import Load
from tests.support.sim import HandClock, simulated

IDEAL = Battery(capacity_wh=1000, voltage_v=48, max_charge_w=3000, max_discharge_w=3000)


def home(device="sungrow", **settings):
    clock = HandClock()
    return simulated(device, clock, battery=IDEAL, **settings), clock


def powers(sim):
    truth = sim.truth()
    assert truth.meter_w == pytest.approx(truth.house_w + truth.battery_w)
    return pytest.approx((truth.battery_w, truth.meter_w, truth.curtailed_w), abs=1)


def force(sim, power_w):
    sim.home.write(Write(1, 13049, [2, 0xAA if power_w > 0 else 0xBB, abs(power_w)], 16))


@pytest.mark.parametrize("device", sorted(DEVICES.keys() - METERS.keys()))
def test_left_alone_every_make_stores_the_sun_and_then_exports_it(device):
    sim, clock = home(device, solar_w=2200)
    assert (powers(sim), sim.truth().obeying) == ((2000, 0, 0), False)
    clock.advance(3600)  # the 500 Wh of room fill in a quarter of an hour
    truth = sim.truth()
    assert powers(sim) == (0, -2000, 0)
    assert (truth.soc_pct, truth.export_wh, truth.solar_w) == pytest.approx((100, 1500, 2200), 1e-4)


def test_without_solar_or_when_told_to_it_idles():
    assert powers(home()[0]) == (0, 200, 0)
    assert powers(home(solar_w=3000, self_consume=False)[0]) == (0, -2800, 0)


def test_the_sun_can_be_changed_only_where_there_is_an_array():
    sim, _ = home(solar_w=0)
    sim.set_sun(700)
    assert powers(sim) == (500, 0, 0)
    with pytest.raises(EmuError, match="--solar-w 0"):
        home()[0].set_sun(700)


@pytest.mark.parametrize(
    ("settings", "forced_w", "expected"),
    [
        ({}, -3000, (-3000, -5800, 0)),
        ({"ac_rating_w": 4000}, -3000, (-1000, -3800, 0)),
        ({"ac_rating_w": 2000}, 0, (0, -1800, 1000)),
        ({"ac_rating_w": 2000, "ac_solar": True}, 0, (0, -2800, 0)),
        ({"owner": InverterLimits(max_export_w=500)}, 1000, (1000, -500, 1300)),
        ({"owner": InverterLimits(max_charge_w=400)}, 1000, (400, -2400, 0)),
    ],
)
def test_a_pinned_battery_loses_sun_only_at_a_limit(settings, forced_w, expected):
    sim, _ = home(solar_w=3000, **settings)
    force(sim, forced_w)
    assert powers(sim) == expected


def test_the_battery_stops_at_the_reserve_though_nobody_looks():
    sim, clock = home(owner=InverterLimits(reserve_pct=30))
    force(sim, -3000)
    clock.advance(86400)
    assert (sim.truth().soc_pct, sim.truth().battery_w) == pytest.approx((30, 0), abs=0.01)


def test_a_set_point_of_zero_on_the_ac_port_fills_the_battery_and_then_loses_the_sun():
    sim, clock = home("sunspec-704", solar_w=3000)
    sim.home.write(Write(1, 40246, [1, 1, 0, 0], 16))
    assert powers(sim) == (3000, 200, 0)
    clock.advance(3600)
    assert powers(sim) == (0, 200, 3000)
    assert sim.truth().curtailed_wh == pytest.approx(2500, abs=0.1)


@pytest.mark.parametrize(("dead_s", "settling_s"), [(None, None), (0.6, 2.8), (1.6, 14.2)])
def test_a_grid_set_point_is_held_after_the_dead_and_settling_times(dead_s, settling_s):
    sim, clock = home("victron-ess", response=dead_s and Response(dead_s, settling_s))
    dead_s, settling_s = dead_s or 1.6, settling_s or 3.8
    sim.home.write(Write(100, 2716, [0, 300], 16))
    assert powers(sim) == (100, 300, 0)
    sim.home.set_plug("kettle", 2000)
    clock.advance(dead_s)
    assert sim.truth().meter_w == 2300
    clock.advance(settling_s - dead_s + 0.01)
    assert sim.truth().meter_w == pytest.approx(300 + 0.05 * 2000, abs=2)
    clock.advance(60)
    assert powers(sim) == (-1900, 300, 0)


def test_being_awake_costs_energy_and_resting_does_not():
    sim, clock = home(awake_loss_w=30)
    clock.advance(3600)
    force(sim, 0)
    clock.advance(7200)
    truth = sim.truth()
    assert powers(sim) == (30, 230, 0)
    assert (truth.soc_pct, truth.awake_s, truth.import_wh) == pytest.approx((50, 7200, 660))
    assert powers(home(awake_loss_w=30, solar_w=0)[0]) == (-200, 0, 0)


def test_a_history_with_solar_is_played_at_its_speed():
    start_s = np.array([0.0, 600, 1200])
    load_w, solar_w = np.array([300.0, 300, 900]), np.array([0.0, 1500, 600])
    history = History((), start_s, start_s + 600, np.empty((3, 0)), load_w - solar_w, 600, solar_w)
    sim, clock = home(load=Load(history, start_s=0, speed=2))
    clock.advance(450)
    assert (powers(sim), sim.truth().solar_w, sim.truth().house_w) == ((1200, 0, 0), 1500, -1200)
    clock.advance(450)
    assert sim.truth().taken_wh == pytest.approx((-300 + 1200 - 300) / 12, abs=0.01)
