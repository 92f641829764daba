"""Retake the pictures of the page in docs/images: `python -m benchmarks.page_pictures`."""

import io
import os
import signal
import tempfile
import time
from pathlib import Path

from PIL import Image

from tests.localizer.service.browser import LAPTOP, PHONE, Browser
from tests.localizer.service.rig import PAPER_POINTS, serving, until
from tests.localizer.service.test_told import HEARD
from tests.localizer.service.unit import field, record_walk
from tests.support import ROOT

GAP_PX = 14
REDRAW_S = 0.8


def take(browser):
    return Image.open(io.BytesIO(browser.driver.get_screenshot_as_png()))


def save(name, pictures, scale):
    width, height = pictures[0].size
    row = Image.new("RGB", (len(pictures) * (width + GAP_PX) + GAP_PX, height + 2 * GAP_PX), "#888")
    for number, picture in enumerate(pictures):
        row.paste(picture, (GAP_PX + number * (width + GAP_PX), GAP_PX))
    row = row.resize((round(row.width * scale), round(row.height * scale)), Image.LANCZOS)
    row.quantize(128, Image.FASTOCTREE).save(ROOT / "docs" / "images" / name, optimize=True)


def walking(browser, folder):
    """A recorded walk through the real flowgraph."""
    config, _ = record_walk(folder, victims=3, seed=1)
    with field(config, folder / "journal.jsonl", speed=1) as unit:
        browser.open(unit.url, PHONE)
        pictures = []
        for title in ("Signal", "Not sure yet", "Located", "Dig here"):
            until(lambda title=title: browser.find("#title").get_property("textContent") == title, 300)
            time.sleep(0.3)
            pictures.append(take(browser))
        browser.size(LAPTOP)
        time.sleep(REDRAW_S)
        save("page-laptop.png", [take(browser)], 0.8)
        browser.size(PHONE)
        os.kill(unit.pid("receiver"), signal.SIGSTOP)
        browser.guide("dead")
        save("page-states.png", [*pictures, take(browser)], 0.55)


def taping(browser):
    with serving("--set", "serve.measure_s=1") as (publisher, server):
        publisher.beating = True
        browser.open(server.url, PHONE)
        browser.guide("listening")
        browser.tab("points")
        pictures = []
        for number, place in enumerate([(-1.0, 0.0, 0.0), *PAPER_POINTS], 1):
            publisher.place = place if number > 1 else None
            browser.type(x=place[0], y=place[1], z=place[2])
            browser.press("#measure")
            browser.shows("#point-note", f"P{number} ")
            if number == 2:
                pictures.append(take(browser))
        for tab in ("map", "guide"):
            browser.tab(tab)
            time.sleep(REDRAW_S)
            pictures.append(take(browser))
        save("page-tape.png", pictures, 0.55)


def unclear(browser):
    pictures = []
    for pulses, title, _ in (HEARD[name] for name in ("faint", "unresolved", "morse")):
        with serving() as (publisher, server):
            publisher.beating = True
            browser.open(server.url, PHONE)
            browser.guide("listening")
            publisher.play(pulses)
            browser.shows("#title", title)
            time.sleep(REDRAW_S)
            pictures.append(take(browser))
    save("page-signals.png", pictures, 0.55)


def main():
    browser = Browser()
    try:
        with tempfile.TemporaryDirectory() as folder:
            walking(browser, Path(folder))
        taping(browser)
        unclear(browser)
    finally:
        browser.driver.quit()


if __name__ == "__main__":
    main()
