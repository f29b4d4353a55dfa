"""From a file with a trait that once misled the audit, to its report."""

import json
import sys
from datetime import datetime

import numpy as np
import pytest

from emu.cli import main
from emu.shipped import shipped_file
from tests.audit.households import battery_home, household
from tests.audit.pages import Page
from tests.support.homes import ZURICH

HOME = household(4, 3600).history


@pytest.fixture
def audit(tmp_path, monkeypatch, capsys):
    """Gives the findings and the page's text, or the error."""

    def run(columns, *arguments, start_s=HOME.start_s):
        times = [datetime.fromtimestamp(each, ZURICH).isoformat() for each in start_s]
        rows = [["Date time", *columns], *zip(times, *columns.values(), strict=True)]
        path, report = tmp_path / "download.csv", tmp_path / "report.html"
        path.write_text("\n".join(",".join(map(str, row)) for row in rows))
        flags = ["--timezone", "Europe/Zurich", "--json", "-o", report]
        monkeypatch.setattr(sys, "argv", ["emu", "audit", *map(str, [*arguments, path, *flags])])
        with pytest.raises(SystemExit) as stopped:
            main()
        said = capsys.readouterr()
        if stopped.value.code:
            return None, said.err
        return json.loads(said.out), Page(report.read_text()).text

    return run


def test_one_absurd_hour_is_named_at_the_top_and_changes_neither_verdict_nor_bill(audit):
    kwh = HOME.house_w.round() / 1000
    clean, _ = audit({"Consumption (kWh)": kwh})
    kwh[50] = 988
    findings, text = audit({"Consumption (kWh)": kwh})
    assert findings["verdict"] == clean["verdict"] == "hides_much_more"
    bills = [each["results"]["emu"]["bill_per_year"] for each in (findings, clean)]
    assert bills[0] == pytest.approx(bills[1], rel=0.08)
    assert text.index("988 kW at 2026-01-14 02:00") < text.index("What a stranger could read")
    assert "EUR a year" in text


@pytest.mark.slow
def test_an_inverters_columns_give_the_households_morning_and_not_the_sunrise(audit):
    home = battery_home()
    powers_w = (home.load_w, home.solar_w, -home.battery_w, home.registers.net_w)
    names = ("Home (kW)", "Solar (kW)", "Powerwall (kW)", "Grid (kW)")
    columns = {name: (watts / 1000).round(3) for name, watts in zip(names, powers_w, strict=True)}
    findings, text = audit(columns, start_s=home.start_s)
    assert findings["today"] == "recorded"
    getting_up_h = [
        findings["household"]["getting_up"][k]["usual_h"] for k in ("weekdays", "weekends")
    ]
    assert getting_up_h == pytest.approx([6.5, 8.75], abs=0.75)
    assert "--battery" not in text
    assert findings["conditions"]["capacity_wh"] == pytest.approx(3000, rel=0.1)
    assert len(findings["notes"]) < 5


def test_prices_in_cents_give_no_bill(audit):
    findings, said = audit({"load_w": HOME.house_w, "import_price": 28 + np.arange(96) % 7})
    assert findings is None
    assert "cents" in said


def test_netted_phases_are_told_beside_the_savings(audit):
    phases = {
        f"Grid L{n} (W)": HOME.house_w.round() + more for n, more in ((1, 0), (2, -200), (3, 300))
    }
    _, text = audit(phases)
    assert text.index("phases were netted") < text.index("What a stranger could read")


@pytest.mark.parametrize(("lowest", "billed"), [(0.04, (0.04 + 0.15) * 1.2), (0.3, 0.3)])
@pytest.mark.slow
def test_a_configs_fees_are_added_to_market_prices_and_else_said_to_be_left_out(
    audit, tmp_path, lowest, billed
):
    config = tmp_path / "emu.toml"
    shipped = shipped_file("everyday", ".toml").read_text().partition("[tariff]")[0]
    config.write_text(shipped + '[tariff.import_price]\ntopic = "spot"\nfees = 0.15\ntax_pct = 20')
    prices = lowest + np.arange(96) % 24 / 200
    findings, text = audit({"load_w": HOME.house_w, "import_price": prices}, config)
    assert findings["conditions"]["import_price"][0] == pytest.approx(billed)
    assert ("fees and tax were added" if lowest < 0.15 else "are not in these bills") in text
