"""From a config to the strategy that plays its policy, which is the folder of that name."""

from concurrent.futures import Executor
from pathlib import Path
from random import Random
from typing import cast

from emu.config import Config
from emu.control.strategy import Strategy
from emu.errors import EmuError
from emu.policy.interface import Learning, package_of
from emu.policy.table import PolicyTable
from emu.policy.table_file import table_for
from emu.tariff import Forecast, LiveForecast


def stored_table(config: Config, path: Path | None = None) -> PolicyTable | None:
    """The table at `path` or the config's own, where the policy has one."""
    if not config.policy.traits.learns:
        return table_for(config, path)
    if path:
        raise EmuError(
            f"{config.path}: the {config.policy.kind} policy makes its own tables. "
            "Leave out --policy."
        )
    return None


def strategy_for(
    config: Config,
    table: PolicyTable | None,
    random: Random,
    forecast: Forecast | None = None,
    executor: Executor | None = None,
) -> Strategy:
    """Only a simulation may seed `random`: whoever can predict it can undo the disguise.

    A policy that learns plans with `forecast`, by default the config's fixed prices. It solves on
    `executor`, or else in the caller's thread.
    """
    if table is not None:
        return package_of(table.kind).make_strategy(config, table, random)
    package = cast(Learning, package_of(config.policy.kind))
    return package.make_learning_strategy(
        config, random, forecast or LiveForecast(config), executor
    )
