"""The counters that dashboards chart, and privacy as a control."""

from random import Random

import pytest

from emu.config import load_config
from emu.daemon.publish.counters import Counters
from emu.policy.registry import strategy_for
from emu.simulator.replay import replay
from emu.tariff import ReplayForecast
from tests.support.homes import MIDNIGHT, changed, home
from tests.support.stepped import stepped_site


def test_import_and_export_are_counted_apart_and_outlive_a_restart(tmp_path):
    with stepped_site(tmp_path, "sunspec", soc_pct=80) as site:
        site.load_w = 8000  # 3 kW beyond what the battery gives
        site.run(30)
        before = site.state
        site.run(120)
        counted = site.state
        site.stop()
        site.start()
        site.run(0.5)
        restarted = site.state
    assert counted.import_wh - before.import_wh == pytest.approx(3000 * 120 / 3600, abs=3)
    assert counted.export_wh == before.export_wh
    saved = counted.savings_today - before.savings_today
    assert saved == pytest.approx(5 * 120 / 3600 * 0.30, abs=0.002)
    assert restarted.import_wh == pytest.approx(counted.import_wh, abs=2)
    assert restarted.savings_today == pytest.approx(counted.savings_today, abs=0.001)


def test_the_day_begins_at_local_midnight_and_gaps_count_for_nothing():
    counters = Counters(load_config("everyday").schedule())
    readings = [(-1200, -600, 7.0), (-600, None, 7.5), (-1, 900, 8.0), (399, 900, 8.0)]
    today = []
    for at_s, meter_w, savings in [*readings, (4000, 0, 8.25)]:
        counters.note(MIDNIGHT + at_s, at_s, meter_w, savings)
        today.append(counters.savings_today)
    assert today == [0, 0.5, 1, 0, 0.25]
    assert (counters.counts.import_wh, counters.counts.export_wh) == (100, 100)
    counters.note(60, 4001, 0, 8.25)  # after a power cut, before the clock is set
    assert counters.savings_today == 0.25


def give(site, **fields):
    answer = site.daemon.commands.give("privacy", fields, site.clock.wall_s())
    site.run(1)
    return answer


def test_privacy_outlasts_a_restart_and_yields_to_a_change_of_the_config(tmp_path):
    def restart(privacy):
        site.restart(f"[policy]\nprivacy = {privacy}")
        site.run(1)
        return site.state.privacy

    with stepped_site(tmp_path, "sunspec") as site:
        assert give(site, kind="8").taken
        assert site.state.privacy == 8
        site.set_mode("observe")
        assert [restart(5), restart(3), restart(5)] == [8, 3, 5]


def test_a_privacy_that_is_no_number_from_0_to_10_changes_nothing(tmp_path):
    with stepped_site(tmp_path, "sunspec") as site:
        for fields in ({"kind": "11"}, {"privacy": -1}, {"kind": "high"}, {}, {"level": 3}):
            assert not give(site, **fields).taken
        assert site.state.privacy == 5


def test_a_chosen_privacy_runs_as_the_same_value_in_the_config_does():
    evenings = [(day * 86400 + 18 * 3600, 7200, 1500) for day in range(4)]
    history = home(evenings, length_s=4 * 86400).means(900)

    def meter_w(configured, chosen=None):
        config = changed("everyday", policy={"privacy": configured})
        strategy = strategy_for(config, None, Random(1), ReplayForecast(config, history))
        if chosen is not None:
            strategy.set_privacy(chosen)
        return replay(config, history, strategy).trace(900).meter_w.tolist()

    assert meter_w(0, chosen=8) == meter_w(8) != meter_w(0) == meter_w(8, chosen=0)
