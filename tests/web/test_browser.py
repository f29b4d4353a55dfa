"""The page in a real browser, with the real daemon, a broker and a simulated inverter."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from datetime import datetime, timedelta

import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys

from emu.config import load_config
from emu.policy.warm_start import habits_path, learn_habits, save_habits
from emu.simulator.household import generate
from tests.homeassistant.real.browser import FLAGS
from tests.support.broker import wait_until
from tests.support.daemon import everyday_config, running_site
from tests.support.sim import simulated

PASSWORD = "correct h\u00f6rse"
AWAY = """[away]
[[dump_loads]]
name = "heater"
power_w = 2000
preset = "my-pv"
host = "127.0.0.1"
port = {port}
unit = 121
min_on_s = 0
min_off_s = 0
"""
LOOKS = [(width, scheme) for width in (390, 1280) for scheme in ("light", "dark")]
LOADED = """return [...performance.getEntriesByType('navigation'),
    ...performance.getEntriesByType('resource')].map(each => [each.name, each.decodedBodySize])"""

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("chromedriver"), reason="needs chromium and its driver"),
]


@contextmanager
def emu_web(site):
    (site.folder / "password").write_text(PASSWORD + "\n")
    command = [sys.executable, "-m", "emu", "web", site.config, "--port", "0"]
    command += ["--password-file", site.folder / "password"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=site.environment) as process:
        try:
            yield process.stdout.readline().split()[-1].decode()
        finally:
            process.terminate()
    assert process.returncode == 0


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    battery = load_config("everyday").battery.build()
    sim = simulated(battery=battery, soc_pct=60, dump_loads=(("my-pv", 2000),))
    with running_site(tmp_path_factory.mktemp("page"), sim) as site:
        text = everyday_config(site.broker.port, sim.port, site.state) + AWAY.format(port=sim.port)
        site.config.write_text(text.replace("[tariff]", '[tariff]\ncurrency = "CHF"'))
        config = load_config(site.config)
        past = generate(config.zone, datetime.now(config.zone).date() - timedelta(28), 28, 1)
        save_habits(learn_habits(config, past), habits_path(config))
        sim.home.set_load(400)
        site.daemon = site.start()
        with emu_web(site) as site.url:
            yield site


@pytest.fixture(scope="module")
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


class Page:
    """It is worked by the keyboard alone."""

    def __init__(self, driver, width, scheme):
        self.driver, self.width, self.scheme, self.run = (
            driver,
            width,
            scheme,
            driver.execute_script,
        )

    def text(self, selector):
        return self.run("return document.querySelector(arguments[0])?.innerText || ''", selector)

    def wait_for(self, selector, words):
        try:
            wait_until(lambda: re.search(words, self.text(selector)), 20)
        except AssertionError:
            raise AssertionError(f"{selector} says: {self.text(selector)}") from None

    def type(self, *keys):
        ActionChains(self.driver).send_keys(*keys).perform()

    def tab_to(self, selector):
        for _ in range(60):
            if self.run("return document.activeElement.matches(arguments[0])", selector):
                return
            self.type(Keys.TAB)
        raise AssertionError(f"the keyboard does not reach {selector}")

    def press(self, selector, *keys):
        self.tab_to(selector)
        self.type(*keys, Keys.ENTER)


@pytest.fixture(params=LOOKS, ids=lambda look: f"{look[0]} px, {look[1]}")
def stranger(request, browser, site):
    width, scheme = request.param
    size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": width < 500}
    features = {"prefers-color-scheme": scheme, "prefers-reduced-motion": "reduce"}
    media = [{"name": name, "value": value} for name, value in features.items()]
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": media})
    browser.get("about:blank")
    browser.execute_cdp_cmd("Network.clearBrowserCookies", {})
    browser.get(site.url)
    return Page(browser, width, scheme)


@pytest.fixture
def page(stranger):
    stranger.press("[type=password]", PASSWORD)
    stranger.wait_for(".sentence", "emu is")
    return stranger


def test_a_wrong_password_shows_nothing_of_the_home(stranger):
    stranger.press("[type=password]", "a wrong guess")
    stranger.wait_for("[role=alert]", "password is wrong")
    assert not stranger.text("#now")
    assert stranger.run("return fetch('/now').then(answer => answer.status)") == 401


def test_a_first_visit_shows_the_home_and_fits_the_screen(page, site):
    page.wait_for("#plan", "State of charge")
    assert re.search(r"House\s+400\sW", page.run("return flows.textContent"))
    assert "Nothing has been recorded" in page.text("#yesterday")
    assert "Meter showed" in page.text("#today")
    assert "CHF" in page.text("#week")
    assert page.run("return document.documentElement.scrollWidth") <= page.width
    red = int(re.search(r"\d+", page.run("return getComputedStyle(document.body).background"))[0])
    assert (red < 128) == (page.scheme == "dark")
    loaded = page.run(LOADED)
    assert all(url.startswith(site.url) for url, _ in loaded)
    assert 10_000 < sum(size for _, size in loaded) < 300_000
    assert not [line for line in page.driver.get_log("browser") if "401" not in line["message"]]


def test_each_control_reaches_the_inverter(page, site):
    truth = site.sim.truth
    page.press("#mode [value=off]")
    page.wait_for("#mode .answer", "^Taken")
    site.wait_released()
    page.press("#mode [value=protect]")
    page.wait_for("#mode-in-force", "^Protect")

    page.tab_to("#privacy input")
    page.type(Keys.END if page.scheme == "light" else Keys.HOME)
    page.press("#privacy button")
    privacy = 10 if page.scheme == "light" else 0
    page.wait_for("#privacy .answer", f"^Taken. Privacy is {privacy},")
    site.wait_for(lambda state: state["privacy"] == privacy)

    page.press("#override [name=to]", "<b>soon</b>")
    page.wait_for("#override .answer", '^Not taken. To: "<b>soon</b>" is not a time')
    page.type(Keys.BACKSPACE * 11, "2h", Keys.ENTER)
    page.wait_for("#override-in-force", "Charge to")
    wait_until(lambda: truth().obeying and truth().battery_w > 4000)
    page.tab_to("#override select")
    page.type("h")
    page.press("#override button")
    page.wait_for("#override-in-force", "hold until")
    wait_until(lambda: abs(truth().battery_w) < 30)

    assert re.search(r"At home.*\d\.\d\d\sCHF a day", page.text("#away-in-force"))
    page.press("#away [name=to]", "2h")
    page.wait_for("#away-in-force", "^Away until")
    site.sim.home.set_load(0)
    # The house is empty and the battery is on hold, yet the meter shows a load.
    wait_until(lambda: truth().house_w == 0 and truth().obeying and truth().meter_w > 30)
    site.sim.home.set_load(400)
    page.press("#away [value=off]")
    page.wait_for("#away .answer", "^Taken. At home")
    page.press("#override [value=clear]")
    page.wait_for("#override .answer", "^Taken. No override")
    site.wait_for(lambda state: not state["overrides"] and not state["away"])


def test_a_daemon_that_stops_is_missed_and_found_again_without_a_reload(page, site):
    page.run("window.sameVisit = true")
    assert site.daemon.end(signal.SIGTERM) == 0
    page.wait_for("#summary", "emu has stopped")
    assert not page.run("return flows.textContent.trim()")
    page.press("#mode [value=off]")
    page.wait_for("#mode .answer", "^Not taken")
    site.daemon = site.start()
    page.wait_for(".sentence", "emu is")
    assert page.run("return window.sameVisit")
