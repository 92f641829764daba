"""Matching pursuit: take the strongest match, refit its neighbours with it, and search what is left."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from avaloc.arrays import Floats

from . import waveform
from .artefacts import is_fragment
from .burst import Burst, overlap
from .edges import is_clear, move_edges
from .joint_fit import JointFit
from .matched_filter import MatchedFilterBank, Peak
from .rivals import Rival, as_one, is_entangled, joined_pairs, untangled
from .window import Window

_BANK_LOSS = 0.62  # the bank's coarse grid nearly always keeps this much of a pulse's energy
_KEEP = 0.85  # of the threshold, for a burst to stay in the model
_NOISY = 2.5  # local noise over the estimate, beyond what chance gives
_CALM = 7.0  # noise alone leaves 1 per channel in a tone's matched filter
_HELD = 0.1  # of a tone's power: if its polynomial bears more, the carrier must catch up
_MAX_BURSTS = 16
_MAX_MOVES = 14
_MAX_JOINS = 4
_MAX_TRIALS = 8
_TRIAL_TURNS = 3
_TOLERANCE, _ROUGH_TOLERANCE = 0.3, 4.0  # energy that a fit may leave to a further step
_TERM_COST = 6.0  # what a polynomial term explains of noise, generously
_WAVEFORM_COST = 20.0  # about what it takes for one to be measured
_MAX_EFFORT = 12_000_000  # about half a hop of a desktop core, so that no input can put the receiver behind


class _Growth(NamedTuple):
    gain: float
    burst: Burst
    order: int | None  # of its polynomial; None to measure its waveform


class MatchingPursuit:
    def __init__(
        self, window: Window, bank: MatchedFilterBank, bursts: list[Burst], threshold: float
    ) -> None:
        self.window, self.bursts = window, bursts
        self._bank, self._threshold = bank, threshold
        self._fits: list[JointFit] = []
        self._since = window.size  # the residual has changed from here on
        self._joins = 0
        self.exhausted = False  # there was more than the model could take

    def run(self, since: int, fresh: int, trace: Floats | None = None) -> None:
        """Search all that ends after sample `since`, starting from the bursts known up to `fresh`."""
        window = self.window
        self._since = since
        self._resume(fresh)
        for move in itertools.count():
            if move == _MAX_MOVES or window.effort > _MAX_EFFORT:
                self.exhausted = True
                return
            self._join_fragments()
            self._reweigh()
            for fit in self._fits if move else ():
                if fit.span.stop > self._since:
                    fit.refresh()
            peak = self._bank.scan(window, self._since, trace)
            trace = None
            if not self._explain(peak):
                break
        if len(self.bursts) > 1:
            self._weigh(joined_pairs)

    def reconsider(self, due: list[Burst]) -> None:
        """Weigh the rivals of bursts that are about to be reported. They may be replaced."""
        ends, self.window.effort = [burst.stop for burst in due], min(self.window.effort, _MAX_EFFORT // 2)
        self._weigh(lambda fit: untangled(fit) if any(b.stop <= max(ends) for b in fit.bursts) else iter(()))

    def fit_of(self, burst: Burst) -> JointFit:
        return next(fit for fit in self._fits if burst in fit.bursts)

    def _explain(self, peak: Peak) -> bool:
        """One source or two: give the residual to a known burst or to a new one. False if nothing is left."""
        if peak.energy > _BANK_LOSS * self._threshold:
            growth = self._growth([fit for fit in self._fits if overlap(fit.span, peak.part)])
            if (not growth or growth.gain < peak.energy * (2 if growth.order is None else 0.8)) and self._add(
                peak.part
            ):
                return True
            growth = growth or self._growth(self._fits)
        else:  # a pulse's turning can wait for the final fit
            growth = self._growth([fit for fit in self._fits if fit.span.stop > self._since], turning=False)
        if not growth or growth.burst not in self.bursts:
            return False
        self._grow(self.fit_of(growth.burst), growth)
        if growth.order is None and not growth.burst.waveform:
            self.window.inflate_variance(growth.burst.reach(self.window.size, 2 * self.window.context))
        self._relax(growth.burst)
        return True

    def _growth(self, fits: list[JointFit], turning: bool = True) -> _Growth | None:
        """How a known burst could best take up the residual: by turning, or by a waveform of its own."""
        options = []
        for fit in fits:
            keyed = [burst for burst in fit.bursts if not (burst.is_tone or burst.waveform)]
            found = [_Growth(gain, b, None) for b in keyed if (gain := waveform.departure(self.window, b))]
            if turning or found or len(keyed) < len(fit.bursts):
                gain, flexible, order = fit.best_order()
                found += [_Growth(gain, flexible, order)] if flexible else []
            options += found
        # Turning is the plainer explanation, so it need not take quite as much.
        return max(
            options, key=lambda growth: growth.gain * (0.8 if growth.order is None else 1), default=None
        )

    def _grow(self, fit: JointFit, growth: _Growth) -> None:
        burst = growth.burst
        if growth.order is not None:
            burst.order = growth.order
            return
        if (
            burst.order and not burst.waveform
        ):  # its polynomial followed the waveform too, and may even pass through zero
            burst.order = 0
            fit.solve()
        waveform.measure(fit, burst)
        fit.solve()

    def _resume(self, fresh: int) -> None:
        window = self.window
        if not self.bursts:
            return
        window.anticipate(self.bursts, fresh)
        for fit in self._regroup():
            held = all(
                burst.steady and burst.modulation_power() < _HELD * burst.power for burst in fit.bursts
            )
            if held and fit.innovation(fresh) < _CALM:
                fit.lower_orders()
                continue  # the tones go on as before
            # An edge near the former end of the window was a guess, and so is all that it touches.
            if recent := [b for b in fit.bursts if b.latest_end(window.size) > fresh - window.context]:
                loose = sorted(fit.bursts, key=lambda burst: (burst not in recent, -burst.power))
                self._settle(fit, loose, leading=len(recent))
        self._prune()

    def _reweigh(self) -> None:
        # A plain tone's old samples have been judged before, and its fit hardly changes them.
        starts = (int(max(b.settled, b.start)) for b in self.bursts if b.order or not b.steady)
        self.window.reweigh(self.bursts, min([self._since, *starts]) - self.window.context)

    def _groups(self) -> list[list[Burst]]:
        window, end = self.window, -1
        groups: list[list[Burst]] = []
        supports = {burst: burst.support(window.size, window.base) for burst in self.bursts}
        for burst in sorted(self.bursts, key=lambda burst: supports[burst].start):
            if supports[burst].start > end:
                groups.append([])
            groups[-1].append(burst)
            end = max(end, supports[burst].stop)
        return groups

    def _regroup(self) -> list[JointFit]:
        """One fit for each run of bursts that touch. Fits whose members are unchanged are kept."""
        groups = {frozenset(group): group for group in self._groups()}
        kept = []
        for fit in self._fits:
            if groups.pop(frozenset(fit.bursts), None):
                kept.append(fit)
            else:
                fit.release()
        self._fits = kept + [JointFit(self.window, group) for group in groups.values()]
        return self._fits

    def _add(self, part: slice) -> bool:
        """Model what the bank found in `part`. Returns whether the search should go on."""
        window = self.window
        omega, energy, noise = self._bank.inspect(window, part)
        if noise > _NOISY and energy < noise * _BANK_LOSS * self._threshold:
            window.inflate_variance(part)
            return True
        if len(self.bursts) >= _MAX_BURSTS:
            self.exhausted = True
            return False
        burst = Burst(part.start - 0.5, math.inf if part.stop == window.size else part.stop - 0.5, omega)
        before = len(self.bursts)
        self.bursts.append(burst)
        self._regroup()
        self._relax(burst)
        if burst not in self.bursts:
            return len(self.bursts) != before
        # A faint piece that went back into its pulse would only be found again.
        return not self._challenge(burst) or len(self.bursts) > before or energy > 2 * self._threshold

    def _challenge(self, burst: Burst) -> bool:
        """Weigh the rivals of a new burst at once, where more pieces would only patch up a wrong start."""
        window, fit = self.window, self.fit_of(burst)
        flexible = [
            other for other in fit.bursts if other is not burst and (other.waveform or other.order > 1)
        ]
        if any(is_entangled(burst, other, window) for other in flexible):
            return self._weigh(lambda known: untangled(known) if known is fit else iter(()))
        one = as_one(burst, fit) if len(fit.bursts) > 1 else None
        return one is not None and any(map(self._is_imperfect, one.replaced)) and self._try(fit, one)

    def _is_imperfect(self, burst: Burst) -> bool:
        return bool(burst.waveform or waveform.departure(self.window, burst))

    def _join_fragments(self) -> None:
        """Where bursts are one transmitter's pulse, let the strongest one's waveform take them all."""
        while self._joins < _MAX_JOINS and (pairs := self._fragments(self.bursts)):
            self._joins += 1
            pulse = max((pulse for _, pulse in pairs), key=lambda burst: burst.energy(self.window.size))
            for piece in (piece for piece, whole in pairs if whole is pulse):
                if piece.power > pulse.power / 4:
                    pulse.start, pulse.stop = min(piece.start, pulse.start), max(piece.stop, pulse.stop)
                self.bursts.remove(piece)
            self._regroup()
            self._grow(self.fit_of(pulse), _Growth(0.0, pulse, None))
            self._relax(pulse)

    def _fragments(self, bursts: list[Burst]) -> list[tuple[Burst, Burst]]:
        return [(a, b) for a, b in itertools.permutations(bursts, 2) if is_fragment(a, b, self.window)]

    def _relax(self, changed: Burst) -> None:
        for _ in range(3):
            fit = self.fit_of(changed)
            near = [b for b in fit.bursts if b is not changed and b.touches(changed, self.window.context)]
            self._settle(fit, [changed, *near], leading=1)
            members = set(fit.bursts)
            self._regroup()
            if set(self.fit_of(changed).bursts) <= members:
                break
        self._prune()

    def _settle(self, fit: JointFit, loose: list[Burst], turns: int = 6, leading: int | None = None) -> None:
        """Alternate between edges and carriers until the edges of `loose` stay put.

        Clear pulses are done once they leave only noise, which often takes no more than the `leading` ones.
        """
        window = self.window
        fit.refresh()
        clear = all(is_clear(burst, window) and not (burst.steady or burst.waveform) for burst in loose)
        for turn in range(turns):
            moved, chosen = False, loose[:leading] if clear and not turn else loose
            for burst in chosen:
                if burst.waveform:
                    moved |= waveform.measure(fit, burst)
                    fit.solve()
                elif move_edges(fit, burst):
                    moved = True
                    fit.solve()
            if (turn and not moved) or window.effort > _MAX_EFFORT:
                break
            gain = fit.polish(tolerance=_ROUGH_TOLERANCE if clear else _TOLERANCE)
            # A small correction of the carriers cannot shift an edge.
            if (gain < self._threshold and not moved and chosen == loose) or (clear and self._is_calm(fit)):
                break
        while fit.lower_orders():
            pass
        if pulses := [burst.start for burst in loose if not burst.steady]:
            self._since = min(self._since, int(max(0, min(pulses))))

    def _is_calm(self, fit: JointFit) -> bool:
        window = self.window
        return window.is_calm(
            slice(max(0, fit.span.start - window.context), min(window.size, fit.span.stop + window.context))
        )

    def _prune(self) -> None:
        self._regroup()
        while self.bursts:
            weakest = min(self.bursts, key=self._merit)
            if self._merit(weakest) > _KEEP * self._threshold:
                return
            self.bursts.remove(weakest)
            self._regroup()

    @staticmethod
    def _merit(burst: Burst) -> float:
        # A tone that is forgotten comes back as pulses, so it is kept on less evidence.
        return burst.significance() * (3 if burst.steady else 1)

    def _weigh(self, rivals: Callable[[JointFit], Iterator[Rival]]) -> bool:
        """Greedy choices can spend three bursts on two pulses, two on one, or one on two."""
        budget, changed = _MAX_TRIALS, False
        while True:
            for fit, rival in ((known, other) for known in self._fits for other in rivals(known)):
                if (budget := budget - 1) < 0 or self.window.effort > _MAX_EFFORT:
                    return changed
                if self._try(fit, rival):
                    changed = True
                    break
            else:
                return changed

    def _try(self, fit: JointFit, rival: Rival) -> bool:
        """Adopt the rival if it explains the fit's samples better for what it costs."""
        cost = self._cost(fit.bursts)
        fit.release()
        bursts = rival.bursts + [burst.copy() for burst in fit.bursts if burst not in rival.replaced]
        trial = JointFit(self.window, bursts)
        if rival.measured:
            self._grow(trial, _Growth(0.0, bursts[0], None))
        self._settle(trial, [burst for burst in bursts if not burst.steady], _TRIAL_TURNS)
        # Two transmitters that are both imperfect would not have passed for one.
        for _ in range(4 if len(rival.replaced) > 1 or not rival.replaced[0].waveform else 0):
            if not (growth := self._growth([trial])):
                break
            self._grow(trial, growth)
            self._settle(trial, [growth.burst], _TRIAL_TURNS)
        if self._cost(bursts) > cost - 1 or self._fragments(bursts):
            trial.release()
            fit.reinstate()
            return False
        self.bursts[:] = [burst for burst in self.bursts if burst not in fit.bursts] + bursts
        self._fits[self._fits.index(fit)] = trial
        self._prune()
        self._reweigh()
        return True

    def _cost(self, bursts: list[Burst]) -> float:
        """The weighted residual, and a charge for what these bursts could explain of mere noise."""
        window = self.window
        charge = sum(
            self._threshold
            + _TERM_COST * b.order
            + (_WAVEFORM_COST + 2 * b.waveform.freedom if b.waveform else 0)
            for b in bursts
        )
        return float(window.power(slice(0, window.size)) @ window.weights) + charge
