"""Bandpass and detector without a scheduler, for benchmarks and for machines with no GNU Radio."""

from collections.abc import Iterator

import numpy as np

from avaloc.hardware.stream import Source, shortened
from avaloc.records import Pulse
from avaloc.settings import Settings

from .detection import Detector
from .frontend.downconverter import Downconverter
from .frontend.passband import Passband
from .report.reporting import Reporter


def pulses(source: Source, settings: Settings) -> Iterator[Pulse]:
    with source:
        downconverter = Downconverter(
            source.info, Passband(settings.filter.bandwidth_hz, settings.filter.transition_hz)
        )
        detector = Detector(downconverter.info, settings.detector, Reporter(settings.receiver.name))
        gap = np.full((source.info.channels, downconverter.frame), np.nan, source.info.dtype)
        while (chunk := source.read()) is not None:
            lost, skipped_s = shortened(chunk.lost, source.info.rate)
            for done in range(0, lost, downconverter.frame):
                yield from detector.process(downconverter.process(gap[:, : lost - done]))
            if skipped_s:
                yield from detector.skip(skipped_s)
            at = downconverter.consumed
            clipped = [downconverter.span(at + start, at + stop) for start, stop in chunk.clipped]
            yield from detector.process(downconverter.process(chunk.samples), clipped)
        yield from detector.process(downconverter.flush())
        yield from detector.flush()


def detect(source: Source, settings: Settings | None = None) -> list[Pulse]:
    return list(pulses(source, settings or Settings()))
