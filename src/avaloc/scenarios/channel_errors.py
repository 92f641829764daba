"""What an antenna with unequal or dead channels makes of an ideal pulse record."""

import math
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from avaloc.blocks.dsp.report.vectors import field_vector
from avaloc.hardware.antenna.model import FRONT_ENDS

from ..arrays import Complexes
from ..records import Flag, Pulse
from .avalanche import THRESHOLD_DB

_REFERENCE = FRONT_ENDS["reference-scope"]
_CONVERTER_SHARE = _REFERENCE.converter_noise / _REFERENCE.noise_floor  # of the noise's amplitude


@dataclass(frozen=True)
class Tolerances:
    """Each channel's gain and phase lie anywhere within ± these. Each pair couples by `coupling`."""

    gain: float
    phase_deg: float
    coupling: float

    def response(self, random: np.random.Generator) -> Complexes:
        """(3, 3): from the field to the channels."""
        gains = 1 + random.uniform(-self.gain, self.gain, 3)
        phases = np.radians(random.uniform(-self.phase_deg, self.phase_deg, 3))
        mixing = self.coupling * np.exp(2j * np.pi * random.random((3, 3)))
        np.fill_diagonal(mixing, 1)
        return np.diag(gains * np.exp(1j * phases)) @ mixing


NEVER_CALIBRATED = Tolerances(gain=0.2, phase_deg=20.0, coupling=0.04)  # rods as wound and tuned by hand
SLIGHTLY_OFF = Tolerances(gain=0.03, phase_deg=3.0, coupling=0.01)  # trimmed once, and drifted since


def through_response(response: Complexes, pulse: Pulse) -> Pulse:
    cov = response @ (2 * np.array(pulse.b_cov)) @ response.conj().T
    return _reported(pulse, response @ _phasor(pulse), cov)


def with_dead_channel(channel: int, random: np.random.Generator, pulse: Pulse) -> Pulse | None:
    """The channel, numbered from 1, gives only the converter's noise. None if the others hear too little."""
    row = channel - 1
    variances = np.diag(pulse.b_cov).copy()
    variances[row] *= _CONVERTER_SHARE**2
    phasor = _phasor(pulse)
    phasor[row] = complex(*random.normal(0, math.sqrt(variances[row]), 2))
    heard = _reported(pulse, phasor, np.diag(2 * variances).astype(complex))
    if heard.snr_db < THRESHOLD_DB:
        return None
    cov = np.array(heard.b_cov)
    cov[row, row] += np.dot(heard.b, heard.b)  # as the detector allows for what the channel missed
    return replace(
        heard, b_cov=cov.tolist(), flags=[*heard.flags, Flag.DEAD_CHANNEL.value], dead_channels=[channel]
    )


def _phasor(pulse: Pulse) -> Complexes:
    return np.array(pulse.b) + 1j * np.array(pulse.b_quad)


def _reported(pulse: Pulse, phasor: Complexes, cov: Complexes) -> Pulse:
    """Turned to its major axis and flagged, as by the detector."""
    field = field_vector(phasor, cov, pulse.unit)
    flags = [flag for flag in pulse.flags if flag != Flag.ELLIPTICAL]
    if field.elliptical:
        flags.append(Flag.ELLIPTICAL.value)
    return replace(
        pulse,
        b=field.b.tolist(),
        b_quad=field.quadrature.tolist(),
        b_cov=field.cov.tolist(),
        snr_db=pulse.snr_db + 20 * math.log10(np.linalg.norm(phasor) / np.linalg.norm(_phasor(pulse))),
        flags=flags,
    )
