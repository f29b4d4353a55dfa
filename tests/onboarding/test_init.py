import os
import pty
import re
from pathlib import Path

import pytest

from emu.config import load_config
from emu.errors import EmuError
from emu.onboarding.answers import Answers
from emu.onboarding.draft import draft
from emu.onboarding.init import check_together, from_flags, next_steps, with_proposal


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
    answers = [
        "decoy",
        "Zurich",
        "Europe/Zurich",
        "5",
        "lots",
        "5000",
        "",
        "sungro",
        "sungrow",
        "",
        "y",
        "",
    ]
    answers += ["emu", "", "oven", "tasmot", "tasmota", "", "plug7", "", "sensor.house"]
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
        ({"power_w": 3}, "in W, not kW"),
        ({"profile": "fronius"}, "Did you mean sunspec"),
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
    answers = ["", "Europe/Oslo", "5120", "2500", "", "marstek", "", "y", "y", "", "", "p1/watts"]
    answers += ["nok", "", "150", "1.5", "0.6", "pv/watts", ""]
    output = typed(emu, answers)
    assert "may not stop by itself" in output
    assert "Write 0.28 for 28 cents" in output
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
