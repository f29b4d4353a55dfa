"""Where a make's models differ. The raw words are from makers' maps and other controllers."""

import struct

import pytest

from emu.devices.interfaces import DeviceError
from emu.simulator.flow import InverterLimits

HOLDING, INPUT = 3, 4


def show(rig, unit, table, address, *words):
    """Pin what these registers read, whatever the simulated home does."""
    device = rig.sim.home.inverter
    pinned = {(unit, table, at): word & 0xFFFF for at, word in enumerate(words, address)}
    measure = device.show

    def measure_and_pin(sensed, now_s):
        measure(sensed, now_s)
        device.words |= pinned

    device.show = measure_and_pin


def letters(text):
    return struct.unpack(f">{len(text) // 2}H", text.encode())


@pytest.mark.parametrize(
    ("device", "address", "words", "named"),
    [
        ("growatt", 30000, [5601], "WIT"),
        ("growatt", 30000, [5603], "WIT"),
        ("growatt", 30000, [5800], "WIS"),
        ("solax", 0, letters("H550"), "generation 5"),
        ("solax", 0, letters("H35A"), "generation 5"),
        ("solax", 0, letters("H3BC"), "generation 5"),
        ("solax", 0, letters("10M0"), "generation 6"),
        ("solax", 0x8B, [4], "peak shaving"),
        ("solax", 0x8B, [5], "schedule"),
    ],
)
def test_a_model_that_would_be_driven_wrongly_is_refused_by_name(
    wired, device, address, words, named
):
    assert not wired(device).inverter.describe().unfit
    rig = wired(device)
    show(rig, 1, HOLDING, address, *words)
    assert named in rig.inverter.describe().unfit
    with pytest.raises(DeviceError, match=named):
        rig.inverter.take()
    assert rig.written() == []


@pytest.mark.parametrize(("work_mode", "reserve_pct"), [(0, 10), (1, 25), (2, 60)])
def test_a_solax_has_a_reserve_for_each_work_mode(wired, work_mode, reserve_pct):
    rig = wired("solax")
    show(rig, 1, HOLDING, 0x8B, work_mode)
    show(rig, 1, HOLDING, 0x93, 10 << 8 | 1, 0, 90 << 8 | 25, 95 << 8 | 60)
    assert rig.inverter.owner_limits().reserve_pct == reserve_pct


def test_a_fox_pro_has_six_solar_inputs_and_a_smart_is_not_asked_for_them(wired):
    assert wired("foxess", solar_w=3000).inverter.read().solar_w == 3000
    rig = wired("foxess", solar_w=0)
    show(rig, 247, HOLDING, 30000, *letters("H3-Pro-20."))
    show(rig, 247, HOLDING, 39279, *[0, 1500] * 6)
    assert rig.inverter.read().solar_w == 9000
    rig.inverter.take()
    assert (46003, [0, 9000]) in rig.written()


def test_a_fox_rests_for_a_reading_when_its_set_point_turns(wired):
    rig = wired("foxess")
    rig.inverter.take()
    rig.inverter.command(-500)
    rig.written()
    rig.inverter.command(700)
    rig.inverter.keep_alive()
    assert rig.written() == [(46003, [0, 0])]
    rig.inverter.read()
    rig.inverter.keep_alive()
    assert rig.sim.truth().battery_w == 700


def test_a_fox_in_sun_is_asked_for_less_than_its_battery_can_take(wired):
    rig = wired("foxess", solar_w=4000, charge_limit_w=1000)
    show(rig, 247, HOLDING, 46018, 0, 1000)
    rig.inverter.take()
    rig.inverter.command(2500)
    assert (rig.sim.truth().battery_w, rig.sim.truth().curtailed_w) == (800, 0)


@pytest.mark.parametrize(
    ("device", "place", "words"),
    [
        ("goodwe", (247, HOLDING, 35264), [0, 1000]),
        ("growatt", (1, INPUT, 31300), [-1, -10_000]),
        ("sofar", (1, HOLDING, 0x060D), [-100]),
        ("deye", (1, HOLDING, 595), [1000]),
    ],
)
def test_a_second_battery_counts(wired, device, place, words):
    rig = wired(device)
    show(rig, *place, *words)
    rig.inverter.take()
    rig.inverter.command(-900)
    assert rig.inverter.read().battery_w == -1900


@pytest.mark.parametrize(("total_pct", "soc_pct"), [(70, 70), (0, 50)])
def test_a_sofar_gives_the_charge_of_all_its_batteries_where_it_can(wired, total_pct, soc_pct):
    rig = wired("sofar")
    show(rig, 1, HOLDING, 0x0668, total_pct)
    assert rig.inverter.read().soc_pct == soc_pct


def test_a_sofar_tells_its_rating_or_says_that_it_does_not(wired):
    rig = wired("sofar", solar_w=4500, ac_rating_w=5000)
    assert "ac_rating_w" not in rig.inverter.describe().throttling
    rig.inverter.take()
    assert rig.inverter.read().min_battery_w == pytest.approx(-500, abs=50)
    show(rig, 1, HOLDING, 0x06ED, 0)
    assert "ac_rating_w" in rig.inverter.describe().throttling


@pytest.mark.parametrize(("mask", "ceiling_pct"), [(1 << 0x1B | 0xF, 90), (0xF, None)])
def test_a_sofars_ceiling_counts_where_its_mask_declares_it(wired, mask, ceiling_pct):
    rig = wired("sofar")
    show(rig, 1, HOLDING, 0x1040, *struct.unpack(">4H", mask.to_bytes(8)))
    show(rig, 1, HOLDING, 0x105B, 90)
    assert rig.inverter.owner_limits().ceiling_pct == ceiling_pct


def test_a_sigenergys_measurements_are_read_as_input_registers(wired):
    rig = wired("sigenergy")
    rig.inverter.take()
    rig.meter().read()
    assert {each.function for each in rig.sim.requests.read() if each.address < 40000} == {INPUT}


def test_a_goodwe_without_its_meter_gives_no_grid_power(wired):
    rig = wired("goodwe")
    assert rig.meter().read() == 200
    rig.sim.inject("meter_missing")
    assert rig.meter().read() is None


def test_a_large_goodwe_gives_the_total_of_its_solar_inputs(wired):
    rig = wired("goodwe", solar_w=3000)
    show(rig, 247, HOLDING, 35301, 0, 4400)
    assert rig.inverter.read().solar_w == 4400


@pytest.mark.parametrize(
    ("model", "battery_w", "solar_w", "soc_pct", "meter_w"),
    [  # as the library goodwe reads the same captures, in emu's signs
        ("GEH10-1U-10", 1566, 10787, None, None),
        ("GW6000_EH", 0, 1548, None, None),
        ("GW10K-ET", 2512, 3456, 68, 110),
        ("GW20K-ET", 153, 2095, 100, -1556),
        ("GW25K-ET", 0, 2014, 100, 489),
        ("GW29K9-ET", 0, 1547, 0, 4077),
    ],
)
def test_real_goodwes_are_read(wired, real_data, model, battery_w, solar_w, soc_pct, meter_w):
    rig = wired("goodwe")
    starts = {"running_data": 35100, "meter_data": 36000, "battery_info": 37000}
    files = {start: real_data / f"goodwe-captures/{model}_{n}.hex" for n, start in starts.items()}
    if not files[35100].exists():
        pytest.skip("needs the test samples of the library goodwe, in goodwe-captures")
    for start, file in files.items():
        if file.exists():
            data = bytes.fromhex(file.read_text())
            show(rig, 247, HOLDING, start, *struct.unpack_from(f">{data[4] // 2}H", data, 5))
    reading = rig.inverter.read()
    assert (reading.battery_w, reading.solar_w) == (battery_w, solar_w)
    if meter_w is not None:
        assert (reading.soc_pct, rig.meter().read()) == (soc_pct, meter_w)


MAY_BE_FLASH = ["foxess", "goodwe", "marstek", "marstek-gen3", "sigenergy", "sungrow"]


@pytest.mark.parametrize("device", MAY_BE_FLASH)
def test_a_spell_writes_no_known_flash_and_a_second_release_nothing(wired, device):
    rig = wired(device)
    saved = rig.inverter.owner_settings()
    rig.inverter.take()
    rig.inverter.command(-600)
    rig.inverter.release(saved)
    assert (rig.sim.truth().flash_writes, rig.sim.truth().obeying) == (0, False)
    rig.written()
    rig.restart().release(saved)
    assert rig.written() == []


@pytest.mark.parametrize(
    ("device", "most"),
    [
        ("goodwe", 0),
        ("marstek", 0),
        ("sigenergy", 0),
        ("marstek-gen3", 2),
        ("foxess", 6),
        ("sungrow", 20),
    ],
)
def test_a_steady_minute_writes_only_what_renews_control(wired, device, most):
    rig = wired(device, solar_w=1000, owner=InverterLimits(max_export_w=5000))
    rig.inverter.take()
    rig.inverter.command(-600)
    rig.written()
    for _ in range(round(60 / rig.inverter.pace.keep_alive_s)):
        rig.clock.advance(rig.inverter.pace.keep_alive_s)
        rig.inverter.read()
        rig.inverter.command(-600)
        rig.inverter.keep_alive()
    assert len(rig.written()) <= most
    assert rig.sim.truth().battery_w == -600
