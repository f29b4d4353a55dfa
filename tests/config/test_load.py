import random
import traceback

import pytest

from emu.config import load_config
from emu.errors import EmuError

GOOD = """\
timezone = "Europe/Zurich"  # Zürich

[battery]
capacity_wh = 1200
max_charge_w = 900
max_discharge_w = 900

[policy]
kind = "paper"

[[appliances]]
name = "kettle"

[[appliances]]
name = "oven"
on_w = 700

[appliances.source]
preset = "tasmota"
device = "oven"
"""


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "emu.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_config(tmp_path / "emu.toml")

    return load


@pytest.mark.parametrize("ending", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_config_saved_on_windows_loads(load, encoding, ending):
    assert load(GOOD.replace("\n", ending).encode(encoding)) == load(GOOD)


@pytest.mark.parametrize(
    "path",
    [r'"tables\new.npz"', r'"tables\\new.npz"', r"'.\tables\new.npz'", r'"t\u0061bles\new.npz"'],
)
def test_backslashes_in_a_path_part_its_folders(load, tmp_path, path):
    config = load(GOOD.replace("[policy]", f"[policy]\ntable = {path}"))
    assert config.policy.table == tmp_path / "tables" / "new.npz"


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        (
            "capacity_wh",
            "capacity",
            "line 4: battery.capacity is unknown. Did you mean capacity_wh?",
        ),
        ("[battery]", "[Battery]", "line 3: Battery is unknown. Did you mean battery?"),
        ("on_w", "on_watt", "line 16: appliances[2].on_watt is unknown. Did you mean on_w?"),
        ("on_w", "zzz", "line 16: appliances[2].zzz is unknown. Use one of name, column"),
        (
            "on_w",
            "slot_s",
            "line 16: appliances[2].slot_s is out of place. It belongs in [policy].",
        ),
        ("tasmota", "Tasmotta", 'line 19: appliances[2].source.preset must be "plain", '),
        (
            '"paper"',
            '"Papre"',
            'line 9: policy.kind must be "everyday", "decoy" or "paper". Did you mean "paper"?',
        ),
        ("capacity_wh = 1200", "", "line 3: battery.capacity_wh is missing. Add it."),
        ("max_charge_w = 900", "", "line 3: battery has no charge rating. Set max_charge_w"),
        ("1200", "1.2", "line 4: battery.capacity_wh must be at least 50."),
        ("1200", '"1.2 kWh"', "line 4: battery.capacity_wh must be a number alone"),
        ("1200", "1200 Wh", "line 4: is not valid TOML. Write the number alone"),
        ("1200", "1200,5", "line 4: is not valid TOML. Write numbers with a decimal point"),
        ("1200", "", "line 4: is not valid TOML. Give the key a value"),
        ("1200", "9" * 5000, "has a number too long"),
        ("1200", "[" * 5000, "brackets too deep"),
        ('"kettle"', "kettle", "line 12: is not valid TOML. Put text in quotes"),
        ('"kettle"', "\u201ckettle\u201d", "line 12: is not valid TOML. Replace the curly quotes"),
        ("kind =", "kind\u00a0=", "line 9: is not valid TOML. Retype its spaces"),
        ("on_w = 700", 'name = "hob"', "line 16: repeats a key"),
        ('kind = "paper"', 'windows = "08:00-09:00"', "line 9: policy.windows must be a list"),
        ('"paper"', '"everyday"\nloss_wh_per_day = 40', "Take out loss_wh_per_day"),
        ('"paper"', '"everyday"\nwindows = ["08:00-09:00"]', "Take out protect and windows"),
        ('"paper"', '"paper"\nprivacy = 3', 'needs kind = "everyday"'),
        ('"paper"', '"paper"\nregister_noise_wh_per_day = 200', 'needs kind = "everyday"'),
        ('"paper"', '"everyday"\nsupplier_interval_s = 700', "must divide an hour"),
        ('kind = "paper"', r'table = "C:\Users\a.npz"', "line 9: table is on a Windows drive"),
        ('kind = "paper"', '[history]\ntimezone = "london"', 'Did you mean "Europe/London"?'),
        ('kind = "paper"', '[history]\nencoding = "hex"', "line 10: history.encoding is no known"),
        ("timezone", "version = 2\nnovel = 1\ntimezone", "reads up to 1. Upgrade emu."),
        (GOOD, "# nothing\n", "is empty"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_gets_one_message_with_its_line_and_cure(load, tmp_path, right, wrong, message):
    with pytest.raises(EmuError) as raised:
        load(GOOD.replace(right, wrong))
    assert str(raised.value).startswith(str(tmp_path / "emu.toml"))
    assert message in str(raised.value)
    assert "\n" not in str(raised.value)


def test_all_mistakes_are_listed_at_once(load):
    with pytest.raises(EmuError, match=r"line 4: .*\n.*line 16: "):
        load(GOOD.replace("1200", "-1").replace("700", "-1"))


def test_a_name_in_the_code_page_of_western_windows_is_read(load):
    text = GOOD.replace("kettle", "Kühler")
    assert load(text.encode("cp1252")) == load(text)


def test_a_name_that_fits_no_usual_code_page_is_not_guessed_at(load):
    with pytest.raises(EmuError, match=r"line 12: .*Save it as UTF-8"):
        load(GOOD.replace("kettle", "Šťávovač").encode("cp1250"))


@pytest.mark.parametrize(
    "line",
    [
        *('password = "{}"', 'pasword = "{}"', "password = {}", 'password = "{}', "{}"),
        *('host = "mqtt://me:{}@broker"', 'password_credential = "{} !"', 'port = "{}"'),
    ],
)
def test_a_password_is_never_shown(load, line):
    secret = "hunter2"
    with pytest.raises(EmuError) as raised:
        load(f"{GOOD}[mqtt]\n{line.format(secret)}\n")
    assert secret not in "".join(traceback.format_exception(raised.value))


def test_a_missing_file_or_a_folder_lists_the_shipped_configs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(EmuError, match=r"does not exist\. Did you mean paper\?"):
        load_config("papers")
    with pytest.raises(EmuError, match=r"is a folder.*name: .*paper"):
        load_config(tmp_path)
    (tmp_path / "paper").mkdir()
    assert load_config("paper").policy.kind == "paper"


def test_a_damaged_config_loads_or_gets_a_message(load):
    splinters = ["", '"', "[", "]", "=", ".", "\n", "\\", "{", "nan", "-", "\0", "[[battery]]\n"]
    refused = 0
    for seed in range(300):
        draw = random.Random(seed)
        at = draw.randrange(len(GOOD))
        try:
            load(GOOD[:at] + draw.choice(splinters) + GOOD[at + draw.choice([0, 1, 9]) :])
        except EmuError as error:
            assert "emu.toml" in str(error)
            refused += 1
    assert 0 < refused < 300
