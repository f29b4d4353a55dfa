"""The daemon as a process, with a meter on MQTT that reports in several parts."""

import time

import pytest

from tests.support.broker import wait_until
from tests.support.daemon import everyday_config, running_site
from tests.support.sim import simulated


def three_phases(meter_w, kettle_w):
    """The battery is on the first phase, and the kettle on the second."""
    phases_w = [meter_w - kettle_w - 60, kettle_w + 40, 20]
    return {f"shellies/shellyem3-0A/emeter/{n}/power": watts for n, watts in enumerate(phases_w)}


def two_ways(meter_w, _kettle_w):
    return {"import": max(meter_w, 0), "export": max(-meter_w, 0)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "split"),
    [
        ('preset = "shelly-gen1-em", device = "shellyem3-0A"', three_phases),
        ('topic = "import", export_topic = "export"', two_ways),
    ],
    ids=["three phases", "import and export"],
)
def test_a_kettle_is_covered_and_nothing_is_sold_after_it(tmp_path, source, split):
    with running_site(tmp_path, simulated(self_consume=False)) as site:
        text = everyday_config(site.broker.port, site.sim.port, site.state)
        site.config.write_text(text.replace("[meter]", f"[meter]\nsource = {{ {source} }}"))
        site.start()

        def is_held(kettle_w):
            for topic, watts in split(site.sim.truth().meter_w, kettle_w).items():
                site.probe.publish(topic, f"{watts:.1f}")
            time.sleep(0.5)
            state, truth = site.probe.wait_for_state(), site.sim.truth()
            return (
                state["status"] == "protecting"
                and state["load_w"] == pytest.approx(200 + kettle_w, abs=100)
                and truth.meter_w == pytest.approx(state["target_w"], abs=200)
            )

        for kettle_w in (0, 2000, 0):
            site.sim.home.set_plug("kettle", kettle_w)
            wait_until(lambda kettle_w=kettle_w: is_held(kettle_w), 40)
