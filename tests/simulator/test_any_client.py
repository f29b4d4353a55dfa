"""Whatever a client writes, each make keeps to physics."""

from contextlib import suppress
from random import Random

import pytest

from emu.battery import Battery
from emu.simulator.devices.catalogue import DEVICES, METERS
from emu.simulator.devices.device import HOLDING, Refusal
from emu.simulator.faults import Fault
from emu.simulator.home import Write
from tests.support.sim import HandClock, simulated

SMALL = Battery(capacity_wh=200, voltage_v=48, max_charge_w=3000, max_discharge_w=3000)
WORDS = (0, 0, 0, 1, 1, 1, 2, 3, 4, 5, 9, 60, 802, 1500, 0xAA, 0x55AA, 0x7FC0, 0x8000, 0xFFFF)


@pytest.mark.parametrize("make", sorted(DEVICES.keys() - METERS.keys()))
def test_random_writes_break_no_rating_and_lose_no_energy(make):
    random, clock = Random(make), HandClock()
    sim = simulated(make, clock, battery=SMALL, solar_w=3000)
    home, sun_w, net_load_wh = sim.home, 3000, 0
    places = sorted(home.inverter.writable) or [(1, HOLDING, 0x7C), (1, HOLDING, 0xA0)]
    for _ in range(300):
        unit, _, address = random.choice(places)
        words = random.choices(WORDS, k=random.choice((1, 1, 1, 2, 2, 3, 5, 6, 8, 15)))
        with suppress(Refusal):
            home.write(Write(unit, address, words, 16))
        with suppress(Refusal):
            home.read(unit, HOLDING, address, 1)
        if random.random() < 0.1:
            sim.set_sun(sun_w := random.choice((0, 500, 5000)))
            home.set_plug("kettle", random.choice((0, 1850)))
            sim.inject(random.choice(list(Fault)), for_s=30)
        seconds = random.choice((0.5, 5, 100))
        net_load_wh += (200 + home.load.plugs_w.get("kettle", 0) - sun_w) * seconds / 3600
        clock.advance(seconds)
        truth = sim.truth()
        assert abs(truth.battery_w) <= 3000 and 0 <= truth.soc_pct <= 100
        assert 0 <= truth.curtailed_w <= sun_w
    stored_wh = (truth.soc_pct - 50) / 100 * SMALL.capacity_wh
    used_wh = net_load_wh + truth.curtailed_wh + stored_wh
    assert truth.import_wh - truth.export_wh == pytest.approx(used_wh, abs=0.1)
