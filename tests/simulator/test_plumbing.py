"""Late meters, weak batteries and other controllers, with the values worked out by hand."""

from urllib.error import HTTPError

import pytest

from emu.simulator.home import Write
from tests.support.sim import HandClock, sim_process, simulated

FORCED, CHARGE, DISCHARGE = 2, 0xAA, 0xBB


def sungrow(power_w=None, **settings):
    clock = HandClock()
    sim = simulated("sungrow", clock, **settings)
    if power_w is not None:
        way = CHARGE if power_w > 0 else DISCHARGE
        for address, word in ((13049, FORCED), (13051, abs(power_w)), (13050, way)):
            sim.home.write(Write(1, address, [word], 6))
    return sim, clock


def test_a_late_meter_shows_a_step_only_after_its_delay():
    sim, clock = sungrow(meter_delay_s=5)
    sim.home.set_load(2200)
    clock.advance(4.9)
    assert (sim.home.meter_reading_w(), sim.truth().meter_w) == (200, 2200)
    clock.advance(0.2)
    assert sim.home.meter_reading_w() == 2200


@pytest.mark.parametrize(
    ("fault", "reads_w"), [("meter_drops_export", 0), ("meter_drops_sign", 800)]
)
def test_a_meter_can_misread_an_export(fault, reads_w):
    sim, _ = sungrow(-1000)
    sim.inject(fault)
    assert (sim.home.meter_reading_w(), sim.truth().meter_w) == (reads_w, -800)


def test_a_battery_can_take_or_give_less_than_it_is_told():
    assert sungrow(2000, charge_limit_w=500)[0].truth().battery_w == 500
    sim, _ = sungrow(-2000)
    sim.inject("falling_short")
    assert sim.truth().battery_w == -1800


@pytest.mark.parametrize(
    ("settings", "power_w", "rival_w"),
    [
        ({"diverter_w": 3000}, -1000, 800),
        ({"diverter_w": 500}, -1000, 500),
        ({"diverter_w": 3000}, 1000, 0),
        ({"second_battery_w": 2500}, 1000, -1200),
    ],
)
def test_another_controller_holds_the_meter_at_zero_as_far_as_it_can(settings, power_w, rival_w):
    sim, clock = sungrow(power_w, **settings)
    clock.advance(3)
    truth = sim.truth()
    assert (truth.rival_w, truth.meter_w) == (rival_w, 200 + power_w + rival_w)


def test_in_an_outage_the_inverter_supplies_the_house_whatever_it_is_told():
    sim, _ = sungrow(1000)
    sim.inject("grid_outage")
    assert (sim.truth().battery_w, sim.truth().meter_w) == (-200, 0)


def test_the_control_port_sets_the_load_and_the_charge():
    with sim_process("--diverter", 100, "--meter-delay", 1, "--charge-limit", 0) as sim:
        assert sim.ask("PUT", "/load?w=600").meter_w == 600
        assert sim.ask("PUT", "/soc?pct=18").soc_pct == pytest.approx(18)
        with pytest.raises(HTTPError, match="400"):
            sim.ask("PUT", "/soc?pct=180")
