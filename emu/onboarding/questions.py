"""What `emu init` asks, in order.

A new question needs an entry here, a field of `Answers` with its place in `keys_from`, and a flag
of that name in `emu/cli/init.py`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from emu.config.devices import SUNSPEC
from emu.config.tariff import TariffConfig
from emu.devices.profile import load_profile, shipped_profiles
from emu.errors import EmuError
from emu.mqtt.presets import PRESETS
from emu.onboarding import typed_answers as typed
from emu.onboarding.answers import FRONIUS, RISKS, Answers, has_meter, profile_of

Condition = Callable[[Answers, Path], object]


@dataclass(frozen=True)
class Question:
    key: str  # of `Answers`, and the flag's name
    text: str | Callable[[Answers, Path], str]
    parse: Callable[[str], Any] = str
    when: Condition = lambda answers, path: True
    # What Enter answers: by default the value in `Answers`. With "" the question is optional.
    default: Callable[[Answers], object] | None = None
    unit: str = ""  # of the parsed value
    # Stand-ins for later answers, without which this one could not be checked.
    provisional: Mapping[str, Any] = field(default_factory=dict)


_POLICIES = """\
emu can hide either of two things:
  everyday  when you get up, go out and come home. The battery goes on saving you money.
            It needs a meter, and no plug.
  decoy     when one appliance runs, from a meter that is read every minute. It needs a plug
            that measures power, and meanwhile the battery saves no money.
Which"""


def _makes(answers: Answers, path: Path) -> str:
    def commands(name: str) -> bool:
        try:
            return bool(load_profile(name, "inverter"))
        except EmuError:
            return False

    makes = sorted([FRONIUS, *filter(commands, shipped_profiles())])
    return f"The inverter's make ({', '.join([SUNSPEC, *makes])})"


def _consent(key: str) -> Question:
    def text(answers: Answers, path: Path) -> str:
        return f"{RISKS[key](answers, path)}\nLet emu drive it all the same?"

    return Question(key, text, typed.yes_or_no, RISKS[key], lambda answers: "no")


def _on_modbus(answers: Answers, path: Path) -> bool:
    return bool(answers.inverter)  # or else Home Assistant has the battery


def _everyday(answers: Answers, path: Path) -> bool:
    return answers.policy == "everyday"


def _decoy(answers: Answers, path: Path) -> bool:
    return not _everyday(answers, path)


def _not_proposed(section: str, key: str) -> Condition:
    return lambda a, path: _everyday(a, path) and key not in a.proposed.get(section, {})


_lacks_price = _not_proposed("tariff", "import_price")


def _usual_prices(answers: Answers) -> tuple[float, float]:
    currency = answers.currency or answers.proposed.get("tariff", {}).get("currency")
    return TariffConfig(currency=currency).default_prices


def _solar_topic(answers: Answers, path: Path) -> str:
    profile = profile_of(answers.profile, path)
    other = " on another inverter" if profile is None or profile.reads_solar else ""
    return f"If you have solar panels{other}, the topic with their watts"


def _plug_name(answers: Answers, path: Path) -> str:
    hint = next(each.device_is for name, each in PRESETS.items() if name == answers.preset)
    return f"The plug's name: {hint}"


QUESTIONS = (
    Question("policy", _POLICIES, typed.word),
    Question("timezone", "Time zone"),
    Question("capacity_wh", "The battery's usable capacity", typed.watt_hours, unit="Wh"),
    Question("power_w", "The most that it charges and discharges", typed.watts, unit="W"),
    Question("reserve_pct", "The charge to keep in reserve", typed.number, unit="%"),
    Question("profile", _makes, typed.word, _on_modbus),
    Question("inverter", "Its HOST, HOST:PORT or serial port", when=_on_modbus),
    *map(_consent, RISKS),
    Question(
        "ac_rating_w",
        "If solar panels share this inverter, its AC rating, as in 5 kW",
        typed.watts,
        _on_modbus,
        unit="W",
    ),
    Question("broker", "The MQTT broker's HOST or HOST:PORT"),
    Question("username", "emu's user name there, if it needs one"),
    Question(
        "password_file",
        "The file that will hold the password",
        when=lambda a, path: a.username,
        default=lambda a: "mqtt-password",
    ),
    Question(
        "meter_topic",
        "The MQTT topic with your meter's watts, positive for import",
        typed.topic,
        lambda a, path: _everyday(a, path) and a.meter and not has_meter(a, path),
        lambda a: "home/meter/power",
    ),
    Question(
        "max_import_w",
        "If there is a limit on what the house may draw, as in 11 kW or 3x25 A",
        typed.grid_limit,
        has_meter,
        unit="W",
    ),
    Question(
        "max_export_w",
        "If there is a limit on feed-in, as in 4.6 kW or 0",
        typed.grid_limit,
        has_meter,
        unit="W",
    ),
    Question(
        "allow_export",
        "May the battery export to the grid? Some contracts forbid it",
        typed.yes_or_no,
        has_meter,
        lambda a: "yes",
    ),
    Question(
        "currency",
        "Your currency",
        typed.currency,
        _not_proposed("tariff", "currency"),
        lambda a: "EUR",
    ),
    Question(
        "import_price",
        "What a kWh from the grid usually costs",
        typed.price,
        _lacks_price,
        lambda a: _usual_prices(a)[0],
    ),
    Question(
        "price_periods",
        "If some times of day have another price, as in 22:00-06:00 0.20",
        typed.periods,
        lambda a, path: _lacks_price(a, path) and not a.price_topic,
    ),
    Question(
        "price_topic",
        "If new prices come each day, the MQTT topic that has them",
        typed.topic,
        lambda a, path: _lacks_price(a, path) and not a.price_periods,
    ),
    Question(
        "export_price",
        "What a kWh into the grid earns",
        typed.price,
        _not_proposed("tariff", "export_price"),
        lambda a: _usual_prices(a)[1],
    ),
    Question("solar_topic", _solar_topic, typed.topic, _not_proposed("solar", "source")),
    Question(
        "privacy",
        "Privacy, from 0 (the lowest bill) to 10 (hides the most)",
        typed.number,
        _everyday,
    ),
    Question(
        "car",
        "If you charge a car at home: evcc, or the MQTT topic with the wallbox's watts",
        typed.car,
        _everyday,
    ),
    Question(
        "peak_fee",
        "If you pay for each month's peak: the fee per kW, as in 4.20, or 2 kW 83; 5 kW 147",
        typed.peak_fee,
        _everyday,
    ),
    Question(
        "peak_interval_s",
        "The time over which that peak is measured",
        typed.peak_interval_s,
        lambda a, path: a.peak_fee,
        lambda a: "1 h",
    ),
    Question(
        "peak_days",
        "The number of days whose highest are averaged",
        typed.count,
        lambda a, path: a.peak_fee,
        lambda a: 1,
    ),
    Question("appliance", "The appliance to hide", when=_decoy),
    Question(
        "preset",
        f"Its plug ({', '.join(PRESETS)})",
        typed.word,
        _decoy,
        provisional={"topic": "to/come"},
    ),
    Question(
        "topic",
        "The topic with its watts",
        typed.topic,
        lambda a, path: _decoy(a, path) and a.preset == "plain",
        lambda a: f"home/{a.appliance}/power",
    ),
    Question(
        "device",
        _plug_name,
        when=lambda a, path: _decoy(a, path) and a.preset != "plain" and not a.topic,
        provisional={"topic": ""},
    ),
    Question("column", "Its column or entity id in your history, if you have one", when=_decoy),
    Question("mains", "The whole house's, if that is there too", when=_decoy),
)


def parsed_flags(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Flags take what their questions take."""
    given = dict(flags)
    for question in QUESTIONS:
        if isinstance(text := flags.get(question.key), str):
            try:
                given[question.key] = question.parse(text)
            except EmuError as error:
                raise EmuError(f"--{question.key.replace('_', '-')}: {error}") from None
    return given
