"""Asking a new owner for what the flags left open."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import typer

from emu.config.devices import SUNSPEC
from emu.config.tariff import TariffConfig
from emu.devices.profile import load_profile, shipped_profiles
from emu.errors import EmuError
from emu.mqtt.presets import PRESETS
from emu.onboarding.answers import (
    APPLIANCE_ANSWERS,
    RISKS,
    Answers,
    has_meter,
    profile_of,
)
from emu.onboarding.draft import draft

_POLICIES = """\
emu can hide either of two things:
  everyday  when you get up, go out and come home. The battery goes on saving you money.
            It needs a meter, and no plug.
  decoy     when one appliance runs, from a meter that is read every minute. It needs a plug
            that measures power, and meanwhile the battery saves no money."""


class Interview:
    """Each answer is checked at once, and asked for again until it fits."""

    def __init__(self, given: Mapping[str, Any], path: Path) -> None:
        self._given, self._path = given, path
        # Only what has been asked about is checked, so that a mistake is blamed on its own answer.
        self._checked = Answers(proposed=given.get("proposed", {}))
        self._answers = Answers(**given)

    def run(self) -> Answers:
        if "policy" not in self._given and not self._given.keys() & APPLIANCE_ANSWERS:
            print(_POLICIES)
            self._ask("policy", "Which")
        else:
            self._settle(policy=self._given.get("policy", "decoy"))
        self._ask("timezone", "Time zone")
        self._battery()
        self._broker()
        if self._answers.policy == "everyday":
            self._everyday()
        else:
            self._appliance()
        return self._answers

    def _battery(self) -> None:
        self._ask("capacity_wh", "The battery's usable capacity, in Wh")
        self._ask("power_w", "The most that it charges and discharges, in W")
        self._ask("reserve_pct", "The charge to keep in reserve, in %")
        if self._given.get("inverter") == "":  # Home Assistant has the battery
            self._settle(inverter="")
            return
        self._ask("profile", f"The inverter's make ({', '.join([SUNSPEC, *_inverter_profiles()])})")
        self._ask("inverter", "Its HOST, HOST:PORT or serial port")
        for key, risk_of in RISKS.items():
            if key not in self._given and (risk := risk_of(self._answers, self._path)):
                print(risk)
                self._settle(**{key: typer.confirm("Let emu drive it all the same?")})

    def _broker(self) -> None:
        self._ask("broker", "The MQTT broker's HOST or HOST:PORT")
        self._ask("username", "emu's user name there, if it needs one")
        if self._answers.username:
            self._ask("password_file", "The file that will hold the password", "mqtt-password")

    def _everyday(self) -> None:
        proposed = self._answers.proposed
        if not has_meter(self._answers, self._path) and self._answers.meter:
            question = "The MQTT topic with your meter's watts, positive for import"
            self._ask("meter_topic", question, "home/meter/power")
        tariff = proposed.get("tariff", {})
        if "currency" not in tariff:
            self._ask("currency", "Your currency", "EUR")
        usual = TariffConfig(currency=self._answers.currency or tariff.get("currency"))
        if "import_price" not in tariff:
            self._ask("price_topic", "If your price changes daily, the MQTT topic that has it")
            if not self._answers.price_topic:
                self._ask("import_price", "What a kWh from the grid costs", usual.default_prices[0])
        if "export_price" not in tariff:
            self._ask("export_price", "What a kWh into the grid earns", usual.default_prices[1])
        if "source" not in proposed.get("solar", {}):
            profile = profile_of(self._answers.profile, self._path)
            other = " on another inverter" if profile is None or profile.reads_solar else ""
            self._ask("solar_topic", f"If you have solar panels{other}, the topic with their watts")
        self._ask("privacy", "Privacy, from 0 (the lowest bill) to 10 (hides the most)")

    def _appliance(self) -> None:
        self._ask("appliance", "The appliance to hide")
        self._ask("preset", f"Its plug ({', '.join(PRESETS)})", topic="to/come")
        answers = self._answers
        if answers.preset == "plain":
            self._ask("topic", "The topic with its watts", f"home/{answers.appliance}/power")
        elif not answers.topic:
            hint = next(each.device_is for name, each in PRESETS.items() if name == answers.preset)
            self._ask("device", f"The plug's name: {hint}", topic="")
        self._ask("column", "Its column or entity id in your history, if you have one")
        self._ask("mains", "The whole house's, if that is there too")

    def _ask(self, key: str, question: str, default: object = None, **provisional: Any) -> None:
        usual = getattr(self._answers, key) if default is None else default
        while True:
            value = self._given[key] if key in self._given else _prompt(question, usual)
            attempt = replace(self._checked, **provisional, **{key: value})
            try:
                draft(attempt, self._path)
            except EmuError as error:
                if key in self._given:
                    raise
                print(error)
            else:
                self._checked = attempt
                self._settle(**{key: value})
                return

    def _settle(self, **values: Any) -> None:
        self._answers = replace(self._answers, **values)
        self._checked = replace(self._checked, **values)


def _prompt(question: str, usual: Any) -> Any:
    if isinstance(usual, str):
        return typer.prompt(question, usual, show_default=bool(usual)).strip()
    return typer.prompt(question, usual, type=float)


def _inverter_profiles() -> list[str]:
    def commands(name: str) -> bool:
        try:
            return bool(load_profile(name, "inverter"))
        except EmuError:
            return False

    return list(filter(commands, shipped_profiles()))
