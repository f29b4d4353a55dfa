import pytest

from emu.simulator.devices.device import Cell
from emu.simulator.faults import Fault
from tests.surplus.rig import CURTAIL, dictate, noon_site

OTHER = '[solar.limit]\nhost = "panels.invalid"\nrevert_s = 20\n'
# Each with the seconds after which its own timer has lifted a cap.
MAKES = {"sunspec": 15, "fronius": 15, "solis": 60, "sofar": None, "growatt": None, "other": 20}
SUN_W = 4000


def sunny_site(folder, make, **settings):
    settings |= {"solar_w": SUN_W, "ac_rating_w": 8000, "inverter": "ac_rating_w = 8000"}
    if make == "other":
        return noon_site(folder, "sunspec", CURTAIL + OTHER, ac_solar=True, **settings)
    meter = "unit = 200" if make == "fronius" else ""
    return noon_site(folder, make, CURTAIL, meter=meter, **settings)


def capped(site, battery_w=500):
    dictate(site, battery_w, cap_w=1600)
    truth = site.run(12)
    assert truth.solar_w == pytest.approx(1600, abs=100), site.state
    return truth


def records(folder):
    return sorted(path.name.split("-")[1] for path in folder.glob("state/taken-*"))


@pytest.mark.parametrize("make", MAKES)
def test_the_panels_keep_to_a_cap_with_no_wear_and_are_freed_by_a_stop(tmp_path, make):
    with sunny_site(tmp_path, make) as site:
        wear = capped(site).flash_writes
        later = site.watch(70)
        assert max(truth.solar_w for truth in later) < 1700
        assert later[-1].battery_w == pytest.approx(500, abs=100)
        assert later[-1].flash_writes == wear
        assert site.readings.can_curtail
        site.stop()
        assert site.sim.truth().solar_w == SUN_W
        assert records(tmp_path) == []


@pytest.mark.parametrize("make", MAKES)
def test_after_a_crash_the_timer_or_else_the_next_start_frees_the_panels(tmp_path, make):
    with sunny_site(tmp_path, make) as site:
        capped(site)
        site.clock.sleep((MAKES[make] or 30) + 1)
        assert (site.sim.truth().solar_w == SUN_W) == bool(MAKES[make])
        site.start()
        dictate(site, 500)
        assert site.run(8).solar_w == SUN_W
        assert records(tmp_path) == ["inverter"]


@pytest.mark.parametrize("stop", ["mode", "fault", "hang"])
@pytest.mark.parametrize("make", ["sofar", "solis", "other"])
def test_a_cap_is_lifted_whenever_emu_lets_go(tmp_path, make, stop):
    with sunny_site(tmp_path, make) as site:
        capped(site)
        if stop == "hang":
            for _ in range(6):
                site.clock.sleep(1)
                for worker in site.daemon._workers:
                    worker.catch_up()
        elif stop == "mode":
            site.set_mode("off")
            site.run(1)
        else:
            site.sim.inject(Fault.METER_NOT_IMPLEMENTED)
            site.run(12)
        assert site.sim.truth().solar_w == SUN_W


def test_a_limit_with_no_timer_needs_the_owners_consent(tmp_path, monkeypatch):
    monkeypatch.setattr("emu.testing.wiring._CONSENT", {})
    with sunny_site(tmp_path, "sofar") as site:
        dictate(site, 500, cap_w=1600)
        assert site.run(8).solar_w == SUN_W
        assert not site.readings.can_curtail
        assert "accept_no_fallback = true in [inverter]" in site.state.private_cause


def test_a_limit_that_the_owner_has_set_is_left_alone(tmp_path):
    with sunny_site(tmp_path, "growatt") as site:
        site.sim.home.inverter.put(Cell(1, 30154), 70)
        dictate(site, 500, cap_w=1600)
        site.run(8)
        assert "limited already" in site.state.private_cause
        site.stop()
        assert site.sim.home.inverter.get(Cell(1, 30154)) == 70


def test_a_hybrids_cap_rises_with_the_load_and_its_battery_rests(tmp_path):
    with sunny_site(tmp_path, "sofar", soc_pct=100, delay_s=1, meter_delay_s=1) as site:
        site.set_prices(0.2, -0.1)
        site.run(2)
        site.load_w = 450
        site.run(8)
        assert all(abs(truth.meter_w) < 50 for truth in site.watch(15))
        assert site.state.command_w == pytest.approx(0, abs=50)


@pytest.mark.parametrize("make", ["foxess", "sunspec-704"])
def test_a_make_that_cannot_be_capped_is_named(tmp_path, make):
    with sunny_site(tmp_path, make) as site:
        dictate(site, 500, cap_w=1600)
        assert site.run(5).solar_w > 3500
        assert not site.readings.can_curtail
        assert "solar limit: " in site.state.private_cause


@pytest.mark.parametrize("make", MAKES)
def test_a_full_home_stops_exporting_while_that_costs_money(tmp_path, make):
    with sunny_site(tmp_path, make, soc_pct=100, delay_s=1, meter_delay_s=1) as site:
        site.set_prices(0.2, -0.1)
        site.run(60)
        assert all(abs(truth.meter_w) < 150 for truth in site.watch(40))
        assert site.truth.curtailed_w > 3500


def test_a_cap_stays_though_the_meter_shows_it_before_the_solar_reading_does(tmp_path):
    keys = {"inverter": "poll_s = 3", "meter": "poll_s = 0.5", "solar_w": SUN_W, "soc_pct": 100}
    with noon_site(tmp_path, more=CURTAIL + "[tariff]\nexport_price = -0.1", **keys) as site:
        site.run(5)
        assert all(truth.meter_w > -150 for truth in site.watch(40))
