"""Explaining a window as a few bursts: take the strongest match, refit its neighbours with it, repeat."""

import itertools
import math
from collections.abc import Iterator

from avaloc.arrays import Floats

from .artefacts import are_confusable, is_echo
from .burst import MAX_ORDER, Burst
from .joint_fit import JointFit
from .matched_filter import MatchedFilterBank
from .window import Window

_BANK_LOSS = 0.62  # the bank's coarse grid nearly always keeps this much of a pulse's energy
_KEEP = 0.85  # of the threshold, for a burst to stay in the model
_NOISY = 2.5  # local noise over the estimate, beyond what chance gives
_CALM = 7.0  # noise alone leaves 1 per channel in a tone's matched filter
_MAX_BURSTS = 16
_MAX_MOVES = 14
_MAX_TRIALS = 8
_TERM_COST = 6.0  # what a polynomial term explains of noise, generously
_MAX_EDGE_MISMATCH = 2
_MAX_EFFORT = 1.2e7  # about half a hop of a desktop core, so that no input can put the receiver behind


class MatchingPursuit:
    def __init__(
        self, window: Window, bank: MatchedFilterBank, bursts: list[Burst], threshold: float
    ) -> None:
        self.window, self.bursts = window, bursts
        self._bank, self._threshold = bank, threshold
        self._fits: list[JointFit] = []
        self._since = window.size  # the residual has changed from here on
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
            self._absorb_echo()
            self._reweigh()
            for fit in self._fits if move else ():
                fit.refresh()
            peak = self._bank.scan(window, self._since, trace)
            trace = None
            gain, flexible, order = max(
                (fit.best_order() for fit in self._fits), key=lambda best: best[0], default=(0.0, None, 0)
            )
            # A pulse is split into two only if a moving field explains it clearly worse.
            if flexible is not None and gain > 0.8 * peak.energy:
                flexible.order = order
                self._relax(flexible)
            elif peak.energy < _BANK_LOSS * self._threshold or not self._add(peak.part):
                if flexible is None:
                    break
                flexible.order = order
                self._relax(flexible)
        if len(self.bursts) > 1:
            self._simplify()

    def fit_of(self, burst: Burst) -> JointFit:
        return next(fit for fit in self._fits if burst in fit.bursts)

    def _resume(self, fresh: int) -> None:
        window = self.window
        if not self.bursts:
            return
        window.anticipate(self.bursts, fresh)
        for fit in self._regroup():
            if all(burst.steady for burst in fit.bursts) and fit.innovation(fresh) < _CALM:
                continue  # the tones go on as before
            # An edge near the former end of the window was a guess, and so is all that it touches.
            if max(b.stop + b.edge_uncertainty(window.size) for b in fit.bursts) > fresh - window.context:
                self._settle(fit, sorted(fit.bursts, key=lambda burst: -burst.power))
        self._prune()

    def _reweigh(self) -> None:
        # A plain tone's old samples have been judged before, and its fit hardly changes them.
        starts = (int(max(b.settled, b.start)) for b in self.bursts if b.order or not b.steady)
        self.window.reweigh(self.bursts, min([self._since, *starts]) - self.window.context)

    def _groups(self, bursts: list[Burst]) -> list[list[Burst]]:
        groups: list[list[Burst]] = []
        end = -math.inf
        for burst in sorted(bursts, key=lambda burst: burst.start):
            if not groups or burst.start > end + 2 * self.window.base.ringing + 2:
                groups.append([])
            groups[-1].append(burst)
            end = max(end, burst.stop)
        return groups

    def _regroup(self) -> list[JointFit]:
        """One fit for each run of bursts that touch. Fits whose members are unchanged are kept."""
        groups = self._groups(self.bursts)
        kept = [fit for fit in self._fits if any(set(fit.bursts) == set(group) for group in groups)]
        stale = [fit.span for fit in self._fits if fit not in kept]
        for span in stale:
            self.window.residual[:, span] = self.window.samples[:, span]
        self._fits = [] if stale else kept  # a stale span may have reached into any of them
        known = {fit.bursts[0] for fit in self._fits}
        self._fits += [JointFit(self.window, group) for group in groups if known.isdisjoint(group)]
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
        return burst in self.bursts or len(self.bursts) != before

    def _absorb_echo(self) -> None:
        """If two bursts are one pulse with slow edges, keep one and trust its edges less."""
        for weak, strong in itertools.permutations(self.bursts, 2):
            if strong.edge_mismatch < _MAX_EDGE_MISMATCH and is_echo(weak, strong, self.window):
                strong.edge_mismatch += 1
                self.bursts.remove(weak)
                self._regroup()
                self._reweigh()
                self._relax(strong)
                return

    def _relax(self, changed: Burst) -> None:
        for _ in range(3):
            fit = self.fit_of(changed)
            near = [b for b in fit.bursts if b is not changed and b.touches(changed, self.window.context)]
            self._settle(fit, [changed, *near])
            members = set(fit.bursts)
            self._regroup()
            if set(self.fit_of(changed).bursts) <= members:
                break
        self._prune()

    def _settle(self, fit: JointFit, loose: list[Burst]) -> None:
        """Alternate between edges and carriers until the edges of `loose` stay put."""
        fit.refresh()
        for turn in range(6):
            moved = False
            for burst in loose:
                if fit.move_edges(burst):
                    moved = True
                    fit.solve()
            if (turn and not moved) or self.window.effort > _MAX_EFFORT:
                break
            # A small correction of the carriers cannot shift an edge.
            if fit.polish() < self._threshold and not moved:
                break
        while fit.lower_orders():
            pass
        if pulses := [burst.start for burst in loose if not burst.steady]:
            self._since = min(self._since, int(max(0, min(pulses))))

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

    def _simplify(self) -> None:
        """Greedy choices can spend three bursts on two pulses, or two on one. Try to do with fewer."""
        budget = _MAX_TRIALS
        while budget > 0:
            for fit, trial in itertools.islice(self._trials(), budget):
                budget -= 1
                if self.window.effort > _MAX_EFFORT:
                    return
                if self._try(fit, trial):
                    break
            else:
                return

    def _trials(self) -> Iterator[tuple[JointFit, list[Burst]]]:
        window = self.window
        for fit in self._fits:
            pairs = [pair for pair in itertools.combinations(fit.bursts, 2) if are_confusable(*pair, window)]
            for a, b in pairs:
                joined = max(a, b, key=lambda burst: burst.energy(window.size)).copy(
                    start=min(a.start, b.start),
                    stop=max(a.stop, b.stop),
                    order=min(MAX_ORDER, max(a.order, b.order) + 1),
                    steady=a.steady or b.steady,
                )
                yield fit, [joined, *(burst.copy() for burst in fit.bursts if burst not in (a, b))]
            suspects = list(dict.fromkeys(itertools.chain(*pairs)))
            if len(suspects) > 2 or any(burst.order for burst in suspects):
                for spare in sorted(suspects, key=Burst.significance):
                    rest = (burst for burst in fit.bursts if burst is not spare)
                    yield fit, [burst.copy(order=burst.order * (burst not in suspects)) for burst in rest]

    def _try(self, fit: JointFit, bursts: list[Burst]) -> bool:
        window = self.window
        everything = slice(0, window.size)
        residual, cost = window.residual.copy(), fit.cost(everything)
        trial = JointFit(window, bursts, fit.span)
        loose = [burst for burst in bursts if not burst.steady]
        self._settle(trial, loose)
        for _ in range(4):
            _, flexible, order = trial.best_order()
            if flexible is None:
                break
            flexible.order = order
            self._settle(trial, [flexible])
        terms = sum(burst.order for burst in bursts) - sum(burst.order for burst in fit.bursts)
        if trial.cost(everything) + _TERM_COST * terms > cost + self._threshold:
            window.residual = residual
            return False
        self.bursts[:] = [burst for burst in self.bursts if burst not in fit.bursts] + bursts
        self._fits[self._fits.index(fit)] = trial
        self._prune()
        self._reweigh()
        return True
