"""The whole daemon on a virtual clock, with the test deciding in the dispatcher's place."""

from tests.support.homes import MIDNIGHT
from tests.support.stepped import stepped_site

NOON = MIDNIGHT + 12 * 3600
CURTAIL = "[solar]\ncurtail = true\n"


def dictate(site, battery_w=0, cap_w=None, loads_w=()):
    """From now on this is the controller's decision. The supervisor still judges it."""
    controller = site.daemon.supervisor.controller
    decide = type(controller).step
    fixed = {"battery_w": battery_w, "grid_w": None, "unmet_w": 0, "limit": None}
    controller.step = lambda now: decide(controller, now)._replace(**fixed)
    supervisor = site.daemon.supervisor

    def step(now):
        site.readings = now
        verdict = type(supervisor).step(supervisor, now)
        return verdict._replace(solar_cap_w=cap_w, dump_loads_w=loads_w)

    supervisor.step = step


def noon_site(folder, device="sunspec", more="", **settings):
    site = stepped_site(folder, device, more, start_s=NOON, **settings)
    site.load_w = 300
    return site
