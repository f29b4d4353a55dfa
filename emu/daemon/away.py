"""When the household is away: by the owner's word, or by a presence sensor. The later one counts.

It is the most private thing that emu knows, so nothing here is logged or retained.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from emu.config import Config
from emu.control.strategy import AwayOutlook, Means
from emu.daemon.connections import Connections
from emu.daemon.presence import Presence
from emu.daemon.publish.state import State, join_causes
from emu.errors import EmuError
from emu.mqtt.commands import Fields, refuse_others
from emu.saved import Memory, Saved, UnixTime
from emu.supervision.supervisor import Supervisor
from emu.typed_time import in_words, read_span

KINDS = {"on": "on", "true": "on", "1": "on", "price": "price"}
KINDS |= dict.fromkeys(("off", "false", "0", "cancel"), "off")
NOT_SET_UP = "hiding an empty house is off. To turn it on, add [away] to the config"


@dataclass
class SavedAway(Saved, name="away"):
    from_s: UnixTime | None = None  # of a trip that the owner has named
    to_s: UnixTime | None = None
    out: bool = False  # by the sensor, unless the owner has said otherwise since
    sensed_in: bool | None = None


def read_kind(fields: Fields) -> str:
    word = str(fields.get("kind", "on" if fields else "")).strip().lower()
    if word not in KINDS:
        raise EmuError(f'"{word[:40]}" has no meaning here. Send on, off, price, or from and to')
    refuse_others(fields, ["kind", "from", "to"] if KINDS[word] == "on" else ["kind"])
    return KINDS[word]


class Away:
    def __init__(
        self,
        config: Callable[[], Config],
        supervisor: Supervisor,
        connections: Connections,
        wake: Callable[[], None],
    ) -> None:
        self._config, self._supervisor = config, supervisor
        source = away.presence if (away := config().away) else None
        self._presence = Presence(source, connections, wake) if source else None
        self._known = SavedAway()
        self._until_s: float | None = None

    def take(self, fields: Fields, wall_s: float) -> str:
        kind, config, known = read_kind(fields), self._config(), self._known
        if kind == "off":
            self._known = SavedAway(sensed_in=known.sensed_in)
            return "At home, with no trip planned."
        if not config.policy.traits.learns:
            raise EmuError(
                f"being away needs the everyday policy, and this is {config.policy.kind}"
            )
        price = _in_words(self._outlook(wall_s), config.tariff.currency)
        if kind == "price":
            return price
        if config.away is None:
            raise EmuError(f"{NOT_SET_UP}. For its price, use --price")
        from_s, to_s = read_span(fields.get("from"), fields.get("to"), wall_s, config.zone)
        known.from_s, known.to_s = from_s, to_s if to_s < math.inf else None
        start = "now" if from_s <= wall_s else in_words(from_s, wall_s, config.zone)
        end = in_words(to_s, wall_s, config.zone) if known.to_s else "you cancel it"
        notes = [f"Away from {start} until {end}.", price]
        if (mode := self._supervisor.mode) != "protect":
            notes.append(f"The mode is {mode}, and it is hidden only in protect.")
        return " ".join(notes)

    def until_s(self, wall_s: float) -> float | None:
        """For this step: None at home, and infinite with no known end."""
        known = self._known
        if known.to_s is not None and wall_s >= known.to_s:
            known.from_s = known.to_s = None
        travelling = known.from_s is not None and wall_s >= known.from_s
        sensed_in = self._presence.somebody_in if self._presence else None
        if sensed_in is not None and sensed_in != known.sensed_in:
            if sensed_in and travelling and known.sensed_in is not None:
                known.from_s, known.to_s, travelling = None, None, False
            known.sensed_in, known.out = sensed_in, not sensed_in
        self._until_s = (known.to_s or math.inf) if travelling else math.inf if known.out else None
        return self._until_s if self._config().away else None

    def shown_in(self, state: State) -> State:
        if self._config().away is None:
            return state
        outlook = self._outlook(state.wall_s)
        return state._replace(
            cause=join_causes(state.cause, self._presence.cause) if self._presence else state.cause,
            away=self._until_s is not None,
            away_from_s=self._known.from_s,
            away_until_s=self._known.to_s,
            away_cost_per_day=outlook.cost_per_day if outlook else None,
            away_means_suffice=outlook.hides_days if outlook else None,
        )

    def _outlook(self, wall_s: float) -> AwayOutlook | None:
        controller = self._supervisor.in_use
        if controller.disguise:
            return controller.disguise.outlook(wall_s)
        return controller.strategy.away_outlook(wall_s, Means())

    def remember(self) -> Memory:
        return self._known.memory() if self._config().away else {}

    def recall(self, memory: Memory) -> None:
        self._known = SavedAway.within(memory) or self._known
        if self._presence is None:
            self._known.out, self._known.sensed_in = False, None


def _in_words(outlook: AwayOutlook | None, currency: str | None) -> str:
    if outlook is None:
        return "emu is still learning the household's day. Until it has, it hides no absence."
    cost = f"{outlook.cost_per_day:.2f} {currency or ''}".rstrip()
    if not outlook.within_budget:
        return (
            "budget_per_day does not suffice to look like even a quiet day at home, so emu spends "
            "nothing, and the empty house shows. Raise it in [away]."
        )
    if outlook.hides_days:
        return (
            f"Hiding it costs about {cost} a day, for {outlook.energy_wh / 1000:.1f} kWh that "
            "nobody needs. The means suffice in this season."
        )
    outings = "An evening out is hidden, but on a trip" if outlook.hides_outings else "So"
    return (
        f"Hiding it would cost about {cost} a day, but the means do not suffice in this season: "
        f"they can spend {outlook.spendable_wh / 1000:.1f} of {outlook.energy_wh / 1000:.1f} kWh "
        f"a day. {outings} emu spends nothing, and the empty house shows. A dump load would help."
    )
