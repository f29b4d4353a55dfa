"""The owner's overrides: in the whole daemon, over a night of prices, and as they are typed."""

from random import Random
from types import SimpleNamespace

import numpy as np
import pytest

from emu.config import load_config
from emu.control.controller import Controller
from emu.control.limits import Limits
from emu.control.messages import Snapshot
from emu.daemon.overrides import Overrides, read_override
from emu.errors import EmuError
from emu.reading import Reading
from emu.simulator.plant import Plant
from emu.supervision.messages import Readings
from emu.tariff import ReplayForecast
from tests.everyday.households import configured, household, lively_load_w, trained
from tests.support.daemon import everyday_config, running_site
from tests.support.homes import MIDNIGHT
from tests.support.stepped import stepped_site

NIGHTS = {
    "import_price": {"default": 0.28, "periods": [{"hours": "01:00-05:00", "price": 0.08}]},
    "export_price": 0.05,
}


def give(site, kind, **fields):
    return site.daemon.commands.give("override", {"kind": kind, **fields}, site.clock.wall_s())


@pytest.fixture
def site(tmp_path):
    with stepped_site(tmp_path, "sunspec") as site:
        site.load_w = 600
        site.run(20)
        yield site


@pytest.mark.parametrize("device", ["sunspec", "victron-ess"])
def test_each_kind_drives_the_battery_and_ends_by_itself(tmp_path, device):
    with stepped_site(tmp_path, device) as site:
        site.load_w = 600
        site.run(20)
        for kind, fields, battery_w in [
            ("charge", {"power_w": 2000}, 2000),
            ("hold", {}, 0),
            ("export", {"power_w": "1500 W"}, -1500),
            ("reserve", {"target_pct": 90, "power_w": 1000}, 1000),
        ]:
            assert give(site, kind, to="2 min", **fields).taken
            site.run(20)
            powers_w = [truth.battery_w for truth in site.watch(95)]
            assert np.median(powers_w) == pytest.approx(battery_w, abs=60)
            assert (site.state.override, site.state.plan) == (kind, "following an override")
            assert site.run(30).meter_w == pytest.approx(0, abs=150)
            assert site.state.override is site.state.overrides is None
        assert site.statuses(MIDNIGHT + 20) == ["protecting"]


def test_an_override_survives_a_crash_and_clear_ends_it(site):
    give(site, "charge", power_w=2000, to="1h")
    site.run(5)
    site.start()
    assert site.run(70).battery_w == pytest.approx(2000, abs=60)
    assert give(site, "clear").taken
    assert site.run(20).battery_w < -400
    site.start()
    assert site.run(30).battery_w < -400


def test_a_refused_override_leaves_the_one_that_stands(site):
    give(site, "hold")
    assert not give(site, "hold", to="whenever").taken
    assert site.run(20).battery_w == pytest.approx(0, abs=30)


def night(orders, *, learnt=True, soc_pct=30, hours=16, solar_w=0, **sections):
    """From 17:00 on, by the minute. Gives the hour of the day, battery power and charge."""
    config = configured(tariff=NIGHTS, **sections)
    history = household(lively_load_w(3))
    forecast = ReplayForecast(config, history)
    past = household(lively_load_w(14, seed=9)) if learnt else None
    controller = Controller(config, trained(config, history, past, forecast=forecast))
    supervisor = SimpleNamespace(
        mode="protect",
        state=None,
        limits=Limits.of(config),
        controller=controller,
        in_use=controller,
    )
    overrides, start_s = Overrides(lambda: config, supervisor, forecast), MIDNIGHT + 17 * 3600
    plant = Plant(config.battery.build(), soc_pct, now_s=start_s, random=Random(1))
    rows = []
    for now_s in np.arange(start_s, start_s + hours * 3600, 60).tolist():
        plant.advance(now_s)
        for fields in orders if now_s == start_s + 60 else ():
            overrides.take(fields, now_s)
        house_w = float(history.house_w[int(now_s - MIDNIGHT) // 1800]) - solar_w
        order = overrides.order(Readings(now_s, now_s, (), Reading(plant.power_w), plant.soc_pct))
        seen = Snapshot(now_s, now_s, (), plant.power_w, house_w, plant.soc_pct, order=order)
        plant.command(controller.step(seen).battery_w)
        rows.append(((now_s - MIDNIGHT) / 3600, plant.power_w, plant.soc_pct, house_w))
    hour, power_w, soc_pct, house_w = np.array(rows).T
    return SimpleNamespace(hour=hour, power_w=power_w, soc_pct=soc_pct, house_w=house_w)


def at(run, hour):
    return run.soc_pct[np.searchsorted(run.hour, hour)]


@pytest.mark.parametrize("learnt", [True, False], ids=["planning", "learning"])
@pytest.mark.parametrize("target_pct", [80, 100])
def test_a_charge_by_the_morning_is_bought_in_the_cheap_hours(learnt, target_pct):
    run = night([{"kind": "charge", "target_pct": target_pct, "to": "07:00"}], learnt=learnt)
    assert at(run, 31) >= target_pct - 1
    assert at(run, 25) < 15
    assert at(run, 29) >= target_pct - 3
    assert at(run, 24) < 15  # the dear evening was still covered
    assert at(run, 32.9) < at(run, 31) - 5


@pytest.mark.parametrize("learnt", [True, False], ids=["planning", "learning"])
def test_a_reserve_for_tomorrow_is_ready_in_time_and_kept(learnt):
    storm = {"kind": "reserve", "target_pct": 100, "from": "06:00", "to": "08:00"}
    run = night([storm], learnt=learnt)
    assert run.soc_pct[(run.hour >= 30) & (run.hour < 32)].min() >= 99
    assert run.power_w[run.hour < 25].clip(0).sum() / 60 < 300
    assert at(run, 32.9) < 97


def test_a_saving_session_starts_full_and_keeps_the_reserve():
    run = night(
        [
            {"kind": "charge", "target_pct": 90, "to": "19:00"},
            {"kind": "export", "from": "19:00", "to": "21:00"},
            {"kind": "reserve", "target_pct": 25},
        ],
        hours=7,
    )
    assert at(run, 19) >= 89
    assert run.power_w[(run.hour > 19) & (run.hour < 20)] == pytest.approx(-5000)
    assert run.soc_pct[run.hour > 19].min() == pytest.approx(25, abs=1)


@pytest.mark.parametrize("learnt", [True, False], ids=["planning", "learning"])
def test_a_charge_by_the_morning_does_not_cancel_the_evenings_export(learnt):
    export = {"kind": "export", "power_w": 2000, "from": "18:00", "to": "19:00"}
    run = night(
        [export, {"kind": "charge", "target_pct": 80, "to": "07:00"}], learnt=learnt, soc_pct=70
    )
    assert run.power_w[(run.hour > 18) & (run.hour < 19)] == pytest.approx(-2000)
    assert at(run, 31) >= 79


def test_an_override_says_when_the_mode_keeps_it_from_acting(site):
    site.set_mode("observe")
    site.run(2)
    assert "no effect" in give(site, "charge").message
    assert not site.run(20).obeying


def test_with_no_end_named_a_charge_ends_at_its_target():
    run = night([{"kind": "charge", "target_pct": 60}], hours=2)
    assert run.soc_pct.max() == pytest.approx(60, abs=2)
    assert at(run, 18.9) < 55


def test_a_hold_stores_spare_solar_power_and_gives_nothing():
    run = night([{"kind": "hold", "to": "3h"}], hours=3, solar_w=900)
    assert run.power_w[1:] == pytest.approx((-run.house_w[1:]).clip(0))
    assert run.power_w.max() > 0


def test_overrides_yield_to_the_limits():
    limits = {"reserve_pct": 20, "ceiling_pct": 90, "max_import_w": 4000, "max_export_w": 3000}
    charge = {"kind": "charge", "target_pct": 100, "power_w": 9000, "to": "21:00"}
    export = {"kind": "export", "target_pct": 0, "from": "21:00", "to": "4h"}
    run = night([charge, export], hours=8, limits=limits)
    meter_w = run.house_w + run.power_w
    assert (meter_w.min(), meter_w.max()) == pytest.approx((-3000, 4000))
    assert 89 < run.soc_pct.max() <= 90
    assert 20 <= run.soc_pct.min() < 21


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"kind": "boost"}, "is no override"),
        ({"kind": "charge", "target_pct": 150}, "not from 1 to 100"),
        ({"kind": "charge", "target_pct": 0.8}, "Write 80"),
        ({"kind": "charge", "power_w": 3}, "give watts"),
        ({"kind": "charge", "until": "2h"}, "until: has no meaning"),
        ({"kind": "hold", "power_w": 500}, "power_w: has no meaning"),
        ({"kind": "reserve"}, "needs the state of charge"),
        ({"kind": "hold", "to": "60d"}, "within 31 days"),
        ({"kind": "export"}, "may not export"),
    ],
)
def test_a_bad_override_is_refused_with_its_cause(fields, cause):
    config = configured(limits={"allow_export": False})
    with pytest.raises(EmuError, match=cause):
        read_override(fields, config, Limits.of(config), MIDNIGHT)


def test_a_policy_that_hides_appliances_refuses_by_its_name():
    config = load_config("morning")
    with pytest.raises(EmuError, match="this is decoy"):
        read_override({"kind": "hold"}, config, Limits.of(config), MIDNIGHT)


@pytest.mark.slow
def test_the_command_reaches_a_running_daemon_and_its_status_shows_it(tmp_path):
    with running_site(tmp_path) as site:
        site.config.write_text(everyday_config(site.broker.port, site.sim.port, site.state))
        site.start()
        done = site.emu("override", site.config, "charge", "--power-w", "1500", "--to", "2h")
        assert done.stdout.startswith("Override: charge to 100 % at 1500 W until to"), done.stderr
        site.wait_for(lambda state: state["override"] == "charge" and state["battery_w"] > 1400)
        refused = site.emu("override", site.config, "charge", "--target-pct", "150")
        assert (refused.returncode, "Nothing has changed" in refused.stderr) == (2, True)
        assert "at 1500 W until" in site.emu("status", site.config).stdout
        site.probe.publish("emu/override/set", "clear")
        site.wait_for(lambda state: state["override"] is None)
