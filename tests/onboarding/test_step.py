"""The test step against the simulator's Modbus server, in time that passes only in its sleeps."""

import json
import re
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from random import Random

import pytest

from benchmarks.wrong_profiles import MAKES, failure, findings, wrong_profiles
from emu.config import Config
from emu.config.devices import MeterConfig
from emu.daemon.handover.lock import InUse, InverterLock
from emu.devices.connect import open_inverter, open_meter
from emu.errors import EmuError
from emu.onboarding.step import InverterProof
from emu.simulator.flow import InverterLimits
from tests.support.sim import ACCEPTED, HandClock, simulated

PROOFS = ("sign", "delay", "discharge", "meter", "revert", "release")


class Bench:
    def __init__(self, sim, clock, profile="sunspec", meter=True, limits=None, **inverter):
        self.sim, self.clock = sim, clock
        self.found, self.powers_w = {}, []
        self.config = Config(
            timezone="UTC",
            battery={"capacity_wh": 5000, "max_charge_w": 3000, "max_discharge_w": 3000},
            limits=limits or {},
            appliances=[{"name": "kettle"}],
            inverter={"profile": profile, "host": "127.0.0.1", "port": sim.port}
            | ACCEPTED
            | inverter,
            meter={} if meter else None,
        )

    def run(self, meanwhile=lambda: None):
        def sleep(seconds):
            self.clock.advance(2.5 * seconds)
            self.powers_w.append(self.sim.truth().battery_w)
            meanwhile()

        config = self.config
        with closing(open_inverter(config.inverter, writable=False)) as inverter:
            meter = config.meter and open_meter(config.meter, config.inverter, inverter).read
            test = InverterProof(config, inverter, meter, None, sleep, self.clock)
            test.run(lambda finding: self.found.update({finding.subject: finding}))
        return {subject: finding.verdict for subject, finding in self.found.items()}

    def seconds(self, subject):
        return float(re.search(r"after ([\d.]+) s", self.found[subject].text)[1])


@pytest.fixture
def clock():
    return HandClock()


@pytest.mark.parametrize(
    ("device", "profile"),
    [("sunspec", "sunspec"), ("fronius", "sunspec"), ("sungrow", "sungrow")],
)
def test_measures_sign_delay_and_revert_then_releases(clock, device, profile):
    with simulated(device, clock, delay_s=4, self_consume=True) as sim:
        clock.advance(10)
        bench = Bench(sim, clock, profile, revert_s=12)
        if device == "fronius":  # on which any request restarts the timer
            bench.config = bench.config.model_copy(update={"meter": MeterConfig(unit=200)})
        verdicts = bench.run()
        assert [verdicts[key] for key in PROOFS] == ["ok"] * len(PROOFS)
        assert bench.seconds("delay") == pytest.approx(4, abs=0.3)
        assert "lag_s = 4" in bench.found["delay"].text
        assert 12 <= bench.seconds("revert") <= 12 + 4 + 3
        assert max(bench.powers_w) == pytest.approx(300, abs=5)
        assert not sim.truth().obeying
    assert not list(Path("state").rglob("taken-*.json"))


@pytest.mark.parametrize(
    ("fault", "key"), [("wrong_sign", "flip_command"), ("wrong_reading_sign", "flip_reading")]
)
def test_names_the_key_that_corrects_a_wrong_sign(clock, fault, key):
    with simulated(clock=clock) as sim:
        sim.inject(fault)
        bench = Bench(sim, clock, revert_s=2)
        assert bench.run()["sign"] == "FAIL"
        assert f"Switch {key} in [inverter]" in bench.found["sign"].text
        assert not sim.truth().obeying
        assert Bench(sim, clock, revert_s=2, **{key: True}).run()["sign"] == "ok"


def test_without_a_meter_the_sign_is_only_likely(clock):
    with simulated(clock=clock) as sim:
        assert Bench(sim, clock, meter=False, revert_s=2).run()["sign"] == "warn"


def test_finds_a_revert_timer_that_does_nothing(clock):
    with simulated(clock=clock) as sim:
        sim.inject("no_revert")
        assert Bench(sim, clock, revert_s=2).run()["revert"] == "FAIL"
        assert (sim.truth().obeying, sim.truth().battery_w) == (False, 0)


def test_releases_a_battery_that_does_not_follow(clock):
    with simulated(clock=clock) as sim:
        sim.inject("ignoring")
        with pytest.raises(EmuError, match="did not follow"):
            Bench(sim, clock).run()
        assert not sim.truth().obeying


@pytest.mark.parametrize(
    "limits", [{"reserve_pct": 50}, {"ceiling_pct": 50}, {"max_import_w": 250}]
)
def test_writes_nothing_where_the_limits_leave_no_room_either_way(clock, limits):
    with simulated(clock=clock, soc_pct=50) as sim:
        with pytest.raises(EmuError, match="The limits now allow"):
            Bench(sim, clock, limits=limits).run()
        assert sim.truth().writes == 0


def test_exports_nothing_even_with_a_wrong_sign(clock):
    with simulated(clock=clock) as sim:  # whose house draws 200 W
        sim.inject("wrong_sign")
        bench = Bench(sim, clock, limits={"allow_export": False}, write_s=0)
        sim.home.plant.delay_s = 1
        assert bench.run()["sign"] == "FAIL"
        assert min(bench.powers_w) == pytest.approx(-200, abs=1)


def test_stops_when_the_house_takes_up_the_import_limit(clock):
    with simulated(clock=clock) as sim:

        def boil():
            if sim.truth().battery_w > 0:
                sim.home.set_plug("kettle", 1850)

        bench = Bench(sim, clock, limits={"max_import_w": 2000})
        with pytest.raises(EmuError, match="no longer shows room"):
            bench.run(boil)
        assert sum(watts > 0 for watts in bench.powers_w) == 1
        assert not sim.truth().obeying


def test_leaves_alone_an_inverter_that_a_daemon_has(clock):
    with simulated(clock=clock) as sim:
        bench = Bench(sim, clock)
        with InverterLock(bench.config.inverter), pytest.raises(InUse):
            bench.run()
        assert sim.truth().writes == 0


def test_keeps_to_the_reserve_that_is_set_in_the_inverter(clock):
    with simulated("sungrow", clock, soc_pct=40, owner=InverterLimits(reserve_pct=40)) as sim:
        with pytest.raises(EmuError, match="The limits now allow"):
            Bench(sim, clock, "sungrow").run()
        assert sim.truth().writes == 0


def test_finds_a_meter_that_sees_only_the_load(clock):
    with simulated("kostal", clock) as sim:
        sim.inject("meter_misplaced")
        bench = Bench(sim, clock, "kostal")
        assert bench.run()["meter"] == "FAIL"
        assert "grid connection" in bench.found["meter"].text


@pytest.mark.parametrize(("max_export_w", "verdict"), [(10_000, "ok"), (0, "FAIL")])
def test_notices_solar_that_is_throttled_under_control(clock, max_export_w, verdict):
    owner = InverterLimits(max_export_w=max_export_w)
    with simulated("sunspec-124", clock, solar_w=2500, owner=owner) as sim:
        clock.advance(20)
        verdicts = Bench(sim, clock, revert_s=2).run()
        assert (verdicts["solar"], verdicts["sign"]) == (verdict, "ok")
        assert verdicts["meter"] != "FAIL"
        assert (sim.truth().curtailed_wh > 0) == (verdict == "FAIL")


def test_takes_a_cloud_for_neither_throttling_nor_a_wrong_sign(clock):
    with simulated("sunspec-124", clock, solar_w=2500) as sim:
        clock.advance(20)

        def cloud():
            if 0 < sim.truth().battery_w < 400:
                sim.set_sun(900)

        verdicts = Bench(sim, clock, revert_s=2).run(cloud)
        assert verdicts["solar"] != "FAIL"
        assert verdicts["sign"] == "ok"


@pytest.mark.parametrize("load_w", [0, 700])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [("meter_drops_export", "gives import only"), ("meter_drops_sign", "drops the sign")],
)
def test_fails_a_meter_that_cannot_show_an_export(clock, fault, cause, load_w):
    with simulated(clock=clock) as sim:
        sim.home.set_plug("heater", load_w)
        sim.inject(fault)
        bench = Bench(sim, clock)
        assert bench.run()["meter"] == "FAIL"
        assert cause in bench.found["meter"].text
        assert not sim.truth().obeying


@pytest.mark.parametrize("fault", ["meter_drops_export", "meter_drops_sign"])
def test_fails_such_a_meter_in_sun_too(clock, fault):
    with simulated("sunspec-124", clock, solar_w=2500) as sim:
        sim.inject(fault)
        assert "FAIL" in Bench(sim, clock).run().values()


@pytest.mark.parametrize(("load_w", "limits"), [(3000, {}), (0, {"allow_export": False})])
def test_says_so_where_no_safe_power_takes_the_meter_across_zero(clock, load_w, limits):
    with simulated(clock=clock) as sim:
        sim.home.set_plug("heater", load_w)
        bench = Bench(sim, clock, limits=limits, revert_s=2)
        assert bench.run()["meter"] == "warn"
        assert "No export" in bench.found["meter"].text
        assert max(map(abs, bench.powers_w)) <= 300
        assert sim.truth().export_wh < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_passes_a_late_meter_under_a_wavering_load_with_a_fridge(clock, seed):
    random = Random(seed)
    with simulated(clock=clock, delay_s=2, meter_delay_s=6, noise_w=10, self_consume=True) as sim:
        fridge_s = clock() + random.uniform(5, 40)

        def waver():
            sim.home.set_plug("others", abs(random.gauss(100, 30)) + 150 * (clock() > fridge_s))

        clock.advance(20)
        bench = Bench(sim, clock, revert_s=2)
        verdicts = bench.run(waver)
        assert [verdicts[key] for key in PROOFS] == ["ok"] * len(PROOFS)
        assert bench.found["delay"].figures["meter_s"] == pytest.approx(8, abs=1)


def own_profile(text):
    Path("mine.toml").write_text(text)
    return "mine.toml"


def test_fails_a_release_that_forgets_a_setting(clock):
    steps = '[{ set = "remote", to = 0 }, { set = "power", to = 0 }]'
    profile = own_profile(f'extends = "growatt"\ncontrol.release = {steps}')
    with simulated("growatt", clock) as sim:
        bench = Bench(sim, clock, profile)
        assert bench.run()["release"] == "FAIL"
        assert "authority was 0, and is 1" in bench.found["release"].text


def test_stops_a_battery_that_runs_far_beyond_its_command(clock):
    profile = own_profile('extends = "sungrow"\nregisters.power.scale = 0.1')
    with simulated("sungrow", clock) as sim:
        bench = Bench(sim, clock, profile)
        with pytest.raises(EmuError, match="told 300 W, it reported 3000 W"):
            bench.run()
        assert sim.truth().taken_wh < 3000 * 4 / 3600
        assert not sim.truth().obeying


def test_fails_a_profile_that_charges_when_told_to_discharge():
    profile = dict(wrong_profiles("sungrow"))["command when discharging: direction 170 for 187"]
    assert failure(findings("sungrow", profile)).startswith("discharge: Told to discharge")


@pytest.mark.parametrize("make", MAKES)
@pytest.mark.slow
def test_each_make_passes_and_fails_with_a_wrong_sign_or_scale(make):
    """benchmarks/wrong_profiles.py tries every one."""
    assert failure(findings(make)) == ""
    wrong = [each for each in wrong_profiles(make) if each[0].endswith(("sign", "times 10"))]
    for label, profile in (wrong[0], *wrong[-2:]):
        assert failure(findings(make, profile)), label


@pytest.mark.slow
def test_gives_its_findings_as_json(emu, broker):
    with simulated() as sim:
        sim.inject("wrong_sign")
        places = f"--inverter 127.0.0.1:{sim.port} --broker 127.0.0.1:{broker.port}"
        emu("init", *f"--yes --capacity-wh 5000 --power-w 3000 {places}".split())
        command = [sys.executable, "-m", "emu", "doctor", "emu.toml", "--test-step", "--json"]
        result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    document = json.loads(result.stdout)
    (sign,) = [each for each in document["findings"] if each["subject"] == "sign"]
    assert (result.returncode, document["version"], document["passed"]) == (1, 1, False)
    assert sign["verdict"] == "fail"
    assert sign["figures"] == {"asked_w": 300, "battery_w": -300, "meter_w": -300}
