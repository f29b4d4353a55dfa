"""`emu audit` and `emu reproduce` as a user runs them."""

import json
import subprocess
import sys
import time
from datetime import datetime

import pytest

from emu.cli import main
from emu.shipped import shipped_file
from tests.audit.households import household
from tests.homeassistant.stand_in import StandIn
from tests.support.homes import MIDNIGHT, ZURICH


def emu(*arguments):
    command = [sys.executable, "-m", "emu", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600)


@pytest.fixture
def history(tmp_path):
    """Four mornings by the minute, with a motor's reactive power beside its real power."""
    lines = ["unix,motor,house,reactive_var"]
    for day in range(4):
        for minute in range(420, 600):
            on = 0 <= minute - 485 - 11 * day < 3
            when = MIDNIGHT + day * 86400 + minute * 60
            lines.append(f"{when:.0f},{1840 * on},{200 + 1840 * on},{60 + 400 * on}")
    path = tmp_path / "history.csv"
    path.write_text("\n".join(lines))
    return path


@pytest.mark.slow
def test_audit_trains_a_missing_table_and_shows_that_reactive_power_leaks(history, tmp_path):
    config, report = tmp_path / "emu.toml", tmp_path / "report.html"
    config.write_text(shipped_file("morning", ".toml").read_text())
    names = ("--appliance", "motor", "--mains", "house", "--reactive", "reactive_var")
    names += ("--dead-band", 20, "--awake-loss", 10)
    done = emu("audit", config, history, *names, "--runs", 1, "--lag", 3, "--json", "-o", report)
    assert done.returncode == 0, done.stderr
    findings = json.loads(done.stdout)
    conditions = findings["conditions"]
    assert (findings["version"], conditions["days"], conditions["lag_s"]) == (1, 4, 3)
    assert (conditions["hardware"]["dead_band_w"], conditions["awake_loss_w"]) == (20, 10)
    assert conditions["table_fitted_on"] == "audited days"
    privacy = findings["protected"]["privacy"]["kettle"]
    assert privacy["f"]["value"] > 0.9
    assert list(privacy["f_by_interval_s"]) == ["60", "900"]
    assert report.read_text().startswith("<!DOCTYPE html>")
    assert not config.with_suffix(".npz").exists()


def test_audit_never_writes_over_its_history(history):
    before = history.read_bytes()
    done = emu("audit", "morning", history, "-o", history)
    assert (done.returncode, history.read_bytes()) == (2, before)
    assert "is also an input" in done.stderr


def test_reproduce_prints_our_figures_beside_the_papers(history):
    done = emu("reproduce", history, "--appliance", "motor", "--mains", "house")
    assert done.returncode == 0, done.stderr
    row = next(line for line in done.stdout.splitlines() if line.startswith("No battery"))
    assert row.split()[2:4] == ["0.79", "1.00"]


@pytest.mark.slow
def test_table_iii_from_the_papers_days(real_data):
    done = emu("reproduce", real_data / "eco-house2-seconds.csv.gz", "--json")
    rows = {row["soc_pct"]: row for row in json.loads(done.stdout)["rows"]}
    assert rows[None]["f_weiss"] >= 0.7
    for soc_pct in (25, 50):
        row = rows[soc_pct]
        assert row["f_weiss"] <= 0.15
        assert row["f_informed"] >= 0.77
        assert row["loss_wh"] == pytest.approx(36.2, abs=1)
        assert row["risk_as_in_paper"]["ceiling"] == pytest.approx(2.0, abs=0.1)
        assert row["risk_on_meter"]["ceiling"] == pytest.approx(2.9, abs=0.05)


@pytest.fixture
def download(tmp_path):
    """Three days of a supplier's hours, with the customer named everywhere."""
    history = household(3, 3600).history
    lines = ["Name,Ada Lovelace", "Address,12 Analytical Street", ""]
    lines += ["Meter,Start,Consumption 9900123456789 (kWh)"]
    for start_s, watts in zip(history.start_s, history.house_w, strict=True):
        start = datetime.fromtimestamp(start_s, ZURICH).isoformat()
        lines.append(f"9900123456789,{start},{watts / 1000:.3f}")
    path = tmp_path / "Lovelace_9900123456789.csv"
    path.write_text("\n".join(lines))
    return path


def test_a_download_alone_gives_a_private_report_that_names_nobody(download, tmp_path):
    report, picture = tmp_path / "report.html", tmp_path / "week.png"
    done = emu("audit", download, "-o", report, "--picture", picture)
    assert done.returncode == 0, done.stderr
    assert "At a first look, emu would" in done.stdout
    assert [path.stat().st_mode & 0o777 for path in (report, picture)] == [0o600, 0o600]
    said = (report.read_text() + done.stdout + done.stderr).replace(str(tmp_path), "")
    assert not [word for word in ("Lovelace", "Analytical", "9900123456789") if word in said]


def test_flags_take_the_place_of_an_everyday_configs_battery_and_tariff(download, tmp_path):
    config = tmp_path / "settings"
    config.write_text(shipped_file("everyday", ".toml").read_text())
    battery = ("--capacity-kwh", 5, "--power-kw", 2, "--efficiency", 90, "--reserve", 10)
    tariff = ("--price", 0.4, "--off-peak", "00:00-06:00=0.1", "--feed-in-price", 0)
    done = emu("audit", config, download, *battery, *tariff, "--timezone", "UTC", "--json")
    assert done.returncode == 0, done.stderr
    findings = json.loads(done.stdout)
    expected = {"capacity_wh": 5000, "power_w": 2000, "efficiency_pct": 90, "reserve_pct": 10}
    expected |= {"import_price": [0.1, 0.4], "export_price": [0, 0], "timezone": "UTC"}
    assert (findings["version"], findings["audit"]) == (1, "presence")
    assert findings["conditions"].items() >= expected.items()


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ([], "emu audit download.csv"),
        (["--home-assistant"], "config with [home_assistant]"),
        (["everyday", "--home-assistant"], "names no Home Assistant"),
        (["mornin", "a.csv"], "Did you mean morning?"),
        (["a.csv", "--lag", "0"], "--lag: is for the appliance audit"),
        (["a.csv", "--battery", "10"], "--capacity-kwh 10"),
        (["a.csv", "--picture", "week.gif"], ".png or .svg"),
        (["morning", "a.csv", "--picture", "week.png"], "--picture: is for the presence audit"),
    ],
)
def test_arguments_that_do_not_fit_together_are_explained(arguments, said, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["emu", "audit", *arguments])
    with pytest.raises(SystemExit, match="2"):
        main()
    assert said in capsys.readouterr().err


def test_history_is_fetched_from_home_assistant(tmp_path, monkeypatch, capsys):
    """Two days in which the grid gave 0.5 kWh an hour, and a battery another 0.1."""
    battery = {"type": "battery", "stat_energy_from": "sensor.out", "stat_energy_to": "sensor.in"}
    sources = [{"type": "grid", "stat_energy_from": "sensor.grid"}, battery]
    first_s = (time.time() // 3600 - 50) * 3600

    def statistics(message):
        (name,) = message["statistic_ids"]
        kwh = {"sensor.grid": 0.5, "sensor.out": 0.1, "sensor.in": 0}[name]
        return {name: [{"start": 1000 * (first_s + 3600 * n), "sum": n * kwh} for n in range(49)]}

    with StandIn(tmp_path) as server:
        server.results["energy/get_prefs"] = {"energy_sources": sources}
        server.results["recorder/statistics_during_period"] = statistics
        config = tmp_path / "emu.toml"
        section = f'\n[home_assistant]\nurl = "{server.url}"\ntoken_file = "{server.token_file}"\n'
        config.write_text(shipped_file("everyday", ".toml").read_text() + section)
        monkeypatch.setattr(
            sys, "argv", ["emu", "audit", str(config), "--home-assistant", "--json"]
        )
        with pytest.raises(SystemExit, match="0"):
            main()
    findings = json.loads(capsys.readouterr().out)
    assert (findings["today"], findings["conditions"]["days"]) == ("recorded", 2)
    bills = [findings["results"][name]["bill_per_year"] for name in ("recorded", "no_battery")]
    assert bills == pytest.approx([0.5 * 8760 * 0.30, 0.6 * 8760 * 0.30])
