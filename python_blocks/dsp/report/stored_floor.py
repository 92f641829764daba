"""The noise floor that a calibration stores, by which an antenna that is dead from the start is known."""

from collections.abc import Iterable, Iterator

import numpy as np

from avaloc.arrays import Complexes
from avaloc.hardware.stream import Source

from ..frontend.downconverter import Downconverter
from ..frontend.passband import Passband
from .noise_floor import ALIKE_DB, FloorMeter, decibels, own_noise, regular

_AS_QUIET = 1.25  # of the quietest reading's power: four standard errors of a difference
_PIECE = 200  # samples. A gap costs the piece that it touches


def stored_floor(captures: Iterable[Source], band: Passband) -> list[float] | None:
    """Each channel's, in unit/√Hz. None if interference was always there, or the captures are too short."""
    densities = [density for capture in captures for density in _densities(capture, band)]
    if not densities:
        return None
    least = min(density.trace().real for density in densities)
    floor = np.mean([density for density in densities if density.trace().real <= _AS_QUIET * least], axis=0)
    directions_db = decibels(np.linalg.eigvalsh(regular(floor)))
    if directions_db[-1] - directions_db[0] > ALIKE_DB:
        return None
    return [float(f"{density:.3g}") for density in np.sqrt(own_noise(floor))]


def _densities(capture: Source, band: Passband) -> Iterator[Complexes]:
    with capture:
        downconverter = Downconverter(capture.info, band)
        applied = Passband(*capture.info.filtered_hz) if capture.info.filtered_hz else downconverter.band
        meter = FloorMeter(downconverter.info.rate, applied)
        while (chunk := capture.read()) is not None:
            baseband = downconverter.process(chunk.samples)
            for first in range(0, baseband.shape[1], _PIECE):
                piece = baseband[:, first : first + _PIECE]
                if not np.isfinite(piece).all():
                    meter.miss()
                elif reading := meter.add(piece, 0.0):
                    yield reading.density
