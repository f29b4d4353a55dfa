"""The paper's policy: hides appliances by maximising the attacker's Bayesian risk."""

from random import Random

from emu.config import Config
from emu.control.strategy import Strategy
from emu.policy.paper.strategy import PaperStrategy
from emu.policy.paper.table import check_table
from emu.policy.table import PolicyTable
from emu.policy.table import protected_appliances as protected_loads

__all__ = ["check_table", "make_strategy", "protected_loads"]


def make_strategy(config: Config, table: PolicyTable, random: Random) -> Strategy:
    return PaperStrategy(table, random)
