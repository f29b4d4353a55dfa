"""Each driver against each simulated device. The raw words are worked out from makers' maps."""

from contextlib import suppress

import pytest

from emu.devices.interfaces import DeviceError

MARSTEK = {
    "take": [(42000, [0x55AA]), (42010, [0])],
    "charge": [(42020, [1500]), (42010, [1])],
    "discharge": [(42010, [0]), (42021, [900]), (42010, [2])],
    "idle": [(42010, [0])],
    "release": [
        (42000, [0x55AA]),
        (42010, [0]),
        (42020, [0]),
        (42021, [0]),
        (42000, [0x55BB]),
    ],
}
# Taking control for 15 s, charging 1500 W, discharging 900 W, idling and releasing.
WORDS = {
    "sunspec-704": {  # the model starts at 40002 + 67 + 155 = 40224
        "take": [(40255, [0, 15]), (40247, [1, 0, 0]), (40246, [1])],
        "charge": [(40248, [65535, 64036])],
        "discharge": [(40248, [0, 900])],
        "idle": [(40248, [0, 0])],
        "release": [(40246, [0]), (40255, [0, 0])],
    },
    "fronius": {  # hundredths of a percent of 3000 W
        "take": [(40360, [1]), (40358, [15]), (40356, [0]), (40355, [0]), (40348, [3])],
        "charge": [(40356, [5000]), (40355, [60536])],
        "discharge": [(40355, [3000]), (40356, [62536])],
        "idle": [(40356, [0]), (40355, [0])],
        "release": [(40348, [0]), (40355, [10000]), (40356, [10000]), (40358, [0]), (40360, [0])],
    },
    "victron-ess": {  # with 120 W on the AC output
        "take": [(2902, [3]), (37, [120])],
        "charge": [(37, [1620])],
        "discharge": [(37, [64756])],
        "idle": [(37, [120])],
        "release": [(2902, [1]), (37, [0])],
    },
    "victron-ess-3p": {
        "take": [(2902, [3]), (37, [120]), (40, [120]), (41, [120])],
        "charge": [(37, [620]), (40, [620]), (41, [620])],
        "discharge": [(37, [65356]), (40, [65356]), (41, [65356])],
        "idle": [(37, [120]), (40, [120]), (41, [120])],
        "release": [(2902, [1]), (37, [0]), (40, [0]), (41, [0])],
    },
    "sma": {
        "take": [(40149, [0, 0]), (40151, [0, 802])],
        "charge": [(40149, [65535, 64036])],
        "discharge": [(40149, [0, 900])],
        "idle": [(40149, [0, 0])],
        "release": [(40151, [0, 803]), (40149, [0, 0])],
    },
    "kostal": {  # -1500.0 is C4BB 8000, and 900.0 is 4461 0000
        "take": [(1034, [0, 0])],
        "charge": [(1034, [0x8000, 0xC4BB])],
        "discharge": [(1034, [0x0000, 0x4461])],
        "idle": [(1034, [0, 0])],
        "release": [(1034, [0, 0])],
    },
    "sungrow": {
        "take": [(13050, [0xCC]), (13049, [3]), (13051, [0]), (13079, [15])],
        "charge": [(13050, [0xAA]), (13051, [1500])],
        "discharge": [(13051, [0]), (13050, [0xCC]), (13050, [0xBB]), (13051, [900])],
        "idle": [(13051, [0]), (13050, [0xCC])],
        "release": [(13050, [0xCC]), (13049, [0]), (13051, [0]), (13050, [0xCC]), (13079, [0])],
    },
    "marstek": MARSTEK,
    "marstek-gen3": MARSTEK,
}
# (unit, table, address, words) while discharging 900 W at 50 %, with the house drawing 200 W.
READINGS = {
    "sunspec-704": [(1, 3, 40079, [900]), (1, 3, 40295, [5000]), (1, 3, 40318, [64836])],
    "fronius": [(1, 3, 40314, [0]), (1, 3, 40334, [900]), (200, 3, 40097, [0xC42F, 0])],
    "victron-ess": [(227, 3, 12, [65458]), (100, 3, 842, [64636, 50]), (100, 3, 820, [64836])],
    "victron-ess-3p": [(227, 3, 12, [65518] * 3), (227, 3, 23, [12] * 3)],
    "sma": [(3, 3, 30775, [0, 900]), (3, 3, 30845, [0, 50]), (3, 3, 30865, [0, 0, 0, 700])],
    "kostal": [(71, 3, 582, [900]), (71, 3, 514, [50]), (71, 3, 252, [0, 0xC42F])],
    "sungrow": [(1, 4, 5213, [900, 0]), (1, 4, 13022, [500]), (1, 4, 13009, [700, 0])],
    "marstek": [(1, 3, 32202, [0, 900]), (1, 3, 32104, [50])],
    "marstek-gen3": [(1, 3, 30006, [900]), (1, 3, 34002, [500])],
}
NEWER = ["sofar", "solis", "solax", "goodwe", "deye", "growatt", "foxess", "sigenergy"]
EVERY = [*WORDS, *NEWER, "sunspec", "sunspec-124"]
REVERTING = ["sunspec", "sunspec-124", "sunspec-704", "fronius", "kostal", "sungrow"]
REVERTING += ["sofar", "solis", "solax", "deye", "foxess"]
STEP_W = {"fronius": 10, "solis": 10, "deye": 12, "growatt": 30}  # else under 3 W
NO_MARK = ("victron", "goodwe")  # for a missing value
BLIND = ["sma", "kostal", "solax"]  # they cannot tell who has control


def command(rig, power_w):
    """With the reading that ends a pause on a turn."""
    rig.inverter.command(power_w)
    rig.inverter.read()
    rig.inverter.command(power_w)


@pytest.mark.parametrize("rtu", [False, True], ids=["tcp", "rtu"])
@pytest.mark.parametrize("device", WORDS)
def test_charge_discharge_idle_and_release(wired, device, rtu):
    rig, expected = wired(device, rtu=rtu), WORDS[device]
    inverter, sim = rig.inverter, rig.sim
    saved = inverter.owner_settings()
    assert rig.written() == []
    inverter.take()
    functions = {write.function for write in sim.home.log}
    assert functions == ({6} if device.startswith(("sungrow", "marstek")) else {16})
    assert rig.written() == expected["take"]

    for step, power_w in (("charge", 1500), ("discharge", -900), ("idle", 0)):
        inverter.command(power_w)
        assert rig.written() == expected[step]
        assert sim.truth().battery_w == pytest.approx(power_w)
        assert inverter.read()[:4] == (power_w, 50, None if device in BLIND else True, False)
        if not device.startswith("marstek"):
            meter = rig.meter(**({"unit": 200} if device == "fronius" else {}))
            assert meter.read() == pytest.approx(200 + power_w, abs=1.5)
        for unit, table, address, words in READINGS[device] if step == "discharge" else []:
            assert sim.home.read(unit, table, address, len(words)) == words

    inverter.release(saved)
    assert rig.written() == expected["release"]
    rig.clock.advance(30 if device == "kostal" else 0)
    assert not sim.truth().obeying


@pytest.mark.parametrize("device", EVERY)
def test_a_link_that_is_not_writable_writes_nothing(wired, device):
    rig = wired(device, writable=False)
    inverter = rig.inverter
    inverter.describe()
    assert inverter.read().battery_w == 0
    saved = inverter.owner_settings()
    for write in (inverter.take, lambda: inverter.command(500), inverter.keep_alive):
        with pytest.raises(DeviceError, match="reading only"):
            write()
    with suppress(DeviceError):
        inverter.release({name: value ^ 1 for name, value in saved.items()})
    assert rig.sim.truth().writes == 0


@pytest.mark.parametrize("device", EVERY)
def test_control_is_kept_alive_without_touching_flash(wired, device):
    rig = wired(device)
    rig.inverter.take()
    flash_writes = rig.sim.truth().flash_writes
    for power_w in (300, -600, 0, 900):
        command(rig, power_w)
        for _ in range(12):
            rig.clock.advance(rig.inverter.pace.keep_alive_s)
            rig.inverter.keep_alive()
        assert rig.sim.truth().battery_w == pytest.approx(power_w)
    rig.inverter.take()
    assert (rig.sim.truth().reverts, rig.sim.truth().flash_writes) == (0, flash_writes)


@pytest.mark.parametrize(
    "device", [each for each in EVERY if each != "growatt"]
)  # it promises less
def test_it_falls_back_just_as_described(wired, device):
    rig = wired(device)
    rig.inverter.take()
    rig.inverter.command(-600)
    revert_s = rig.inverter.describe().revert_s
    rig.clock.advance((revert_s or 3600) + (device == "solax"))
    assert rig.sim.truth().battery_w == (0 if revert_s else -600)
    assert rig.sim.truth().obeying == (device not in REVERTING)


@pytest.mark.parametrize("saved_survives", [True, False])
@pytest.mark.parametrize("device", EVERY)
def test_another_process_can_release(wired, device, saved_survives):
    rig = wired(device)
    saved = rig.inverter.owner_settings()
    rig.inverter.take()
    rig.inverter.command(-600)
    rig.restart().release(saved if saved_survives else None)
    assert rig.sim.truth().battery_w == 0
    rig.clock.advance(30 if device == "kostal" else 0)
    assert not rig.sim.truth().obeying


@pytest.mark.parametrize("device", [each for each in EVERY if each not in BLIND])
def test_settings_read_under_an_earlier_control_do_not_bring_it_back(wired, device):
    rig = wired(device)
    rig.inverter.take()
    rig.inverter.command(-600)
    inverter = rig.restart()
    inverter.release(inverter.owner_settings())
    assert not rig.sim.truth().obeying


@pytest.mark.parametrize("device", [each for each in EVERY if each not in BLIND])
def test_release_leaves_a_free_inverter_alone(wired, device):
    rig = wired(device)
    rig.inverter.release()
    assert rig.written() == []


@pytest.mark.parametrize(
    ("device", "unit", "settings"),
    [
        ("fronius", 1, {40355: 4000, 40356: 2500, 40357: 7, 40358: 900, 40359: 3, 40348: 3}),
        ("sunspec-704", 1, {40247: 0, 40251: 77, 40254: 1, 40256: 600}),
        ("victron-ess", 100, {2902: 2}),
        ("sungrow", 1, {13051: 700, 13050: 0xAA, 13049: 2}),
    ],
)
def test_the_owners_settings_come_back_after_a_crash(wired, device, unit, settings):
    rig = wired(device)
    for address, word in settings.items():
        rig.inverter.link.write(unit, address, [word])
    saved = rig.inverter.owner_settings()
    rig.inverter.take()
    rig.inverter.command(-600)
    assert rig.sim.truth().battery_w == -600
    rig.restart().release(saved)
    rig.restart().release()
    assert {at: rig.sim.home.read(unit, 3, at, 1)[0] for at in settings} == settings


@pytest.mark.parametrize("device", EVERY)
def test_after_a_reboot_control_is_regained_or_known_to_be_lost(wired, device):
    rig = wired(device)
    rig.inverter.take()
    rig.inverter.command(-600)
    rig.sim.inject("reboot")
    with pytest.raises(DeviceError):
        rig.inverter.read()
    rig.clock.advance(5)
    assert rig.sim.truth().battery_w == 0
    if rig.inverter.read().in_control is False:
        rig.inverter.take()
        rig.inverter.command(-600)
    rig.inverter.keep_alive()
    assert rig.sim.truth().battery_w == -600


@pytest.mark.parametrize("device", [each for each in EVERY if each not in BLIND])
def test_dropped_writes_are_noticed(wired, device):
    rig = wired(device)
    rig.sim.inject("dropping_writes")
    with pytest.raises(DeviceError, match="Enable Modbus control"):
        rig.inverter.take()


@pytest.mark.parametrize("device", [each for each in EVERY if not each.startswith(NO_MARK)])
def test_not_implemented_is_no_reading(wired, device):
    rig = wired(device)
    rig.sim.inject("not_implemented")
    assert rig.inverter.read()[:2] == (None, None)


@pytest.mark.parametrize("device", EVERY)
def test_no_command_comes_out_larger_than_asked(wired, device):
    rig = wired(device)
    rig.inverter.take()
    for power_w in (0.99, -0.99, 1234.99, -1234.99, 2499.5, 0.29, -875.52):
        command(rig, power_w)
        battery_w = rig.sim.truth().battery_w
        assert 0 <= abs(power_w) - abs(battery_w) < STEP_W.get(device, 3)
        assert power_w * battery_w >= 0
    for power_w in (1e12, -1e12):  # far past any register, which must not wrap round
        command(rig, power_w)
        assert rig.sim.truth().battery_w * power_w > 0
    with pytest.raises(DeviceError):
        rig.inverter.command(float("nan"))


@pytest.mark.parametrize("device", ["sunspec", "sma"])
def test_an_owner_can_flip_signs(wired, device):
    rig = wired(device, config={"flip_command": True, "flip_reading": True})
    rig.sim.inject("wrong_sign")
    rig.sim.inject("wrong_reading_sign")
    rig.inverter.take()
    rig.inverter.command(-600)
    rig.inverter.keep_alive()
    assert rig.sim.truth().battery_w == rig.inverter.read().battery_w == -600
    assert rig.meter(flip_reading=True).read() == 400


@pytest.mark.parametrize("device", ["sunspec", "fronius", "victron-ess"])
def test_sleep_is_reported_and_commands_end_it(wired, device):
    rig = wired(device)
    rig.sim.inject("asleep")
    rig.clock.advance(1000)
    rig.inverter.take()
    rig.inverter.command(-600)
    assert rig.inverter.read()[:4] == (0, pytest.approx(50, abs=0.1), True, True)
    for _ in range(23):
        rig.clock.advance(5)
        rig.inverter.keep_alive()
    assert rig.inverter.read()[:4] == (-600, pytest.approx(50, abs=0.1), True, False)
