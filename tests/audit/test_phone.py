"""The presence audit's page in a real browser, at a phone's width."""

import os
import shutil

import pytest
from selenium import webdriver

from emu.audit.assumptions import Assumptions
from emu.audit.presence.audit import audit_presence
from emu.audit.presence.report.page import page
from tests.audit.households import SMALL, battery_home

WIDTH, HEIGHT = 390, 700  # what is left of the screen below a browser's bars
MEASURE = """return [
    document.querySelector('.verdict').getBoundingClientRect().bottom,
    document.querySelector('.verdict').innerText,
    [document.documentElement, ...document.querySelectorAll('.scroll')]
        .map(each => each.scrollWidth - each.clientWidth),
]"""


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromedriver"), reason="needs chromium and its driver")
def test_the_verdict_and_the_cost_fit_the_first_screen_and_nothing_scrolls_sideways(tmp_path):
    config = Assumptions(off_peak=["00:00-05:00=0.1"]).applied_to(SMALL)
    audit = audit_presence(config, battery_home(), currency="CHF")
    assert len(audit.findings.results) == 5
    (tmp_path / "report.html").write_text(page(audit))
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ["--headless=new", "--disable-dev-shm-usage"] + ["--no-sandbox"] * (
        not os.geteuid()
    ):
        options.add_argument(flag)
    phone = {"deviceMetrics": {"width": WIDTH, "height": HEIGHT}}
    options.add_experimental_option("mobileEmulation", phone)
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        driver.get((tmp_path / "report.html").as_uri())
        bottom, text, overflows = driver.execute_script(MEASURE)
    assert bottom <= HEIGHT
    assert "emu would hide" in text
    assert "CHF a year" in text
    assert not any(overflows)
