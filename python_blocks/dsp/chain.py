"""Bandpass and detector without a scheduler, for benchmarks and for machines with no GNU Radio."""

from collections.abc import Iterator

import numpy as np

from avaloc.blocks.dsp.channel import Channel
from avaloc.blocks.dsp.detection import Detector
from avaloc.blocks.dsp.passband import Passband
from avaloc.blocks.dsp.reporting import Reporter
from avaloc.hardware.stream import Source
from avaloc.records import Pulse
from avaloc.settings import Settings


def pulses(source: Source, settings: Settings) -> Iterator[Pulse]:
    with source:
        channel = Channel(source.info, Passband(settings.filter.bandwidth_hz, settings.filter.transition_hz))
        detector = Detector(channel.info, settings.detector, Reporter(settings.receiver.name))
        gap = np.full((source.info.channels, channel.frame), np.nan, source.info.dtype)
        while (chunk := source.read()) is not None:
            for done in range(0, chunk.lost, channel.frame):
                yield from detector.process(channel.process(gap[:, : chunk.lost - done]))
            at = channel.consumed
            clipped = [channel.span(at + start, at + stop) for start, stop in chunk.clipped]
            yield from detector.process(channel.process(chunk.samples), clipped)
            detector.trace.clear()
        yield from detector.process(channel.flush())
        yield from detector.flush()


def detect(source: Source, settings: Settings | None = None) -> list[Pulse]:
    return list(pulses(source, settings or Settings()))
