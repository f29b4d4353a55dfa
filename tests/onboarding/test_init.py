import inspect
import os
import pty
import re
from pathlib import Path

import pytest

from emu.cli.init import init
from emu.config import load_config
from emu.errors import EmuError
from emu.onboarding import typed_answers
from emu.onboarding.answers import Answers
from emu.onboarding.draft import draft
from emu.onboarding.init import check_together, from_flags, next_steps, with_proposal
from emu.onboarding.questions import QUESTIONS


def loaded(**answers):
    Path("emu.toml").write_text(draft(Answers(**answers), Path("emu.toml")))
    return load_config("emu.toml")


def typed(emu, answers, *flags):
    keyboard, terminal = pty.openpty()
    os.write(keyboard, "\n".join([*answers, ""]).encode())
    try:
        return emu("init", *flags, stdin=terminal)
    finally:
        os.close(keyboard)
        os.close(terminal)


def test_writes_a_config_from_flags_and_replaces_it_only_by_force(emu):
    flags = "--timezone Europe/Oslo --capacity-wh 9600 --power-w 4600 --profile sungrow "
    flags += "--inverter 127.0.0.1:1502 --preset tasmota --device k --column sensor.k"
    emu("init", *flags.split())
    config = load_config("emu.toml")
    assert (config.battery.capacity_wh, config.battery.max_discharge_w) == (9600, 4600)
    assert (config.inverter.profile, config.inverter.port) == ("sungrow", 1502)
    assert (config.appliances[0].source.device, config.appliances[0].column) == ("k", "sensor.k")
    assert (config.policy.kind, config.meter is not None) == ("decoy", True)

    assert "--force" in emu("init", code=2)
    assert load_config("emu.toml").timezone == "Europe/Oslo"
    emu("init", "--force", "--no-meter")
    assert load_config("emu.toml").meter is None


def test_does_not_guess_the_size_of_a_real_battery(emu):
    assert "--capacity-wh" in emu("init", "--inverter", "127.0.0.1:1502", code=2)
    assert not Path("emu.toml").exists()


def test_asks_in_a_terminal_and_again_after_a_bad_answer(emu):
    answers = ["Decoy", "Zurich", "Europe/Zurich", "5 Wh", "lots", "5000", "", "sungro", "Sungrow"]
    answers += ["", "y", "", "", "emu", "", "", "", ""]
    answers += ["oven", "tasmot", "tasmota", "", "plug7", "", "sensor.house"]
    output = typed(emu, answers, "--power-w", "800")
    assert '"Zurich" is no time zone' in output
    assert "put the broker's password in mqtt-password" in output
    assert "chmod o-rwx mqtt-password" in output
    config = load_config("emu.toml")
    assert (config.battery.capacity_wh, config.battery.max_charge_w) == (5000, 800)
    assert config.history.mains == "sensor.house"
    assert (config.inverter.profile, config.mqtt.username) == ("sungrow", "emu")
    assert (config.appliances[0].name, config.appliances[0].source.device) == ("oven", "plug7")


@pytest.mark.parametrize(
    ("place", "expected"),
    [
        ("localhost", ("localhost", None, None)),
        ("[::1]:1502", ("::1", 1502, None)),
        ("::1", ("::1", None, None)),
        ("/dev/ttyUSB0", (None, None, "/dev/ttyUSB0")),
    ],
)
def test_understands_addresses(place, expected):
    inverter = loaded(inverter=place).inverter
    assert (inverter.host, inverter.port, inverter.serial_port) == expected


def test_names_stay_text():
    name = 'K\u00fcche "2"\\ \U0001fad6'
    assert loaded(policy="decoy", appliance=name).appliances[0].name == name


def test_leaves_out_a_meter_that_the_inverter_lacks():
    assert loaded(policy="decoy", profile="marstek").meter is None


@pytest.mark.parametrize("policy", ["everyday", "decoy"])
def test_each_commented_key_is_a_real_one(policy):
    text = draft(Answers(policy), Path("emu.toml"))
    Path("emu.toml").write_text(re.sub(r"(?m)^# (?=\w+ = )", "", text))
    config = load_config("emu.toml")
    assert (config.limits.allow_export, config.mqtt.tls, config.inverter.unit) == (False, True, 1)


@pytest.mark.parametrize(
    ("answers", "message"),
    [
        ({"capacity_wh": float("nan")}, "battery.capacity_wh"),
        ({"preset": "tasmota"}, "Set device"),
        ({"power_w": 3}, "Did you mean kW"),
        ({"device": "k"}, "no preset"),
        ({"profile": "sdm120"}, "no inverter's profile"),
        ({"broker": "localhost:99999"}, "mqtt.port"),
        ({"appliance": "a\x7f"}, "character"),
    ],
)
def test_refuses_answers_that_would_not_load(answers, message):
    with pytest.raises(EmuError, match=message):
        draft(Answers("decoy", **answers), Path("emu.toml"))


def test_offers_the_everyday_policy_first_and_asks_consent_and_a_meter_of_a_marstek(emu):
    answers = ["", "Europe/Oslo", "5120", "2500", "", "marstek", "", "y", "y", "", "", ""]
    answers += ["p1/watts", "", "", "", "nok", "150", "1.5", "", "", "0.6", "pv/watts", "", "", ""]
    output = typed(emu, answers)
    assert "may not stop by itself" in output
    assert "write 1.5 or 150 ct" in output
    assert "emu train" not in output
    config = load_config("emu.toml")
    assert (config.policy.kind, config.appliances) == ("everyday", [])
    assert config.inverter.accept_no_fallback is config.inverter.accept_flash_wear is True
    assert (config.meter.source.topic, config.solar.source.topic) == ("p1/watts", "pv/watts")
    assert (config.tariff.currency, config.tariff.default_prices) == ("NOK", (1.5, 0.6))
    assert Path("emu.toml").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("flags", "policy"),
    [
        ({}, "everyday"),
        ({"mains": "sensor.house"}, "everyday"),
        ({"profile": "marstek", "meter_topic": "p1"}, "everyday"),
        ({"topic": "home/kettle/power"}, "decoy"),
        ({"meter": False}, "decoy"),
        ({"profile": "marstek"}, "decoy"),
    ],
)
def test_flags_choose_a_policy_that_can_work(flags, policy):
    answers = from_flags(flags, Path("emu.toml"))
    check_together(answers, flags, Path("emu.toml"))
    assert loaded(**vars(answers)).policy.kind == policy


@pytest.mark.parametrize(
    ("flags", "message"),
    [({"profile": "marstek"}, "needs a meter"), ({"topic": "t"}, "--topic is of no use")],
)
def test_refuses_flags_that_the_everyday_policy_cannot_follow(flags, message):
    with pytest.raises(EmuError, match=message):
        check_together(Answers(**flags), flags, Path("emu.toml"))


def test_a_script_gives_no_consent_unasked_and_is_told_the_risk():
    answers = from_flags({"profile": "marstek"}, Path("emu.toml"))
    for key in ("accept_no_fallback", "accept_flash_wear"):
        assert not getattr(loaded(**vars(answers)).inverter, key)
        assert f"set {key} = true" in " ".join(next_steps(answers, Path("emu.toml"), []))
        accepted = from_flags({"profile": "marstek", key: True}, Path("emu.toml"))
        assert getattr(loaded(**vars(accepted)).inverter, key)


def test_flags_go_over_what_home_assistant_proposes(monkeypatch):
    def propose(url, token_file):
        assert token_file == Path("home/token")
        battery = {"power": "sensor.battery", "allow_control": False}
        return {
            "timezone": "Europe/Oslo",
            "battery": {"capacity_wh": 9000.0},
            "meter": {"source": {"entity": "sensor.grid"}},
            "tariff": {"import_price": {"entity": ["sensor.a", "sensor.b"]}, "export_price": 0.1},
            "inverter": {"profile": "home-assistant", "revert_s": 60},
            "daemon": {"initial_mode": "observe"},
            "home_assistant": {"url": url, "token_file": str(token_file), "battery": battery},
        }, []

    def config_from(**flags):
        given, _ = with_proposal(flags, "http://127.0.0.1:8123", "token", Path("home/emu.toml"))
        return loaded(**vars(from_flags(given, Path("emu.toml"))))

    monkeypatch.setattr("emu.homeassistant.proposal.propose", propose)
    config = config_from(power_w=4000, export_price=0.05)
    assert (config.timezone, config.battery.capacity_wh) == ("Europe/Oslo", 9000)
    assert (config.inverter.profile, config.meter.source.entity) == (
        "home-assistant",
        "sensor.grid",
    )
    assert config.tariff.import_price.entity == ["sensor.a", "sensor.b"]
    assert (config.tariff.export_price.default, config.home_assistant.token_file) == (
        0.05,
        Path("token"),
    )
    config = config_from(power_w=4000, inverter="127.0.0.1:1502")
    assert (config.inverter.profile, config.daemon.initial_mode) == ("sunspec", "protect")
    with pytest.raises(EmuError, match="--power-w"):
        config_from()


def assert_the_home_with_limits(config):
    battery, limits, tariff = config.battery, config.limits, config.tariff
    assert (battery.capacity_wh, battery.max_charge_w, limits.reserve_pct) == (10_000, 5000, 15)
    assert (config.inverter.profile, config.inverter.ac_rating_w) == ("sunspec", 8200)
    assert (limits.max_import_w, limits.max_export_w, limits.allow_export) == (17_250, 0, False)
    assert (config.meter.unit, tariff.currency, tariff.default_prices) == (200, "EUR", (0.32, 0.08))
    assert [(each.hours, each.days, each.price) for each in tariff.import_price.periods] == [
        ("22:00-06:00", "mon-sun", 0.2),
        ("16:00-19:00", "mon-fri", 0.45),
    ]


PERIODS = "22-6 0,20; weekdays 4-7pm 45 ct"


def test_takes_answers_as_people_type_them(emu):
    answers = ["", "Europe/Vienna", "10 kWh", "5kW", "15 %", "Fronius", "", "8,2 kVA", "", ""]
    answers += ["25", "3x25 A", "0", "No", "0.32", "\u20ac", "32 ct", "yes", PERIODS, "8", "0,08"]
    output = typed(emu, [*answers, "no", "", "no", "no"])
    for hint in ("Give 25 its unit", "three letters", "Give hours and a price", "0.08 or 8 ct"):
        assert hint in output
    assert_the_home_with_limits(load_config("emu.toml"))


def test_flags_take_the_same_answers(emu):
    flags = "--capacity-wh 10kWh --power-w 5 --reserve-pct 15 --profile fronius --ac-rating-w 8200 "
    flags += "--max-import-w 3x25A --max-export-w 0 --no-allow-export --currency eur "
    flags += "--import-price 32ct --export-price 0,08"
    emu("init", *flags.split(), "--price-periods", PERIODS)
    assert_the_home_with_limits(load_config("emu.toml"))
    assert "--price-topic: Give an MQTT" in emu("init", "b.toml", "--price-topic", "0.32", code=2)


def test_each_question_has_a_flag():
    assert {question.key for question in QUESTIONS} <= set(inspect.signature(init).parameters)


@pytest.mark.parametrize(
    ("parse", "value", "spellings"),
    [
        (
            "watt_hours",
            9600,
            ["9600", "9.6", "9,6 kWh", "9.600 Wh", "9,600", "9 600 wh", "9.600kWh"],
        ),
        ("watts", 5000, ["5000", "5", "5kW", "5,0 KW", "5'000 W", "5 kVA", "5e3"]),
        (
            "price",
            0.32,
            ["0.32", "0,32", ".32", "32 ct", "32c/kWh", "32p", "\u20ac0.32", "0,32 EUR"],
        ),
        ("price", 0.32, ["CHF 0.32 per kWh", "32 Rp.", "32 Cent", "$0.320"]),
        ("price", -0.01, ["-0.01", "-1 ct"]),
        ("yes_or_no", True, ["Y", "y", "yes", "YES", "ja"]),
        (
            "periods",
            [{"hours": "00:30-05:30", "price": 0.07}],
            [
                "0:30-5:30 7p",
                "00:30 - 05:30 = 0.07",
                "0,07 from 12:30am to 5:30am",
                "0.30-5.30: 7 ct",
            ],
        ),
        ("periods", [{"days": "sat, sun", "price": 0.2}], ["Sat, Sun 0.20"]),
    ],
)
def test_spellings_of_an_answer(parse, value, spellings):
    assert [getattr(typed_answers, parse)(text) for text in spellings] == [value] * len(spellings)


@pytest.mark.parametrize(
    ("parse", "text"),
    [
        *(("watt_hours", text) for text in ("5 kW", "200 Ah", "1.2.3", "nan", "")),
        *(("grid_limit", text) for text in ("70 %", "63", "25 A")),
        *(("price", text) for text in ("cheap", "80 EUR/MWh", "0.20 0.30", "10 kWh")),
        *(("periods", text) for text in ("0.20", "22-6", "night 0.2", "22-6 0.2 12-14 0.1")),
    ],
)
def test_an_unclear_answer_is_not_guessed_at(parse, text):
    with pytest.raises(EmuError, match="Give"):
        getattr(typed_answers, parse)(text)


def test_asks_about_a_car_and_a_peak_tariff(emu):
    answers = [*[""] * 20, "yes", "EVCC", "yes", "2 kW 83; up to 5kW: 147 kr", "20", "60", "3"]
    output = typed(emu, answers)
    for hint in ("Write evcc", "Give a monthly fee", "Give 15 min"):
        assert hint in output
    config = load_config("emu.toml")
    assert [(each.name, each.source.preset) for each in config.excluded_loads] == [("car", "evcc")]
    peak = config.tariff.peak
    assert (peak.tiers, peak.interval_s, peak.days) == ([(2000, 83), (5000, 147)], 3600, 3)


@pytest.mark.parametrize("fee", ["4,20", "\u20ac4.20/kW", "50.40 EUR per kW a year"])
def test_a_fee_per_kw_and_a_wallbox_are_taken_as_flags(emu, fee):
    emu("init", "--peak-fee", fee, "--peak-interval-s", "15min", "--car", "wallbox/power")
    config = load_config("emu.toml")
    assert (config.tariff.peak.price_per_kw, config.tariff.peak.interval_s) == (4.2, 900)
    assert config.excluded_loads[0].source.topic == "wallbox/power"
