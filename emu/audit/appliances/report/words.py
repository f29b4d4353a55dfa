"""The verdict in plain words, and what the report calls things."""

from collections.abc import Iterator

from emu.audit.appliances.evaluation import DAYS_PER_YEAR
from emu.audit.appliances.findings import (
    ENOUGH_DAYS,
    ENOUGH_RUNS,
    ApplianceConditions,
    ApplianceFindings,
    LoadSeen,
    PolicyResult,
)
from emu.audit.appliances.scoring import Estimate
from emu.audit.report.wording import counted, duration

POLICIES = {
    "none": "No battery",
    "protected": "Your policy",
    "floor": "Floor",
    "paper": "The paper's policy",
    "self-consumption": "Self-consumption",
    "best-effort": "Last level",
    "nill": "Steady target",
    "lazy-stepping": "Whole steps",
}
ATTACKERS = {"informed": "Informed", "bayesian": "Bayesian", "weiss": "Weiss"}
SCALE = (
    "Detectability is the F-score of the strongest attacker: 1 finds every run with no false "
    "alarm, and lower is more private. The floor is what the rest of the house and the time of day "
    "give away, with the protected load taken off the meter. Ranges hold 90 % of the results when "
    "the days are resampled."
)
CLEAR_GAP = 0.1  # the least difference between two F-scores that is worth a sentence
EXPOSED = 0.5  # from here on, the attacker is right at least as often as wrong
WELL_HIDDEN, PARTLY_HIDDEN = 0.75, 0.35  # shares of the way from no battery down to the floor


def verdict(findings: ApplianceFindings, load: LoadSeen) -> str:
    name = f"\u201c{load.name}\u201d"
    if load.name not in findings.protected.privacy:
        ran = "on one day only" if load.runs else "on no day"
        return (
            f"Too few runs to judge {name}: it reached {load.on_w:g} W within the windows {ran}. "
            "Give a longer history, or check its column and its threshold."
        )
    bare, protected, floor = (result.privacy[load.name].f.value for result in headline(findings))
    if floor >= EXPOSED and protected >= EXPOSED and protected - floor < CLEAR_GAP:
        return f"The rest of the house gives {name} away, whatever the battery takes off."
    if bare - floor < CLEAR_GAP and protected - floor < CLEAR_GAP:
        return f"The meter shows little of {name} even without the battery."
    if protected - bare >= CLEAR_GAP:
        return f"The battery makes {name} easier to find."
    if protected < EXPOSED and protected - floor <= (1 - WELL_HIDDEN) * (bare - floor):
        return f"The battery hides {name} well."
    if protected - floor <= (1 - PARTLY_HIDDEN) * (bare - floor):
        return f"The battery hides {name} in part."
    return f"The battery hardly hides {name}."


def warnings(findings: ApplianceFindings, load: LoadSeen) -> Iterator[str]:
    """Where the verdict on a judged load is shaky, or does not hold."""
    if load.few_runs:
        yield (
            f"Too few runs to judge well: {load.runs}, on {load.days_with_runs} days. Take these "
            f"figures as a hint, and audit at least {ENOUGH_RUNS} runs on {ENOUGH_DAYS} days."
        )
    privacy, conditions = findings.protected.privacy[load.name], findings.conditions
    for rival in findings.best_rivals(load.name):
        f, loss_wh = rival.privacy[load.name].f.value, rival.loss_wh_per_day.value
        if f < privacy.f.low and loss_wh < findings.protected.loss_wh_per_day.value:
            yield f"{policy_name(rival)} hides it better, at {f:.2f}, and loses less."
    worse = " and ".join(
        f"{f.value:.2f} if it is read every {duration(interval_s)}"
        for interval_s, f in privacy.f_by_interval_s.items()
        if interval_s < conditions.meter_interval_s and f.value >= privacy.f.value + CLEAR_GAP
    )
    if worse:
        lag = f" Each switch shows for the {conditions.lag_s:g} s that the battery takes to answer."
        yield f"A faster meter sees through the battery: {worse}.{lag if conditions.lag_s else ''}"


def cost(findings: ApplianceFindings) -> str:
    result, conditions = findings.protected, findings.conditions
    loss_wh = result.loss_wh_per_day
    price = f"{conditions.price_per_kwh:.4f}".removesuffix("00")
    currency = f" {conditions.currency}" if conditions.currency else ""
    return (
        f"The battery loses {loss_wh.value:.0f} Wh a day ({loss_wh.low:.0f} to "
        f"{loss_wh.high:.0f}). That is "
        f"{loss_wh.value * DAYS_PER_YEAR / 1000:.1f} kWh a year, or {result.cost_per_year:.2f}"
        f"{currency} at {price}{currency} a kWh, and it takes "
        f"{result.cycles_per_year:.0f} full battery cycles a year."
    )


def basis(findings: ApplianceFindings) -> str:
    conditions, result = findings.conditions, findings.protected
    charge = (
        "carries its charge over"
        if result.soc_pct is None
        else f"starts each window at {result.soc_pct:g} %"
    )
    return (
        f"{counted(conditions.days, 'day')} from {conditions.first_date} to "
        f"{conditions.last_date}, protected {', '.join(conditions.windows)}, on a meter read every "
        f"{duration(conditions.meter_interval_s)}. The battery is simulated: it holds "
        f"{conditions.capacity_wh:g} Wh, answers {conditions.lag_s:g} s late and {charge}. "
        f"{''.join(_hardware(conditions))}"
        f"{counted(result.runs, 'replay')}, seed {conditions.seed}."
    )


def _hardware(conditions: ApplianceConditions) -> Iterator[str]:
    hardware = conditions.hardware
    if hardware.plug_interval_s:
        yield f"The plugs report every {hardware.plug_interval_s:g} s. "
    if not hardware.meter:
        yield "emu has no meter, though the rivals that level the whole house do. "
    if hardware.ramp_w_per_s:
        yield f"The inverter's power changes by at most {hardware.ramp_w_per_s:g} W a second. "
    if hardware.dead_band_w:
        yield f"The inverter ignores changes under {hardware.dead_band_w:g} W. "
    if conditions.awake_loss_w:
        yield f"The loss includes {conditions.awake_loss_w:g} W for keeping the inverter awake. "
    else:
        yield (
            "The loss leaves out what the inverter draws while it is awake, often 20 W or more: "
            "give it with --awake-loss. "
        )


def headline(findings: ApplianceFindings) -> tuple[PolicyResult, PolicyResult, PolicyResult]:
    return findings.no_battery, findings.protected, findings.floor


def policy_name(result: PolicyResult) -> str:
    return POLICIES[result.policy] + (f" ({result.setting})" if result.setting else "")


def score(f: Estimate) -> str:
    return f"{f.value:.2f} ({f.low:.2f}\u2013{f.high:.2f})"
