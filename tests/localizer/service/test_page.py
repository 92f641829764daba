"""The page in Chromium, at phone and laptop sizes."""

import re
import signal

import pytest

from avaloc.records import Interference, Note, SensorHealth, Spectrum, to_json
from tests.localizer.service.browser import (
    AS_A_UNIT,
    HOST,
    LAPTOP,
    PHONE,
    SIDEWAYS,
    SMALL_PHONE,
    Browser,
    installed,
)
from tests.localizer.service.rig import PAPER_POINTS, Publisher, serving, until, walk
from tests.localizer.service.test_words import JARGON
from tests.localizer.tracker.records import in_order, train
from tests.support import avaloc

COLOURS = "const {color, backgroundColor} = getComputedStyle(arguments[0]); return [color, backgroundColor]"


def contrast(*colours):
    """WCAG's ratio. A transparent background is the page's white."""
    levels = []
    for colour in colours:
        parts = [int(part) / 255 for part in re.findall(r"\d+", colour)]
        parts = [1, 1, 1] if parts[3:] == [0] else parts
        linear = [part / 12.92 if part <= 0.04045 else ((part + 0.055) / 1.055) ** 2.4 for part in parts]
        levels.append(0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2] + 0.05)
    return max(levels) / min(levels)


def look_at_guide(browser, kind):
    """Check that it fits every screen and can be read; gives its background."""
    colours = browser.run(COLOURS, browser.guide(kind))
    assert contrast(*colours) > 6
    for size in (SMALL_PHONE, SIDEWAYS, LAPTOP, PHONE):
        browser.size(size)
        assert browser.faults() == [], (kind, size)
    return colours[1]


def test_a_search_from_first_signal_to_marking(browser):
    _, pulses = walk(victims=2)
    with serving(
        *AS_A_UNIT,
    ) as (publisher, server):
        browser.open(server)
        backgrounds = {"dead": look_at_guide(browser, "dead")}
        assert "tcp" not in browser.text()
        publisher.beating = True
        backgrounds["listening"] = look_at_guide(browser, "listening")
        for count, pulse in enumerate(pulses, 1):
            publisher.pulse(pulse)
            publisher.tell(pose_state="rtk_fixed")
            server.having(count)
            headline = server.act("keep")["headline"]  # answered once the guidance is up to date
            if headline["kind"] in {"uncertain", "located", "dig"} - backgrounds.keys():
                backgrounds[headline["kind"]] = look_at_guide(browser, headline["kind"])
                if headline["kind"] == "dig":
                    break
                assert browser.find("#arrow").is_displayed()
        assert len(set(backgrounds.values())) == 5
        turn = server.state()["headline"]["turn"]
        angle = float(re.search(r"rotate\((.*?)deg", browser.find("#spot").get_attribute("style"))[1])
        assert (angle - turn + 180) % 360 - 180 == pytest.approx(0, abs=0.1)
        browser.shows("#guide", "DIG HERE")
        browser.shows("#figure", "m deep")
        browser.shows("#detail", "±")

        browser.press("#mark")
        browser.shows("#brief", "1/2 marked")
        assert browser.find("#target").text != f"Victim {headline['beacon']}"
        browser.press("#choose")
        browser.press("#choices .marked [name=mark]")
        browser.shows("#brief", "0/2 marked")
        browser.press("#choices [name=go]")
        until(lambda: browser.find("#target").text not in ("", f"Victim {headline['beacon']}"))
        server.act("mark", beacon=headline["beacon"])
        browser.tab("map")
        for part, count in ((".ellipse", 2), (".track", 1), (".antenna", 1), (".error-map", 4)):
            until(lambda part=part, count=count: len(browser.all(f"#chart {part}")) == count)
        assert browser.faults() == []
        browser.press("#victims .marked button")
        browser.shows("#brief", "0/2 marked")

        browser.size(LAPTOP)
        assert all(browser.find(panel).is_displayed() for panel in ("#guide", "#map", "#health"))
        browser.press("#health .new-search")
        browser.press("#confirm [value=yes]")
        until(lambda: not browser.all("#victims li"))
        assert browser.errors() == []
        loaded = browser.run("return performance.getEntriesByType('resource').map(entry => entry.name)")
        assert all(name.startswith(f"http://{HOST}:") for name in loaded)


def test_the_tape_workflow(browser):
    with serving(*AS_A_UNIT, "--set", "serve.measure_s=1") as (publisher, server):
        publisher.beating = True
        browser.open(server)
        browser.guide("listening")
        browser.tab("points")
        browser.type(x="two", y=1)
        browser.press("#measure")
        browser.shows("#point-note", "x needs a number")
        browser.type(x="30,5", y=1)
        browser.press("#fields button")
        browser.press("#measure")
        browser.shows("#point-note", "P1 not used. No signal here.")
        browser.shows("#point-list .withdrawn", "x -30.5, y 1")
        for number, place in enumerate(PAPER_POINTS[:4], 2):
            publisher.place = place
            browser.type(x=place[0] + (number == 5), y=place[1], z=place[2])  # the last a metre wrong
            browser.press("#measure")
            browser.shows("#point-note", f"P{number} ")
            if number == 2:
                browser.press("#suggestion")
                suggested = server.state()["findings"]["suggestion"]
                assert [float(browser.find(f"#{axis}").get_property("value")) for axis in "xy"] == suggested[
                    :2
                ]
                assert browser.faults() == []

        browser.press("#point-list li:first-child button")
        browser.type(x=PAPER_POINTS[3][0])
        browser.press("#measure")
        browser.shows("#point-list li:first-child.accepted", "x 2.6,")
        browser.press("#point-list .withdrawn button")
        browser.press("#remove")
        until(lambda: len(browser.all("#point-list li")) == 4)
        browser.tab("guide")
        look_at_guide(browser, "dig_at")
        browser.shows("#figure", "x 2.80\ny 3.36")
        browser.shows("#detail", "3.36 m along tape 1, 2.80 m right.\n0.7 m deep")
        publisher.place = None
        publisher.tell(t=publisher.status.t + 13)
        browser.shows("#detail", "No signal for 13 s")
        look_at_guide(browser, "located")
        assert browser.errors() == []


def test_a_resumed_search_is_announced_until_someone_keeps_it(browser, tmp_path):
    pulses = walk()[1]
    (tmp_path / "j").write_text("".join(f"{to_json(pulse)}\n" for pulse in pulses))
    with serving(*AS_A_UNIT, "--journal", tmp_path / "j") as (publisher, server):
        publisher.beating = True
        browser.open(server)
        browser.shows("#resumed", "with 1 victim")
        publisher.tell(run="b", pose=pulses[-1].pose, pose_state="rtk_fixed")
        browser.shows("#title", "Listening")  # and not "dig here", where the searcher still stands
        assert browser.faults() == []
        browser.press("#keep")
        until(lambda: not browser.find("#resumed").is_displayed())
        browser.shows("#guide[data-kind=located]", "No signal since the restart")


def test_twins_are_told_and_the_mark_goes_to_the_one_that_the_finder_hears(browser):
    with (
        Publisher("rx2") as second,
        serving("--connect", second.address) as (first, server),
    ):
        second.joined()
        for publisher, epoch, snr_db in ((second, 1e9 + 0.012, 110), (first, 1e9, 60)):
            publisher.play(train("a", 9, epoch=epoch, snr_db=snr_db))
            publisher.beating = True
        assert len(server.having(18)["victims"]) == 1
        browser.open(server)
        browser.shows("#receiver").send_keys("rx1")
        browser.press("#choose")
        browser.press("#choices [name=mark]")
        browser.shows("#choices", "May be victim 1, who is marked")
        browser.shows("#choices", "May be the same as victim 2")
        hearings = server.state()["findings"]["hearings"]
        assert [hearings[name][0]["receiver"] for name in "12"] == ["rx1", "rx2"]
        assert browser.faults() == browser.errors() == []


def test_health_and_silence_of_receiver_and_link(browser):
    name, token = "<img src=x>", "a-token-for-this-test"
    with (
        Publisher(name) as second,
        serving("--connect", second.address, f"--set=serve.token={token}") as link,
    ):
        publisher, server = link
        second.joined()
        publisher.tell(
            level=[2e-12, 3e-9, 0.0],
            noise=[2e-16] * 3,
            clipping=True,
            pose_state="stale",
            sensors=[
                SensorHealth(kind="imu", source="iio", state="ok", rate_hz=103.8),
                SensorHealth(kind="position", source="/dev/ttyACM0", state="silent"),
            ],
            interference=[
                Interference(kind="noise", message="<b>noise</b> costs 40 % of the range", range_loss=0.4),
                Interference(kind="wandering", range_loss=0.1, values={"count": 3}),
            ],
            warnings=["the detector failed"],
            warning_codes=[Note("fit_failed", {"count": 2, "seconds": 0.8})],
            spectrum=Spectrum(start_hz=456_750, step_hz=50, db=[-310.0] * 5 + [-280.0] + [-310.0] * 5),
        )
        publisher.beating = True
        browser.open(server)
        assert token not in browser.driver.current_url
        browser.tab("health")
        for text in ("DEAD", "40 % of the range lost", "Satellites lost", "YES", "SILENT"):
            browser.shows("#facts", text)
        browser.shows("#facts", "3 wandering tones")
        browser.shows("#facts", "2, 0.8 s lost")
        assert not re.search(JARGON, browser.text())
        browser.press("summary")
        for text in (
            "2 pT, noise 200 aT/√Hz",
            "<b>noise</b> costs",
            "103.8 Hz (iio)",
            "silent (/dev/ttyACM0)",
        ):
            browser.shows("#technical", text)
        assert browser.run("return document.querySelector('#spectrum polyline').points.length") == 11
        browser.shows("#alerts", "too strong")

        second.beating = True
        browser.shows("#receiver", name)
        assert not browser.all("img")
        publisher.beating = False
        browser.shows("header", "receiver silent")  # on every tab, and not the other receiver's state
        assert not browser.all("#spectrum polyline")
        browser.tab("guide")
        look_at_guide(browser, "dead")
        publisher.beating = True
        browser.shows("#alerts", "is back after a gap")

        server.process.send_signal(signal.SIGSTOP)  # as with a phone out of range, nothing is refused
        browser.shows("#guide[data-kind=dead]", "no link")
        server.process.send_signal(signal.SIGCONT)
        browser.guide("listening")


TABS = ("guide", "map", "points", "checks", "health")


@pytest.mark.parametrize(
    ("staged", "words"), [("simulator", "SIMULATOR"), ("<b>old.wav", "<b>old.wav: not live")]
)
def test_signals_that_are_not_real_are_named_on_every_screen(browser, staged, words):
    with serving(*AS_A_UNIT) as (publisher, server):
        publisher.tell(staged=staged)
        publisher.beating = True
        publisher.play(train("a", 5, staged=staged))
        browser.open(server, SMALL_PHONE)
        for tab in TABS:
            browser.tab(tab)
            assert browser.shows("#staged", words).rect["y"] == 0 and browser.faults() == []
        assert words.split(":")[0] in avaloc("operate", "status", "--url", server.link).stdout.splitlines()[0]
        publisher.tell(staged="", run="live")
        browser.shows("#staged", "holds simulated or recorded")
        server.act("new_search")
        until(lambda: not browser.find("#staged").is_displayed())


@pytest.mark.parametrize(
    ("wishes", "language", "title", "figure"),
    [("de-CH,en", "de", "Hier graben", "m tief"), ("rm,fr-CH", "fr", "Creusez ici", "de profondeur"),
     ("it", "it", "Scava qui", "di profondità"), ("ja", "en", "Dig here", "m deep")],
)  # fmt: skip
def test_the_phone_chooses_the_language(browser, wishes, language, title, figure):
    with serving(*AS_A_UNIT) as (publisher, server):
        browser.open(server, SMALL_PHONE, wishes)
        publisher.tell(staged="simulator", pose_state="rtk_fixed", clipping=True)
        publisher.beating = True
        browser.guide("listening")
        publisher.play(walk()[1])
        browser.shows("#title", title)
        depth = browser.shows("#figure", figure).text
        assert re.match(r"\d\.\d" if language == "en" else r"\d,\d", depth)
        assert browser.run("return document.documentElement.lang") == language
        for tab in TABS:
            browser.tab(tab)
            assert browser.faults() == [] and not re.search(JARGON, browser.text())
        assert (language == "en") != bool(re.search("(?i)model|modèle", browser.text()))
        assert browser.errors() == []


@pytest.mark.skipif(not installed(), reason="needs chromium and chromedriver")
def test_the_screen_is_kept_on_without_https():
    """Chromium's own trace shows it taking the system's lock. Safari wants sound in the stream."""
    browser, video = Browser(trace="toplevel"), "const video = document.querySelector('video'); return "
    with serving(*AS_A_UNIT) as (_, server), browser.driver:
        browser.open(server)
        assert browser.run("return navigator.wakeLock") is None
        until(lambda: browser.run(video + "video?.currentTime > 1"))
        assert "power_save_blocker" in browser.traced()
        browser.tab("map")
        until(lambda: browser.run(video + "!video.paused && !video.muted && video.currentTime > 1"))
        assert browser.run(video + "video.checkVisibility() && video.srcObject.getAudioTracks().length")
        browser.run(video + "video.pause()")
        browser.press("#may-sleep")
        until(lambda: not browser.find("#may-sleep").is_displayed())


def test_the_checks_before_a_tour(browser):
    good, off = train("a", 6, snr_db=115), train("b", 6, offset=-95, start=0.7, period=0.9, snr_db=115)
    with serving(*AS_A_UNIT) as (publisher, server):
        publisher.beating = True
        browser.open(server)
        browser.guide("listening")
        browser.tab("checks")
        publisher.play(in_order(good, off))
        browser.shows("#group .pass", "✓ Timing: 100 ms every 1000 ms")
        browser.shows("#group .fail", "✗ Frequency: -95 Hz")
        assert "Beacon 2: FAIL" in avaloc("operate", "group-check", "--url", server.link, code=1).stdout
        browser.press("#self-test")
        browser.shows("#self-test-result", "no clear beacon")
        publisher.play(train("a", 3, start=6.3, direction=(1, 1, 0)))
        browser.shows("#self-test-result", "… Upright antenna: turn")
        publisher.play(train("a", 4, start=9.3, direction=lambda t: (t % 2 > 1, 0, t % 2 < 1)))
        browser.shows("#self-test-result .pass", "Self-test: pass")
        assert browser.faults() == [] and browser.errors() == []
