"""Every profile, with and without sun, against devices that were modelled apart from it."""

import math

import pytest

from emu.devices.profile import load_profile, shipped_profiles
from emu.simulator.flow import InverterLimits

METERS = ["sdm120", "sdm630"]
SUNSPEC = ["sunspec", "sunspec-124", "sunspec-704", "fronius"]
DEVICES = [*SUNSPEC, *(name for name in shipped_profiles() if name not in METERS)]
HOLD_THE_METER = ["victron-ess", "victron-ess-3p", "sofar", "solis", "goodwe"]
HIDE_THE_RESERVE = ["sunspec-704", "sma", "marstek-gen3"]
HIDE_THE_FEED_IN_LIMIT = [*SUNSPEC, "kostal", "marstek", "marstek-gen3"]
HIDE_THE_POWER_LIMIT = ["fronius", "growatt", "kostal", "sma"]
FLASH_WRITES_A_DAY = 4  # docs/devices.md states it
KETTLE_W, BASE_W, CLOSE_W = 1850, 200, 35  # a Growatt's steps are 30 W here
WIDE_W = (-3000, 3000)


def run(rig, seconds, command=lambda: None):
    """As the daemon does: read, command, and keep alive when that is due."""
    beat_s = min(rig.inverter.pace.keep_alive_s, seconds / 2)
    for _ in range(math.ceil(seconds / beat_s)):
        assert not rig.inverter.read().inhibit
        command()
        rig.inverter.keep_alive()
        rig.clock.advance(beat_s)
    return rig.sim.truth()


def hold(rig, target_w, bounds_w=WIDE_W):
    battery_w = min(max(target_w - rig.sim.truth().house_w, bounds_w[0]), bounds_w[1])
    return rig.inverter.command_grid(target_w, battery_w, bounds_w)


def settings(rig):
    device = rig.sim.home.inverter
    return {key: device.words[key] for key in device.writable}


@pytest.mark.parametrize("solar_w", [None, 3000])
@pytest.mark.parametrize("device", DEVICES)
def test_a_home_is_served(wired, device, solar_w):
    rig = wired(device, solar_w=solar_w, owner=InverterLimits(reserve_pct=20))
    sim, sun_w = rig.sim, solar_w or 0
    before = settings(rig)
    if device not in HIDE_THE_RESERVE:
        assert rig.inverter.owner_limits().reserve_pct == 20
    assert rig.inverter.read().solar_w in (None, sun_w)
    assert rig.inverter.read().solar_w or not sun_w or device.startswith(("sma", "marstek"))

    # A kettle is covered: the meter stays where it was.
    saved = rig.inverter.owner_settings()
    rig.inverter.take()
    assert run(rig, 2).meter_w == pytest.approx(BASE_W - sun_w, abs=CLOSE_W)
    sim.home.set_plug("kettle", KETTLE_W)
    rig.inverter.command(-KETTLE_W)
    assert run(rig, 4).meter_w == pytest.approx(BASE_W - sun_w, abs=CLOSE_W)
    sim.home.set_plug("kettle", 0)
    rig.inverter.command(0)
    rig.inverter.release(saved)
    assert settings(rig) == before

    # The everyday target is held, by the inverter itself where it can.
    rig.clock.advance(60)
    flash_writes = sim.truth().flash_writes
    rig.restart(grid=True)
    saved = rig.inverter.owner_settings()
    rig.inverter.take()
    for target_w, kettle_w in ((-400, 0), (0, KETTLE_W), (150, KETTLE_W)):
        sim.home.set_plug("kettle", kettle_w)
        assert hold(rig, target_w) == (device in HOLD_THE_METER)
        rig.inverter.read()
        rig.inverter.keep_alive()
        rig.clock.advance(10)
        assert sim.truth().meter_w == pytest.approx(target_w, abs=CLOSE_W)
    assert (sim.truth().curtailed_wh, sim.truth().reverts) == (0, device == "kostal")

    # A day, in half hours. The watchdog is held off, as it has a test of its own.
    sim.inject("no_revert")
    for half_hour in range(48):
        sim.home.set_plug("kettle", KETTLE_W * (half_hour % 3 == 0))
        rig.inverter.read()
        hold(rig, sim.truth().house_w + (300 if half_hour % 2 else -300))
        rig.inverter.keep_alive()
        rig.clock.advance(1800)
    sim.clear()

    # The owner's reserve holds, though emu is told to go on discharging.
    if device not in HIDE_THE_RESERVE:
        sim.inject("no_revert")
        for _ in range(30):
            rig.inverter.read()
            hold(rig, sim.truth().house_w - 2000)
            rig.clock.advance(min(max(sim.truth().soc_pct - 22, 0.5) * 60, 600))
        assert 19 < sim.truth().soc_pct < 21
        assert sim.truth().battery_w == pytest.approx(0, abs=CLOSE_W)

    rig.inverter.release(saved)
    assert settings(rig) == before
    assert sim.truth().curtailed_wh == 0
    assert sim.truth().flash_writes - flash_writes <= FLASH_WRITES_A_DAY


@pytest.mark.parametrize("device", [name for name in DEVICES if name not in HIDE_THE_FEED_IN_LIMIT])
def test_the_battery_does_not_export_where_the_owner_forbids_it(wired, device):
    rig = wired(device, owner=InverterLimits(max_export_w=0))
    assert rig.inverter.owner_limits().max_export_w == 0
    rig.inverter.take()
    rig.inverter.command(-2000)
    assert run(rig, 2).meter_w == pytest.approx(0, abs=CLOSE_W)


@pytest.mark.parametrize("device", [name for name in DEVICES if name not in HIDE_THE_POWER_LIMIT])
def test_the_owners_power_limit_holds(wired, device):
    rig = wired(device, solar_w=0, owner=InverterLimits(max_discharge_w=1000))
    assert rig.inverter.owner_limits().max_discharge_w == pytest.approx(1000, rel=0.03)
    rig.inverter.take()
    rig.inverter.take()  # as after a restart of the inverter, when emu's own limits are in it
    rig.inverter.command(-2000)
    assert run(rig, 2).battery_w == pytest.approx(-1000, abs=CLOSE_W)


def test_the_profiles_agree_on_who_holds_the_meter():
    inverters = [name for name in DEVICES if name not in SUNSPEC]
    holding = [name for name in inverters if load_profile(name, "inverter").control_for(True).hold]
    assert sorted(holding) == sorted(HOLD_THE_METER)
