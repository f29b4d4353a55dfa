"""What a new owner says of their home, and the config keys that follow from it."""

import math
import os
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

from emu.config.battery import USUAL_AWAKE_LOSS_W
from emu.config.devices import SUNSPEC
from emu.config.policy import USUAL_PRIVACY
from emu.config.tariff import PER_EURO
from emu.devices.profile import load_profile
from emu.devices.schema import Profile
from emu.devices.takeover import FLASH_WEAR
from emu.errors import EmuError

LEAST_POWER_W = 50
SIMULATOR = "127.0.0.1:5020"
FRONIUS = "fronius"  # a SunSpec inverter, whose meter has a unit id of its own
_FRONIUS_METER_UNIT = 200
_MOST_EUROS = 2  # for a kWh; more is meant as cents
# Answers that only one kind of policy has a use for.
APPLIANCE_ANSWERS = ("appliance", "preset", "device", "topic", "column")
EVERYDAY_ANSWERS = ("privacy", "car", "peak_fee")

Keys = dict[str, Any]


def local_zone() -> str:
    """This computer's time zone, where it can be told."""
    link = str(Path("/etc/localtime").resolve()).rpartition("zoneinfo/")[2]
    names = (os.environ.get("TZ", "").removeprefix(":"), link)
    return next((name for name in names if name in available_timezones()), "UTC")


@dataclass(frozen=True)
class Answers:
    """The defaults fit `emu sim`. What is empty or None is left out of the config."""

    policy: str = "everyday"
    timezone: str = field(default_factory=local_zone)
    capacity_wh: float = 5000
    power_w: float = 3000
    reserve_pct: float = 10
    profile: str = SUNSPEC
    inverter: str = SIMULATOR
    accept_no_fallback: bool | None = None
    accept_flash_wear: bool | None = None
    ac_rating_w: float | None = None
    meter: bool = True
    meter_topic: str = ""
    max_import_w: float | None = None
    max_export_w: float | None = None
    allow_export: bool | None = None
    broker: str = "127.0.0.1"
    username: str = ""
    password_file: str = ""
    currency: str = ""
    import_price: float | None = None
    export_price: float | None = None
    price_periods: list[Keys] = field(default_factory=list)
    price_topic: str = ""
    solar_topic: str = ""
    privacy: float = USUAL_PRIVACY
    car: str = ""  # evcc, or a topic
    peak_fee: Keys = field(default_factory=dict)
    peak_interval_s: int | None = None
    peak_days: int | None = None
    appliance: str = "kettle"
    preset: str = "plain"
    device: str = ""
    topic: str = ""
    column: str = ""
    mains: str = ""
    proposed: Keys = field(default_factory=dict)  # by Home Assistant; the answers go over it


def profile_of(name: str, path: Path) -> Profile | None:
    """None for SunSpec, whose devices say for themselves what they have."""
    if name in (SUNSPEC, FRONIUS):
        return None
    return load_profile(str(path.parent / name) if name.endswith(".toml") else name, "inverter")


def has_meter(answers: Answers, path: Path) -> bool:
    if answers.meter_topic or "meter" in answers.proposed:
        return answers.meter
    profile = profile_of(answers.profile, path)
    return answers.meter and bool(answers.inverter) and (profile is None or profile.reads_grid)


def risk_of_crash(answers: Answers, path: Path) -> str:
    """What a crash would leave behind, for a make that has no fallback of its own."""
    profile = profile_of(answers.profile, path)
    if profile is None:
        return ""
    control = profile.control_for(grid=answers.policy == "everyday")
    if control.has_fallback:
        return ""
    otherwise = "uses a slower mode that does stop" if profile.has_fallback else "only observes it"
    return (
        f"If emu crashes or its computer fails, this make may not stop by itself. "
        f"{control.fallback} If you decline, emu {otherwise}."
    )


def risk_of_wear(answers: Answers, path: Path) -> str:
    """For a make whose set point no source shows to be in RAM."""
    profile = profile_of(answers.profile, path)
    if profile is None or profile.control_for(answers.policy == "everyday").set_point_in_ram:
        return ""
    return f"{FLASH_WEAR} Ask its maker. If you decline, emu only observes it."


RISKS = {"accept_no_fallback": risk_of_crash, "accept_flash_wear": risk_of_wear}


def policy_for(given: Mapping[str, Any], path: Path) -> str:
    """Everyday, unless the answers name an appliance or leave no meter."""
    if "policy" in given:
        return str(given["policy"])
    if given.keys() & APPLIANCE_ANSWERS:
        return "decoy"
    metered = has_meter(Answers(**given), path) or "proposed" in given
    return "everyday" if metered else "decoy"


def keys_from(answers: Answers, path: Path) -> Keys:
    if 0 < answers.power_w < LEAST_POWER_W:
        raise EmuError(f"{answers.power_w:g} W is too little. Did you mean kW?")
    profile_of(answers.profile, path)  # the config itself takes any name
    _refuse_cents(answers)
    keys: Keys = {"version": 1, **deepcopy(answers.proposed), "timezone": answers.timezone}

    def put(section: str, **entries: object) -> None:
        filled = {key: value for key, value in entries.items() if value not in (None, "")}
        keys.setdefault(section, {}).update(filled)

    power_w = answers.power_w
    put("battery", capacity_wh=answers.capacity_wh, max_charge_w=power_w, max_discharge_w=power_w)
    put("battery", voltage_v=48, resistance_ohm=0.02)
    put("battery", charge_efficiency_pct=95, discharge_efficiency_pct=95)
    if answers.policy == "everyday":
        put("battery", awake_loss_w=USUAL_AWAKE_LOSS_W)
    put("limits", reserve_pct=answers.reserve_pct, ceiling_pct=100)
    put("limits", max_import_w=answers.max_import_w, max_export_w=answers.max_export_w)
    put("limits", allow_export=answers.allow_export)
    privacy = answers.privacy if answers.policy == "everyday" else None
    put("policy", kind=answers.policy, privacy=privacy, lag_s=2)
    put("history", mains=answers.mains)
    put("mqtt", **_address(answers.broker))
    put("mqtt", username=answers.username, password_file=answers.password_file)
    if answers.inverter:
        serial = answers.inverter.startswith(("/", "COM"))
        place = {"serial_port": answers.inverter} if serial else _address(answers.inverter)
        profile = SUNSPEC if answers.profile == FRONIUS else answers.profile
        keys["inverter"] = {"profile": profile, **place, "revert_s": 15}
    if "inverter" in keys:
        put("inverter", accept_no_fallback=answers.accept_no_fallback)
        put("inverter", accept_flash_wear=answers.accept_flash_wear)
        put("inverter", ac_rating_w=answers.ac_rating_w)
    if has_meter(answers, path):
        put("meter", source=answers.meter_topic and {"topic": answers.meter_topic})
        if answers.profile == FRONIUS and not keys["meter"]:
            put("meter", unit=_FRONIUS_METER_UNIT)
    else:
        keys.pop("meter", None)

    put("tariff", currency=answers.currency.upper())
    put("tariff", import_price=answers.import_price, export_price=answers.export_price)
    if answers.price_topic:
        default = {} if answers.import_price is None else {"default": answers.import_price}
        put("tariff", import_price={"topic": answers.price_topic, **default})
    if answers.price_periods:
        if answers.price_topic or answers.import_price is None:
            raise EmuError(
                "--price-periods needs --import-price for the other hours, and no topic."
            )
        put(
            "tariff",
            import_price={"default": answers.import_price, "periods": answers.price_periods},
        )
    if answers.peak_fee:
        counted = {"interval_s": answers.peak_interval_s or 3600, "days": answers.peak_days or 1}
        put("tariff", peak=answers.peak_fee | counted)
    elif answers.peak_interval_s or answers.peak_days:
        raise EmuError("--peak-interval-s and --peak-days need --peak-fee.")
    if answers.car:
        source = {"preset" if answers.car == "evcc" else "topic": answers.car}
        keys["excluded_loads"] = [{"name": "car", "source": source}]
    put("solar", source=answers.solar_topic and {"topic": answers.solar_topic})
    if answers.policy != "everyday":
        keys["appliances"] = [_appliance(answers)]
        keys = {
            name: each for name, each in keys.items() if each or name not in ("tariff", "solar")
        }
    return keys


def _refuse_cents(answers: Answers) -> None:
    most = _MOST_EUROS * PER_EURO.get(answers.currency.upper(), math.inf)
    by_time = (period["price"] for period in answers.price_periods)
    for price in (answers.import_price, answers.export_price, *by_time):
        if price and abs(price) > most:
            raise EmuError(
                f"{price:g} {answers.currency.upper()} is a lot for a kWh. If you mean "
                f"hundredths, write {price / 100:g} or {price:g} ct."
            )


def _appliance(answers: Answers) -> Keys:
    usual_topic = f"home/{answers.appliance}/power" if answers.preset == "plain" else ""
    source = {
        "preset": answers.preset,
        "device": answers.device,
        "topic": answers.topic or usual_topic,
    }
    column = {"column": answers.column} if answers.column else {}
    filled = {key: value for key, value in source.items() if value}
    return {"name": answers.appliance, "on_w": 500, **column, "source": filled}


def _address(address: str) -> Keys:
    host, _, port = address.rpartition(":")
    if (
        port.isascii()
        and port.isdigit()
        and len(port) < 10
        and (":" not in host or host[-1] == "]")
    ):
        return {"host": host.strip("[]"), "port": int(port)}
    return {"host": address.strip("[]")}
