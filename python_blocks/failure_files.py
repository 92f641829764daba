"""Saves the signal on which the detector failed, with the traceback, for a bug report."""

import time
import traceback
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from avaloc.errors import InputError
from avaloc.hardware.captures import SigmfWriter
from avaloc.hardware.stream import Chunk, StreamInfo

from .dsp.report.failures import Failure

_MOST = 20  # in a run, at 0.6 MB each: a fault that repeats must not fill the disk


class FailureFiles:
    def __init__(self, folder: str) -> None:
        self._folder = Path(folder)
        self._count = 0
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot hold the detector's failures: {error.strerror}") from None

    def save(self, failure: Failure, info: StreamInfo) -> str:
        """Returns the recording's path, or nothing if it was not saved. The search goes on either way."""
        if self._count >= _MOST:
            return ""
        self._count += 1
        stem = self._folder / f"failure-{time.strftime('%Y%m%d-%H%M%S')}-{self._count}"
        try:
            writer = SigmfWriter(stem)
            try:
                writer.begin(replace(info, epoch=None))
                writer.write(Chunk(failure.samples.astype(np.complex64)))
            finally:
                writer.close()
            stem.with_suffix(".txt").write_text("".join(traceback.format_exception(failure.error)))
        except (OSError, InputError):
            return ""
        return str(writer.meta_path)
