"""A cloudy day of the everyday policy on each make, with commands at the daemon's real pace.

It counts takes, writes to flash and lost solar power. A make takes a minute or two:

    python -m benchmarks.inverter_day [--feed-in-limit W] [--ac-rating W] [MAKE ...]
"""

import argparse
import math
import tempfile
from collections import Counter
from datetime import date
from pathlib import Path
from random import Random

from emu.config import load_config
from emu.policy.registry import strategy_for
from emu.schedule import DAY_S
from emu.simulator.flow import InverterLimits
from emu.simulator.household import generate
from emu.simulator.load import Load
from tests.support.stepped import MAKES, stepped_site

LEARNT_DAYS, SOLAR_PEAK_W = 14, 6000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("makes", nargs="*", default=MAKES)
    parser.add_argument("--feed-in-limit", type=float, default=math.inf)
    parser.add_argument("--ac-rating", type=float)
    parser.add_argument("--seed", type=int, default=1)
    flags = parser.parse_args()

    config = load_config("everyday")
    weeks = generate(config.zone, date(2026, 4, 20), 16, flags.seed, solar_peak_w=SOLAR_PEAK_W)
    start_s = float(weeks.start_s[0]) + LEARNT_DAYS * DAY_S
    learner = strategy_for(config, None, Random())
    learner.learn(weeks.within([(0, start_s)]))
    settings = {
        "memory": learner.remember(),
        "start_s": start_s,
        "owner": InverterLimits(reserve_pct=10, max_export_w=flags.feed_in_limit),
        "ac_rating_w": flags.ac_rating,
        "delay_s": 1,
        "noise_w": 5,
    }
    for make in flags.makes:
        with (
            tempfile.TemporaryDirectory() as folder,
            stepped_site(Path(folder), make, load=Load(weeks), **settings) as alone,
        ):
            alone.clock.sleep(DAY_S)
            lost_alone_wh = alone.sim.truth().curtailed_wh
        with (
            tempfile.TemporaryDirectory() as folder,
            stepped_site(Path(folder), make, load=Load(weeks), **settings) as site,
        ):
            site.run(DAY_S)
            site.stop()
            truth = site.sim.truth()
            print(
                f"{make}: {site.takes} takes, {truth.writes} writes, {truth.flash_writes} to "
                f"flash, {truth.curtailed_wh:.0f} Wh of solar power lost "
                f"({lost_alone_wh:.0f} Wh without emu); "
                f"spells: {dict(Counter(site.statuses()))}",
                flush=True,
            )


if __name__ == "__main__":
    main()
