"""What the presence audit finds. These fields are the keys of its `--json`."""

from dataclasses import dataclass
from typing import Literal

FORMAT_VERSION = 1
MeterName = Literal["no_battery", "recorded", "self_consumption", "price_following", "emu"]
Verdict = Literal["hides_much_more", "hides_more", "adds_little", "shows_more", "cannot_tell"]

Fees = Literal["added", "left_out"]
# Why a verdict is "cannot_tell".
Doubt = Literal["no_export", "no_activity", "too_few_readings", "within_chance", "rough_estimate"]


@dataclass(frozen=True)
class PresenceConditions:
    first_date: str
    last_date: str
    days: float  # of readings, without the gaps
    timezone: str
    odd_clock: bool  # the readings suggest another zone
    meter_interval_s: int
    capacity_wh: float
    power_w: float
    efficiency_pct: float  # each way
    reserve_pct: float
    awake_loss_w: float
    privacy: float  # the policy's setting
    import_price: tuple[float, float]  # the lowest and the highest
    export_price: tuple[float, float]
    currency: str
    measured: str  # "load" or "meter"
    solar_known: bool
    battery_removed: bool  # an existing battery's power was taken out of the readings
    unseen_solar: bool  # behind the meter, with no readings of its own
    unseen_battery: bool  # then every meter but the recorded one rests on an estimate
    export_known: bool
    share_at_zero: float  # of the readings
    both_registers: bool  # the file counts import and export apart, and some readings have both
    max_import_w: float | None
    fees: Fees | None  # the config's, to the history's prices

    @property
    def comparable(self) -> bool:
        """Whether the readings say enough to simulate this home's battery."""
        return self.unseen_battery or self.export_known or not self.unseen_solar


@dataclass(frozen=True)
class Habit:
    """A time of day in hours since midnight, which count on past 24."""

    usual_h: float
    early_h: float  # half of the days lie between this and `late_h`
    late_h: float
    days: int  # on which it could be read


@dataclass(frozen=True)
class CarCharging:
    """Long spells at one steady power. A large heater can look the same."""

    sessions: int
    power_w: float
    energy_kwh: float  # of a usual session
    usual_start_h: float | None  # where they keep to a time
    last_date: str


@dataclass(frozen=True)
class Household:
    """What a meter with no battery shows beyond chance. Habits are by "weekdays" and "weekends"."""

    getting_up: dict[str, Habit]
    bedtime: dict[str, Habit]
    quiet_on_weekdays_h: tuple[float, float] | None
    days_away: list[str]
    days_judged: int  # for being away
    car: CarCharging | None


@dataclass(frozen=True)
class RegisterMarks:
    """What both registers count while the owner's battery holds the net reading at zero."""

    share: float  # of those readings, in which both move
    follow_the_day: bool  # more in the evening than in the dead of night, beyond chance


@dataclass(frozen=True)
class Shown:
    """How many of the household's events a meter shows."""

    shown: int
    of: int


@dataclass(frozen=True)
class Scores:
    """How well the trained attacker tells when the house is active."""

    leak: float  # 0: no better than with no meter; 1: as well as with no battery
    leak_low: float  # 90 % of the values lie in this range when the days are resampled
    leak_high: float
    auc: float
    f: float
    wrong_hours_per_day: float


@dataclass(frozen=True)
class MeterResult:
    """One way to run the battery."""

    bill_per_year: float
    jumps: Shown
    unusual_mornings: Shown
    unusual_bedtimes: Shown
    days_away: Shown
    car_sessions: Shown
    monthly_peak_w: float  # the mean of each month's highest import
    scores: Scores | None  # on the net reading; None on too few days
    scores_both_registers: Scores | None  # only for the meter that the file recorded


@dataclass(frozen=True)
class TripMonth:
    """A day of hiding that nobody is home, in one month of the history."""

    month: str
    cost_per_day: float
    energy_kwh: float
    curtailing_suffices: bool
    with_heater_suffices: bool  # beside curtailing
    own_means_suffice: bool | None  # those of the config, if it has [away]


@dataclass(frozen=True)
class PresenceFindings:
    version: int
    audit: Literal["presence"]
    verdict: Verdict
    doubt: Doubt | None
    today: MeterName  # the battery as it runs today, which emu is held against
    extra_cost_per_year: float  # of emu against that
    cheapest: MeterName
    peak_rises: bool  # with emu, against today
    conditions: PresenceConditions
    household: Household
    register_marks: RegisterMarks | None
    results: dict[MeterName, MeterResult]
    no_meter: Scores | None  # the attacker with the clock, the sun and the prices alone
    hiding_trips: list[TripMonth]  # empty where solar power is there, but not in the files
    notes: list[str]  # what was assumed in reading the history
