"""Small made-up homes and configs for the tests of training, control and replay."""

from datetime import datetime
from functools import cache
from random import Random
from zoneinfo import ZoneInfo

import numpy as np

from emu.config import Config, load_config
from emu.policy.registry import stored_table, strategy_for
from emu.policy.table_file import table_for
from emu.series import History
from emu.simulator.replay import replay

ZURICH = ZoneInfo("Europe/Zurich")
GIVES_W, TAKES_W = 875.52, 1050.95  # Table I's battery at 80 A, worked out by hand


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=ZURICH).timestamp()


MIDNIGHT = at("2026-01-12 00:00")


def changed(name, **sections):
    """A shipped config with some keys replaced; a list replaces its whole section."""
    fields = load_config(name).model_dump(exclude_unset=True)
    for section, values in sections.items():
        merge = isinstance(values, dict)
        fields[section] = (fields.get(section) or {}) | values if merge else values
    return Config.model_validate(fields)


@cache
def shipped_table(name):
    return table_for(load_config(name))


def shipped_strategy(config, seed):
    return strategy_for(config, stored_table(config), Random(seed))


def home(*appliances, start_s=MIDNIGHT, length_s=86400, rest=((0, 200),), resolution_s=1):
    """Each appliance is a list of (seconds after the start, length, watts); `rest`, of steps."""
    edges = {0, length_s, *(when for when, _ in rest)}
    for runs in appliances:
        edges |= {edge for when, length, _ in runs for edge in (when, when + length)}
    edges = np.array(sorted(edges), dtype=float)
    watts = np.zeros((len(edges) - 1, len(appliances)))
    for column, runs in enumerate(appliances):
        for when, length, power in runs:
            watts[np.searchsorted(edges, when) : np.searchsorted(edges, when + length), column] += (
                power
            )
    rest_s, rest_w = np.array(rest, dtype=float).T
    mains_w = watts.sum(axis=1) + rest_w[np.searchsorted(rest_s, edges[:-1], side="right") - 1]
    names = ("kettle", "oven", "dryer")[: len(appliances)]
    return History(names, start_s + edges[:-1], start_s + edges[1:], watts, mains_w, resolution_s)


def habitual_runs(days, hours=(7, 8, 17), watts=1840, seed=1):
    """One run of two to four minutes in each of these hours of every day."""
    random = Random(seed)
    return [
        (day * 86400 + hour * 3600 + random.randrange(3300), random.randint(120, 240), watts)
        for day in range(days)
        for hour in hours
    ]


def play(config, table, history, seed=1, **options):
    return replay(config, history, strategy_for(config, table, Random(seed)), seed=seed, **options)


def without_decoys(table):
    """The same table with no decoys and no steering, which leaves covering and lag alone to see."""
    zeroed = {name: np.zeros_like(table.arrays[name]) for name in ("decoys", "base_w")}
    return type(table)(table.header, table.arrays | zeroed)


def bumps(trace, above_w=500):
    """The start, length and middle power of each bump that the protected load shows."""
    shown_w = trace.appliance_w.sum(axis=1) + trace.battery_w
    edges = np.flatnonzero(np.diff(shown_w > above_w, prepend=False, append=False))
    step_s = trace.start_s[1] - trace.start_s[0]
    return [
        (trace.start_s[a], (b - a) * step_s, np.median(shown_w[a:b]))
        for a, b in edges.reshape(-1, 2)
    ]
