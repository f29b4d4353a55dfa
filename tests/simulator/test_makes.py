"""Each make under the commands that its sources give, in 3000 W of sun with 200 W of load."""

import pytest

from emu.battery import Battery
from emu.simulator.devices.device import Refusal
from emu.simulator.flow import InverterLimits
from emu.simulator.home import Write
from emu.simulator.modbus import answer
from tests.support.sim import HandClock, simulated

IDEAL = Battery(capacity_wh=100_000, voltage_v=48, max_charge_w=3000, max_discharge_w=3000)
MINUS = 0xFFFF  # the high word of a small negative number
UNITS = {"goodwe": 247, "foxess": 247, "sigenergy": 247, "sma-hybrid": 3, "victron-ess": 100}


def word(number):
    return number & 0xFFFF


class Bench:
    def __init__(self, make, *writes, solar_w=3000, **settings):
        self.clock, self.unit = HandClock(), UNITS.get(make, 1)
        self.sim = simulated(make, self.clock, battery=IDEAL, solar_w=solar_w, **settings)
        self.write(*writes)

    def write(self, *writes, function=16):
        for address, *words in writes:
            unit = 227 if self.unit == 100 and address < 100 else self.unit
            self.sim.home.write(Write(unit, address, [word(each) for each in words], function))

    def read(self, address, count=1, table=3):
        return self.sim.home.read(self.unit, table, address, count)

    def after(self, seconds):
        self.clock.advance(seconds)
        return self.sim.truth()


SOLIS_ON = (44100, 1, 1, 0, 0xFFFF, 0xFFFF)
SOFAR_ON = [(0x1184, 300, 1), (0x1110, 3)]
DEYE_ON = [(1101, 20), (1104, 1, 2), (1100, 1)]
FOX_ON = [(46002, 60), (46001, 1)]
# What discharges 1200 W, how long that lasts unrefreshed, and how often it writes to flash.
DISCHARGES = {
    "sofar": ([*SOFAR_ON, (0x1187, 0, 0, MINUS, -1200, MINUS, -1200)], 300, 2),
    "solis": ([SOLIS_ON, (44105, 2, MINUS, -120, 0x55, 0, 100, 0, 0)], 60, 0),
    "solax": ([(0xA0, 4, 1200, 0, 30, 0xA0)], 30, 0),
    "goodwe": ([(47511, 12, 1200)], None, 0),
    "deye": ([*DEYE_ON, (1109, 150)], 20, 0),  # of 8000 W
    "growatt": ([(30100, 1), (30407, 1, 2, -40)], 120, 1),  # of 3000 W
    "foxess": ([*FOX_ON, (46003, 0, 4200)], 60, 0),
    "sigenergy": ([(40034, 0, 1200), (40031, 5), (40029, 1)], None, 0),
    "victron-ess": ([(2902, 3), (37, 120 - 4200)], 10, 1),
}
# Table, address and words of the battery's power, the sun and the meter, at 4000 W of export.
READINGS = {
    "sofar": [(3, 0x606, -120), (3, 0x586, 180, 0, 0, 120), (3, 0x488, 400)],
    "solis": [(4, 33149, 0, 1200), (4, 33135, 1), (4, 33057, 0, 3000), (4, 33263, 0, 4000)],
    "solax": [(4, 0x16, -1200), (4, 0x0A, 1800, 1200), (4, 0x46, 4000, 0)],
    "goodwe": [(3, 35182, 0, 1200), (3, 35105, 0, 1800, 0, 0, 0, 1200), (3, 36025, 0, 4000)],
    "deye": [(3, 590, 1200), (3, 672, 1800, 1200, 0, 0), (3, 625, -4000)],
    "growatt": [(4, 31200, MINUS, -12000), (4, 31058, 0, 30000), (4, 31112, MINUS, -40000)],
    "foxess": [(3, 39237, 0, 1200), (3, 39279, 0, 1800, 0, 1200), (3, 38814, 0, 40000)],
    "sigenergy": [(4, 30037, MINUS, -1200), (4, 30035, 0, 3000), (4, 30005, MINUS, -4000)],
    "victron-ess": [(3, 842, -1200), (3, 850, 3000), (3, 820, -4000)],
}


@pytest.mark.parametrize("make", DISCHARGES)
def test_a_discharge_spares_the_sun_and_shows_in_the_registers(make):
    writes, _, flash_writes = DISCHARGES[make]
    bench = Bench(make, *writes)
    truth = bench.after(1)
    assert (truth.battery_w, truth.meter_w, truth.curtailed_w) == (-1200, -4000, 0)
    assert (truth.obeying, truth.flash_writes) == (True, flash_writes)
    for table, address, *words in READINGS[make]:
        assert bench.read(address, len(words), table) == [word(each) for each in words]


@pytest.mark.parametrize("make", DISCHARGES)
def test_a_command_lasts_until_the_watchdog_or_for_ever(make):
    writes, timeout_s, _ = DISCHARGES[make]
    bench = Bench(make, *writes)
    assert bench.after((timeout_s or 3600) - 0.5).battery_w == -1200
    assert (bench.after(1).battery_w == -1200) == (timeout_s is None)


@pytest.mark.parametrize("make", DISCHARGES)
def test_which_makes_keep_the_owners_reserve_under_outside_control(make):
    bench = Bench(make, *DISCHARGES[make][0], owner=InverterLimits(reserve_pct=50))
    assert (bench.after(1).battery_w < 0) == (make in ("victron-ess", "solis", "solax"))


@pytest.mark.parametrize("make", DISCHARGES)
def test_all_but_victron_keep_the_feed_in_limit(make):
    bench = Bench(make, *DISCHARGES[make][0], owner=InverterLimits(max_export_w=800))
    assert bench.after(1).meter_w == (-4000 if make == "victron-ess" else -800)


GRID_AT_500 = {
    "sofar": [*SOFAR_ON, (0x1187, 0, 500, MINUS, -15000, 0, 15000)],
    "solis": [SOLIS_ON, (44105, 3, MINUS, -50, 0x55, 0, 100, 0, 0)],
    "goodwe": [(47511, 9, 500)],
    "victron-ess": [(2716, 0, 500)],
}


@pytest.mark.parametrize("make", GRID_AT_500)
def test_a_grid_set_point_answers_a_kettle_by_itself(make):
    bench = Bench(make, *GRID_AT_500[make], solar_w=1000)
    bench.sim.home.set_plug("kettle", 2000)
    assert (bench.after(1).meter_w, bench.after(10).meter_w) == (2500, 500)
    bench.sim.inject("meter_missing")
    assert bench.after(10).meter_w == 2700  # its own port now stands for the grid


@pytest.mark.parametrize("make", GRID_AT_500)
def test_with_a_full_battery_only_goodwe_throttles_to_hold_the_grid(make):
    truth = Bench(make, *GRID_AT_500[make], soc_pct=100).after(1)
    assert (truth.meter_w, truth.curtailed_w) == ((200, 3000) if make == "goodwe" else (-2800, 0))


def test_fox_throttles_as_it_was_measured_to():
    truth = Bench("foxess", *FOX_ON, (46003, 0, 500), soc_pct=100, solar_w=3191).after(1)
    assert (truth.battery_w, truth.solar_w) == (0, 500)


def test_fox_misses_a_short_session_and_is_silent_on_unknown_registers():
    bench = Bench("foxess", (46002, 15), (46001, 1), (46003, 0, 4200))
    assert not bench.after(1).obeying
    assert answer(bench.sim.home, 247, bytes.fromhex("03 0001 0001")) is None


def test_deye_takes_zero_only_by_way_of_one():
    bench = Bench("deye", *DISCHARGES["deye"][0], (1109, 0))
    assert bench.after(1).battery_w == -1200
    bench.write((1109, 1), (1109, 0))
    assert bench.after(1).battery_w == 0


def test_solax_old_block_ignores_its_timeout_and_a_single_write_hits_flash():
    bench = Bench("solax", (0x7C, 4, 1, *[0] * 10, 10, 1200, 0))
    bench.write((0x7C, 0), function=6)
    truth = bench.after(599)
    assert (truth.battery_w, truth.flash_writes) == (-1200, 1)
    assert (bench.after(2).meter_w, bench.read(0x100, table=4)) == (0, [6])


def test_solis_drops_single_writes_but_for_a_release():
    bench = Bench("solis", *DISCHARGES["solis"][0], (44106, 0, 50))
    assert bench.after(1).battery_w == -1200
    bench.write((44105, 1), (44108, 1), (44100, 0), function=6)
    assert not bench.after(1).obeying


def test_sigenergy_keeps_a_forgotten_limit_after_a_release():
    bench = Bench("sigenergy", (40032, 0, 0), (40031, 4), (40029, 1), (40029, 0))
    assert bench.after(1).battery_w == 0


def test_growatt_charges_from_the_grid_only_if_allowed():
    bench = Bench("growatt", (30100, 1), (30407, 1, 0, 50), solar_w=400)
    assert bench.after(1).battery_w == 400
    bench.write((30410, 1))
    assert bench.after(1).battery_w == 1500


@pytest.mark.parametrize(
    ("make", "write", "function"),
    [
        ("sofar", (0x1110, 3), 6),
        ("sofar", (0x1187, 0, 500), 16),
        ("sofar", (0x1187, 0, 0, 0, 2, 0, 1), 16),
        ("deye", (1100, 1), 6),
        ("foxess", (46001, 1, 60), 16),
        ("goodwe", (47512, -500), 6),
        ("solax", (0xA0, 4, 1200), 16),
        ("growatt", (30409, 1200), 6),
    ],
)
def test_a_write_that_the_make_does_not_take_is_refused(make, write, function):
    with pytest.raises(Refusal):
        Bench(make).write(write, function=function)


def test_without_a_grid_meter_victron_shows_its_own_input():
    bench = Bench("victron-ess", (2902, 3), (37, 700), solar_w=None)
    assert bench.sim.home.read(30, 3, 2600, 1) == bench.read(820) == [780]
    bench.sim.inject("meter_missing")
    assert bench.read(820) == [700]
    with pytest.raises(Refusal):
        bench.sim.home.read(30, 3, 2600, 1)


def test_a_misplaced_meter_reads_the_load_whatever_the_battery_does():
    bench = Bench("deye", *DISCHARGES["deye"][0])
    bench.sim.inject("meter_misplaced")
    assert (bench.read(625), bench.after(1).meter_w) == ([200], -4000)


def test_an_sma_hybrid_counts_the_sun_in_its_ac_power():
    bench = Bench("sma-hybrid", (40149, 0, 1200, 0, 802))
    assert (bench.read(30775, 2), bench.read(31393, 4)) == ([0, 4200], [0, 0, 0, 1200])
