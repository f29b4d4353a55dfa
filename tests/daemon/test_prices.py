"""A running daemon, with prices from the broker."""

import json
import signal
import time

import numpy as np

from emu.config import load_config
from emu.policy.warm_start import habits_path, learn_habits, save_habits
from tests.daemon.test_everyday import everyday_site
from tests.everyday.households import household
from tests.support.broker import wait_until

FLAT = "[tariff]\nimport_price = 0.30\nexport_price = 0.08\n"
FEED = '[tariff]\nexport_price = 0\n[tariff.import_price]\ntopic = "prices"\n'


def priced_now(price):
    """For the next half hour or more, and then 0.40."""
    now_s = time.time() // 1800 * 1800
    return json.dumps([[now_s, now_s + 3600, price], [now_s + 3600, now_s + 2e5, 0.4]])


def test_corrected_prices_stop_the_charging_and_new_fees_apply_after_a_restart(tmp_path):
    with everyday_site(tmp_path, change=lambda text: text.replace(FLAT, FEED), soc_pct=20) as site:
        config = load_config(site.config)
        save_habits(learn_habits(config, household(np.full(7 * 48, 800.0))), habits_path(config))
        daemon = site.start()
        site.wait_for(lambda state: "no price for now" in state["cause"])
        site.probe.publish("prices", priced_now(0.05))
        wait_until(lambda: site.sim.truth().meter_w > 3500)
        site.probe.publish("prices", priced_now(0.9))
        wait_until(lambda: site.sim.truth().battery_w <= 0)

        assert daemon.end(signal.SIGTERM) == 0
        site.config.write_text(site.config.read_text().replace(FEED, f"{FEED}fees = 0.1\n"))
        site.start()
        site.wait_for(lambda state: state["import_price"] == 1.0)
