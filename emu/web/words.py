"""What emu is doing and why, in the owner's words."""

from typing import NamedTuple

from emu.config import Config
from emu.daemon.overrides import FOLLOWING
from emu.supervision.messages import Status
from emu.typed_time import in_words
from emu.web.messages import HeardPlan, HeardState

UNKNOWN = "\N{EN DASH}"
SPACE = "\N{NO-BREAK SPACE}"
NOTABLE_SHARE = 0.1  # of a price
_SYMBOLS = {"EUR": "€", "GBP": "£", "USD": "$"}
_LEFT_ALONE = "The battery runs by itself, so the meter shows what it would without emu."
_HEALTHY = {
    Status.RESTING: "emu is resting.",
    Status.OBSERVING: "emu is only watching.",
    Status.OFF: "emu is off.",
}
_MODES = {
    "protect": "Protect: emu drives the battery.",
    "observe": "Observe: emu works out what it would do, and the battery runs by itself.",
    "off": "Off: the battery runs by itself.",
}
_INVERTER_CURE = "Check the inverter's cable or network, and [inverter] in the config."
_FAULTS = {
    Status.NO_INPUT: ("lacks a reading that it needs", "Check the device that it names."),
    Status.NO_INVERTER: ("cannot reach the inverter", _INVERTER_CURE),
    Status.NO_CLOCK: ("does not know the time", "Check that this computer can set its clock."),
    Status.NO_STORAGE: ("cannot save the inverter's settings", ""),
    Status.NOT_FOLLOWING: ("finds that the inverter does not follow it", ""),
    Status.WRONG_SIGN: ("finds that a reading is wrong", ""),
    Status.UNSTEADY: ("is waiting for things to settle", "It tries again by itself."),
}


class Summary(NamedTuple):
    tone: str  # a class of the style sheet
    badge: str
    sentence: str
    notes: list[str]


def summary(state: HeardState, plan: HeardPlan) -> Summary:
    notes = [sentence(cause) for cause in state.cause.split("; ") if cause]
    if state.away and not state.away_means_suffice:
        notes.append("You are away, and emu cannot hide that for a whole day.")
    if state.status in (Status.PROTECTING, Status.LIMITED):
        if state.limit or state.status == Status.LIMITED:
            return Summary("warn", "Some load shows", _doing(state, plan), notes)
        return Summary("good", "Protecting", _doing(state, plan), notes)
    if healthy := _HEALTHY.get(state.status):  # type: ignore[call-overload]
        badge = "Dry run" if state.dry_run else state.status.capitalize()
        return Summary("idle", badge, f"{healthy} {_LEFT_ALONE}", notes)
    what, cure = _FAULTS.get(state.status, ("has a fault", ""))  # type: ignore[call-overload]
    notes.append(f"{cure} emu doctor tells more.".strip())
    return Summary("bad", "Fault", f"emu {what}, so it hides nothing for now.", notes)


def silence(last: HeardState | None, broker_cause: str) -> Summary:
    """Where no daemon is heard."""
    if broker_cause:
        notes = [sentence(broker_cause), "Check that the broker runs, and [mqtt] in the config."]
        return Summary("bad", "No broker", "emu cannot be heard. It may still be running.", notes)
    start = "Start it with emu run, or with: sudo systemctl start emu"
    if last and last.status == Status.STOPPED and last.cause:
        notes = [sentence(last.cause), "Once the inverter answers, run emu release."]
        return Summary(
            "bad", "Stopped", "emu has stopped, and could not hand the battery back.", notes
        )
    if last and last.status == Status.STOPPED:
        return Summary("bad", "Stopped", f"emu has stopped. {_LEFT_ALONE}", [start])
    notes = [start, "If it runs, check that the broker's ACL lets this page read its state."]
    return Summary("bad", "Not heard", "emu is not running, or cannot be heard.", notes)


def _doing(state: HeardState, plan: HeardPlan) -> str:
    if not state.plan:
        return "emu is driving the battery to hide your appliances from the meter."
    if state.away and state.away_means_suffice and state.plan != FOLLOWING:
        return "You are away, so emu is making the meter look as if you were home."
    price, sun = state.import_price or 0.0, any(slot.solar_w > slot.load_w for slot in plan.slots)
    later = max((slot.import_price for slot in plan.slots), default=price)
    dearer_later = later - price > NOTABLE_SHARE * abs(price)
    aim = "to save the battery for dearer hours" if dearer_later else "to make the charge last"
    room = "to keep room in the battery for the sun" if sun else "since that pays now"
    reason = {
        "holding the meter at zero": ", to hide your day from your supplier",
        "importing evenly": f" {aim}, while the meter shows a level in place of your load",
        "exporting evenly": f" {room}, while your load stays hidden",
        "charging at full power": ", to have the charge for later",
        "discharging at full power": ", since export pays now",
        "storing solar power only": f", {aim}",
        FOLLOWING: f": {state.overrides}",
        "resting": " the battery, since using it now would cost more than it hides",
    }
    return f"emu is {state.plan}{reason.get(state.plan, '')}."


def sentence(text: str) -> str:
    start = text[:1] if text.startswith("emu") else text[:1].upper()
    return f"{start}{text[1:].rstrip('.')}."


def money(amount: float | None, currency: str | None) -> str:
    if amount is None:
        return UNKNOWN
    if symbol := _SYMBOLS.get(currency or ""):
        return f"{'-' if round(amount, 2) < 0 else ''}{symbol}{abs(amount):.2f}"
    return f"{amount:z.2f}{SPACE}{currency or ''}".strip()


def power(watts: float | None) -> str:
    """Without its sign, which the page shows as a direction."""
    if watts is None:
        return UNKNOWN
    return (
        f"{abs(watts):.0f}{SPACE}W" if abs(watts) < 999.5 else f"{abs(watts) / 1000:.1f}{SPACE}kW"
    )


def energy(energy_wh: float | None) -> str:
    return UNKNOWN if energy_wh is None else f"{energy_wh / 1000:.1f}{SPACE}kWh"


def percent(share_pct: float | None) -> str:
    return UNKNOWN if share_pct is None else f"{share_pct:.0f}{SPACE}%"


def _away(state: HeardState, config: Config) -> str:
    """Whether the household is away, and the price, which the owner must see before choosing."""
    if state.away is None:
        return "emu does not hide an empty house. To let it, add [away] to the config."
    start, end = (
        each and in_words(each.timestamp(), state.time.timestamp(), config.zone)
        for each in (state.away_from, state.away_until)
    )
    where = "Away" if state.away else f"At home, and away from {start}" if start else "At home"
    cost = f"about {money(state.away_cost_per_day, config.tariff.currency)} a day"
    if state.away_cost_per_day is None:
        price = "emu is still learning your day, and until then hides no absence."
    elif state.away_means_suffice:
        price = f"Hiding an empty house costs {cost}."
    else:
        price = (
            f"Hiding a trip would cost {cost}, but emu lacks the means or the budget, so it shows."
        )
    return f"{where}{f' until {end}' if end else ''}. {price}"


def in_force(state: HeardState | None, config: Config) -> dict[str, str]:
    """For each control, how things stand."""
    if state is None:
        return dict.fromkeys(("mode", "privacy", "away", "override"), "Not known.")
    return {
        "mode": _MODES.get(state.mode, state.mode),
        "privacy": "" if state.privacy is None else f"Privacy is {state.privacy:g}.",
        "away": _away(state, config),
        "override": sentence(state.overrides or "emu follows its own plan"),
    }
