"""Why the supervisor gives the battery up, in words for the owner."""

from emu.daemon.messages import Fault, Status
from emu.daemon.meter_sign_check import MeterFinding

NOT_FOLLOWING = Fault(
    Status.NOT_FOLLOWING,
    "inverter: accepts commands but does not carry them out. "
    "Check that it is awake, allows remote control and has no tighter limits than the config",
)
HELD_BACK = Fault(
    Status.NOT_FOLLOWING,
    f"{NOT_FOLLOWING.cause}. In sunshine, its AC rating or feed-in limit can do this: "
    "set inverter.ac_rating_w or limits.max_export_w",
)
ASLEEP = Fault(Status.NOT_FOLLOWING, "inverter: is asleep, and may take minutes to wake")
WRONG_SIGN = Fault(
    Status.WRONG_SIGN,
    "inverter: does, or reports, the opposite of its commands. "
    "Stop emu, and check its profile with emu doctor CONFIG --test-step",
)
METER_SIGN = Fault(
    Status.WRONG_SIGN,
    "meter: moves against the battery, so one of the two may have the wrong sign. "
    "Stop emu, and check with emu doctor CONFIG --test-step",
)
METER_BLIND = Fault(
    Status.WRONG_SIGN,
    "meter: does not show the battery, so it may measure the house alone. "
    "Stop emu, and give [meter] the one at the grid connection",
)
METER_FAULTS = {MeterFinding.REVERSED: METER_SIGN, MeterFinding.BLIND: METER_BLIND}
UNSTEADY = Fault(Status.UNSTEADY, "control has changed hands too often, and waits a few minutes")
