"""The kit, as a test engineer uses it."""

import csv
import json
import os
import subprocess
import sys
from datetime import datetime

import pytest
from pymodbus.client import ModbusSerialClient, ModbusTcpClient

from emu import EmuError
from emu.simulator.devices.catalogue import DEVICES, METERS
from emu.testing import SimulatedHome

MAKES = sorted(DEVICES.keys() - METERS.keys())
QUIET = "[policy]\nregister_noise_wh_per_day = 0\n"


def test_a_steady_kettle_is_covered(emu_home):
    home = emu_home(device="sungrow", soc_pct=50)
    home.load_w = 2200
    home.advance(seconds=60)
    assert abs(home.meter_w) < 100
    assert (home.elapsed_s, home.state.status) == (60, "protecting")


@pytest.mark.parametrize("make", MAKES)
def test_every_make_works_with_no_config(emu_home, make):
    home = emu_home(make, load_w=900)
    home.advance(30)
    assert home.state.status == "protecting" and abs(home.meter_w) < 100


def test_a_seed_repeats_a_run_however_time_is_cut_up(emu_home):
    def run(seed, steps_s):
        home = emu_home("solis", seed=seed, load_w=900, waver_w=30, noise_w=5, jitter_s=1)
        for step_s in steps_s:
            home.advance(step_s)
        return [sample[6:] for sample in home.trace], home.writes

    assert run(1, [60]) == run(1, [60]) == run(1, [20, 40]) != run(2, [60])


def test_a_seed_repeats_every_request_in_another_process():
    script = f"""
from emu.testing import SimulatedHome
for make in {MAKES}:
    with SimulatedHome(make, load_w=900, waver_w=30) as home:
        home.advance(8)
        home.stop()
        print(make, home.requests, home.trace)
"""
    runs = [
        subprocess.Popen(
            [sys.executable, "-c", script],
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONHASHSEED": hash_seed},  # which orders Python's sets
        )
        for hash_seed in "123"
    ]
    first, *others = (run.communicate()[0].splitlines() for run in runs)
    assert len(first) == len(MAKES) and others == [first, first]


def test_the_home_alone_counts_what_its_scripts_draw(emu_home):
    home = emu_home(daemon=False, solar_w=0, self_consume=False)
    home.load_w = lambda seconds: 3600 if seconds < 100 else 0
    home.solar_w = lambda seconds: 0 if seconds < 100 else 1800
    home.advance(minutes=5)
    assert (home.truth.import_wh, home.truth.export_wh) == pytest.approx((100, 100))
    home.soc_pct = 18
    assert (home.soc_pct, home.writes) == (pytest.approx(18), [])


def test_late_readings_begin_with_the_first_load_and_keep_their_delays(emu_home):
    home = emu_home("sungrow", daemon=False, load_w=700, meter_delay_s=5, reading_delay_s=3)
    with ModbusTcpClient(home.host, port=home.port) as client:
        client.write_registers(13049, [2, 0xAA, 1000])  # forced, charge, watts
        seen = []
        for _ in range(7):
            replies = [client.read_input_registers(at, count=2) for at in (13009, 5213)]
            seen.append(tuple(-each.registers[0] % 2**16 for each in replies))
            home.advance(1)
    assert seen == [(700, 0)] * 3 + [(700, 1000)] * 2 + [(1700, 1000)] * 2


def test_the_home_alone_answers_on_a_serial_line(emu_home):
    home = emu_home("sungrow", daemon=False, rtu=True, soc_pct=42)
    with ModbusSerialClient(home.serial_port, baudrate=9600) as client:
        assert client.read_input_registers(13022).registers == [420]
    assert [(each.function, each.address) for each in home.requests] == [(4, 13022)]


@pytest.mark.parametrize(
    ("fault", "rtu", "words"),
    [
        ("silent", False, "does not answer"),
        ("late_reply", False, "does not answer"),
        ("offline", False, "closed the connection"),
        ("reboot", False, "closed the connection"),
        ("silent", True, "Check the wiring"),
        ("bad_crc", True, "Check the wiring"),
    ],
)
def test_a_broken_connection_is_named_and_outlived(emu_home, fault, rtu, words):
    home = emu_home("sungrow", rtu=rtu, config=QUIET, load_w=900, waver_w=8)
    home.advance(20)
    home.fault(fault, for_s=40)
    home.advance(30)
    assert home.state.status == "no_inverter" and words in home.state.cause
    home.advance(60)
    assert home.state.status == "protecting" and abs(home.meter_w) < 100


@pytest.mark.parametrize(("fault", "rtu"), [("echo", True), ("slow", False)])
def test_a_line_that_echoes_or_is_slow_still_works(emu_home, fault, rtu):
    home = emu_home("sungrow", rtu=rtu, config=QUIET, load_w=900)
    home.fault(fault)
    home.advance(20)
    assert home.state.status == "protecting" and abs(home.meter_w) < 100


def test_a_killed_daemon_writes_and_saves_nothing_and_the_next_takes_over(emu_home):
    home = emu_home("goodwe", load_w=900, waver_w=8)
    home.advance(20)
    state = home.folder / "state"
    before = list(home.writes), {file.name: file.read_bytes() for file in state.iterdir()}
    home.kill()
    home.advance(100)
    assert (home.writes, {file.name: file.read_bytes() for file in state.iterdir()}) == before
    assert (home.elapsed_s, home.state.status, home.truth.obeying) == (120, "stopped", True)
    home.start()
    home.advance(5)
    home.stop()
    assert not home.truth.obeying


def test_a_mode_comes_over_mqtt_and_outlives_a_restart(emu_home):
    home = emu_home(config='[mqtt]\nprefix = "bench"', load_w=900)
    home.advance(10)
    home.set_mode("off")
    home.advance(2)
    home.restart()
    home.advance(10)
    assert (home.state.mode, home.battery_w) == ("off", 0)
    assert home.messages("bench/availability") == [b"online", b"offline", b"online"]


def test_a_plug_is_heard_and_hidden(emu_home):
    home = emu_home(base="home-battery", config='[policy]\nwindows = ["always"]')
    home.advance(10)
    home.set_plug("kettle", 1850)
    home.advance(20)
    assert home.state.appliance_w == (1850,) and home.battery_w < -1500


def test_an_excluded_load_publishes_its_power(emu_home):
    car = '[[excluded_loads]]\nname = "car"\nsource = {topic = "evcc/power"}'
    home = emu_home(config=QUIET + car, load_w=500, waver_w=8)
    home.set_plug("car", 3000)
    home.advance(60)
    assert home.meter_w == pytest.approx(3000, abs=100)


def test_the_meter_and_the_sun_may_come_from_topics(emu_home):
    topics = '[meter]\nsource = {topic = "grid"}\n[solar]\nsource = {topic = "pv"}'
    home = emu_home("sma", config=QUIET + topics, load_w=1500, waver_w=8, solar_w=500)
    home.advance(60)
    assert home.state.solar_w == 500 and home.battery_w == pytest.approx(-1000, abs=100)
    home.fault("mute_plugs")
    home.advance_until(lambda: home.state.status == "no_input")


def test_prices_follow_the_local_day_and_fill_the_battery_while_they_are_low(emu_home):
    home = emu_home(start=datetime(2026, 7, 1, 2, 50), load_w=600, soc_pct=10, learnt_days=14)
    home.set_prices([0.05] * 3 + [0.6] * 21, 0.02)
    home.advance(minutes=5)
    assert (home.state.import_price, home.state.export_price) == (0.05, 0.02)
    assert home.battery_w > 500
    home.advance(minutes=6)
    assert home.state.import_price == 0.6 and home.battery_w < 0


def test_a_restart_lays_more_config_over_the_old(emu_home):
    home = emu_home(config=QUIET, load_w=900, waver_w=8, soc_pct=40)
    home.advance(20)
    assert home.battery_w < -500
    home.restart("[limits]\nreserve_pct = 60")
    home.advance(20)
    assert home.battery_w >= 0


def test_an_owners_config_is_never_led_to_the_owners_devices(emu_home):
    theirs = '[inverter]\nserial_port = "/nowhere"\n[meter]\nhost = "a.invalid"\n[mqtt]\nhost = "b.invalid"'  # noqa: E501
    home = emu_home(config=theirs)
    text = (home.folder / "emu.toml").read_text()
    assert "nowhere" not in text and "invalid" not in text


def test_the_trace_has_each_event_where_it_happened(emu_home):
    home = emu_home("sungrow", load_w=900)
    home.advance(3)
    home.fault("refusing_writes")
    home.load_w = 2000
    home.advance(3)
    assert str(home.folder / "trace.csv") in home.explain()
    with (home.folder / "trace.csv").open() as file:
        rows = list(csv.DictReader(file))
    at = next(n for n, row in enumerate(rows) if row["event"] == "fault refusing_writes")
    refused = [n for n, row in enumerate(rows) if "exception 4" in row["event"]]
    assert refused and min(refused) > at and float(rows[at]["elapsed_s"]) == 3
    assert {float(row["load_w"]) for row in rows[at:] if row["load_w"]} == {2000}


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda make: make("sungro"), "sungrow"),
        (lambda make: make(soc=5), "soc_pct"),
        (lambda make: make(soc_pct=150), "0 to 100"),
        (lambda make: make(base="evryday"), "everyday"),
        (lambda make: make(config="[limits"), "TOML"),
        (lambda make: make(config="[limits]\nreserv_pct = 3"), "reserve_pct"),
        (lambda make: make(config="meter = 3"), "meter"),
        (lambda make: make(config='[[dump_loads]]\nhost = "a.invalid"'), "no real dump load"),
        (lambda make: make().fault("ofline"), "offline"),
        (lambda make: make().advance(-1), "0 or more"),
        (lambda make: make().start(), "restart"),
        (lambda make: make(load_w=float("nan")), "load_w"),
        (lambda make: setattr(make(), "solar_w", 500), "solar_w=0"),
    ],
)
def test_a_mistake_names_its_cure(emu_home, mistake, words):
    with pytest.raises(EmuError, match=words):
        mistake(emu_home)


def test_a_misspelt_name_is_refused_and_not_kept(emu_home):
    with pytest.raises(AttributeError, match="load"):
        emu_home().load = 2000


def test_it_needs_no_fixture_and_leaves_no_files():
    with SimulatedHome(load_w=700) as home:
        home.advance(10)
        assert home.battery_w < -500
    assert not home.folder.exists()


def test_in_real_time_the_daemon_meets_real_sockets_and_a_real_broker(emu_home):
    home = emu_home("sungrow", real_time=True, load_w=1500, config="[mqtt]\nstate_interval_s = 0.1")
    home.advance_until(lambda: home.battery_w < -1000 and home.messages("emu/state"), 30)
    assert json.loads(home.messages("emu/state")[-1])["mode"] == "protect"
    home.kill()
    assert home.truth.obeying
    home.start()
    home.set_mode("off")
    home.advance_until(lambda: home.state.status == "off" and not home.truth.obeying, 30)
