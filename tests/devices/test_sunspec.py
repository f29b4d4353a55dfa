from dataclasses import replace

import pytest

from emu.config import load_config
from emu.devices.interfaces import DeviceError
from emu.simulator.devices.device import Cell


def move(device, by):
    device.words = {(unit, table, at + by): w for (unit, table, at), w in device.words.items()}
    device.writable = {(unit, table, at + by) for unit, table, at in device.writable}
    device._starts = {id: (unit, at + by) for id, (unit, at) in device._starts.items()}


@pytest.mark.parametrize("base", [0, 50000])
def test_models_are_found_anew_after_a_lost_connection(wired, base):
    rig = wired()
    rig.inverter.take()
    move(rig.sim.home.inverter, base - 40000)
    rig.inverter.close()
    rig.inverter.command(-700)
    assert rig.inverter.read().battery_w == -700


def test_the_end_marker_needs_no_length(wired):
    rig = wired()
    words = rig.sim.home.inverter.words
    del words[max(words)]
    assert rig.meter().read() == 200


@pytest.mark.parametrize("device", ["sunspec", "fronius"])
def test_scale_factors_may_change_between_reads(wired, device):
    rig = wired(device)
    rig.inverter.take()
    rig.inverter.command(-1500)
    rig.sim.inject("changing_scale")
    assert {rig.inverter.read()[:2] for _ in range(10)} == {(-1500, 50)}


def test_a_new_scale_for_commands_is_taken_up(wired):
    rig = wired()
    device = rig.sim.home.inverter
    rig.inverter.take()
    device.put(device.at(704, 55, "h"), 1)
    rig.inverter.read()
    rig.inverter.command(-1859)
    assert rig.written()[-1][1] == [0, 185]


def test_no_command_is_guessed_without_a_scale(wired):
    rig = wired()
    device = rig.sim.home.inverter
    device.put(device.at(704, 55, "h"), None)
    with pytest.raises(DeviceError, match="no scale"):
        rig.inverter.take()
    assert rig.written() == []


def test_rates_are_shares_of_the_devices_own_rating(wired):
    battery = replace(load_config("home-battery").battery.build(), max_charge_w=5000)
    rig = wired("fronius", battery=battery)
    rig.inverter.take()
    rig.inverter.command(1500)
    assert rig.written()[-2:] == [(40356, [3000]), (40355, [62536])]


def test_a_command_is_one_request_and_a_repeat_none(wired):
    rig = wired()
    rig.inverter.take()
    rig.written()
    rig.inverter.link.read = None
    rig.inverter.command(-1850)
    rig.inverter.command(-1850.4)
    assert len(rig.written()) == 1


@pytest.mark.parametrize("on_file", [True, False])
def test_a_release_ends_control_through_the_other_model_too(wired, on_file):
    rig = wired(config={"sunspec_model": 124})
    saved = rig.inverter.owner_settings()
    rig.inverter.take()
    assert "model 124" in rig.inverter.describe().name
    other = type(rig.inverter)(
        rig.inverter.link, rig.inverter._config.model_copy(update={"sunspec_model": 704})
    )
    other.release(saved if on_file else None)
    assert not rig.sim.truth().obeying


@pytest.mark.parametrize("required", [True, False])
def test_a_timer_that_does_not_hold(wired, required):
    rig = wired("fronius", config={"require_revert": required})
    rig.sim.home.inverter.writable.remove((1, 3, 40358))
    if required:
        with pytest.raises(DeviceError, match="require_revert"):
            rig.inverter.take()
    else:
        rig.inverter.take()
    assert rig.sim.truth().obeying != required
    assert rig.inverter.describe().revert_s is None


def test_a_device_without_a_timer_says_so(wired):
    rig = wired()
    device = rig.sim.home.inverter
    device.put(device.at(704, 31, "I"), None)
    assert "no revert timer" in rig.inverter.describe().fallback
    rig.inverter.take()
    rig.inverter.keep_alive()
    assert device.at(704, 31).address not in dict(rig.written())


def test_behind_a_solaredge_the_meters_sign_is_turned(wired):
    rig = wired()
    rig.sim.home.inverter._text(Cell(1, 40004), "SolarEdge ")
    assert rig.meter().read() == -200


@pytest.mark.parametrize(
    ("device", "config", "cure"),
    [
        ("sunspec-124", {"sunspec_model": 704}, "but not 704"),
        ("sungrow", {"profile": "sunspec"}, "no SunSpec device"),
        ("sunspec", {"unit": 9}, "Check the unit"),
        ("sunspec", {"profile": "sungrow"}, "Check the profile"),
    ],
)
def test_the_wrong_device_is_named(wired, device, config, cure):
    with pytest.raises(DeviceError, match=cure):
        wired(device, config=config).inverter.read()


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (802, {47: 75, 63: 1, 22: 4}),
        (103, {14: 7500, 15: 0xFFFF, 38: 2}),
        (113, {22: 0x443B, 23: 0x8000, 48: 8}),
    ],
)
def test_other_models_can_tell_the_power(wired, model, words):
    rig = wired("sunspec-124")
    device = rig.sim.home.inverter
    unit, address = device._starts.pop(701)
    device.words |= {(unit, 3, address + at): word for at, word in ({0: model} | words).items()}
    assert rig.inverter.read()[:4] == (-750, 50, False, True)
