"""The antenna as the simulator plays it. It needs no ngspice; the tests hold its figures to the netlist."""

from dataclasses import dataclass

import numpy as np

from avaloc.arrays import Complexes
from avaloc.standard import CARRIER_HZ

COMPRESSION = 0.01  # the loss of gain that defines the linear limit. It turns a vector by 0.3° at most
_CLIPS_AT = 0.9587  # of the linear limit: a sine that is cut off there loses COMPRESSION of its fundamental
_QS = (32.9, 12.0)  # of the rod and of the second tuned circuit
_CORNER_HZ = 1.26e6  # of R7 with C5 and the cable


@dataclass(frozen=True)
class FrontEnd:
    """Each of three like channels, from the field to the samples."""

    unit: str  # of the samples
    gain: float  # that unit per tesla, at 457 kHz
    noise_floor: float  # T/√Hz, with the converter's own
    linear_limit: float = 26.8e-9  # T along a rod
    oscillator_hz: float | None = None  # of the mixer, if there is one
    converter_noise: float = 0.0  # T/√Hz: what is left of the floor when the antenna is dead

    def response(self, freq_hz: float) -> complex:
        """Relative to that at 457 kHz."""
        detuning = freq_hz / CARRIER_HZ - CARRIER_HZ / freq_hz
        tuned = np.prod([1 + 1j * q * detuning for q in _QS])
        return complex((_CORNER_HZ + 1j * CARRIER_HZ) / (_CORNER_HZ + 1j * freq_hz) / tuned)

    def hear(self, freq_hz: float, envelope: Complexes) -> tuple[float, Complexes]:
        """A carrier's apparent frequency and envelope. The mixer mirrors what lies beyond its oscillator."""
        envelope, oscillator = envelope * self.response(freq_hz), self.oscillator_hz
        if oscillator and (freq_hz - oscillator) * (CARRIER_HZ - oscillator) < 0:
            return 2 * oscillator - freq_hz, envelope.conj()
        return freq_hz, envelope

    def compress(self, signal: Complexes) -> Complexes:
        """The fundamental of an analytic signal, in `unit`, once the last amplifier has clipped it."""
        level, size = _CLIPS_AT * self.linear_limit * self.gain, np.abs(signal)
        if size.max(initial=0) <= level:
            return signal
        kept = level / np.maximum(size, level)
        return signal * (2 / np.pi * (np.arcsin(kept) + kept * np.sqrt(1 - kept**2)))


# By the names that the setting simulator.antenna takes.
FRONT_ENDS = {
    "reference-scope": FrontEnd("V", gain=1.646e8, noise_floor=0.99e-15, converter_noise=0.41e-15),
    "reference-audio": FrontEnd(
        "fs", gain=1.25e7, noise_floor=1.27e-15, oscillator_hz=14.31818e6 / 32, converter_noise=0.85e-15
    ),
}
