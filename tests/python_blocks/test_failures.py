"""A failure in fitting one stretch of signal costs that stretch, and nothing more."""

import itertools

import numpy as np
import pytest

from avaloc.blocks.dsp import chain, pulse_search
from avaloc.blocks.dsp.report import reporting
from avaloc.blocks.receiver import Receiver
from avaloc.errors import InputError
from avaloc.hardware.captures import capture_source
from avaloc.hardware.simulation import Scene
from avaloc.scenarios.signals import beacon, simulate
from avaloc.settings import Settings, override

SCENE = Scene(beacon=(beacon(50, offset_hz=21),))


@pytest.fixture
def sabotage(strict_detector, monkeypatch):
    strict_detector.undo()

    def on_calls(module, name, numbers, fault):
        calls, original = itertools.count(), getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a: fault(*a) if next(calls) in numbers else original(*a))

    return on_calls


def divide_by_zero(*_):
    raise ZeroDivisionError("a fault of ours")


def receive(settings):
    pulses, statuses = [], []
    Receiver(settings, simulate(SCENE, 10), on_pulse=pulses.append, on_status=statuses.append).run()
    return pulses, statuses[-1]


def test_a_failed_fit_costs_its_pulse_and_is_counted_and_saved(sabotage, tmp_path):
    sabotage(pulse_search, "final_fit", {3, 6}, divide_by_zero)
    pulses, status = receive(override(Settings(), {"receiver.failures": tmp_path / "new"}))
    assert [round(pulse.t, 2) for pulse in pulses] == [n + 0.3 for n in (0, 1, 2, 4, 5, 7, 8, 9)]
    assert status.state == "finished"
    (note,) = status.warning_codes
    assert (note.code, note.values["count"]) == ("fit_failed", 2)
    assert 0.3 < note.values["seconds"] < 1
    assert note.values["path"] in status.warnings[0]

    reports = sorted((tmp_path / "new").glob("*.txt"))
    assert ["a fault of ours" in report.read_text() for report in reports] == [True, True]
    replay = override(Settings(), {"capture.path": note.values["path"]})
    assert round(chain.detect(capture_source(replay.capture))[-1].t, 1) == 6.3


def test_a_field_that_is_no_number_is_a_failure_and_never_a_record(sabotage):
    lost = np.full(3, np.nan)
    vector = reporting.field_vector(np.ones(3, complex), np.eye(3, dtype=complex), "T")._replace(b=lost)
    sabotage(reporting, "field_vector", {2}, lambda *_: vector)
    pulses, status = receive(Settings())
    assert len(pulses) == 9
    assert np.isfinite([pulse.b for pulse in pulses]).all()
    assert [note.values["count"] for note in status.warning_codes] == [1]


def test_a_folder_that_vanishes_does_not_stop_the_search(sabotage, tmp_path):
    def remove_and_fail(*_):
        (tmp_path / "gone").rmdir()
        divide_by_zero()

    sabotage(pulse_search, "final_fit", {3}, remove_and_fail)
    pulses, status = receive(override(Settings(), {"receiver.failures": tmp_path / "gone"}))
    assert len(pulses) == 9
    assert status.warning_codes[0].values["path"] == ""


def test_a_folder_that_cannot_be_made_is_refused_at_the_start(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file/inner: cannot hold the detector's failures"):
        receive(override(Settings(), {"receiver.failures": tmp_path / "file" / "inner"}))
