import csv
import subprocess
import sys
from collections import defaultdict
from random import Random

import numpy as np
import pytest

from emu.config import load_config
from emu.control.controller import Controller
from emu.control.messages import Snapshot
from emu.policy.registry import strategy_for
from emu.shipped import shipped_file
from emu.simulator.plant import Plant
from tests.support.homes import GIVES_W, MIDNIGHT, changed, habitual_runs, home, play, shipped_table

EIGHT = 8 * 3600


def emu(folder, *arguments):
    command = [sys.executable, "-m", "emu", *map(str, arguments)]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture
def two_days(tmp_path):
    lines = ["time,kettle_w,mains_w"]
    for day in ("2026-01-12", "2026-01-14"):
        for minute in range(1440):
            kettle_w = 1800 * (490 <= minute < 493)
            lines.append(
                f"{day}T{minute // 60:02}:{minute % 60:02}:00+01:00,{kettle_w},{kettle_w + 100}"
            )
    (tmp_path / "home.csv").write_text("\n".join(lines))
    return tmp_path


def test_the_trace_has_a_row_for_each_covered_interval(two_days):
    done = emu(two_days, "replay", "paper", "home.csv", "-o", "t.csv", "--soc", 50, "--runs", 2)
    assert done.returncode == 0, done.stderr
    rows = rows_of(two_days / "t.csv")
    assert ",".join(rows[0]) == "run,time,appliance_w,house_w,battery_w,meter_w,soc_pct,loss_wh"
    assert len(rows) == 2 * 2 * 1440
    for first in (480, 1440 + 480):
        assert rows[first]["time"][10:] == "T08:00:00+01:00"
        assert list(map(float, list(rows[first].values())[2:])) == pytest.approx(
            [0, 100, 500, 600, 607.765468 / 12, 0.567865], abs=1e-4
        )
    assert float(rows[491]["meter_w"]) == pytest.approx(1900 - GIVES_W)
    assert float(rows[540]["battery_w"]) == 0


def test_train_writes_a_table_that_replay_takes(two_days):
    trained = emu(two_days, "train", "morning", "home.csv", "--to", "2026-01-13")
    assert "Fitted on 1 day." in trained.stdout
    assert "about 1800 W for 180 s" in trained.stdout
    flags = [
        "--policy",
        "morning.npz",
        "--from",
        "2026-01-14",
        "--meter-interval",
        900,
        "--seed",
        4,
    ]
    for name in ("a.csv", "b.csv"):
        assert emu(two_days, "replay", "morning", "home.csv", "-o", name, *flags).returncode == 0
    assert len(rows_of(two_days / "a.csv")) == 96
    assert rows_of(two_days / "a.csv") == rows_of(two_days / "b.csv")


def test_further_appliance_flags_add_appliances(two_days):
    flags = ["--appliance", "kettle_w", "--appliance", "oven_w"]
    rows = (two_days / "home.csv").read_text().splitlines()
    oven = ["oven_w", *("900" if "T08:3" in row else "0" for row in rows[1:])]
    (two_days / "home.csv").write_text("\n".join(map(",".join, zip(rows, oven, strict=True))))
    assert "oven_w: about 900 W" in emu(two_days, "train", "morning", "home.csv", *flags).stdout
    replay = ["replay", "morning", "home.csv", "-o", "t.csv", *flags]
    assert "solved for the appliances kettle" in emu(two_days, *replay).stderr
    assert emu(two_days, *replay, "--policy", "morning.npz").returncode == 0
    assert float(rows_of(two_days / "t.csv")[515]["appliance_w"]) == 900


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["-o", "home.csv"], "also an input"),
        (["-o", "missing/t.csv"], "folder that exists"),
        (["-o", "t.csv", "--soc", "nan"], "--soc"),
        (["-o", "t.csv", "--from", "2030-01-01"], "2026-01-12 to 2026-01-14"),
        (["-o", "t.csv", "--policy", "home.csv"], "no policy table"),
        (["-o", "t.csv", "--meter-delay", "5"], "Add --read-every"),
        (["-o", "t.csv", "--read-every", "1", "--no-meter"], "leave out"),
        (["-o", "t.csv", "--lag", "5", "--settling-time", "3"], "includes --lag"),
    ],
)
def test_bad_arguments_get_a_message_and_lose_nothing(two_days, flags, words):
    before = (two_days / "home.csv").read_bytes()
    done = emu(two_days, "replay", "paper", "home.csv", *flags)
    assert done.returncode == 2
    assert words in done.stderr
    assert "Traceback" not in done.stderr
    assert [path.read_bytes() for path in two_days.iterdir()] == [before]


def test_the_battery_answers_after_the_lag():
    history = home([(EIGHT + 100, 50, 1000)])
    trace = play(load_config("paper"), shipped_table("paper"), history, lag_s=2.5).trace(1)
    assert trace.battery_w[EIGHT + 100 : EIGHT + 104] == pytest.approx(
        [500, 500, 0, -500], abs=0.01
    )


def test_a_slow_plug_is_heard_at_its_own_pace():
    history = home([(EIGHT + 100, 95, 1000)])
    options = {"plug_interval_s": 30, "meter": False}
    trace = play(load_config("paper"), shipped_table("paper"), history, **options).trace(1)
    covered = np.flatnonzero(trace.battery_w < 0)
    assert EIGHT + 100 < covered[0] <= EIGHT + 130
    assert len(covered) in (90, 120)


def test_the_inverter_ramps_and_ignores_a_small_change():
    history = home([(EIGHT + 100, 50, 1000), (EIGHT + 200, 50, 40)])
    options = {"ramp_w_per_s": 100, "dead_band_w": 50}
    trace = play(load_config("paper"), shipped_table("paper"), history, **options).trace(1)
    assert trace.battery_w[EIGHT + 100 : EIGHT + 110] == pytest.approx(
        np.arange(450, -500, -100), abs=6
    )
    assert trace.battery_w[EIGHT + 200 : EIGHT + 250] == pytest.approx(500, abs=0.01)


@pytest.mark.parametrize(
    ("flags", "least_s", "most_s"),
    [([], 2, 2), (["--read-every", 1, "--meter-delay", 5], 7, 8), (["--read-every", 10], 2, 12.5)],
)
def test_the_registers_show_a_kettle_for_as_long_as_the_answer_takes(
    tmp_path, flags, least_s, most_s
):
    rows = [f"2026-01-12T08:{m:02}:00Z,{200 + m % 2 + 1800 * (18 <= m < 21)}" for m in range(45)]
    (tmp_path / "home.csv").write_text("\n".join(["time,mains_w", *rows]))
    flags = ["-o", "t.csv", "--meter-interval", 900, "--lag", 2, "--registers", "--seed", 1, *flags]
    (tmp_path / "emu.toml").write_text(
        shipped_file("everyday", ".toml").read_text().replace("privacy = 5", "privacy = 0")
    )
    assert emu(tmp_path, "replay", "emu.toml", "home.csv", *flags).returncode == 0
    quarter = {
        name: float(value) for name, value in rows_of(tmp_path / "t.csv")[1].items() if "_w" in name
    }
    assert quarter["import_w"] - quarter["export_w"] == pytest.approx(quarter["meter_w"], abs=0.02)
    for register in ("import_w", "export_w"):  # 1800 W for a second are 2 W in a quarter hour
        assert 2 * least_s - 0.1 <= quarter[register] <= 2 * most_s + 1


def test_a_trace_is_private(two_days):
    flags = ["--plug-interval", 30, "--no-meter", "--ramp", 500, "--dead-band", 20]
    done = emu(two_days, "replay", "morning", "home.csv", "-o", "t.csv", *flags)
    assert done.returncode == 0, done.stderr
    assert (two_days / "t.csv").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(("limits", "steps"), [({}, 60), ({"max_import_w": 5000}, 3600)])
def test_flicker_is_spared_the_controller_unless_a_limit_rests_on_it(limits, steps):
    flicker = [(second, 200 + second % 7) for second in range(3600)]
    history = home([], rest=flicker, start_s=MIDNIGHT + EIGHT, length_s=3600)
    outcome = play(changed("paper", limits=limits), shipped_table("paper"), history)
    assert len(outcome.time_s) == steps + 1
    assert outcome.trace(1).house_w.tolist() == [watts for _, watts in flicker]


def test_without_a_starting_charge_it_carries_over():
    trace = play(load_config("paper"), shipped_table("paper"), home([], length_s=2 * 86400)).trace()
    assert trace.soc_pct[1440 + 479] == pytest.approx(50 + 60 * 7.7655 / 12, abs=0.2)


def test_the_energy_adds_up():
    history = home(habitual_runs(1))
    trace = play(load_config("all-day"), shipped_table("all-day"), history, lag_s=3).trace()
    stored_wh = (trace.soc_pct[-1] - 50) * 12
    assert trace.battery_w.sum() / 60 - trace.loss_wh.sum() == pytest.approx(stored_wh, abs=1e-3)


def test_steps_between_the_events_change_nothing():
    config, table = load_config("home-battery"), shipped_table("home-battery")
    start_s = MIDNIGHT + EIGHT
    history = home([(605, 170, 1840), (2000, 130, 1500)], start_s=start_s, length_s=3600)
    controller = Controller(config, strategy_for(config, table, Random(1)))
    plant = Plant(config.battery.build(), 50, now_s=start_s, delay_s=3)
    taken_wh = [0]
    while plant.now_s < start_s + 3600:
        row = np.searchsorted(history.start_s, plant.now_s, side="right") - 1
        loads = tuple(history.appliance_w[row]), plant.power_w, history.mains_w[row]
        decision = controller.step(Snapshot(plant.now_s, plant.now_s, *loads, plant.soc_pct))
        plant.command(decision.battery_w)
        plant.advance(min(plant.now_s // 1 + 1, decision.wake_s, plant.next_change_s))
        if plant.now_s % 60 == 0:
            taken_wh.append(plant.taken_wh)
    replayed_w = play(config, table, history, lag_s=3).trace().battery_w
    assert np.diff(taken_wh) * 60 == pytest.approx(replayed_w, abs=0.1)


def test_training_gives_the_papers_probabilities(real_data, tmp_path):
    printed = emu(tmp_path, "train", "paper", real_data / "eco-house2-minutes.csv.gz").stdout
    assert f"P(on) = {87 / 1800:.4f}" in printed
    assert f"P(off to on) = {29 / 1684:.4f}" in printed
    assert f"P(on to off) = {29 / 86:.4f}" in printed
    assert "P(X | on) = [0.000, 0.172, 0.138, 0.690]" in printed


@pytest.mark.parametrize("soc_pct", [25, 50])
def test_the_loss_is_that_of_table_iii(real_data, tmp_path, soc_pct):
    history = real_data / "eco-house2-minutes.csv.gz"
    emu(tmp_path, "replay", "paper", history, "-o", "t.csv", "--soc", soc_pct)
    loss_wh = defaultdict(float)
    for row in rows_of(tmp_path / "t.csv"):
        loss_wh[row["time"][:10]] += float(row["loss_wh"]) * (row["time"][11:13] == "08")
    assert np.mean(list(loss_wh.values())[1:31]) == pytest.approx(36.2, abs=1)
