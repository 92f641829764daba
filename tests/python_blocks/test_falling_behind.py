"""A receiver with too little time says so, skips ahead, and gives nothing old as live."""

import threading
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr

from avaloc.blocks import heartbeat, messages, schedule
from avaloc.blocks.bandpass import Bandpass
from avaloc.blocks.detector import PulseDetector
from avaloc.blocks.dsp.detection import Detector
from avaloc.blocks.dsp.frontend.downconverter import Downconverter
from avaloc.blocks.dsp.frontend.passband import Passband
from avaloc.blocks.receiver import Receiver, detect
from avaloc.hardware.captures import capture_source, write_sigmf
from avaloc.hardware.simulation import Scene, Simulator
from avaloc.records import Status
from avaloc.scenarios.signals import beacon, samples_of, simulate
from avaloc.settings import Settings
from avaloc.settings.files import CaptureSettings
from tests.flowgraphs import play
from tests.localizer.service.rig import PATIENCE_S, until
from tests.starving import Watched, stopped

PERIOD_S, START_S = 0.7, 0.3
SCENE = Scene(beacon=(beacon(50, period_s=PERIOD_S, start_s=START_S),))


def time_error(pulse):
    return abs((pulse.t - START_S + PERIOD_S / 2) % PERIOD_S - PERIOD_S / 2)


def hold_up(monkeypatch, owner, method, release, after_calls=10):
    """One call does not return until `release` has."""
    real, calls = getattr(owner, method), iter(range(10**6))

    def held(*args):
        if next(calls) == after_calls:
            release()
        return real(*args)

    monkeypatch.setattr(owner, method, held)


class Live(threading.Thread):
    def __init__(self, source):
        super().__init__()
        self.pulses, self.statuses = [], []
        self.receiver = Receiver(
            Settings(), source, on_pulse=self.pulses.append, on_status=self.statuses.append
        )
        self.receiver.speed = 1.0

    def run(self):
        self.receiver.run()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.receiver.stop()
        self.join()


@pytest.mark.parametrize(
    ("owner", "method"), [(Simulator, "read"), (Downconverter, "process"), (Detector, "process")]
)
def test_whichever_block_is_slow_the_receiver_says_so_and_skips_ahead(owner, method, monkeypatch):
    live = Live(simulate(SCENE, 600, 8000, live=True))
    hold_up(monkeypatch, owner, method, lambda: until(lambda: live.receiver.status().lag_s > 3.2))
    with live:
        until(lambda: [status for status in live.statuses if status.lost_s and status.state == "ok"])
        until(lambda: [pulse for pulse in live.pulses if pulse.t > 4.5])
    states = [status.state for status in live.statuses]
    assert (
        "no_samples" not in states and live.statuses[states.index("behind")].lost_s == 0
    )  # told while stuck
    back = next(status for status in live.statuses if status.lost_s and status.state == "ok")
    assert [note.code for note in back.warning_codes] == ["skipped"] and 2.5 < back.lost_s < back.t
    assert not [pulse for pulse in live.pulses if 1.5 < pulse.t < 3]
    assert max(time_error(pulse) for pulse in live.pulses if pulse.locatable) < 0.002


def test_a_detector_that_never_returns_ends_as_stalled(monkeypatch):
    monkeypatch.setattr(heartbeat, "_LIVE_STALL_BEATS", 4)
    seen = threading.Event()
    hold_up(monkeypatch, Detector, "process", lambda: seen.wait(PATIENCE_S))
    with Live(simulate(SCENE, 600, 8000, live=True)) as live:
        until(lambda: [status for status in live.statuses if "stalled" in status.message])
        states = [status.state for status in live.statuses]
        seen.set()
    assert states[-2:] == ["behind", "no_samples"]


def test_a_process_that_stood_still_gives_no_old_pulse_as_live():
    options = "--source", "simulator", "--set", "simulator.baseband=true", "--set", "simulator.rate=8000"
    with Watched(*options) as receiver:
        receiver.await_live_pulse()
        with stopped(receiver.pid):
            time.sleep(5)
            resumed = time.monotonic()
        _, pulse = receiver.await_live_pulse(resumed + 0.1)
    states = [status.state for _, status in receiver.heard(Status, resumed)]
    assert states[0] == "behind" and "no_samples" not in states
    assert receiver.origin() + pulse.t > resumed - 1
    assert "BEHIND" in receiver.stderr and "has skipped" in receiver.stderr


@pytest.mark.parametrize("live", [False, True])
def test_what_is_read_unpaced_loses_nothing_however_slowly(live, monkeypatch):
    monkeypatch.setattr(schedule, "SKIP_S", 0.1)
    hold_up(monkeypatch, Detector, "process", lambda: time.sleep(0.3), after_calls=1)
    statuses = []
    assert len(detect(simulate(SCENE, 14, live=live), Settings(), statuses.append)) == 20
    assert {(status.lost_s, status.lag_s) for status in statuses} == {(0, 0)}


def test_a_schedule_that_a_file_has_kept_is_not_followed():
    stored = messages.to_pdu(schedule.Schedule(time.monotonic() - 100, process="another"))
    tags = [gr.python_to_tag({"offset": 0, "key": messages.SCHEDULE, "value": stored, "srcid": pmt.PMT_F})]
    sources = [blocks.vector_source_c(row, tags=tags) for row in samples_of(simulate(SCENE, 2.2, 8000))]
    pulses, _ = play(sources, Bandpass(rate=8000), PulseDetector())
    assert [round(pulse.t, 1) for pulse in pulses] == [0.3, 1.0, 1.7]


@pytest.mark.parametrize("rate", [2000, 48_000, 1e6])
def test_the_bandpass_drops_samples_as_if_they_were_missing(rate):
    source = simulate(SCENE, 1.5, rate)
    samples = samples_of(source)
    first, last = round(0.337 * rate), round(1.071 * rate)
    quick, plain = (Downconverter(source.info, Passband(250, 500)) for _ in range(2))
    parts = quick.process(samples[:, :first]), quick.miss(last - first), quick.process(samples[:, last:])
    samples[:, first:last] = np.nan
    np.testing.assert_array_equal(np.concatenate(parts, axis=1), plain.process(samples))


def test_a_capture_goes_on_from_where_a_skip_ends(tmp_path):
    source = simulate(SCENE, 0.6, 1e6)
    settings = CaptureSettings(path=str(write_sigmf(source, tmp_path / "c")))
    with capture_source(settings) as capture:
        position = capture.read().samples.shape[1]
        passed = capture.skip(300_000)
        after = capture.read().samples.copy()
    assert 150_000 < passed <= 300_000
    np.testing.assert_array_equal(after, samples_of(source)[:, position + passed :][:, : after.shape[1]])
