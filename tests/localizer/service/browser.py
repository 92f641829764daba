"""Debian's Chromium, driven as a phone or a laptop."""

import os
import shutil

from selenium import webdriver

from tests.localizer.service.rig import until

PHONE, SMALL_PHONE, SIDEWAYS, LAPTOP = (390, 760), (320, 568), (760, 360), (1366, 768)
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
_SHOWN = """
const [selector, text] = arguments;
const holds = (node) => node.innerText.replaceAll("\\u00a0", " ").toLowerCase().includes(text);
return [...document.querySelectorAll(selector)].find((node) => node.checkVisibility() && holds(node));
"""


def installed():
    return shutil.which("chromium") and shutil.which("chromedriver")


class Browser:
    def __init__(self):
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        for flag in FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0):
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
        self.driver = webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))

    def size(self, size):
        metrics = {"width": size[0], "height": size[1], "deviceScaleFactor": 1, "mobile": size != LAPTOP}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def open(self, url, size=PHONE):
        self.driver.get("about:blank")
        self.errors()
        self.size(size)
        self.driver.get(url)

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def all(self, selector):
        return self.driver.find_elements("css selector", selector)

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def press(self, selector):
        until(lambda: [node for node in self.all(selector) if node.is_displayed() and node.is_enabled()])[
            0
        ].click()

    def tab(self, name):
        self.press(f"nav [data-tab={name}]")

    def type(self, **fields):
        for name, value in fields.items():
            self.find(f"#{name}").clear()
            self.find(f"#{name}").send_keys(str(value))

    def shows(self, selector, text=""):
        """Wait until a visible element holds `text`, in any letter case."""

        return until(lambda: self.run(_SHOWN, selector, text.lower()))

    def guide(self, kind):
        return self.shows(f"#guide[data-kind={kind}]")

    def errors(self):
        return [entry["message"] for entry in self.driver.get_log("browser")]
