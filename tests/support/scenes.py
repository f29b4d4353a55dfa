"""What the project's tests do to the kit's home, beyond what a user's test can."""

from types import SimpleNamespace
from unittest.mock import patch

from emu.control.strategy import PowerRequest, Strategy

KETTLE = "home/kettle/power"
LEAST_LOAD_W = 50  # room for it to waver
UNREAD_PANELS = {"solar_w": 0, "ac_solar": True, "self_consume": False}


class Cancel(Strategy):
    """Cancels the kettle, and adds `extra_w`. Easy to predict."""

    def __init__(self, extra_w=0.0):
        self.extra_w = extra_w

    def steer(self, now, min_w, max_w):
        return PowerRequest(self.extra_w - sum(now.appliance_w), self.extra_w)


def playing(make_strategy):
    """A daemon that starts meanwhile plays this, in place of its config's policy."""
    policy = SimpleNamespace(make_strategy=make_strategy, habits=None)
    return patch("emu.daemon.loop.LoadedPolicy", lambda *_: policy)


def watch(home, duration_s):
    """The trace of so many seconds more."""
    first = len(home.trace)
    home.advance(duration_s)
    return home.trace[first:]


def statuses(home, duration_s):
    return {sample.status for sample in watch(home, duration_s)}


def commands_w(home, duration_s):
    return {sample.command_w for sample in watch(home, duration_s)}


def until_status(home, status):
    return home.advance_until(lambda: home.state.status == status, 1000)


def until_command(home, command_w):
    """None is emu's decision to let go, which a silent inverter may not hear."""
    return home.advance_until(lambda: home.state.command_w == command_w, 1000)


def draw(home, house_w):
    """Below 0, the home needs `UNREAD_PANELS`."""
    home.load_w = max(house_w, LEAST_LOAD_W)
    if house_w < LEAST_LOAD_W or home.solar_w:
        home.solar_w = home.load_w - house_w


def carry_out(home, share):
    """From now on the battery does this share of each command."""
    home._home.installation.short_share = share
    home.fault("falling_short")


def spoil_plug(home, payload):
    """It is the plug's last word, until the faults are cleared."""
    home.fault("mute_plugs")
    home.publish(KETTLE, payload)


def reach_broker(home, reachable):
    link = daemon_of(home).connections.link
    if link.connected and not reachable:
        link.stop()
        link._lost("connection lost")
    elif reachable and not link.connected:
        link.start()


def step_wall_clock(home, by_s):
    home._bench.clock.start_s += by_s


def stall(home, duration_s):
    """Time passes, and the daemon makes no step."""
    home._bench.clock.sleep(duration_s)


def daemon_of(home):
    return home._bench.daemon
