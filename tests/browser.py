"""Headless Chromium, and `ngarch web` for it to look at."""

import re
import shutil

import pytest
from selenium import webdriver

from tests.processes import Process


def chromium(width=1400, height=1000):
    options = webdriver.ChromeOptions()
    programs = shutil.which("chromium"), shutil.which("chromedriver")
    if not all(programs):
        pytest.skip("chromium and chromedriver are not installed")
    options.binary_location = programs[0]
    for flag in (
        "--headless",
        "--no-sandbox",
        "--no-proxy-server",
        "--disable-dev-shm-usage",
        "--disable-background-networking",
        "--enable-unsafe-swiftshader",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        f"--window-size={width},{height}",
    ):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(programs[1]))


class Page(Process):
    def __init__(self, publish, *flags, listen="127.0.0.1:0"):
        super().__init__("web", "--publish", publish, "--listen", listen, *flags)

    def __enter__(self):
        self.says("the page is at")
        self.url = re.search(r"http://\S+", self.stderr)[0]
        return self
