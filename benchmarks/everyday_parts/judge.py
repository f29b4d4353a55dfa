"""One home's figures for any meter. What does not depend on the meter is worked out once."""

import json
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier
from sklearn.preprocessing import quantile_transform

from emu.audit.presence.attacker import FOLDS, PresenceAttacker, leaks, scores
from emu.audit.presence.calendar import Calendar
from emu.audit.presence.exposure import LoadExposure
from emu.schedule import DAY_S
from emu.series import Floats
from emu.simulator.trace import Trace, write_traces
from emu.tariff import ReplayForecast
from everyday_parts import meters
from everyday_parts.homes import Home
from everyday_parts.meters import Meter, Setup

Figures = dict[str, float]


class Network(PresenceAttacker):
    """The audit's attacker with another learner: a small neural network."""

    def _learn(self, columns: list[Floats]) -> Floats:
        features = np.nan_to_num(np.column_stack([each[self._rows] for each in columns]))
        ranks = quantile_transform(features, n_quantiles=200, random_state=0) - 0.5
        scaled = (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-9)
        features, chance = np.hstack([3 * ranks, scaled]).astype(np.float32), np.empty(len(ranks))
        for fold in range(FOLDS):
            tested = self._fold == fold
            learner = MLPClassifier((64, 32), alpha=0.05, max_iter=25, random_state=0)
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                learner.fit(features[~tested], self._truth[~tested])
            chance[tested] = learner.predict_proba(features[tested])[:, 1]
        return chance


class BothRegisters(PresenceAttacker):
    """Takes two grids, import and export, and also sees the energy that crossed both ways."""

    def _of_meter(self, meter_w: Floats) -> Iterator[Floats]:
        per_hour = self._calendar.per_hour
        import_w, export_w = np.round(meter_w / per_hour) * per_hour  # registers count whole Wh
        yield from super()._of_meter(import_w - export_w)
        both_w = np.minimum(import_w, export_w).ravel()
        yield from (np.roll(both_w, by) for by in (-1, 0, 1))
        yield self._around(both_w, 1, 1)


class Judge:
    def __init__(self, home: Home) -> None:
        self.home, config = home, Setup().config(home.zone)
        means = self._means = home.history.means(home.interval_s)
        forecast = ReplayForecast(config, home.history)
        self._prices = forecast.billed_prices(means.start_s, home.interval_s)
        self._scored = means.start_s >= means.start_s[0] + home.learning_days * DAY_S
        self._days = self._scored.sum() * home.interval_s / DAY_S
        local_s = config.schedule().local_times_s(means.start_s[self._scored])
        calendar = Calendar(local_s, home.interval_s)
        self._grid = lambda values: calendar.grid(values[self._scored])
        load_w, solar_w = self._grid(means.load_w), self._grid(means.load_w - means.house_w)
        self._exposure = LoadExposure(calendar, load_w, solar_w, np.zeros(load_w.shape, dtype=bool))
        truth = self._exposure.routine.active
        if home.occupied is not None:
            truth = np.round(self._grid(home.occupied))
        known = (calendar, truth, solar_w, self._grid(self._prices[0]))
        self._attackers = {
            kind: kind(*known) for kind in (PresenceAttacker, Network, BothRegisters)
        }
        self._bare_guesses: dict[type[PresenceAttacker], Floats] = {}
        self._cheapest: dict[Setup, Meter] = {}

    @cached_property
    def no_battery(self) -> Meter:
        return meters.no_battery(self.home)

    def daily(self) -> Meter:
        """What a meter that is read once a day gives away: each day's mean load."""
        load_w = self._means.load_w
        local_s = Setup().config(self.home.zone).schedule().local_times_s(self._means.start_s)
        day = (local_s // DAY_S - local_s[0] // DAY_S).astype(int)
        net_w = (np.bincount(day, load_w) / np.bincount(day))[day] - load_w + self._means.house_w
        return Meter(net_w.clip(0), (-net_w).clip(0))

    def cheapest(self, setup: Setup) -> Meter:
        setup = setup._replace(awake_loss_w=0, register_noise_wh=0)
        if setup not in self._cheapest:
            config = setup.config(self.home.zone)
            self._cheapest[setup] = meters.cheapest(self._means, *self._prices, config)
        return self._cheapest[setup]

    def bill_per_year(self, meter: Meter) -> float:
        cost = meter.import_w * self._prices[0] - meter.export_w * self._prices[1]
        return float(cost[self._scored].mean()) * 24 * 365 / 1000

    def figures(self, meter: Meter, setup: Setup, network: bool = False) -> Figures:
        bare, least, own = map(self.bill_per_year, (self.no_battery, self.cheapest(setup), meter))
        net_w, scored = self._grid(meter.net_w), self._scored
        found = {"kept": (bare - own) / (bare - least), "saved": bare - own}
        found |= self._attack(PresenceAttacker, meter)
        if network:
            found["leak_network"] = self._attack(Network, meter)["leak"]
        if self.home.lag_s:
            found["leak_registers"] = self._attack(BothRegisters, meter)["leak"]
        found["both_ways_wh"] = 24 * np.minimum(meter.import_w, meter.export_w)[scored].mean()
        if meter.awake is not None:
            found["awake_h"] = 24 * meter.awake[scored].mean()
        events = (self._exposure.jumps(net_w), *self._exposure.events(net_w))
        for name, each in zip(("jumps", "getting_up", "bedtime", "away"), events, strict=True):
            found |= {name: each.shown, f"{name}_of": each.of}
        return found

    def _attack(self, kind: type[PresenceAttacker], meter: Meter) -> Figures:
        attacker = self._attackers[kind]

        def guesses(seen: Meter) -> Floats:
            if kind is BothRegisters:
                return attacker.guesses(np.array([self._grid(each) for each in seen[:2]]))
            return attacker.guesses(self._grid(seen.net_w))

        if kind not in self._bare_guesses:
            self._bare_guesses[kind] = guesses(self.no_battery)
        blind, bare = attacker.guesses(None), self._bare_guesses[kind]
        own = bare if meter is self.no_battery else guesses(meter)
        leak = leaks(own, blind, bare)
        if leak is None:
            return {"leak": np.nan}
        found = scores(own, leak)
        return {
            "leak": found.leak,
            "leak_low": found.leak_low,
            "leak_high": found.leak_high,
            "auc": found.auc,
            "auc_blind": scores(blind, leak).auc,
        }


def scored_outside(scorer: Path, trace: Trace, zone: str, *flags: object) -> Figures:
    """The scorer is a Python script that takes a trace, and prints its figures as JSON."""
    with tempfile.TemporaryDirectory() as folder:
        write_traces([trace], ZoneInfo(zone), Path(folder, "trace.csv"))
        command = [sys.executable, scorer, Path(folder, "trace.csv"), *map(str, flags)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{scorer}: {done.stderr.strip()}")
    return {f"outside_{name}": value for name, value in json.loads(done.stdout).items()}
