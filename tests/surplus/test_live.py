"""Real processes: `emu run`, `emu sim` and a broker."""

import signal
import time
from contextlib import ExitStack

import pytest

from tests.support.broker import Probe, running_broker, wait_until
from tests.support.daemon import Site, everyday_config
from tests.support.sim import sim_process

TIMER_S = 4
SUN_W = 6000
AWAY = f"""
[away]
curtail_solar = true
[[dump_loads]]
name = "boiler"
power_w = 3000
useful = true
preset = "shelly-gen2-dimmer"
device = "shelly-gen2-dimmer"
revert_s = {TIMER_S}
min_off_s = 0
"""


def busy_fortnight(path):
    last = int(time.time() // 900)
    rows = (f"{900 * quarter},{1500 + quarter % 7 * 40}" for quarter in range(last - 14 * 96, last))
    path.write_text("time,load_w\n" + "\n".join(rows))
    return path


@pytest.mark.slow
def test_after_a_kill_the_timers_end_heater_and_cap_and_a_restart_goes_on(tmp_path):
    with ExitStack() as running:
        broker = running.enter_context(running_broker(tmp_path))
        flags = ["--solar-w", SUN_W, "--soc", 100, "--config", "everyday"]
        flags += ["--broker", f"127.0.0.1:{broker.port}", "--dump-load", "shelly-gen2-dimmer=3000"]
        sim = running.enter_context(sim_process(*flags))
        site = Site(
            tmp_path, broker, sim, running.enter_context(Probe(broker.port, "emu/#")), running
        )
        text = everyday_config(broker.port, sim.port, site.state)
        text = text.replace("revert_s = 1000", f"revert_s = {TIMER_S}") + AWAY
        assert "export_price = " in text
        site.config.write_text(text.replace("export_price = ", "export_price = -"))
        trained = site.emu("train", site.config, busy_fortnight(tmp_path / "history.csv"))
        assert trained.returncode == 0, trained.stderr

        def spending():
            truth = sim.truth()
            return truth.dump_load_w > 500 and truth.curtailed_w > 500

        def at_rest():
            truth = sim.truth()
            return (truth.dump_load_w, truth.solar_w) == (0, pytest.approx(SUN_W, abs=1))

        first = site.start()
        site.wait_for(lambda state: state["away_means_suffice"])
        site.probe.publish("emu/away/set", '{"to": "7d"}')
        wait_until(spending, 90)
        first.end(signal.SIGKILL)
        wait_until(at_rest, TIMER_S + 1)

        second = site.start()
        wait_until(spending, 90)
        assert second.end(signal.SIGTERM) == 0
        assert at_rest()
        assert site.records() == []
        assert not any(word in first.log + second.log for word in ("boiler", "away", "solar limit"))
