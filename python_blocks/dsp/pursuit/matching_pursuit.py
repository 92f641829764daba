"""Matching pursuit: take the strongest match, refit its neighbours with it, and search what is left."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

from ..fit import waveform
from ..fit.joint_fit import SHARP_POWER, JointFit
from ..model.burst import Burst, overlap
from ..model.window import SignalWindow
from .decomposition import PLAINER, Decomposition, grow
from .matched_filter import MatchedFilterBank, Peak
from .rivals import Rival, as_one, is_entangled, joined_pairs, untangled

_BANK_LOSS = 0.62  # the bank's coarse grid nearly always keeps this much of a pulse's energy
_NOISY = 2.5  # local noise over the estimate, beyond what chance gives
_CALM = 7.0  # noise alone leaves 1 per channel in a tone's matched filter
_HELD = 0.1  # of a tone's power: if its polynomial bears more, the carrier must catch up
_SPREAD = 2.0  # a departure this much over the bank's peak is more than one further carrier
_ABSENT = 0.05  # of its forecast's power. Two steps away from a beacon cost about as much
_CRISP_POWER = 20.0  # an edge that is one sample off leaves this energy, so the Newton step alone finds it
# In one hop, beyond what two dozen beacons need:
_MAX_BURSTS = 24
_MAX_MOVES = 24
_MAX_JOINS = 4
_MAX_TRIALS = 8


class MatchingPursuit:
    def __init__(
        self, window: SignalWindow, bank: MatchedFilterBank, bursts: list[Burst], threshold: float
    ) -> None:
        self.window, self.bursts, self._bank = window, bursts, bank
        self.model = Decomposition(window, bursts, threshold)
        self._joins = 0
        self.exhausted = False  # there was more than the model could take

    def run(self, since: int, fresh: int, expected: Sequence[Burst] = ()) -> None:
        """Search all that ends after sample `since`.

        It starts from the bursts that were known up to `fresh`, and the pulses that are `expected` since.
        """
        window, model = self.window, self.model
        model.since = since
        self._resume(fresh, expected)
        for move in itertools.count():
            if move == _MAX_MOVES or window.budget.is_overdrawn:
                self.exhausted = True
                return
            self._join_fragments()
            model.reweigh()
            for fit in self._changed_fits() if move else ():
                fit.refresh()
            if not self._explain(self._bank.scan(window, model.since)):
                break
        if len(self.bursts) > 1:
            self._weigh(joined_pairs, lambda fit: True)

    def reconsider(self, due: list[Burst]) -> None:
        """Weigh the rivals of bursts that are about to be reported. They may be replaced."""
        end = max(burst.stop for burst in due)
        self._weigh(untangled, lambda fit: any(burst.stop <= end for burst in fit.bursts))

    def _changed_fits(self) -> list[JointFit]:
        return [fit for fit in self.model.fits if fit.span.stop > self.model.since]

    def _resume(self, fresh: int, expected: Sequence[Burst]) -> None:
        window, model = self.window, self.model
        self.bursts += expected
        if not self.bursts:
            return
        window.anticipate(self.bursts, fresh)
        for pulse in expected:
            if pulse.power * window.weights[pulse.reach(window.size, 0)].sum() < model.threshold:
                self.bursts.remove(pulse)  # a far stronger one covers it
        powers = {pulse: pulse.power for pulse in expected if pulse in self.bursts}
        model.regroup()
        for pulse, power in powers.items():
            if pulse.power < _ABSENT * power:
                self.bursts.remove(pulse)
        for fit in model.regroup():
            held = all(b.steady and b.modulation_power() < _HELD * b.power for b in fit.bursts)
            if held and fit.innovation(fresh) < _CALM:
                fit.lower_orders()
                continue  # the tones go on as before
            # An edge near the former end of the window was a guess, and so is all that it touches.
            if recent := [b for b in fit.bursts if b.latest_end(window.size) > fresh - window.context]:
                crisp = _CRISP_POWER if window.budget.is_ample else SHARP_POWER
                guessed = [b for b in recent if not b.foreseen or b.waveform or b.power < crisp]
                loose = sorted(
                    fit.bursts if window.budget.is_ample else recent,
                    key=lambda burst: (burst not in guessed, -burst.power),
                )
                model.settle(fit, loose, leading=len(guessed))
        model.prune()

    def _explain(self, peak: Peak) -> bool:
        """One source or two: give the residual to a known burst or to a new one. False if nothing is left."""
        model = self.model
        if peak.energy > _BANK_LOSS * model.threshold:
            near = [fit for fit in model.fits if overlap(fit.span, peak.part)]
            growth = model.best_growth(near, least=PLAINER * peak.energy)
            enough = peak.energy * (_SPREAD if growth and growth.order is None else PLAINER)
            if not (growth and growth.gain > enough) and self._add(peak.part):
                return True
            growth = growth or model.best_growth(model.fits)
        else:  # a pulse's turning can wait for the final fit
            growth = model.best_growth(self._changed_fits(), turning=False)
        if not growth or (burst := growth.burst) not in self.bursts:
            return False
        grow(model.fit_of(burst), burst, growth.order)
        if growth.order is None and not burst.waveform:  # what lies along it is noise
            self.window.inflate_variance(burst.reach(self.window.size, 2 * self.window.context))
        model.relax(burst)
        return True

    def _add(self, part: slice) -> bool:
        """Model what the bank found in `part`. Returns whether the search should go on."""
        window, model = self.window, self.model
        omega, energy, noise = self._bank.inspect(window, part)
        if noise > _NOISY and energy < noise * _BANK_LOSS * model.threshold:
            window.inflate_variance(part)
            return True
        if (before := len(self.bursts)) >= _MAX_BURSTS:
            self.exhausted = True
            return False
        burst = Burst(part.start - 0.5, math.inf if part.stop == window.size else part.stop - 0.5, omega)
        self.bursts.append(burst)
        model.regroup()
        model.relax(burst)
        if burst not in self.bursts:
            return len(self.bursts) != before
        # A faint piece that went back into its pulse would only be found again.
        return not self._challenge(burst) or len(self.bursts) > before or energy > 2 * model.threshold

    def _challenge(self, burst: Burst) -> bool:
        """Weigh the rivals of a new burst at once, where more pieces would only patch up a wrong start."""
        window, fit = self.window, self.model.fit_of(burst)
        if not window.budget.is_ample:
            return False
        flexible = (b for b in fit.bursts if b is not burst and (b.waveform or b.order > 1))
        if any(is_entangled(burst, other, window) for other in flexible):
            return self._weigh(untangled, lambda known: known is fit)
        if not (one := as_one(burst, fit) if len(fit.bursts) > 1 else None):
            return False
        imperfect = any(piece.waveform or waveform.departure(window, piece) for piece in one.replaced)
        return imperfect and self.model.contest(fit, one)

    def _join_fragments(self) -> None:
        """Where bursts are one transmitter's pulse, let the strongest one take them all."""
        model, size = self.model, self.window.size
        crowded = len(self.bursts) > 3 and not self.window.budget.is_ample
        while self._joins < _MAX_JOINS:
            pairs = model.fragments(self.bursts, abutting=crowded)
            if not (pairs := [pair for pair in pairs if not crowded or _is_tall(*pair)]):
                return
            self._joins += 1
            pulse = max((pulse for _, pulse in pairs), key=lambda burst: burst.energy(size))
            for piece in (piece for piece, whole in pairs if whole is pulse):
                if _is_tall(piece, pulse):
                    pulse.start = min(piece.start, pulse.start)
                    pulse.stop = max(piece.stop, pulse.stop)
                self.bursts.remove(piece)
            if crowded:  # most likely a neighbour has cut it in two
                pulse.order = 0
            model.regroup()
            if not crowded:
                grow(model.fit_of(pulse), pulse)
            model.relax(pulse)

    def _weigh(
        self, rivals: Callable[[JointFit], Iterator[Rival]], wanted: Callable[[JointFit], bool]
    ) -> bool:
        """Greedy choices can spend three bursts on two pulses, two on one, or one on two."""
        budget, changed = _MAX_TRIALS, False
        while self.window.budget.is_ample:
            for fit, rival in (
                (known, r) for known in filter(wanted, self.model.fits) for r in rivals(known)
            ):
                if (budget := budget - 1) < 0 or not self.window.budget.is_ample:
                    return changed
                if self.model.contest(fit, rival):
                    changed = True
                    break
            else:
                break
        return changed


def _is_tall(piece: Burst, pulse: Burst) -> bool:
    """Over half the pulse's height, where its edges are measured."""
    return piece.power > pulse.power / 4
