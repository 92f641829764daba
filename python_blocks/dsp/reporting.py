"""Pulse records from fitted bursts: units, calibration and numbering."""

import collections
import math
import uuid
from typing import TYPE_CHECKING

import numpy as np

from avaloc.arrays import Complexes
from avaloc.hardware.stream import StreamInfo
from avaloc.records import Flag, Pulse
from avaloc.settings.signal import DetectorSettings
from avaloc.standard import CARRIER_HZ

from .burst import Burst
from .classifier import Classification
from .final_fit import FINE
from .vectors import beat_share, field_vector
from .window import Window

if TYPE_CHECKING:
    from avaloc.hardware.calibration import Calibration

_MAX_BEAT = 0.015
_EDGE_VARIANCE = 13.0  # two vague edges make a weak pulse's amplitude vary by this over (E/N0)², relatively


class Reporter:
    """Lasts for a run, across changes of the filter."""

    def __init__(self, receiver: str) -> None:
        self.receiver = receiver
        self.run = uuid.uuid4().hex[:12]
        self.count = 0
        self.epoch: float | None = None
        self._path = ""
        self._calibration: Calibration | None = None
        self._elliptical: collections.deque[bool] = collections.deque(maxlen=8)

    def configure(self, info: StreamInfo, settings: DetectorSettings) -> None:
        self._info, self._scale = info, settings.scale
        self.epoch = self.epoch or info.epoch
        if settings.calibration != self._path:
            from avaloc.hardware import calibration

            self._calibration = calibration.load(settings.calibration) if settings.calibration else None
            self._path = settings.calibration
        if self._calibration:
            self._calibration.check(info)

    @property
    def unit(self) -> str:
        return self._calibration.unit if self._calibration else "T" if self._scale else self._info.unit

    def correction(self, freq_hz: float) -> Complexes:
        if self._calibration:
            return self._calibration.correction(freq_hz)
        return np.eye(self._info.channels, dtype=complex) * (self._scale or 1.0)

    def warnings(self) -> list[str]:
        if sum(self._elliptical) < 0.6 * max(3, len(self._elliptical)):
            return []
        advice = "the calibration no longer holds" if self._calibration else "the antenna needs calibrating"
        return [f"the channels differ in phase, so pulses are not used for positions: {advice}"]

    def pulse(
        self,
        burst: Burst,
        classification: Classification,
        window: Window,
        origin_s: float,
        colourer: Complexes,
    ) -> Pulse:
        """`origin_s` is the time of the window's first sample, and `colourer` undoes its whitening."""
        base = window.base
        swept = burst.sweep * (sum(burst.extent(window.size)) / 2 - burst.pivot)
        freq_hz = CARRIER_HZ + base.hertz(burst.omega + swept + burst.phase_slope(window.size))
        to_field = self.correction(freq_hz) @ colourer / max(0.5, float(base.band.gain(freq_hz - CARRIER_HZ)))
        noise = np.eye(len(colourer)) if classification.noise is None else classification.noise
        phasor, variance = burst.middle()
        field = field_vector(to_field @ phasor, variance * (to_field @ noise @ to_field.conj().T))
        energy = float(np.vdot(phasor, np.linalg.solve(noise, phasor)).real) * burst.length(window.size)
        flags = set(classification.flags)
        if burst.order:
            slope_variance = burst.coef_cov[1, 1].real * np.trace(to_field @ noise @ to_field.conj().T).real
            if beat_share(burst.coef @ to_field.T, slope_variance) > _MAX_BEAT:
                flags.add(Flag.UNRESOLVED)
        if not self._info.coherent and self._info.channels > 1:
            flags.add(Flag.INCOHERENT)
        elif flags <= {Flag.BLANKED}:
            self._elliptical.append(field.elliptical)
        if field.elliptical:
            flags.add(Flag.ELLIPTICAL)
        scale_variance = _EDGE_VARIANCE / max(energy, 10) ** 2
        if classification.leak_db is not None:
            scale_variance += (
                10 ** (classification.leak_db / 10) / 2
            )  # it may or may not go on during the pulse
        cov = field.cov + np.outer(field.b, field.b) * scale_variance
        if burst.order:
            cov += np.eye(len(cov)) * FINE * (field.b @ field.b)
        self.count += 1
        return Pulse(
            receiver=self.receiver,
            run=self.run,
            seq=self.count - 1,
            epoch=self.epoch,
            t=origin_s + burst.extent(window.size)[0] / base.rate,
            duration=burst.length(window.size) / base.rate,
            freq_hz=freq_hz,
            b=field.b.tolist(),
            b_quad=field.quadrature.tolist(),
            b_cov=cov.tolist(),
            unit=self.unit,
            snr_db=10 * math.log10(max(energy, 1e-3)),
            leak_db=classification.leak_db,
            flags=sorted(map(str, flags)),
        )
