"""The decoy policy: covers an appliance's runs, and plays false ones among them.

Model: `fit`, `habits`, `calibration`. Solver: `problem`, `exposure`, `solver`.
At run time, `strategy` hides either `appliances` or the whole `house`.
"""

from random import Random

from emu.config import Config
from emu.control.strategy import Strategy
from emu.policy.decoy.appliances import Appliances
from emu.policy.decoy.house import WholeHouse
from emu.policy.decoy.strategy import DecoyStrategy
from emu.policy.table import PolicyTable, Protected, protected_appliances


def protected_loads(config: Config) -> list[Protected]:
    if config.policy.traits.follows_meter:
        return [Protected(name="house", on_w=config.policy.house_on_w)]
    return protected_appliances(config)


def make_strategy(config: Config, table: PolicyTable, random: Random) -> Strategy:
    hidden = WholeHouse(config) if config.policy.traits.follows_meter else Appliances(config, table)
    return DecoyStrategy(hidden, config, table, random)


def check_table(table: PolicyTable) -> None:
    loads, energies = len(table.header.protected), len(table.arrays["energies_wh"])
    if not len(table.model.runs) == len(table.forecast.runs) == loads:
        raise ValueError("its runs do not match its appliances")
    table.check("base_w", (table.slots, energies), -1e6, 1e6)
    table.check("decoys", (table.slots, energies, loads), 0, 100)
    table.check("loss_wh", (table.slots,), 0, 1e6)
