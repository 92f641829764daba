"""From a code of the detector to the words of the status, the terminal and the page."""

import pytest

from avaloc import troubles, wire
from avaloc.localizer.output import alerts
from avaloc.localizer.output.language import LANGUAGES, Phrasebook
from avaloc.localizer.output.screen import Situation
from avaloc.localizer.output.sound import WAITING
from avaloc.localizer.service.link import LinkState
from avaloc.localizer.service.views import Findings
from avaloc.records import Interference, Note, Status
from avaloc.tones import ALARM
from avaloc.troubles import Trouble
from tests.localizer.service.bench import Bench
from tests.localizer.service.rig import PAPER_BEACON


def told(language, **keys):
    """As the page says it, or with no language the terminal."""
    link = LinkState(status=wire.decode(wire.encode(Status(receiver="rx1", **keys))))
    words = Phrasebook(language) if language else None
    return [alert.told(words) for alert in alerts.of_receiver(Situation(Findings()), link, 0.0)]


def test_a_failed_fit_is_told_with_its_cost():
    keys = troubles.warning_keys([Trouble.FIT_FAILED(count=2, seconds=1.25, path="a {b}.sigmf-meta")])
    assert "2 stretches" in told(None, **keys)[0] and "a {b}.sigmf-meta" in told(None, **keys)[0]
    assert "1,2 s" in told("de", **keys)[0] and list(keys["topics"].values()) == ["fit_failed"]


@pytest.mark.parametrize("language", LANGUAGES)
def test_the_page_names_a_dead_rod(language):
    keys = troubles.warning_keys([Trouble.DEAD_CHANNEL(channel=3)])
    assert Phrasebook(language)("subject_channel_3") in told(language, **keys)[0]
    assert list(keys["warning_kinds"].values()) == ["dead_channel"]


@pytest.mark.parametrize("trouble", [Trouble.DEAD_ANTENNA(t=15.0), Trouble.SILENT()])
def test_a_dead_antenna_is_an_alarm_and_never_listening(trouble, monkeypatch):
    bench = Bench(monkeypatch)
    bench.beat(**troubles.warning_keys([trouble]))
    headline = bench.state("en").headline
    assert (headline.kind, headline.title, headline.sound) == ("dead", "Antenna dead", ALARM)
    bench.stand((10, 0, 0), [PAPER_BEACON])
    assert bench.state("en").headline.turn is not None  # what is heard all the same is shown


def test_a_fall_that_may_be_a_death_asks_for_a_test():
    assert "Test it with a beacon" in told("en", **troubles.warning_keys([Trouble.GONE_QUIET(t=8.0)]))[0]


@pytest.mark.parametrize(
    ("kind", "values", "technical", "plain"),
    [
        ("wandering", {"count": 4}, "4 carriers that wander", "motor"),
        ("overload", {}, "has time for", "has time for"),
        ("tone", {}, "+56 Hz is removed", "Interference"),
        ("tone", {"width_hz": 1.5}, "hide a weak beacon within 1.5 Hz", "hide a weak beacon"),
        ("noise", {"db": 13, "directions": 1}, "13 dB up along one direction", "Interference"),
    ],
)
def test_interference_is_told_with_its_cost(kind, values, technical, plain):
    items = [troubles.with_message(Interference(kind=kind, range_loss=0.4, freq_hz=457_056, values=values))]
    assert technical in told(None, interference=items)[0] and "40%" in items[0].message
    assert plain in told("en", interference=items)[0]
    assert all("40 %" in told(language, interference=items)[0] for language in LANGUAGES)


@pytest.mark.parametrize(
    "codes",
    [
        [],
        [Note("newer")],
        [Note("dead_channel", {"channel": 7})],
        [Note("fit_failed", {"seconds": "x"})],
    ],
)
def test_a_warning_whose_code_cannot_be_used_is_shown_as_sent(codes):
    assert told("fr", warnings=["it hums"], warning_codes=codes) == ["It hums."]


def test_a_receiver_that_is_behind_gives_no_arrow_until_a_fresh_pulse(monkeypatch):
    bench = Bench(monkeypatch)
    bench.stand((10, 0, 0), [PAPER_BEACON])
    assert bench.state().headline.turn is not None
    bench.beat(state="behind", lag_s=1.5)
    bench.stand((10, 0, 0), [PAPER_BEACON], seconds=3)
    headline = bench.state("en").headline
    assert (headline.title, headline.turn, headline.sound) == ("Catching up", None, WAITING)
    assert "A beacon is heard" in headline.detail
    bench.beat(state="ok", lag_s=0.2, **troubles.warning_keys([Trouble.SKIPPED(seconds=2.5)]))
    assert bench.state().headline.turn is None
    bench.stand((10, 0, 0), [PAPER_BEACON], seconds=1)
    (receiver,) = bench.state("en").receivers
    assert receiver.headline.turn is not None and any("misses signals" in text for text in receiver.alerts)


def test_a_receiver_that_keeps_skipping_is_not_listening(monkeypatch):
    bench = Bench(monkeypatch)
    bench.beat(**troubles.warning_keys([Trouble.SKIPPED(seconds=2.5)]))
    assert bench.state("en").headline.title == "Catching up"
    bench.beat(**troubles.warning_keys([]))
    assert bench.state("en").headline.title == "Listening"
