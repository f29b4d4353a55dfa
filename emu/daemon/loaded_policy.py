"""The config's policy, loaded and ready to make strategies."""

from concurrent.futures import Executor
from random import Random

import numpy as np

from emu.config import Config
from emu.control.strategy import Strategy
from emu.policy.registry import stored_table, strategy_for
from emu.policy.warm_start import load_habits
from emu.tariff import LiveForecast


class LoadedPolicy:
    """Making one loads its table, if it has one. Without a `solver`, a solve holds up its step."""

    def __init__(
        self, config: Config, forecast: LiveForecast, random: Random, solver: Executor | None
    ) -> None:
        self._config, self._forecast = config, forecast
        self._random, self._solver = random, solver
        self._table = stored_table(config)
        self.habits = None if self._table else load_habits(config)  # from `emu train`

    def make_strategy(self) -> Strategy:
        return strategy_for(self._config, self._table, self._random, self._forecast, self._solver)

    def plays_like(self, other: "LoadedPolicy") -> bool:
        """Whether a strategy of the other can go on. Limits reach it at each step in any case."""
        ours, theirs = (each._config.model_dump(exclude={"limits"}) for each in (self, other))
        if self.habits != other.habits:
            return False
        if ours != theirs or not (self._table and other._table):
            return ours == theirs
        arrays = other._table.arrays
        same = all(
            np.array_equal(each, arrays.get(k, [])) for k, each in self._table.arrays.items()
        )
        return same and self._table.header == other._table.header
