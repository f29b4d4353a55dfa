"""The rivals in the real controller, against meters worked out by hand from their rules."""

from random import Random

import numpy as np
import pytest

from emu.audit.appliances.load_levelling import LastLevel, SelfConsumption, SteadyTarget, WholeSteps
from emu.audit.appliances.report.words import POLICIES
from emu.simulator.replay import replay
from tests.support.homes import GIVES_W, TAKES_W, changed, home

CONFIG = changed("all-day", policy={"protect": "house"})


def played(strategy, *levels_w, minutes=2, soc_pct=50, config=CONFIG):
    """The trace of a house that holds each of these levels in turn."""
    rest = [(place * minutes * 60, watts) for place, watts in enumerate(levels_w)]
    history = home([], rest=rest, length_s=len(rest) * minutes * 60)
    return replay(config, history, strategy, soc_pct=soc_pct).trace(60)


def test_last_level_holds_the_meter_and_moves_only_by_what_it_cannot_cover():
    trace = played(LastLevel(CONFIG), 200, 700, 2040, 200, 0)
    held_w = 2040 - GIVES_W
    assert trace.meter_w[::2] == pytest.approx([200, 200, held_w, held_w, TAKES_W], abs=0.1)


def test_last_level_shows_the_load_when_empty():
    trace = played(LastLevel(CONFIG), 200, 700, soc_pct=0)
    assert trace.meter_w[::2] == pytest.approx([200, 700], abs=0.1)


def test_a_rival_on_the_appliances_leaves_the_rest_of_the_house_alone():
    config = changed("all-day")
    history = home([(120, 120, 800)], rest=((0, 200), (60, 300)), length_s=300)
    meter_w = replay(config, history, LastLevel(config)).trace(60).meter_w
    assert meter_w == pytest.approx([200, 300, 300, 300, 300], abs=0.1)


def test_steady_target_returns_to_its_steady_target_after_a_load_beyond_the_battery():
    trace = played(SteadyTarget(CONFIG, 400), 200, 2040, 200)
    assert trace.meter_w[::2] == pytest.approx([400, 2040 - GIVES_W, 400], abs=0.1)


def test_steady_target_recovers_from_empty_at_full_rate_until_80_pct_then_raises_its_target():
    trace = played(SteadyTarget(CONFIG, 100), 300, minutes=120, soc_pct=0)
    recovering = np.isclose(trace.meter_w, TAKES_W, atol=0.1)
    end = np.argmin(recovering)
    assert trace.soc_pct[end - 2] < 80 <= trace.soc_pct[end - 1]
    assert trace.meter_w[end:] == pytest.approx((100 + 300) / 2, abs=0.1)


def test_steady_target_recovers_from_full_just_under_the_load_until_a_surge():
    trace = played(SteadyTarget(CONFIG, 1000), 300, 500, 200, 900, soc_pct=100)
    mean_w = (300 + 500 + 200) / 3
    assert trace.meter_w[::2] == pytest.approx([240, 240, 140, (1000 + mean_w) / 2], abs=0.1)


def test_steady_target_leaves_high_recovery_at_half_charge():
    trace = played(SteadyTarget(CONFIG, 1000), 300, 800, minutes=120, soc_pct=100)
    end = np.argmin(np.isclose(trace.meter_w, 240, atol=0.1))
    assert trace.soc_pct[end - 2] > 50 >= trace.soc_pct[end - 1]


@pytest.mark.parametrize(("soc_pct", "steps"), [(30, [1, 1, 3, 3, 1]), (70, [0, 0, 2, 2, 0])])
def test_whole_steps_moves_only_when_forced_and_toward_half_charge(soc_pct, steps):
    trace = played(WholeSteps(CONFIG), 200, 800, 2040, 1900, 100, soc_pct=soc_pct)
    assert trace.meter_w[::2] == pytest.approx(np.array(steps) * GIVES_W, abs=0.1)


def test_whole_steps_turns_round_before_full_and_before_empty():
    trace = played(WholeSteps(CONFIG), 400, minutes=600, soc_pct=30)
    steps = trace.meter_w / GIVES_W
    assert steps == pytest.approx(steps.round(), abs=0.001)
    assert trace.soc_pct.max() > 98
    assert trace.soc_pct.min() < 2


def test_ls2_tosses_a_coin():
    trace = played(WholeSteps(CONFIG, Random(1)), *[200, 3000] * 20, minutes=1)
    assert set((trace.meter_w / GIVES_W).round(3)) == {0, 1, 3, 4}


@pytest.mark.parametrize(
    ("soc_pct", "meter_w"), [(50, [0, 2040 - GIVES_W, 0]), (0, [200, 2040, 0])]
)
def test_self_consumption_holds_zero_as_far_as_power_and_charge_allow(soc_pct, meter_w):
    trace = played(SelfConsumption(CONFIG), 200, 2040, -500, soc_pct=soc_pct)
    assert trace.meter_w[::2] == pytest.approx(meter_w, abs=0.1)


def test_no_rival_bears_the_name_of_a_paper_that_it_was_not_checked_against():
    names = " ".join(POLICIES.values()).lower()
    assert not [name for name in ("nill", "lazy", "best effort") if name in names]
