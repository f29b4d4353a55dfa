"""A car under the whole daemon, with evcc's reading as late as it really is."""

import numpy as np
import pytest

from tests.support.homes import MIDNIGHT
from tests.support.stepped import stepped_site

CAR = '[[excluded_loads]]\nname = "car"\nsource = { preset = "evcc" }\n'
TOPIC, HOUSE_W = "evcc/loadpoints/1/chargePower", 400


def drive(site, cars_w, reports=lambda second: second % 30 == 29):
    """One power for each second. Gives the battery's."""
    link, battery_w = site.daemon.connections.link, []
    link.cause = ""
    for second, car_w in enumerate(cars_w):
        site.load_w = HOUSE_W + car_w
        for hear in link._handlers[TOPIC] if reports(second) else ():
            hear(TOPIC, str(car_w).encode(), False)
        battery_w.append(site.run(1).battery_w)
    return np.array(battery_w)


@pytest.mark.parametrize("device", ["sunspec", "victron-ess"])
@pytest.mark.parametrize("car_w", [3700, 11000])
def test_a_start_and_a_stop_hardly_move_the_battery(tmp_path, device, car_w):
    with stepped_site(tmp_path, device, CAR) as site:
        drive(site, [0] * 60)
        ramp_w = np.linspace(0, car_w, 6).tolist()
        battery_w = drive(site, [*ramp_w, *[car_w] * 114])
        assert site.state.excluded_w == pytest.approx(car_w, abs=20)
        battery_w = np.r_[battery_w, drive(site, [0] * 120)]
        assert np.abs(battery_w + HOUSE_W).sum() / 3600 < 25
        assert (np.abs(battery_w + HOUSE_W) > 1000).sum() <= 20
        assert site.statuses(MIDNIGHT + 60) == ["protecting"]


def test_a_reading_that_is_stuck_on_is_not_believed_against_the_meter(tmp_path):
    with stepped_site(tmp_path, "sunspec", CAR) as site:
        drive(site, [0] * 30 + [7000] * 60)
        battery_w = drive(site, [0] * 180, reports=lambda second: False)
        assert battery_w.max() < 100
        assert np.median(battery_w[60:]) == pytest.approx(-HOUSE_W, abs=50)


def test_a_silent_source_is_named_and_the_car_is_noticed_without_it(tmp_path):
    with stepped_site(tmp_path, "sunspec", CAR) as site:
        battery_w = drive(site, [0] * 30 + [7000] * 400, reports=lambda second: False)
        assert "car: no reading yet" in site.state.cause
        assert np.median(battery_w[-60:]) == pytest.approx(0, abs=50)


@pytest.mark.parametrize("reported_at", [1, 15])
def test_a_meter_that_is_later_than_evcc_misleads_nothing_either(tmp_path, reported_at):
    with stepped_site(tmp_path, "sunspec", CAR, meter_delay_s=8, delay_s=1) as site:
        cars_w = [0] * 90 + [7400] * 120 + [0] * 120
        battery_w = drive(site, cars_w, lambda second: second % 30 == reported_at)[90:]
        assert np.abs(battery_w + HOUSE_W).max() < 1000
        assert site.statuses(MIDNIGHT + 90) == ["protecting"]
