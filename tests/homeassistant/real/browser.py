"""A dashboard of the real Home Assistant, in headless Chromium."""

import json
import os
import shutil
import time
from contextlib import contextmanager

from selenium import webdriver

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --no-proxy-server --window-size=1700,1100"
)
# Home Assistant's page is shadow trees within shadow trees.
EVERY_ELEMENT = """
const within = root => [...root.querySelectorAll('*')].flatMap(
    each => each.shadowRoot ? [each, ...within(each.shadowRoot)] : [each]);
const all = within(document);
"""


class Page:
    def __init__(self, driver):
        self._driver = driver

    def text(self):
        time.sleep(0.5)
        return self._driver.execute_script(
            f"{EVERY_ELEMENT} return all.map(each => each.innerText || '').join(' ')"
        )

    def count(self, selector):
        return self._driver.execute_script(
            f"{EVERY_ELEMENT} return all.filter(each => each.matches(arguments[0])).length",
            selector,
        )


@contextmanager
def dashboard_in_browser(hass, dashboard, screenshot):
    hass.call("lovelace/dashboards/create", url_path="dashboard-emu", title="emu")
    hass.call("lovelace/config/save", url_path="dashboard-emu", config=dashboard)
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    service = webdriver.ChromeService(shutil.which("chromedriver"))
    with webdriver.Chrome(options, service) as driver:
        driver.get(f"{hass.url}/robots.txt")
        login = hass.login | {"hassUrl": hass.url, "clientId": f"{hass.url}/", "expires": 0}
        driver.execute_script("localStorage.hassTokens = arguments[0]", json.dumps(login))
        driver.get(f"{hass.url}/dashboard-emu/emu")
        try:
            yield Page(driver)
        finally:
            driver.save_screenshot(screenshot)
