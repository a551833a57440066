"""Headless Chromium, from Debian's packages chromium and chromium-driver."""

import shutil
import socket
from contextlib import contextmanager

from selenium import webdriver

from tests.support import require

PHONE, DESKTOP = 360, 1280


class Browser:
    def __init__(self, driver):
        self.driver = driver

    def open(self, url, width=DESKTOP, height=900):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        self.driver.get_log("browser")
        self.driver.get(url)

    def value(self, expression):
        return self.driver.execute_script(f"return {expression}")

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def text(self, selector):
        return self.find(selector).text

    def traces(self, chart):
        return self.value(f"byId('{chart}').data ?? []")

    def axes(self):
        """Each visible chart's x title, y title and y scale."""
        charts = "[...document.querySelectorAll('.chart')].filter((chart) => chart.offsetWidth)"
        row = "[id, [xaxis.title.text, yaxis.title.text, yaxis.type]]"
        return dict(self.value(f"{charts}.map(({{id, layout: {{xaxis, yaxis}}}}) => {row})"))

    def assert_sound(self):
        """No script failed, nothing was blocked, and nothing sticks out sideways."""
        errors = [entry["message"] for entry in self.driver.get_log("browser") if entry["level"] == "SEVERE"]
        assert not errors, errors
        assert self.value("document.documentElement.scrollWidth <= innerWidth"), "the page is too wide"


@contextmanager
def chromium():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    require(program and driver, "chromium and chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for argument in (
        "--headless",
        "--no-sandbox",  # Chromium refuses to run as root otherwise
        "--disable-gpu",
        "--disable-dev-shm-usage",
        "--hide-scrollbars",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ):
        options.add_argument(argument)
    with socket.socket() as held:  # Selenium would let go of its free port before the driver binds it
        held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        held.bind(("127.0.0.1", 0))
        with webdriver.Chrome(options, webdriver.ChromeService(driver, held.getsockname()[1])) as session:
            yield Browser(session)
