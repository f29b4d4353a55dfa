"""What can be made to go wrong."""

from enum import StrEnum


class Fault(StrEnum):
    SILENT = "silent"  # requests go unanswered
    SLOW = "slow"  # each answer is half a second late
    OFFLINE = "offline"  # connections are closed
    REBOOT = "reboot"  # offline for a while, and all that is not in flash is lost
    ASLEEP = "asleep"  # the battery rests until it has been under outside control for a while
    IGNORING = "ignoring"  # commands are stored and read back, but not carried out
    DROPPING_WRITES = "dropping_writes"  # writes are acknowledged, but not stored
    REFUSING_WRITES = "refusing_writes"
    NO_REVERT = "no_revert"  # the timer runs out, and nothing happens
    WRONG_SIGN = "wrong_sign"  # the battery does the opposite of a command
    WRONG_READING_SIGN = "wrong_reading_sign"  # it obeys, but reports the opposite
    NOT_IMPLEMENTED = "not_implemented"  # in place of the battery's power and charge
    CHANGING_SCALE = "changing_scale"  # SunSpec's scale factors change between reads
    METER_NOT_IMPLEMENTED = "meter_not_implemented"
    METER_OFFLINE = "meter_offline"  # it reads 0 W and 0 V
    METER_MISSING = "meter_missing"  # none is fitted, and each make says so in its own way
    METER_MISPLACED = "meter_misplaced"  # it sees the load, but neither battery nor solar
    SINGLE_CONNECTION = "single_connection"
    MUTE_PLUGS = "mute_plugs"  # nothing is published
