"""Why the supervisor gives the battery up, in words for the owner."""

from emu.supervision.messages import Cause, Status

_DOCTOR = "emu doctor CONFIG --test-step"


def _giving_way(text: str) -> Cause:
    return Cause(Status.RESTING, text, private=True, first_wait_s=60)


NOT_FOLLOWING = Cause(
    Status.NOT_FOLLOWING,
    "inverter: accepts commands but does not carry them out. "
    "Check that it is awake, allows remote control and has no tighter limits than the config",
)
HELD_BACK = NOT_FOLLOWING._replace(
    text=f"{NOT_FOLLOWING.text}. In sunshine, its AC rating or feed-in limit can do this: "
    "set inverter.ac_rating_w or limits.max_export_w"
)
OUTAGE = Cause(
    Status.NOT_FOLLOWING,
    "grid: may be down, as the meter stays at 0 W and the battery supplies the house whatever it "
    "is told. If the grid is up, check that the inverter allows remote control",
)
ASLEEP = Cause(Status.NOT_FOLLOWING, "inverter: is asleep, and may take minutes to wake")
WRONG_SIGN = Cause(
    Status.WRONG_SIGN,
    "inverter: does, or reports, the opposite of its commands. "
    f"Stop emu, and check its profile with {_DOCTOR}",
)
SHORTFALL = Cause(
    Status.LIMITED,
    "inverter: gives less than emu asks for, or takes less, as a cold or nearly full battery may. "
    "If it has a reserve or a limit of its own, put that in [limits] or [battery]",
    private=True,
)
METER_REVERSED = Cause(
    Status.WRONG_SIGN,
    "meter: moves against the battery, so it may have the wrong sign, or none. "
    f"Stop emu, and check with {_DOCTOR}",
)
METER_BLIND = Cause(
    Status.WRONG_SIGN,
    "meter: does not show the battery, so it may measure the house alone, or be over a minute "
    "late. Stop emu, and give [meter] a prompt one at the grid connection",
)
METER_FROZEN = Cause(Status.NO_INPUT, "meter: its reading is frozen")
METER_AT_ZERO = Cause(
    Status.NO_INPUT,
    f"{METER_FROZEN.text} at 0 W, or it shows import only. "
    "If export has a topic of its own, add that to [meter]",
)
UNSTEADY = Cause(Status.UNSTEADY, "control has changed hands too often, and waits a few minutes")
OVERRIDDEN = Cause(
    Status.RESTING,
    "inverter: another program, such as evcc, has commanded it, so emu gives way for now",
    first_wait_s=30,
)
RIVAL = _giving_way(
    "another controller, such as a diverter or a second battery, holds the meter at zero, "
    "so emu gives way for now"
)
CURTAILS = _giving_way(
    "inverter: would throttle solar power, as the battery takes less than it is asked to, so emu "
    "leaves it alone for now"
)
FEED_IN_LIMIT = _giving_way(
    "inverter: throttles solar power at a feed-in limit or AC rating that emu does not know, so "
    "emu leaves it alone for now. To go on, set limits.max_export_w or inverter.ac_rating_w"
)
NO_ROOM = Cause(
    Status.RESTING,
    "inverter: its own reserve leaves no charge to work with. "
    "Lower that, or raise limits.ceiling_pct",
)
SOC_UNSURE = Cause(
    Status.RESTING,
    "inverter: tells no state of charge, and emu's estimate has grown too unsure for its limits. "
    "Take out limits.ceiling_pct, so that a full battery puts the estimate right",
)
