"""A limit that leaves a real run showing is named, and nothing else is."""

from random import Random

import pytest

from emu.control.controller import Controller
from emu.control.messages import Limit, Snapshot
from emu.policy.registry import strategy_for
from tests.support.homes import GIVES_W, MIDNIGHT, changed, shipped_table, without_decoys


def decide(name, kettle_w, soc_pct=50, rest_w=200, **limits):
    config, table = changed(name, limits=limits), shipped_table(name)
    table = without_decoys(table) if table.kind == "decoy" else table
    controller = Controller(config, strategy_for(config, table, Random(1)))
    for second, watts in enumerate((0, kettle_w)):
        now_s = MIDNIGHT + 8 * 3600 + second
        decision = controller.step(Snapshot(now_s, now_s, (watts,), 0, rest_w + watts, soc_pct))
    return decision.limit, round(decision.unmet_w)


@pytest.mark.parametrize(
    ("name", "kettle_w", "state", "expected"),
    [
        ("home-battery", 1840, {}, (None, 0)),
        ("home-battery", 1840, {"soc_pct": 20, "reserve_pct": 20}, (Limit.RESERVE, 1840)),
        ("home-battery", 0, {"soc_pct": 20, "reserve_pct": 20}, (None, 0)),
        ("home-battery", 1840, {"rest_w": -2500, "allow_export": False}, (Limit.EXPORT, 1840)),
        ("home-battery", 1840, {"rest_w": -1000, "allow_export": False}, (Limit.EXPORT, 1000)),
        ("home-battery", 1840, {"soc_pct": 100}, (None, 0)),
        # What a small battery leaves is hidden among decoys, for as long as there can be any.
        ("morning", 1840, {}, (None, 0)),
        ("morning", 1840, {"max_import_w": 1300}, (None, 0)),
        ("morning", 1840, {"max_import_w": 1000}, (Limit.IMPORT, round(1840 - GIVES_W))),
        ("morning", 1840, {"soc_pct": 100}, (Limit.FULL, round(1840 - GIVES_W))),
        ("morning", 3000, {}, (Limit.POWER, round(3000 - GIVES_W))),
        ("paper", 1000, {}, (None, 0)),
        ("paper", 1840, {}, (Limit.POWER, round(1840 - 500 - GIVES_W))),
        ("paper", 0, {"soc_pct": 60, "ceiling_pct": 60}, (None, 0)),
    ],
)
def test_the_limit_and_what_it_leaves_showing(name, kettle_w, state, expected):
    assert decide(name, kettle_w, **state) == expected
