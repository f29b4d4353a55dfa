import numpy as np
import pytest

from emu.config import load_config
from emu.errors import EmuError
from emu.policy.train import describe, train
from tests.support.homes import changed, habitual_runs, home, shipped_table

MIDDLE = 60


def advise(config, table):
    return " ".join(describe(config, table))


def morning(**sections):
    config = changed("morning", **sections)
    return config, train(config, None)


def test_the_budget_buys_decoys():
    forecasts = [morning(policy={"loss_wh_per_day": wh})[1].header.forecast for wh in (10, 20, 40)]
    assert [each.loss_wh for each in forecasts] == pytest.approx([10, 20, 40], rel=0.02)
    # By hand: a decoy of 965 W for 165 s loses 3.7 Wh going in, and 2.1 Wh coming slowly out.
    assert forecasts[2].decoys[0] - forecasts[1].decoys[0] == pytest.approx(20 / 5.8, rel=0.15)


@pytest.mark.parametrize("name", ["all-day", "home-battery"])
@pytest.mark.slow
def test_an_unset_budget_pays_for_about_five_decoys_a_run(name):
    config = changed(name, policy={"loss_wh_per_day": None})
    forecast = train(config, None).forecast
    assert forecast.decoys[0] / forecast.runs[0] == pytest.approx(5, abs=1)


def test_a_generous_budget_is_not_spent_on_useless_decoys():
    forecast = morning(policy={"loss_wh_per_day": 900}, battery={"max_discharge_a": 300})[
        1
    ].header.forecast
    assert forecast.decoys[0] <= 15 * forecast.runs[0] + 1e-6
    assert forecast.loss_wh < 50


def test_a_budget_too_low_to_cover_the_runs_still_holds():
    config, table = morning(policy={"loss_wh_per_day": 2})
    assert table.header.forecast.loss_wh < 2.1
    assert table.header.forecast.cover_w < 500
    assert "is too little" in advise(config, table)


def test_the_charge_is_steered_away_from_both_ends():
    arrays = shipped_table("morning").arrays
    assert arrays["base_w"][0, 0] > 0 > arrays["base_w"][0, -12]
    assert (np.diff(arrays["base_w"][0, ::10]) <= 0).all()
    assert not arrays["decoys"][:, -1].any()


def test_the_last_slot_still_serves_the_next_window():
    assert shipped_table("morning").arrays["base_w"][-1, -12] < 0


def test_decoys_follow_the_hours_of_the_real_runs():
    table = shipped_table("all-day")
    by_hour = table.arrays["decoys"][:, MIDDLE, 0].reshape(24, 60).sum(axis=1)
    assert np.corrcoef(by_hour, table.model.runs[0].starts_per_hour)[0, 1] > 0.98


def test_weight_moves_decoys_between_appliances():
    history = home(habitual_runs(20, [8]), habitual_runs(20, [8], seed=2), length_s=20 * 86400)
    appliances = [{"name": "kettle", "weight": 3}, {"name": "oven"}]
    config = changed("morning", appliances=appliances, policy={"loss_wh_per_day": 45})
    kettle, oven = train(config, history).header.forecast.decoys
    assert kettle > 1.5 * oven > 0


def test_no_energy_goes_to_decoys_that_could_not_match():
    config, table = morning(battery={"max_charge_a": 30})
    assert table.header.forecast.decoys == [0]
    assert "neither hide nor imitate" in advise(config, table)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("morning", "can only imitate that. A battery that gives 2900 W would hide it"),
        ("home-battery", "The battery can hide it"),
        ("paper", "cannot hide a load of 1700 W"),
    ],
)
def test_the_advice_names_what_the_battery_can_do(name, words):
    assert words in advise(load_config(name), shipped_table(name))


def test_a_small_capacity_is_pointed_out():
    assert "One that holds" in advise(*morning(battery={"capacity_wh": 100}))


def test_without_history_a_config_needs_a_model():
    with pytest.raises(EmuError, match=r"no \[model\].*HISTORY"):
        train(changed("morning", model=None), None)


def test_the_loss_of_being_awake_is_in_the_reported_cost():
    assert "480 Wh a day more" in advise(load_config("home-battery"), shipped_table("home-battery"))
    awake = {"awake_loss_w": 30}
    said = advise(changed("home-battery", battery=awake), shipped_table("home-battery"))
    assert "720 Wh a day beyond the budget, which makes 757 Wh in all" in said
    assert "30 Wh a day" in advise(changed("paper", battery=awake), shipped_table("paper"))
