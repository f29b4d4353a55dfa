"""What the presence audit finds. These fields are the keys of its `--json`."""

from dataclasses import dataclass
from typing import Literal

FORMAT_VERSION = 1
MeterName = Literal["no_battery", "recorded", "self_consumption", "emu"]
Verdict = Literal["hides_much_more", "hides_more", "adds_little", "shows_more", "cannot_tell"]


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
    unseen_battery: bool
    export_known: bool
    share_at_zero: float  # of the readings

    @property
    def comparable(self) -> bool:
        """Whether the readings say enough to simulate this home's battery."""
        return not self.unseen_battery and (self.export_known or not self.unseen_solar)


@dataclass(frozen=True)
class Habit:
    """A time of day in hours since midnight, which count on past 24."""

    usual_h: float
    early_h: float  # half of the days lie between this and `late_h`
    late_h: float
    days: int  # on which it could be read


@dataclass(frozen=True)
class Household:
    """What can be read off a meter with no battery. Habits are by "weekdays" and "weekends"."""

    getting_up: dict[str, Habit]
    bedtime: dict[str, Habit]
    quiet_on_weekdays_h: tuple[float, float] | None
    days_away: list[str]
    days_judged: int  # for being away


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
    scores: Scores | None  # None on too few days


@dataclass(frozen=True)
class PresenceFindings:
    version: int
    audit: Literal["presence"]
    verdict: Verdict
    today: MeterName  # the battery as it runs today, which emu is held against
    extra_cost_per_year: float  # of emu against that
    conditions: PresenceConditions
    household: Household
    results: dict[MeterName, MeterResult]
    no_meter: Scores | None  # the attacker with the clock, the sun and the prices alone
    notes: list[str]  # what was assumed in reading the history
