"""The everyday policy in the daemon: solar, prices, grid set points and the owner's limits."""

import itertools
import json
import signal
import sys
import time
from contextlib import closing, contextmanager
from datetime import UTC, datetime

import pytest

from emu.config import load_config
from emu.control.limits import Limits
from emu.devices.interfaces import OwnerLimits
from emu.policy.warm_start import habits_path, learn_habits, save_habits
from emu.simulator import flow
from emu.supervision.owner_limits import differences, leaves_room, tightened
from tests.homeassistant.stand_in import StandIn
from tests.support.broker import wait_until
from tests.support.daemon import Daemon, everyday_config, running_site
from tests.support.homes import changed, home
from tests.support.rig import Rig, shipped_strategy
from tests.support.sim import simulated


@contextmanager
def everyday_site(folder, device="sunspec", change=lambda text: text, **settings):
    battery = load_config("everyday").battery.build()
    with running_site(folder, simulated(device, battery=battery, **settings)) as site:
        text = everyday_config(site.broker.port, site.sim.port, site.state, device)
        site.config.write_text(change(text))
        yield site


def hourly(price):
    """A day of prices from the last hour on, as evcc gives them."""
    first_s = time.time() // 3600 * 3600 - 3600
    times = [datetime.fromtimestamp(first_s + 3600 * at, UTC).isoformat() for at in range(25)]
    return json.dumps(
        [{"start": a, "end": b, "value": price} for a, b in itertools.pairwise(times)]
    )


def test_prices_and_solar_come_from_a_topic_or_a_file_and_outlive_a_restart(tmp_path):
    feeds = """[tariff.import_price]\ntopic = "prices"\n[tariff.export_price]\nfile = "sell.json"
[solar]\nsource = { topic = "sun" }\n"""
    flat = "[tariff]\nimport_price = 0.30\nexport_price = 0.08\n"
    (tmp_path / "sell.json").write_text(hourly(0.05))
    sunny = {"solar_w": 1500, "ac_solar": True}
    with everyday_site(tmp_path, change=lambda text: text.replace(flat, feeds), **sunny) as site:
        daemon = site.start()
        state = site.wait_for(lambda state: "no price for now" in state["cause"])
        assert (state["status"], "solar: no reading" in state["cause"]) == ("protecting", True)
        wait_until(lambda: site.sim.truth().obeying and abs(site.sim.truth().meter_w) < 30)

        site.probe.publish("prices", hourly(250))  # per MWh
        site.wait_for(lambda state: "topic prices" in state["cause"])
        site.probe.publish("prices", hourly(0.25))
        site.probe.publish("sun", "1500")
        state = site.wait_for(lambda state: state["cause"].startswith("still learning"))
        assert (state["import_price"], state["export_price"]) == (0.25, 0.05)
        figures_w = (state["solar_w"], state["load_w"], state["house_w"])
        assert figures_w == pytest.approx((1500, 200, -1300), abs=5)

        wait_until(lambda: "INFO mode protect, working: still learning" in daemon.log)

        assert daemon.end(signal.SIGTERM) == 0
        site.start()
        assert site.wait_for("protecting")["import_price"] == 0.25
        assert {path.stat().st_mode & 0o777 for path in site.state.iterdir()} == {0o600}


def test_an_inverter_with_a_grid_set_point_holds_the_meter_while_emu_stands_still(tmp_path):
    with everyday_site(tmp_path, "sofar", solar_w=1000) as site:
        daemon = site.start()
        site.wait_for(lambda state: state["status"] == "protecting" and state["solar_w"] == 1000)
        wait_until(lambda: site.sim.truth().obeying)
        time.sleep(1.5)  # the profile's pace between the take and the first command
        daemon.process.send_signal(signal.SIGSTOP)
        site.sim.home.set_load(2500)
        wait_until(lambda: abs(site.sim.truth().battery_w + 1500) < 100)
        assert (site.sim.truth().obeying, site.sim.truth().curtailed_w) == (True, 0)


def test_the_reserve_that_the_owner_set_in_the_inverter_holds(tmp_path):
    with everyday_site(tmp_path, "victron-ess", owner=flow.InverterLimits(reserve_pct=60)) as site:
        daemon = site.start()
        state = site.wait_for("protecting")
        assert (state["limit"], state["command_w"]) == ("reserve", 0)
        assert "reserve_pct = 60" in daemon.log


def test_a_reload_takes_up_trained_habits_and_publishes_a_plan(tmp_path):
    with everyday_site(tmp_path) as site:
        daemon = site.start()
        assert site.wait_for("protecting")["plan_soc_pct"] is None
        config = load_config(site.config)
        save_habits(learn_habits(config, home([], length_s=4 * 86400)), habits_path(config))
        daemon.process.send_signal(signal.SIGHUP)
        state = site.wait_for(lambda state: state["plan_soc_pct"])
        assert (state["cause"], len(state["plan_soc_pct"])) == ("", 24)


def test_a_first_start_learns_from_home_assistants_history(tmp_path):
    hours_s = [3600 * (time.time() // 3600 - back) for back in range(120, 0, -1)]
    rows = [{"start": 1000 * hour_s, "sum": 0.4 * count} for count, hour_s in enumerate(hours_s)]
    grid = {"type": "grid", "stat_energy_from": "sensor.bought"}
    with StandIn(tmp_path) as server, everyday_site(tmp_path) as site:
        server.results["energy/get_prefs"] = {"energy_sources": [grid]}
        server.results["recorder/statistics_during_period"] = {"sensor.bought": rows}
        with site.config.open("a") as file:
            file.write(f'[home_assistant]\nurl = "{server.url}"\n')
            file.write(f'token_file = "{server.token_file}"\n')
        daemon = site.start()
        site.wait_for(lambda state: state["status"] == "protecting" and not state["cause"])
        assert daemon.end(signal.SIGTERM) == 0
    memory = json.loads((site.state / "state.json").read_text())["content"]["memory"]
    assert memory["habits.load"]["mean_w"] == pytest.approx([400] * 48, abs=1)


def test_the_tighter_of_each_two_limits_holds():
    limits = Limits.of(changed("everyday", limits={"reserve_pct": 20, "max_import_w": 4000}))
    tighter = tightened(limits, OwnerLimits(10, 90, 9000, 0, 6000, 600), metered=True)
    expected = ["ceiling_pct = 90", "max_discharge_w = 0", "max_export_w = 600"]
    assert differences(limits, tighter) == expected
    assert tightened(limits, OwnerLimits(), metered=True) == limits
    assert not leaves_room(tightened(limits, OwnerLimits(reserve_pct=100), metered=True))


def everyday_rig(limits=None, **options):
    config = changed("everyday", limits=limits or {})
    return Rig(config, shipped_strategy(config), **options)


def test_a_meter_held_by_the_inverter_raises_no_alarm_however_the_load_jumps():
    rig = everyday_rig(takes_grid=True)
    for rig.other_w in (200, 3000, -2000, 900, 4500, 0):
        assert {each.state.status for each in rig.run(60)} == {"protecting"}
        assert (rig.meter_w, rig.held_grid.grid_w) == (0, 0)


@pytest.mark.parametrize("sunny_s", [60, 300])
@pytest.mark.parametrize("gap_s", [2, 3, 4, 5])
def test_an_inverter_that_held_the_meter_has_time_to_come_to_the_batterys_set_point(sunny_s, gap_s):
    rig = everyday_rig({"allow_export": False}, takes_grid=True, delay_s=3, ramp_w_per_s=2000)
    rig.other_w = -2500
    verdicts = rig.run(sunny_s)
    rig.other_w = 100
    verdicts += rig.run(gap_s)
    rig.kettle_w = 1800
    verdicts += rig.run(2)
    rig.plant.delay_s = 8
    verdicts += rig.run(60)
    assert {each.state.status for each in verdicts} == {"protecting"}


def test_an_inverter_that_ignores_its_grid_set_point_is_found_out():
    rig = everyday_rig(takes_grid=True)
    rig.other_w, rig.faults = 1500, {"ignoring"}
    assert rig.until(lambda: rig.status == "not_following") <= 19


@pytest.mark.parametrize(("other_w", "limit"), [(4000, "reserve"), (-4000, "full")])
def test_a_grid_set_point_is_withdrawn_before_the_charge_crosses_a_limit(other_w, limit):
    rig = everyday_rig({"reserve_pct": 47, "ceiling_pct": 53}, takes_grid=True, delay_s=2)
    rig.other_w = other_w
    assert rig.run(10)[-1].grid
    verdict = rig.run(900)[-1]
    assert (verdict.grid, verdict.state.limit) == (None, limit)
    assert 2.7 < abs(rig.plant.soc_pct - 50) < 3.05


def test_habits_learnt_while_observing_are_saved_and_used_for_protecting():
    rig = everyday_rig(mode="observe")
    rig.other_w = 400
    rig.run(2.2 * 86400, step_s=300)
    assert rig.supervisor.remember()["habits.load"]["mean_w"] == [400] * 48
    rig.supervisor.set_mode("protect")
    assert "learning" not in rig.step().state.cause
    rig.restart(rig.remember())
    assert not rig.supervisor.in_use.strategy.learning


def test_a_frozen_meter_cannot_lead_a_grid_set_point_into_the_reserve():
    rig = everyday_rig({"reserve_pct": 49}, takes_grid=True, delay_s=2)
    rig.other_w, rig.faults = 2600, {"zero meter"}
    rig.run(900)
    assert rig.plant.soc_pct > 48.9


@pytest.mark.parametrize("takes_grid", [False, True])
@pytest.mark.parametrize("fault", ["zero meter", "frozen meter"])
@pytest.mark.parametrize(("other_w", "lag_s"), [(0, 1), (2000, 2), (-2000, 5)])
def test_a_frozen_meter_is_found_out_and_the_battery_handed_back(takes_grid, fault, other_w, lag_s):
    rig = everyday_rig(takes_grid=takes_grid, delay_s=lag_s, noise_w=3)
    rig.other_w = other_w
    rig.run(60)
    rig.faults.add(fault)
    rig.other_w = 300
    assert rig.until(lambda: rig.status == "no_input") <= 40 + lag_s
    assert rig.verdict.state.cause.startswith("meter: its reading is frozen")
    assert {each.command_w for each in rig.run(900)[6:]} == {None}
    rig.faults.clear()
    assert rig.until(lambda: rig.status == "protecting") <= 25 + 2 * lag_s  # after a trial


def test_a_meter_that_is_frozen_from_the_start_is_found_out_with_the_battery_idle():
    rig = everyday_rig(delay_s=2)
    rig.other_w, rig.faults = 2000, {"zero meter"}
    verdicts = rig.run(60)
    assert {each.command_w for each in verdicts} == {0, -200, None}
    assert "is frozen" in verdicts[-1].state.cause


def test_a_meter_frozen_off_its_target_is_answered_once_and_not_again_and_again():
    rig = everyday_rig(delay_s=1, noise_w=3)
    rig.run(60)
    rig.other_w = 600
    rig.step()
    rig.faults.add("frozen meter")
    commands_w = [each.command_w or 0 for each in rig.run(120)]
    assert min(commands_w[3:]) > -650  # the first three repay the lag
    assert rig.status == "no_input"


@pytest.mark.parametrize("takes_grid", [False, True])
@pytest.mark.parametrize(("noise_w", "most_wh"), [(0, 4), (3, 0)])
def test_a_steady_meter_that_works_costs_little_and_raises_no_alarm(takes_grid, noise_w, most_wh):
    rig = everyday_rig(takes_grid=takes_grid, delay_s=2, noise_w=noise_w)
    rig.other_w, off_target_wh = 400, 0
    rig.run(60)
    for _ in range(3600):
        state = rig.step().state
        assert (state.status, "frozen" in state.cause) == ("protecting", False)
        off_target_wh += abs(rig.meter_w) / 3600 * (abs(rig.meter_w) > 50)
    assert off_target_wh <= most_wh


@pytest.mark.parametrize("takes_grid", [False, True])
@pytest.mark.slow
def test_noise_reaches_both_registers_and_raises_no_alarm(takes_grid):
    config = changed("everyday", policy={"register_noise_wh_per_day": 480})
    rig = Rig(config, shipped_strategy(config), takes_grid=takes_grid, delay_s=2, noise_w=3)
    rig.other_w, imported_wh, exported_wh = 200, 0, 0
    rig.run(60)
    for _ in range(6 * 3600):
        assert rig.step().state.status == "protecting"
        imported_wh += max(rig.meter_w, 0) / 3600
        exported_wh += max(-rig.meter_w, 0) / 3600
    assert imported_wh == pytest.approx(120, rel=0.5)  # 24 random draws
    assert exported_wh == pytest.approx(imported_wh, rel=0.1)


def test_a_still_meter_is_doubted_where_the_limits_let_nothing_move():
    rig = everyday_rig({"ceiling_pct": 50, "allow_export": False}, noise_w=3)
    rig.run(60)
    rig.faults.add("zero meter")
    assert rig.until(lambda: "may be frozen" in rig.verdict.state.cause) <= 15
    assert {each.command_w for each in rig.run(60)} == {0}


def test_a_meter_that_never_changes_is_doubted_while_observing():
    rig = everyday_rig(mode="observe")
    rig.faults.add("zero meter")
    assert rig.until(lambda: "may be frozen" in rig.verdict.state.cause) == pytest.approx(
        600, abs=2
    )


FAILING_SOLVER = """
import pathlib, runpy, sys
from emu.policy.everyday import table
flag, solve = pathlib.Path(sys.argv.pop(1)), table.solve
table.solve = lambda problem: 1 / 0 if flag.exists() else solve(problem)
runpy.run_module("emu", run_name="__main__")
"""


def test_bad_prices_and_a_failed_solve_leave_a_plan_running_and_no_price_in_the_log(tmp_path):
    with everyday_site(tmp_path) as site:
        wiring = (site.broker.port, site.sim.port, site.state, "sunspec", "prices")
        site.config.write_text(everyday_config(*wiring))
        config, flag = load_config(site.config), tmp_path / "fail"
        save_habits(learn_habits(config, home([], length_s=4 * 86400)), habits_path(config))
        command = [sys.executable, "-c", FAILING_SOLVER, flag, "run", site.config]
        with closing(Daemon(command, tmp_path / "log", site.environment)) as daemon:
            site.wait_for(lambda state: state["plan_soc_pct"] and "no price" in state["cause"])
            site.probe.publish("prices/export", hourly(27.25))  # in pence
            state = site.wait_for(lambda state: "too high for a kWh" in state["cause"])
            assert state["export_price"] == 0.08
            flag.touch()
            for mode in ("observe", "protect"):  # plans now, and not at the next slot
                site.choose(mode)
            state = site.wait_for(lambda state: "plan could not be made" in state["cause"])
            assert (state["status"], len(state["plan_soc_pct"])) == ("protecting", 24)
            assert daemon.end(signal.SIGTERM) == 0
            assert "too high for a kWh" in daemon.log
            assert "27.25" not in daemon.log + "".join(daemon.notices())

        habits_path(config).write_text("damaged")  # so they can come only from the state
        site.start()
        assert "learning" not in site.wait_for(lambda state: state["plan_soc_pct"])["cause"]


def test_commands_follow_a_falling_load_while_the_inverter_sleeps_through_them():
    rig = everyday_rig({"allow_export": False})
    rig.other_w, rig.faults = 1500, {"ignoring"}
    rig.until(lambda: rig.status == "not_following")
    rig.until(lambda: rig.held_w is not None)  # a second try, which waits for it to wake
    for rig.other_w in range(1500, 2500, 200):
        rig.run(5)
    assert rig.held_w == -400  # a trial's step, and no more
    rig.other_w = -300
    assert rig.run(15)[-1].command_w >= 0


def test_the_mode_and_habits_stay_when_the_config_spells_out_the_usual_unit(tmp_path):
    with everyday_site(tmp_path) as site:
        del site.environment["STATE_DIRECTORY"]
        site.environment["XDG_STATE_HOME"] = str(tmp_path)
        site.config.write_text(text := site.config.read_text().replace("state_dir", "# state_dir"))
        config = load_config(site.config)
        save_habits(learn_habits(config, home([], length_s=4 * 86400)), habits_path(config))
        daemon = site.start()
        site.choose("off")
        assert daemon.end(signal.SIGTERM) == 0
        site.config.unlink()
        site.config = tmp_path / "renamed.toml"
        site.config.write_text(text.replace("[inverter]", "[inverter]\nunit = 1"))
        site.start()
        assert site.wait_for(lambda state: state["status"] != "stopped")["mode"] == "off"
        site.choose("protect")
        site.wait_for(lambda state: state["plan_soc_pct"])
