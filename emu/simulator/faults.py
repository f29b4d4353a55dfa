"""What can be made to go wrong."""

from enum import StrEnum


class Fault(StrEnum):
    SILENT = "silent"  # requests go unanswered
    SLOW = "slow"  # each answer is half a second late
    LATE_REPLY = "late_reply"  # each answer comes after 1.5 s, when most clients have given up
    BAD_CRC = "bad_crc"  # over RTU, each answer is damaged
    ECHO = "echo"  # over RTU, each request comes back before its answer, as on some adapters
    OFFLINE = "offline"  # connections are closed
    REBOOT = "reboot"  # offline for a while, and all that is not in flash is lost
    ASLEEP = "asleep"  # the battery rests until it has been under outside control for a while
    IGNORING = "ignoring"  # commands are stored and read back, but not carried out
    DROPPING_WRITES = "dropping_writes"  # writes are acknowledged, but not stored
    REFUSING_WRITES = "refusing_writes"
    NO_REVERT = "no_revert"  # the timer runs out, and nothing happens
    WRONG_SIGN = "wrong_sign"  # the battery does the opposite of a command
    WRONG_READING_SIGN = "wrong_reading_sign"  # it obeys, but reports the opposite
    FALLING_SHORT = "falling_short"  # the battery gives and takes 90 % of a command
    DC_READING = "dc_reading"  # its power is reported from the cells' side, so with the losses
    STUCK_SOC = "stuck_soc"  # the state of charge reads as it did when this began
    ZERO_SOC = "zero_soc"  # it reads 0 %, as on some while they cannot reach the battery
    WILD_POWER = "wild_power"  # the battery's power reads 30 kW
    NO_SOC = "no_soc"  # "not implemented", in place of the state of charge alone
    GRID_OUTAGE = "grid_outage"  # the inverter ignores commands, and supplies the house
    NOT_IMPLEMENTED = "not_implemented"  # in place of the battery's power and charge
    CHANGING_SCALE = "changing_scale"  # SunSpec's scale factors change between reads
    METER_NOT_IMPLEMENTED = "meter_not_implemented"
    METER_OFFLINE = "meter_offline"  # it reads 0 W and 0 V
    METER_MISSING = "meter_missing"  # none is fitted, and each make says so in its own way
    METER_MISPLACED = "meter_misplaced"  # it sees the load, but neither battery nor solar
    METER_REVERSED = "meter_reversed"  # its clamp is on the wrong way round
    METER_FROZEN = "meter_frozen"  # it reads as it did when this began
    METER_DROPS_EXPORT = "meter_drops_export"  # an export reads as 0 W
    METER_DROPS_SIGN = "meter_drops_sign"  # an export reads as an import
    SINGLE_CONNECTION = "single_connection"
    MUTE_PLUGS = "mute_plugs"  # nothing is published
