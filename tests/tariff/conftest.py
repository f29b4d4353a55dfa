import pytest

from emu.config import load_config

BASE = """
timezone = "{zone}"
appliances = [{{ name = "kettle" }}]
{more}
[battery]
capacity_wh = 10000
max_charge_w = 5000
max_discharge_w = 5000
resistance_ohm = 0
self_discharge_pct_per_month = 0
{battery}
"""


@pytest.fixture
def configured(tmp_path):
    def load(more="", zone="Europe/Zurich", battery=""):
        path = tmp_path / "emu.toml"
        path.write_text(BASE.format(zone=zone, more=more, battery=battery))
        return load_config(path)

    return load
