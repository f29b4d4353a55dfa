"""From a table to the strategy that plays it."""

from random import Random

from emu.config import Config
from emu.control.strategy import Strategy
from emu.policy.decoy.strategy import DecoyStrategy
from emu.policy.paper.strategy import PaperStrategy
from emu.policy.table import PolicyTable


def strategy_for(config: Config, table: PolicyTable, random: Random) -> Strategy:
    """Only a simulation may seed `random`: whoever can predict it can tell the decoys."""
    if table.kind == "paper":
        return PaperStrategy(table, random)
    return DecoyStrategy(config, table, random)
