"""Captures written without avaloc, and a way to read one whole."""

import json
from typing import NamedTuple

import numpy as np

from avaloc.hardware.captures import capture_source
from avaloc.hardware.stream import Chunk, Source, StreamInfo
from avaloc.settings.files import CaptureSettings


class Loaded(NamedTuple):
    info: StreamInfo
    samples: np.ndarray  # (n, channels), NaN in gaps
    clipped: np.ndarray
    warnings: list[str]


def load(path, **settings):
    pieces, clipped = [], []
    with capture_source(CaptureSettings(path=str(path), **settings)) as source:
        while (chunk := source.read()) is not None:
            assert chunk.samples.dtype == source.info.dtype
            pieces += [np.full((chunk.lost, source.info.channels), np.nan, "f4"), chunk.samples.T.copy()]
            mask = np.zeros(chunk.lost + chunk.samples.shape[1], bool)
            for start, stop in chunk.clipped:
                assert 0 <= start < stop <= chunk.samples.shape[1]
                mask[chunk.lost + start : chunk.lost + stop] = True
            clipped.append(mask)
    assert sum(map(len, pieces)) == source.info.length
    return Loaded(source.info, np.concatenate(pieces), np.concatenate(clipped), source.warnings)


def sigmf_pair(base, data, datatype, rate=1e6, captures=None, annotations=(), **header):
    """`data` is (n, channels), or (n, channels, 2) for complex integers. Keys lack their `core:`."""

    def core(fields):
        return {f"core:{key}": value for key, value in fields.items() if value is not None}

    header = {
        "datatype": datatype,
        "sample_rate": rate,
        "num_channels": data.shape[1],
        "version": "1.2.0",
    } | header
    captures = captures or [{"sample_start": 0, "frequency": 457e3 if datatype[0] == "c" else None}]
    meta = {
        "global": core(header),
        "captures": [*map(core, captures)],
        "annotations": [*map(core, annotations)],
    }
    base.with_suffix(".sigmf-meta").write_text(json.dumps(meta))
    data.tofile(base.with_suffix(".sigmf-data"))
    return base.with_suffix(".sigmf-meta")


def picoscope_text(volts, rate=1e6, names="Time,Channel A,Channel B,Channel C"):
    """As PicoScope 6 writes it: single-precision times from before the trigger, and a unit per column."""
    ms = ((np.arange(len(volts)) - 100) / rate * 1e3).astype("f4")
    rows = np.column_stack([ms, volts * [1, 1e3, 1]])
    body = "".join("{:.8f},{:.8f},{:.8f},{:.8f}\r\n".format(*row) for row in rows.tolist())
    return f"{names}\r\n(ms),(V),(mV),(V)\r\n\r\n" + body.replace("inf", "∞")


class Script(Source):
    """Plays the given chunks."""

    def __init__(self, chunks: list[Chunk], **info):
        super().__init__()
        self.chunks = chunks
        length = sum(chunk.lost + chunk.samples.shape[1] for chunk in chunks)
        self.info = StreamInfo(name="script", channels=len(chunks[0].samples), length=length, **info)

    def open(self):
        self._unread = iter(self.chunks)
        return self.info

    def read(self):
        return next(self._unread, None)

    def close(self):
        pass
