"""Pulse records from measurements: units, calibration and numbering."""

import collections
import math
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from avaloc.arrays import Complexes
from avaloc.hardware.stream import StreamInfo
from avaloc.records import Flag, Note, Pulse
from avaloc.settings.signal import DetectorSettings
from avaloc.standard import CARRIER_HZ
from avaloc.troubles import Trouble

from .antenna_watch import AntennaWatch
from .empty_channels import ChannelPulse
from .vectors import field_vector

if TYPE_CHECKING:
    from avaloc.hardware.calibration import Calibration

_EXACT = 10 ** (35 / 10)  # E/N0 at which noise gives a channel 2 % of the field
_EXACT_ERROR = 0.1  # of the field, in all. Interference from one direction can spoil a strong pulse


@dataclass(kw_only=True)
class Measurement:
    """A pulse as a stage has measured it, after the calibration."""

    t: float
    duration: float
    offset_hz: float  # from 457 kHz
    phasor: Complexes
    cov: Complexes  # of `phasor`, from noise
    energy: float  # E/N0
    flags: set[Flag]
    # What the model leaves over, relative to the field's square:
    scale_variance: float = 0.0  # along it
    model_variance: float = 0.0  # in each direction
    freq_sigma_hz: float = 0.0
    edge_sigma_s: float = 0.0
    leak_db: float | None = None


class Reporter:
    """Lasts for a run, across changes of the filter."""

    def __init__(self, receiver: str) -> None:
        self.receiver = receiver
        self.run = uuid.uuid4().hex[:12]
        self.count = 0
        self.epoch: float | None = None
        self.antenna = AntennaWatch()
        self._path = ""
        self._calibration: Calibration | None = None
        self._elliptical: collections.deque[bool] = collections.deque(maxlen=8)

    def configure(self, info: StreamInfo, settings: DetectorSettings) -> None:
        self._info, self._scale, self._linear_limit = info, settings.scale, settings.linear_limit
        self.epoch = self.epoch or info.epoch
        if settings.calibration != self._path:
            from avaloc.hardware import calibration

            self._calibration = calibration.load(settings.calibration) if settings.calibration else None
            self._path = settings.calibration
        if self._calibration:
            self._calibration.check(info)
        self.antenna.has_ranges = info.unit == "V"
        self.antenna.configure(info.channels, self._calibration.noise_floor if self._calibration else None)

    @property
    def unit(self) -> str:
        return self._calibration.unit if self._calibration else "T" if self._scale else self._info.unit

    @property
    def linear_limit(self) -> float:
        """The lower of the setting's and the calibration's, in the stream's unit."""
        stated = (self._linear_limit, self._calibration.linear_limit if self._calibration else 0.0)
        return min(filter(None, stated), default=math.inf)

    def correction(self, freq_hz: float) -> Complexes:
        if self._calibration:
            return self._calibration.correction(freq_hz)
        return np.eye(self._info.channels, dtype=complex) * (self._scale or 1.0)

    def troubles(self) -> list[Note]:
        if sum(self._elliptical) < 0.6 * max(3, len(self._elliptical)):
            return []
        return [Trouble.ELLIPTICAL(calibrated=self._calibration is not None)]

    def vouch(self, measured: Measurement) -> None:
        """Tell the antenna's watch of a pulse, as the channels had it."""
        phasor = measured.phasor
        if self._calibration:
            phasor = self._calibration.response(CARRIER_HZ + measured.offset_hz) @ phasor
        is_exact = (
            measured.energy > _EXACT
            and measured.flags <= {Flag.BLANKED, Flag.OVERLAP}
            and measured.cov.trace().real < _EXACT_ERROR**2 * np.vdot(measured.phasor, measured.phasor).real
        )
        end_s = measured.t + measured.duration
        self.antenna.hear(ChannelPulse(end_s, measured.offset_hz, measured.energy, phasor, is_exact))

    def pulse(self, measured: Measurement, dead_channels: Sequence[int] = ()) -> Pulse:
        field, flags = field_vector(measured.phasor, measured.cov, self.unit), set(measured.flags)
        if not self._info.coherent and self._info.channels > 1:
            flags.add(Flag.INCOHERENT)
        elif flags <= {Flag.BLANKED}:
            self._elliptical.append(field.elliptical)
        if field.elliptical:
            flags.add(Flag.ELLIPTICAL)
        cov = field.cov + np.outer(field.b, field.b) * measured.scale_variance
        cov += np.eye(len(cov)) * measured.model_variance * (field.b @ field.b)
        for channel in dead_channels:  # what it missed may be as large as all that was heard
            flags.add(Flag.DEAD_CHANNEL)
            missed = self.correction(CARRIER_HZ + measured.offset_hz)[:, channel - 1]
            cov += np.outer(missed, missed.conj()).real * (field.b @ field.b) / np.vdot(missed, missed).real
        if not np.isfinite(cov).all():
            raise FloatingPointError(f"the pulse at {measured.t:.3f} s has no finite field")
        self.count += 1
        return Pulse(
            receiver=self.receiver,
            run=self.run,
            seq=self.count - 1,
            epoch=self.epoch,
            t=float(measured.t),
            duration=float(measured.duration),
            freq_hz=CARRIER_HZ + float(measured.offset_hz),
            b=field.b.tolist(),
            b_quad=field.quadrature.tolist(),
            b_cov=cov.tolist(),
            unit=self.unit,
            staged=self._info.staged,
            calibrated=self._calibration is not None,
            snr_db=10 * math.log10(max(measured.energy, 1e-3)),
            leak_db=measured.leak_db,
            freq_sigma_hz=float(measured.freq_sigma_hz) or None,
            edge_sigma_s=float(measured.edge_sigma_s) or None,
            flags=sorted(map(str, flags)),
            dead_channels=list(dead_channels),
        )
