import re
import shutil
import subprocess
from pathlib import Path

import pytest

UNITS = sorted((Path(__file__).parents[2] / "systemd").glob("*.service"))

pytestmark = [
    pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze"),
    pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name),
]


def analyze(*arguments):
    return subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True)


def test_systemd_finds_nothing_wrong(unit):
    result = analyze("verify", unit)
    assert result.returncode == 0
    assert "emu" not in result.stdout + result.stderr  # it reports on the system's own units too


def test_the_exposure_is_at_most_two(unit):
    report = analyze("security", "--offline=true", unit).stdout
    assert float(re.search(r"exposure level for \S+: ([\d.]+)", report)[1]) <= 2.0


def test_usb_adapters_are_allowed_before_any_is_plugged_in(unit):
    text = unit.read_text()
    for group, module in (("ttyUSB", "usbserial"), ("ttyACM", "cdc_acm")):
        for key in ("Wants", "After"):
            loaded = re.search(rf"^{key}=.*modprobe@{module}\.service", text, re.M)
            assert bool(loaded) == (f"DeviceAllow=char-{group}" in text)
