"""What a policy's folder offers: `Running` and `Training` with a stored table, else `Learning`."""

from collections.abc import Callable
from importlib import import_module
from random import Random
from typing import TYPE_CHECKING, Protocol, cast

from emu.config import Config
from emu.config.model import ModelConfig
from emu.control.strategy import Strategy
from emu.policy.table import Arrays, Expectation, PolicyTable, Protected
from emu.series import History

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from emu.tariff import Forecast

Progress = Callable[[float], None]


class Running(Protocol):
    """The package itself. The daemon imports it, so it imports no solver."""

    def protected_loads(self, config: Config) -> list[Protected]:
        """The loads that it hides."""

    def check_table(self, table: PolicyTable) -> None:
        """Raise ValueError unless the strategy can index the arrays without looking."""

    def make_strategy(self, config: Config, table: PolicyTable, random: Random) -> Strategy: ...


class Training(Protocol):
    """The package's module `training`."""

    def fit(self, config: Config, history: History) -> ModelConfig:
        """The household's model, from a history that holds a slot within the windows."""

    def solve(
        self, config: Config, model: ModelConfig, progress: Progress | None
    ) -> tuple[Arrays, Expectation | None]: ...

    def describe(self, config: Config, table: PolicyTable, days: float | None) -> list[str]:
        """Paragraphs for the owner. `days` is the length of the history, if there was one."""


class Learning(Protocol):
    """The package of a policy that learns the household and solves its tables as it runs."""

    def make_learning_strategy(
        self, config: Config, random: Random, forecast: "Forecast", executor: "Executor | None"
    ) -> Strategy: ...


def package_of(kind: str) -> Running:
    """A policy's folder has the name of its kind. It is imported only when it is used."""
    return cast(Running, import_module(f"emu.policy.{kind}"))


def protected_loads(config: Config) -> list[Protected]:
    """What the config's policy hides."""
    return package_of(config.policy.kind).protected_loads(config)
