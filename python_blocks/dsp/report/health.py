"""Levels, noise and interference, for the receiver's status."""

import collections
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from avaloc.arrays import Complexes, Floats
from avaloc.records import Interference, Note, Spectrum
from avaloc.settings.signal import DetectorSettings
from avaloc.standard import CARRIER_HZ, CARRIER_TOLERANCE_HZ, MAX_WIDTH_S
from avaloc.troubles import Trouble

from ..fit.artefacts import tone_shadow
from ..model.burst import Burst, Timebase
from ..model.noise import NoiseEstimator
from ..model.window import SignalWindow
from .antenna_watch import AntennaWatch
from .classifier import BurstKind

_MEMORY = 14  # hops: two of the longest periods
_RAISED = 10.0  # noise this much over the quietest is interference
_DEAD = 1e-7  # of the liveliest channel's noise
_SPIKES = 2  # within the memory; noise alone makes one now and then
_BEACON_HZ = CARRIER_TOLERANCE_HZ + 25  # and a sample clock that is 50 ppm out
_NOTCH_HZ = 2.0  # two cycles in the longest pulse. Nearer than that, a tone's fit takes the pulse up
_OVER_TONE = 30.0  # in power: from there on, every pulse of 0.85 s is heard 0.3 Hz from a tone
_SHADED = 0.01  # of a tone's power
_TONE_S = 1.5  # over which it is fitted
_THRESHOLD = 10 ** (DetectorSettings().threshold_db / 10)
_IN_DENSITY = 0.1  # of a null: the most that its carriers add to the measured noise
_SPECTRUM_BINS = 128
_RECENT_SHARE = 0.03  # of one hop in an average over 7 s, which spans several rests
_OVERLOADED = 0.05  # of the time


@dataclass
class _HopHealth:
    size: int
    peaks: Floats  # per channel
    spikes: int = 0
    blanked: int = 0
    crowded: bool = False
    out_of_band_hz: list[float] = field(default_factory=list)


def _range_loss(noise_ratio: float) -> float:
    """The field falls with the cube of the distance, and its power with the sixth."""
    return float(1 - noise_ratio ** (-1 / 6))


class Monitor:
    def __init__(self, base: Timebase, noise: NoiseEstimator, antenna: AntennaWatch) -> None:
        self._base, self._noise, self._antenna = base, noise, antenna
        self._hops: collections.deque[_HopHealth] = collections.deque(maxlen=_MEMORY)
        self._heard: collections.deque[Complexes] = collections.deque(maxlen=5)
        self._peaks = np.zeros((1, len(noise.density)))
        self._quietest = np.inf
        self._unsearched = 0.0  # the share of the recent signal for which there was no time
        self._missing = 0  # samples since the last that could be searched

    @property
    def peak(self) -> float:
        return float(self._peaks.max())

    def hear(self, fresh: Complexes) -> None:
        self._missing = 0
        self._unsearched *= 1 - _RECENT_SHARE
        self._heard.append(fresh)
        self._hops.append(_HopHealth(fresh.shape[1], np.abs(fresh).max(axis=1, initial=0)))
        self._peaks = np.array([hop.peaks for hop in self._hops if hop.size] or self._peaks)

    def miss(self, count: int) -> None:
        self._missing += count
        self._quietest = np.inf  # a scope's noise changes with its range

    def pass_over(self) -> None:
        """There was no time to search what was heard last."""
        self._unsearched += _RECENT_SHARE

    def observe(self, window: SignalWindow, count: int, bursts: list[Burst], crowded: bool) -> None:
        """Count the spikes in the hop before last, which no later sample can turn into a pulse."""
        self._hops[-1].crowded = crowded
        if not count:
            return
        part = slice(
            max(0, window.size - count - 2 * window.context), max(0, window.size - 2 * window.context)
        )
        blanked = window.spikes[part] > 0
        if not blanked.any():
            return
        blanked &= window.misfit(bursts)[part] < 0.05  # a real pulse's edges are no interference
        runs = np.flatnonzero(blanked)
        self._hops[-1].blanked += len(runs)
        self._hops[-1].spikes += int(np.sum(np.diff(runs, prepend=-window.size) > window.context))

    def note(self, kind: BurstKind, burst: Burst) -> None:
        if kind is BurstKind.OUT_OF_BAND:
            self._hops[-1].out_of_band_hz.append(self._base.hertz(burst.omega))

    def dead_channels(self) -> list[int]:
        """Those, counted from 1, that hear nothing while another does."""
        dead = {*self._antenna.dead, *self._silent_channels()}
        return sorted(dead) if len(dead) < len(self._noise.density) else []

    def _silent_channels(self) -> list[int]:
        """Without even a converter's noise, which shows at once."""
        if not self._noise.count or not self._noise.is_measurable():
            return []
        noise = np.sqrt(self._noise.density.diagonal().real)
        return (1 + np.flatnonzero(self._peaks.max(axis=0) <= _DEAD * noise.max())).tolist()

    def troubles(self) -> list[Note]:
        found = self._antenna.troubles()
        found += [
            Trouble.DEAD_CHANNEL(channel=n) for n in self._silent_channels() if n not in self._antenna.dead
        ]
        if sum(hop.crowded for hop in self._hops) > _MEMORY / 8 or self._unsearched > _OVERLOADED:
            found.append(Trouble.CROWDED())
        if self._missing > self._base.rate:
            found.append(Trouble.MISSING(seconds=self._missing / self._base.rate))
        elif len(self._hops) == _MEMORY and not self.peak:
            found.append(Trouble.SILENT())
        return found

    def report(self, bursts: list[Burst], nulled: int) -> dict[str, Any]:
        if self._missing > self._base.rate:
            return {"level": None}
        if not self._noise.count:
            return {}  # after a short gap, the last levels still hold
        return {
            "level": self._peaks.max(axis=0).tolist(),
            "noise": np.sqrt(self._noise.density.diagonal().real / self._base.rate).tolist(),
            "interference": [
                *self._raised_noise(),
                *self._wandering(nulled),
                *self._tones(bursts),
                *self._spikes(),
                *self._out_of_band(),
                *self._overload(),
            ],
            "spectrum": self._spectrum(),
        }

    def _raised_noise(self) -> list[Interference]:
        if self._antenna.dead or self._silent_channels():
            self._quietest = np.inf  # or the mended channel's noise would pass for interference
            return []
        # The first estimate of a run may hold a tone that is not subtracted yet.
        if not self._noise.is_measurable() or self._noise.measurements < 3:
            return []
        levels = np.linalg.eigvalsh(self._noise.density)
        if self._noise.count > 300:
            self._quietest = min(self._quietest, levels[0])
        floor = min(self._quietest, levels[0])
        levels = np.linalg.eigvalsh(self._noise.density - _IN_DENSITY * self._noise.null)
        if levels[-1] < _RAISED * floor:
            return []
        rise = levels[-1] / floor
        values = {"db": float(10 * np.log10(rise))}
        if (raised := int(np.sum(levels > _RAISED * floor))) < len(levels):
            values["directions"] = raised
        return [Interference(kind="noise", range_loss=_range_loss(rise), values=values)]

    def _wandering(self, count: int) -> list[Interference]:
        """The loss is that of a beacon along the deepest null."""
        if not count:
            return []
        rise = np.linalg.eigvalsh(self._noise.null)[-1] / min(self._quietest, self._least_noise())
        return [Interference(kind="wandering", range_loss=_range_loss(1 + rise), values={"count": count})]

    def _least_noise(self) -> float:
        return float(np.linalg.eigvalsh(self._noise.density)[0])

    def _tones(self, bursts: list[Burst]) -> list[Interference]:
        """One note for all: a broadcast that is keyed or modulated is fitted as many."""
        tones = [burst for burst in bursts if burst.steady]
        if not tones:
            return []
        offsets = sorted({round(self._base.hertz(tone.omega)) for tone in tones})
        loss = _range_loss(1 + sum(tone.residual_variance for tone in tones))
        freq_hz = CARRIER_HZ + round(self._base.hertz(max(tones, key=lambda tone: tone.power).omega))
        values = {"low_hz": CARRIER_HZ + offsets[0], "high_hz": CARRIER_HZ + offsets[-1]}
        if hiding := [tone for tone in tones if abs(self._base.hertz(tone.omega)) < _BEACON_HZ]:
            values["width_hz"] = max(map(self._notch_hz, hiding))
            hidden = _OVER_TONE * max(tone.power for tone in hiding) * self._base.samples(MAX_WIDTH_S)
            values["near_loss"] = max(loss, _range_loss(1 + hidden / _THRESHOLD))
        return [Interference(kind="tone", range_loss=loss, freq_hz=freq_hz, values=values)]

    def _notch_hz(self, tone: Burst) -> float:
        """Within this of a tone, and along its field, a beacon with long pulses must be the stronger."""
        shadow = tone_shadow(tone, self._base.samples(_TONE_S), self._base)
        return self._base.hertz(shadow.reach) if shadow.power_along > _SHADED * tone.power else _NOTCH_HZ

    def _spikes(self) -> list[Interference]:
        count, size = sum(hop.spikes for hop in self._hops), sum(hop.size for hop in self._hops)
        if count < _SPIKES:
            return []
        rate = count * self._base.rate / size
        loss = _range_loss(size / max(1, size - sum(hop.blanked for hop in self._hops)))
        return [Interference(kind="spikes", range_loss=loss, values={"per_second": rate})]

    def _out_of_band(self) -> list[Interference]:
        offsets = [offset for hop in self._hops for offset in hop.out_of_band_hz]
        if not offsets:
            return []
        return [Interference(kind="out_of_band", freq_hz=CARRIER_HZ + offsets[-1])]

    def _overload(self) -> list[Interference]:
        """Fewer pulses add up to less, so the faintest beacons are the first to go."""
        if self._unsearched < _OVERLOADED:
            return []
        searched = max(1 - self._unsearched, _RECENT_SHARE)
        return [Interference(kind="overload", range_loss=_range_loss(1 / searched))]

    def _spectrum(self) -> Spectrum | None:
        samples = np.concatenate(self._heard, axis=1)
        if samples.shape[1] < _SPECTRUM_BINS:
            return None
        hertz, cells, _ = self._noise.spectrum(samples)
        power = np.sum(cells.real**2 + cells.imag**2, axis=0) / self._base.rate
        group = -(-len(power) // _SPECTRUM_BINS)
        power = power[: len(power) // group * group].reshape(-1, group).mean(axis=1)
        return Spectrum(
            start_hz=CARRIER_HZ + float(hertz[:group].mean()),
            step_hz=float(hertz[1] - hertz[0]) * group,
            db=np.round(10 * np.log10(power + 1e-60), 1).tolist(),
        )
