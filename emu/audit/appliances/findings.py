"""What an audit finds. These fields are the keys of `emu audit --json`."""

from dataclasses import dataclass
from typing import Literal

from emu.audit.appliances.scoring import Estimate, Risk

FORMAT_VERSION = 1
ENOUGH_RUNS, ENOUGH_DAYS = 20, 7
Fitted = Literal["audited days", "other days", "unknown"]


@dataclass(frozen=True)
class Privacy:
    """How well one load's runs are found. An F-score of 1 finds them all, with no false alarm."""

    f: Estimate  # of the strongest attacker
    strongest: str
    f_by_attacker: dict[str, Estimate]
    f_by_interval_s: dict[int, Estimate]
    risk_as_in_paper: Risk
    risk_on_meter: Risk


@dataclass(frozen=True)
class PolicyResult:
    policy: str
    setting: str
    soc_pct: float | None  # as each window opens; None where the charge carries over
    runs: int  # replays
    loss_wh_per_day: Estimate
    cost_per_year: float
    cycles_per_year: float
    privacy: dict[str, Privacy]  # by load; one that ran on fewer than two days is missing


@dataclass(frozen=True)
class LoadSeen:
    name: str
    on_w: float
    runs: int
    days_with_runs: int
    few_runs: bool


@dataclass(frozen=True)
class Hardware:
    """How the owner's plugs and inverter fall short of ideal ones, beyond their lag."""

    plug_interval_s: float = 0  # 0 reports each change
    meter: bool = True  # whether emu can read the house's meter
    ramp_w_per_s: float | None = None
    dead_band_w: float = 0


@dataclass(frozen=True)
class ApplianceConditions:
    config: str
    kind: str  # of the config's table
    table_fitted_on: Fitted
    windows: list[str]
    capacity_wh: float
    first_date: str
    last_date: str
    days: int
    meter_interval_s: int
    lag_s: float
    seed: int
    reactive: bool
    price_per_kwh: float
    currency: str
    hardware: Hardware
    awake_loss_w: float


@dataclass(frozen=True)
class ApplianceFindings:
    version: int
    conditions: ApplianceConditions
    loads: list[LoadSeen]
    no_battery: PolicyResult
    protected: PolicyResult  # under the config's own table
    floor: PolicyResult  # with the protected load taken off the meter
    rivals: list[PolicyResult]  # every setting of each
    by_soc: list[PolicyResult]
    notes: list[str]

    def best_rivals(self, load: str) -> list[PolicyResult]:
        """Each rival in the setting that hides this load best."""
        ranked = sorted(self.rivals, key=lambda rival: -rival.privacy[load].f.value)
        best = {rival.policy: rival for rival in ranked}
        return [best[policy] for policy in dict.fromkeys(rival.policy for rival in self.rivals)]
