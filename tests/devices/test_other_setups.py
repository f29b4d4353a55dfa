"""Models, firmware and settings beside the usual ones, some of which version 0.1 drove rightly."""

import pytest

from emu.devices import solar
from emu.devices.interfaces import DeviceError
from emu.simulator.devices.device import BAD_VALUE, FAILURE, Refusal
from emu.simulator.flow import InverterLimits

GRID_METERING = (100, 3, 2718)


def move_victrons_meter(rig, unit):
    home = rig.sim.home
    read = home.read
    home.read = lambda asked, *rest: read({unit: 30, 30: 31}.get(asked, asked), *rest)


@pytest.mark.parametrize("setting", ["inverter/charger", "not shown"])
def test_a_victron_that_never_had_a_grid_meter_measures_the_house_itself(wired, setting):
    rig = wired("victron-ess")
    rig.sim.inject("meter_missing")
    rig.sim.home.inverter.words[GRID_METERING] = 1
    if setting == "not shown":
        del rig.sim.home.inverter.words[GRID_METERING]
    meter = rig.meter()
    assert meter.read() == 120  # what is on its output
    assert "no grid meter" in meter.describe()


def test_a_victrons_meter_is_found_on_any_unit_and_missed_once_lost(wired):
    rig = wired("victron-ess")
    move_victrons_meter(rig, 77)
    meter = rig.meter()
    assert (meter.read(), "no grid meter" in meter.describe()) == (200, False)
    del rig.sim.home.inverter.words[GRID_METERING]
    rig.sim.inject("meter_missing")
    with pytest.raises(DeviceError, match="no grid meter"):
        meter.read()


def test_a_victron_left_in_external_control_is_taken_whatever_its_old_ess_mode(wired):
    rig = wired("victron-ess")
    rig.sim.home.inverter.words |= {(100, 3, 2900): 9, (100, 3, 2902): 3}
    rig.inverter.take()
    rig.inverter.command(-1000)
    assert rig.sim.truth().battery_w == -1000


def test_a_victron_that_refuses_to_drop_its_grid_set_point_is_not_called_released(wired):
    rig = wired("victron-ess", grid=True)
    rig.inverter.take()
    rig.inverter.command_grid(-2000, -2200, (-3000, 3000))
    rig.sim.inject("refusing_writes")
    with pytest.raises(DeviceError, match="2716"):
        rig.inverter.release({})


def test_an_sma_hybrid_is_commanded_after_dark(wired):
    rig = wired("sma-hybrid", solar_w=0)
    assert "after dark" in rig.inverter.describe().throttling
    rig.inverter.take()
    rig.inverter.command(-1000)
    assert rig.inverter.read().battery_w == -1000
    rig.sim.set_sun(3000)
    reading = rig.inverter.read()
    assert (reading.battery_w, reading.solar_w) == (-1000, 3000)
    assert "after dark" in reading.inhibit


def test_an_sma_storage_inverters_dc_power_is_not_taken_for_sun(wired):
    rig = wired("sma")
    rig.sim.home.inverter.words |= {(3, 3, 30773): 0, (3, 3, 30774): 1000}
    assert (rig.inverter.read().solar_w, rig.inverter.describe().throttling) == (None, "")


def test_an_sma_in_another_power_mode_is_tried_and_its_owner_told(wired):
    rig = wired("sma")
    assert "external setting" not in "".join(rig.inverter.describe().unconfirmed)
    rig.sim.home.inverter.words[3, 3, 40211] = 303
    assert "external setting" in rig.inverter.describe().unconfirmed[-1]
    rig.inverter.take()
    assert rig.written()[-1] == (40151, [0, 802])


def test_a_limit_that_fails_to_be_read_neither_stops_emu_nor_is_forgotten(wired):
    rig = wired("sungrow", owner=InverterLimits(reserve_pct=20, max_discharge_w=1000))
    home, read = rig.sim.home, rig.sim.home.read

    def failing(unit, table, address, count):
        if address > 33000:
            raise Refusal(FAILURE)
        return read(unit, table, address, count)

    home.read = failing
    rig.inverter.take()
    limits = rig.inverter.owner_limits()
    assert (limits.reserve_pct, limits.max_discharge_w) == (20, None)
    home.read = read
    assert rig.inverter.owner_limits().max_discharge_w == 1000


def test_a_limit_on_current_does_not_waver_with_the_voltage(wired):
    rig = wired("deye", owner=InverterLimits(max_discharge_w=1000))
    limits_w = []
    for rig.sim.home.inverter.battery_v in (50, 51, 49, 46):
        limits_w.append(rig.inverter.owner_limits().max_discharge_w)
    assert limits_w == [1000, 1000, 1000, 920]  # 20 A


@pytest.mark.parametrize(("kind", "factor"), [(5, 1), (0x500, 1), (6, 10), (7, 10), (8, 10)])
def test_high_voltage_deyes_count_in_tens(wired, kind, factor):
    rig = wired("deye", solar_w=500)
    rig.sim.home.inverter.words[1, 3, 0] = kind
    reading = rig.inverter.read()
    assert (reading.battery_w, reading.solar_w) == (300 * factor, 500 * factor)


def test_a_sigenergy_that_will_not_unset_a_limit_gets_its_rating_back(wired):
    rig = wired("sigenergy", solar_w=0)
    device = rig.sim.home.inverter

    def within_rating(keys, now_s):
        for limit in (device.MAX_CHARGE, device.MAX_DISCHARGE):
            if keys == limit.keys and device.get(limit) > 3000:
                raise Refusal(BAD_VALUE)

    device.written = within_rating
    saved = rig.inverter.owner_settings()
    rig.inverter.take()
    assert rig.sim.truth().battery_w == 0
    rig.inverter.release(saved)
    assert (rig.sim.truth().battery_w, device.get(device.MAX_DISCHARGE)) == (-200, 3000)


@pytest.mark.parametrize("poll_s", [1, 5])
def test_passing_clouds_at_the_feed_in_limit_cost_few_takes(poll_s):
    """Twelve hours in which the sun reaches the limit for two minutes in each quarter hour."""
    watch, takes, taken = solar.SolarWatch(poll_s), 0, False
    for now_s in range(0, 12 * 3600, poll_s):
        surplus_w = 2500 if now_s % 900 < 120 else 500
        watch.tick(surplus_w)
        if taken:
            watch.note_export(min(surplus_w, 2000), 2000, 0)
        else:
            watch.note_surplus(surplus_w, surplus_w, 2000)
        takes += not (taken or watch.cause)
        taken = not watch.cause
    assert (takes, taken) == (1, False)  # with a steady wait of ten minutes, 48
    for _ in range(0, 601, poll_s):
        watch.tick(0)
    assert not watch.cause
