import gc
from pathlib import Path

import pytest
from hypothesis import settings

from avaloc import numerics
from avaloc.blocks.dsp.report.failures import FailureLog

numerics.configure()

SLOW = [
    "test_practice",
    "test_field",
    "test_page",
    "test_pinpointing",
    "test_online",
    "test_weak_signal",
    "test_shared",
    "test_recovery",
    "test_serve",
    "test_windows",
    "test_sound",
    "test_histories",
]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The longest files go first, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: SLOW.index(item.path.stem) if item.path.stem in SLOW else len(SLOW))


def pytest_collection_finish():
    gc.freeze()  # or each collection would walk through every test


@pytest.fixture(autouse=True)
def strict_detector(monkeypatch):
    """The detector survives its own failures, which must not let a test pass."""

    def fail(log, error, seconds):
        raise error

    with monkeypatch.context() as patch:
        patch.setattr(FailureLog, "add", fail)
        yield patch


@pytest.fixture(scope="session")
def shared_data():
    """Other people's recordings, which cannot be distributed with the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("no recordings in ../shared/data: docs/results.md#real-data says how to obtain them")
    return folder
