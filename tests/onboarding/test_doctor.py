import json
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from emu.config import load_config
from emu.config.mqtt import SourceConfig
from emu.daemon.handover.lock import InverterLock
from emu.mqtt.presets import resolve
from emu.onboarding.answers import Answers
from emu.onboarding.checks import setup
from emu.onboarding.checks.readings import Heard, judge_peak, judge_source
from emu.onboarding.doctor import Doctor
from emu.onboarding.draft import draft
from emu.onboarding.init import from_flags
from emu.onboarding.questions import parsed_flags
from emu.policy.table_file import save_table, table_for
from emu.reading import Reading
from emu.simulator.devices.catalogue import DEVICES, METERS
from emu.simulator.flow import InverterLimits
from tests.support.broker import Probe, free_port, wait_until
from tests.support.sim import ACCEPTED, simulated


def write_config(broker_port, inverter_port, policy="decoy", more="", **answers):
    places = {"broker": f"127.0.0.1:{broker_port}", "inverter": f"127.0.0.1:{inverter_port}"}
    Path("emu.toml").write_text(
        draft(Answers(policy, **places, **answers), Path("emu.toml")) + more
    )


def examined(listen_s=0.5):
    """Each finding on a line of its own."""
    with closing(Doctor(load_config("emu.toml"), listen_s)) as doctor:
        return "\n".join(" ".join(finding[:3]) for finding in doctor.examine())


def test_reports_every_failure_and_not_only_the_first(emu):
    with socket.socket() as deaf:  # held, or another test's server might be given its port
        deaf.bind(("127.0.0.1", 0))
        write_config(port := deaf.getsockname()[1], port)
        output = emu("doctor", "emu.toml", "--test-step", code=1)
    for subject in ("table", "broker", "inverter", "meter"):
        assert f"FAIL {subject}" in output
    assert "emu train" in output


def test_names_a_wrong_payload_and_too_high_a_rating_and_writes_nothing(emu, broker):
    with simulated() as sim, Probe(broker.port) as plug:
        write_config(broker.port, sim.port, power_w=5000)
        plug.publish("home/kettle/power", '{"power": 3}', retain=True)
        output = emu("doctor", "emu.toml", "--listen", 1, code=1)
        assert "FAIL kettle the payload is a JSON object: set the source's path" in output
        assert "rated 3000 W, below the 5000 W" in output
        assert "importing 200 W" in output
        assert sim.truth().writes == 0


@pytest.mark.parametrize(
    ("watts", "pace_s", "verdict"),
    [(3, 1, "ok"), (3, 10, "warn"), (3, None, "warn"), (None, None, "FAIL")],
)
def test_gives_a_slow_plug_the_setting_that_speeds_it_up(watts, pace_s, verdict):
    source = resolve(SourceConfig(preset="tasmota", device="k"))
    finding = judge_source(Heard("kettle", source, Reading(watts), pace_s))
    assert finding.verdict == verdict
    assert ("PowerDelta" in finding.text) == (verdict == "warn")


def test_a_signal_in_mid_step_still_releases(start, broker):
    with simulated() as sim:
        write_config(broker.port, sim.port, meter=False)
        doctor = start("doctor", "emu.toml", "--listen", 0, "--test-step")
        wait_until(lambda: sim.truth().battery_w > 0)
        doctor.terminate()
        output = doctor.communicate(timeout=60)[0]
        assert "Interrupted" in output
        assert (sim.truth().obeying, sim.truth().reverts) == (False, 0)


def test_shows_prices_sun_and_the_owners_limits_and_shares_none_of_it(emu, broker):
    owner, now_s = InverterLimits(reserve_pct=23), time.time()
    prices = [[now_s - 3600, now_s + 7200, 0.21], [now_s + 7200, now_s + 86400, 0.34]]
    with simulated("sungrow", solar_w=2750, owner=owner) as sim, Probe(broker.port) as sender:
        forecast = '[solar.forecast]\nfile = "sun.json"\n'
        write_config(
            *(broker.port, sim.port, "everyday", forecast),
            profile="sungrow",
            **ACCEPTED,
            price_topic="buy",
            export_price=0.07,
        )
        Path("sun.json").write_text(
            json.dumps({"timeseries": [[now_s - 3600, 500], [now_s + 1e5, 500]]})
        )
        sender.publish("buy", json.dumps(prices), retain=True)
        output = emu("doctor", "emu.toml", "--share", "result.txt")
        assert sim.truth().writes == 0
    for text in (
        "ok import 0.21 a kWh now, and 0.21 to 0.34 ahead",
        "ok export 0.07 a kWh",
        "ok forecast 12.0 kWh in the next 24 hours",
        "ok solar 2750 W",
        "a reserve of 23 %",
        "If emu crashes",
        "Ready. Next: emu run emu.toml --dry-run",
    ):
        assert text in output
    shared = Path("result.txt").read_text()
    assert "profile = sungrow" in shared
    assert "reserve_pct" in shared
    for private in ("127.0.0.1", str(sim.port), "2750", "23 %", "0.21", "emu.toml", "serial"):
        assert private not in shared


def test_fails_prices_that_are_missing_or_in_cents(broker):
    with simulated() as sim, Probe(broker.port) as sender:
        write_config(broker.port, sim.port, "everyday", price_topic="buy")
        assert "FAIL import Nothing for now has come from buy. Have the sender retain" in examined(
            0
        )
        sender.publish("buy", json.dumps([[time.time() - 900, time.time() + 9e4, 28]]), retain=True)
        assert "FAIL import tariff.import_price, topic buy: its prices are too high" in examined(9)


def test_fails_a_meter_of_the_wrong_sign_with_no_test_step(broker):
    with simulated(solar_w=0, self_consume=False) as sim:
        write_config(broker.port, sim.port, "everyday", "flip_reading = true\n")
        assert "FAIL meter By its reading the house makes 200 W" in examined()
        write_config(broker.port, sim.port, "everyday")
        assert "FAIL" not in examined()


@pytest.mark.parametrize(("solar_w", "more"), [(3000, ""), (None, "flip_reading = true\n")])
def test_unread_panels_or_a_reversed_meter_are_left_to_the_test_step(emu, broker, solar_w, more):
    with simulated("sma", solar_w=solar_w) as sim:
        write_config(broker.port, sim.port, "everyday", more, profile="sma", **ACCEPTED)
        output = emu("doctor", "emu.toml", "--listen", 0.5)
    assert ("FAIL" in output, "Ready" in output) == (False, False)
    assert "To find out: emu doctor emu.toml --test-step" in output


def test_fails_a_state_folder_that_run_would_refuse(broker):
    Path("taken").touch()
    write_config(broker.port, free_port(), "everyday", '[daemon]\nstate_dir = "taken/state"\n')
    assert "FAIL state taken/state: cannot hold the state" in examined()


def test_beside_a_running_emu_it_points_to_the_status(emu, broker):
    with simulated() as sim:
        write_config(broker.port, sim.port, "everyday")
        with InverterLock(load_config("emu.toml").inverter):
            output = emu("doctor", "emu.toml")
    assert output.endswith("emu status emu.toml")
    assert "--dry-run" not in output


def test_says_what_a_crash_would_leave_and_fails_without_consent(broker):
    with simulated("marstek") as sim:
        write_config(broker.port, sim.port, profile="marstek")
        output = examined(0)
        assert "FAIL consent" in output
        assert "accept_no_fallback = true and accept_flash_wear = true" in output
        write_config(broker.port, sim.port, profile="marstek", **ACCEPTED)
        output = examined(0)
        assert "warn fallback If emu crashes" in output
        assert "consent" not in output


def test_listens_on_for_a_plug_that_is_not_yet_switched_on(broker):
    with Probe(broker.port) as plug, simulated() as sim:
        write_config(broker.port, sim.port)
        with closing(Doctor(load_config("emu.toml"), 30)) as doctor:
            findings = doctor.examine()
            next(each for each in findings if "Listening" in each.text)
            for watts in (0, 0, 0, 0, 0):
                plug.publish("home/kettle/power", str(watts))
            threading.Timer(0.5, plug.publish, ("home/kettle/power", "1850")).start()
            assert next(findings).text.startswith("1850 W")


@pytest.mark.parametrize(
    ("peak_w", "cure"), [(1.85, "scale = 1000"), (300, "lower on_w"), (0, "another plug")]
)
def test_warns_of_a_plug_that_never_reaches_on_w(peak_w, cure):
    heard = Heard("kettle", resolve(SourceConfig(topic="t")), Reading(0), 1, peak_w)
    [finding] = judge_peak(heard, 500)
    assert finding.verdict == "warn"
    assert cure in finding.text
    assert not list(judge_peak(heard._replace(peak_w=1850), 500))


def test_fails_a_table_that_was_trained_on_minutes():
    config = load_config("home-battery")
    table = table_for(config)
    model = table.model.model_copy(update={"fitted_span_s": (0, 900)})
    header = table.header.model_copy(update={"model": model})
    save_table(replace(table, header=header), Path("short.npz"))
    policy = config.policy.model_copy(update={"table": Path("short.npz")})
    [good], [bad] = map(setup.check_policy, (config, config.model_copy(update={"policy": policy})))
    assert (good.verdict, bad.verdict) == ("ok", "FAIL")
    assert "only 15 min" in bad.text


def test_warns_of_a_password_that_all_can_read():
    write_config(1883, 5020, "everyday", username="emu", password_file="secret")
    Path("secret").touch()
    for mode, advice in [(0o644, ["chmod o-rwx secret"]), (0o640, [])]:
        Path("secret").chmod(mode)
        findings = setup.check_privacy(load_config("emu.toml"))
        assert [each.text.partition("Run: ")[2] for each in findings] == advice


@pytest.mark.parametrize("make", sorted(DEVICES.keys() - METERS.keys()))
def test_what_init_writes_passes_against_each_simulated_make(broker, make):
    profile = make if make == "fronius" else DEVICES[make].profile
    with simulated(make) as sim, Probe(broker.port) as meter:
        flags = {"profile": profile, "capacity_wh": "5 kWh", "power_w": "2,5 kW", **ACCEPTED}
        flags |= {"inverter": f"127.0.0.1:{sim.port}", "broker": f"127.0.0.1:{broker.port}"}
        flags |= {"max_import_w": "3x25 A", "max_export_w": "4 kW", "ac_rating_w": "5 kW"}
        flags |= {"import_price": "32 ct", "price_periods": "22-6 20 ct", "allow_export": False}
        if profile.startswith("marstek"):  # which has no meter
            flags["meter_topic"] = "p1"
        answers = from_flags(parsed_flags(flags), Path("emu.toml"))
        Path("emu.toml").write_text(draft(answers, Path("emu.toml")))
        with ThreadPoolExecutor(1) as pool:
            examining = pool.submit(examined)
            while not wait([examining], 0.05).done:
                meter.publish("p1", "200")
    assert "FAIL" not in examining.result()
    assert "ok meter" in examining.result()


def test_hears_a_cars_source_or_says_that_it_is_silent(broker):
    with simulated() as sim, Probe(broker.port) as evcc:
        write_config(broker.port, sim.port, "everyday", car="evcc")
        assert "warn car no reading yet" in examined(0.2)
        evcc.publish("evcc/loadpoints/1/chargePower", "0", retain=True)
        assert "ok car 0 W" in examined()
