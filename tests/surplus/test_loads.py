"""The rules for any dump load, on a my-PV heater."""

import logging
from itertools import groupby, pairwise

import pytest

from emu.config.away import DumpLoadConfig
from tests.surplus.rig import dictate, noon_site

HEATER = """[[dump_loads]]
name = "boiler"
power_w = 2000
preset = "my-pv"
host = "127.0.0.1"
min_on_s = 20
min_off_s = 30
"""


def heated_site(folder, more=""):
    return noon_site(folder, more=HEATER + more)


def spells_s(truths):
    """How long the heater was on or off, each time."""
    starts = [next(spell) for _, spell in groupby(truths, lambda truth: truth.dump_load_w > 0)]
    return [after.time_s - start.time_s for start, after in pairwise(starts)]


def test_it_draws_what_is_asked_for_longer_than_its_timer_and_the_meter_sees_it(tmp_path):
    with heated_site(tmp_path) as site:
        dictate(site, loads_w=(1200,))
        site.run(5)
        assert {truth.dump_load_w for truth in site.watch(70)} == {1200}
        assert site.readings.meter.watts == pytest.approx(1500, abs=60)
        assert site.readings.dump_loads == ((1200, 2000, False),)
        site.stop()
        assert site.sim.truth().dump_load_w == 0


def test_it_keeps_its_least_times_but_not_against_a_stop(tmp_path):
    with heated_site(tmp_path) as site:
        for _ in range(20):
            for power_w in (2000, 0):
                dictate(site, loads_w=(power_w,))
                site.run(1.5)
        on_s, off_s = spells_s(site.truths)[:2]
        assert 20 <= on_s < 24
        assert 30 <= off_s < 34
        dictate(site, loads_w=(2000,))
        assert site.run(25).dump_load_w == 2000
        site.set_mode("off")
        assert site.run(0.1).dump_load_w == 0


def test_the_daily_cap_survives_a_restart_and_ends_at_midnight(tmp_path):
    with heated_site(tmp_path, "max_wh_per_day = 20") as site:
        dictate(site, loads_w=(2000,))
        site.run(50)
        assert 33 <= spells_s(site.truths)[0] <= 36  # 20 Wh at 2 kW
        site.stop()
        site.start()
        dictate(site, loads_w=(2000,))
        assert not any(truth.dump_load_w for truth in site.watch(40))
        assert "boiler: has had its max_wh_per_day" in site.state.private_cause
        site.clock.sleep(24 * 3600)
        assert site.run(5).dump_load_w == 2000


@pytest.mark.parametrize("released", [False, True])
def test_crashes_gain_it_no_energy(tmp_path, released):
    with heated_site(tmp_path, "max_wh_per_day = 400") as site:
        dictate(site, loads_w=(2000,))
        assert site.run(5 + 35 * released).dump_load_w == 2000
        site.kill()
        if released:  # as systemd does before it starts emu again
            next(tmp_path.rglob("taken-load-*.json")).unlink()
            site.sim.heaters["my-pv"].expire()
        site.start()
        dictate(site, loads_w=(2000,))
        assert not any(truth.dump_load_w for truth in site.watch(40))


@pytest.mark.parametrize(("element_w", "words"), [(0, "too little"), (3000, "too much")])
def test_one_that_draws_amiss_is_dropped_and_named_but_not_logged(
    tmp_path, caplog, element_w, words
):
    caplog.set_level(logging.DEBUG)
    with heated_site(tmp_path) as site:
        heater = site.sim.heaters["my-pv"]
        heater.element_w = element_w
        dictate(site, loads_w=(2000,))
        site.run(80)
        assert not heater.on
        assert site.readings.dump_loads[0].most_w == 0
        assert f"boiler: draws {words}" in site.state.private_cause
        assert "boiler" not in caplog.text + site.state.cause
        heater.element_w = 2000
        site.clock.sleep(1800)
        assert site.run(10).dump_load_w == 2000


def test_one_with_no_timer_is_never_switched_on(tmp_path):
    with heated_site(tmp_path) as site:
        site.sim.heaters["my-pv"].timer_s = 0
        dictate(site, loads_w=(2000,))
        assert not any(truth.dump_load_w for truth in site.watch(10))
        assert "boiler: shows no power timeout" in site.state.private_cause


def test_the_owners_own_use_is_left_alone(tmp_path):
    with heated_site(tmp_path) as site:
        site.sim.home.operate(lambda now_s: site.sim.heaters["my-pv"].switch(True, now_s, 0))
        dictate(site)
        site.run(10)
        assert site.readings.dump_loads[0].draws_w == 0
        site.stop()
        assert site.sim.truth().dump_load_w == 2000


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"preset": "tasmota"}, "Set device"),
        ({"preset": "my-pv", "host": "heater", "device": "x"}, "has device"),
        ({"device": "x"}, "Set preset"),
        ({"entity": "switch.boiler"}, "power_entity"),
        ({"entity": "light.boiler", "power_entity": "sensor.boiler"}, "a switch or a number"),
    ],
)
def test_keys_that_name_no_one_device_are_refused(keys, words):
    with pytest.raises(ValueError, match=words):
        DumpLoadConfig(name="boiler", power_w=2000, **keys)
