"""A window as a sum of bursts: keeping their fits up to date, and weighing a rival against them."""

import itertools
import math
from typing import NamedTuple

from ..fit import waveform
from ..fit.artefacts import is_fragment
from ..fit.edges import is_clear, move_edges
from ..fit.joint_fit import JointFit
from ..model.budget import Step
from ..model.burst import Burst
from ..model.window import SignalWindow
from .rivals import Rival

PLAINER = 0.8  # turning is the plainest explanation, so it need take only this much of what another would

_KEEP = 0.85  # of the threshold, for a burst to stay in the model
_TURNS = 6
_TRIAL_TURNS = 3
_LEAN_TURNS = 2  # when time is short
_TRIAL_GROWTHS = 4
_TOLERANCE, _ROUGH_TOLERANCE = 0.3, 4.0  # energy that a fit may leave to a further step
_TERM_COST = 6.0  # what a polynomial term explains of noise, generously
_UNSHAKEN = 30.0  # in power. A neighbour with a fifth of its amplitude cannot move a pulse's edge
_MOST_TURNING = 0.01  # of a pulse's energy: what a brisk turn takes from it in 0.1 s
_WAVEFORM_COST = 20.0  # about what it takes for one to be measured


class Growth(NamedTuple):
    """A way for a known burst to take up more of the residual."""

    gain: float
    burst: Burst
    order: int | None  # of its polynomial; None to measure its waveform


class Decomposition:
    """`bursts` is changed in place. One must explain about `threshold` to be worth having."""

    def __init__(self, window: SignalWindow, bursts: list[Burst], threshold: float) -> None:
        self.window, self.bursts, self.threshold = window, bursts, threshold
        self.fits: list[JointFit] = []
        self.since = window.size  # the residual has changed from here on

    def fit_of(self, burst: Burst) -> JointFit:
        return next(fit for fit in self.fits if burst in fit.bursts)

    def regroup(self) -> list[JointFit]:
        """One fit for each run of bursts that touch. Fits whose members are unchanged are kept."""
        groups = {frozenset(group): group for group in self._groups()}
        kept = []
        for fit in self.fits:
            if groups.pop(frozenset(fit.bursts), None):
                kept.append(fit)
            else:
                fit.release()
        self.fits = kept + [JointFit(self.window, group) for group in groups.values()]
        return self.fits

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

    def reweigh(self) -> None:
        # A plain tone's old samples have been judged before, and its fit hardly changes them.
        starts = (int(max(b.settled, b.start)) for b in self.bursts if b.order or not b.steady)
        self.window.reweigh(self.bursts, min([self.since, *starts]) - self.window.context)

    def relax(self, changed: Burst) -> None:
        """Refit a burst and its neighbours, and drop those that are then needless."""
        for _ in range(3):
            fit = self.fit_of(changed)
            near = [b for b in fit.bursts if b is not changed and b.touches(changed, self.window.context)]
            self.settle(fit, [changed, *near], leading=1)
            members = set(fit.bursts)
            self.regroup()
            if set(self.fit_of(changed).bursts) <= members:
                break
        self.prune()

    def settle(
        self, fit: JointFit, loose: list[Burst], turns: int = _TURNS, leading: int | None = None
    ) -> None:
        """Alternate between edges and carriers until the edges of `loose` stay put.

        Clear pulses are done once they leave only noise, which often takes no more than the `leading` ones.
        """
        fit.refresh()
        lean = not self.window.budget.is_ample
        clear = lean or all(is_clear(burst, self.window) and not burst.steady for burst in loose)
        for turn in range(min(turns, _LEAN_TURNS) if lean else turns):
            chosen = loose[:leading] if clear and not turn else loose
            if lean and turn:
                chosen = [burst for burst in reversed(loose) if _may_be_misplaced(burst, loose[0])]
            moved = _move(fit, chosen)
            if turn and not moved:
                break
            gain = fit.polish(2 if lean else 6, _ROUGH_TOLERANCE if clear else _TOLERANCE, loose)
            # A small correction of the carriers cannot shift an edge.
            if gain < self.threshold and not moved and chosen == loose:
                break
            if clear and self.window.is_calm(fit.span):
                break
        while fit.lower_orders():
            pass
        if pulses := [burst.start for burst in loose if not burst.steady]:
            self.since = min(self.since, int(max(0, min(pulses))))

    def prune(self) -> None:
        self.regroup()
        while self.bursts:
            weakest = min(self.bursts, key=_merit)
            if _merit(weakest) > _KEEP * self.threshold:
                return
            self.bursts.remove(weakest)
            self.regroup()

    def best_growth(self, fits: list[JointFit], turning: bool = True, least: float = 0.0) -> Growth | None:
        """By turning, or by a waveform. Without `turning`, a keyed pulse turns only in place of one.

        A gain of under `least` need not be found.
        """
        options = []
        for fit in fits:
            keyed = [burst for burst in fit.bursts if not (burst.is_tone or burst.waveform)]
            measurable = [burst for burst in keyed if self._may_be_measured(burst, fit)]
            found = [
                Growth(gain, b, None) for b in measurable if (gain := waveform.departure(self.window, b))
            ]
            if turning or found or len(keyed) < len(fit.bursts):
                found += self._turning(fit, least)
            options += found
        return max(options, key=lambda g: g.gain * (PLAINER if g.order is None else 1), default=None)

    def _turning(self, fit: JointFit, least: float) -> list[Growth]:
        # With no time for rivals, a polynomial that took up another pulse would keep it.
        wary = len(fit.bursts) > 1 and not self.window.budget.is_ample
        limits = {
            b: _MOST_TURNING * b.significance() if wary and not b.steady else math.inf for b in fit.bursts
        }
        gain, burst, order = fit.best_order([burst for burst, limit in limits.items() if limit > least])
        return [Growth(gain, burst, order)] if burst and gain < limits[burst] else []

    def _may_be_measured(self, burst: Burst, fit: JointFit) -> bool:
        """A waveform takes all along its field, so it must not start on a whim unless a rival can undo it."""
        window = self.window
        has_just_begun = burst.stop >= window.size and burst.length(window.size) < 4 * window.context
        if window.budget.is_ample:
            return not (burst.familiar and has_just_begun)
        return len(fit.bursts) <= 2 and not has_just_begun

    def fragments(self, bursts: list[Burst], abutting: bool = False) -> list[tuple[Burst, Burst]]:
        """Each piece, with the pulse that it is of. With `abutting`, only those that prolong the pulse."""
        near = self.window.context
        pairs = list(itertools.permutations(bursts, 2))
        if abutting:
            pairs = [(a, b) for a, b in pairs if abs(a.stop - b.start) < near or abs(a.start - b.stop) < near]
        self.window.budget.spend(Step.PAIRS, len(pairs))
        return [(a, b) for a, b in pairs if is_fragment(a, b, self.window)]

    def contest(self, fit: JointFit, rival: Rival) -> bool:
        """Adopt the rival if it explains the fit's samples better for what it costs."""
        self.window.budget.spend(Step.RIVAL)
        cost = self._cost(fit.bursts)
        fit.release()
        bursts = rival.bursts + [burst.copy() for burst in fit.bursts if burst not in rival.replaced]
        trial = JointFit(self.window, bursts)
        if rival.measured:
            grow(trial, bursts[0])
        self.settle(trial, [burst for burst in bursts if not burst.steady], _TRIAL_TURNS, len(rival.bursts))
        # Two transmitters that are both imperfect would not have passed for one.
        for _ in range(_TRIAL_GROWTHS if len(rival.replaced) > 1 or not rival.replaced[0].waveform else 0):
            if not (growth := self.best_growth([trial])):
                break
            grow(trial, growth.burst, growth.order)
            self.settle(trial, [growth.burst], _TRIAL_TURNS)
        if self._cost(bursts) > cost - 1 or self.fragments(bursts):
            trial.release()
            fit.reinstate()
            return False
        self.bursts[:] = [burst for burst in self.bursts if burst not in fit.bursts] + bursts
        self.fits[self.fits.index(fit)] = trial
        self.prune()
        self.reweigh()
        return True

    def _cost(self, bursts: list[Burst]) -> float:
        """The weighted residual, and a charge for what these bursts could explain of mere noise."""
        window = self.window
        charge = sum(self.threshold + _TERM_COST * burst.order for burst in bursts)
        charge += sum(_WAVEFORM_COST + 2 * burst.waveform.freedom for burst in bursts if burst.waveform)
        return float(window.power(slice(0, window.size)) @ window.weights) + charge


def _may_be_misplaced(burst: Burst, newcomer: Burst) -> bool:
    """Whether its edges could have been found in the wrong place for want of the newcomer."""
    return not (burst.foreseen or burst.waveform) and burst.power < _UNSHAKEN * newcomer.power


def _move(fit: JointFit, bursts: list[Burst]) -> bool:
    """Put each one's edges at their best place. Returns whether any moved."""
    moved = False
    for burst in bursts:
        if burst.waveform:
            moved |= waveform.measure(fit, burst)
            fit.solve()
        elif move_edges(fit, burst):
            moved = True
            fit.solve()
    return moved


def grow(fit: JointFit, burst: Burst, order: int | None = None) -> None:
    """Raise a burst's order, or else measure its waveform."""
    if order is not None:
        burst.order = order
        return
    # A keyed carrier's polynomial followed the waveform too, and may even pass through zero.
    if burst.order and not burst.waveform:
        burst.order = 0
        fit.solve()
    waveform.measure(fit, burst)
    fit.solve()


def _merit(burst: Burst) -> float:
    # A tone that is forgotten comes back as pulses, so it is kept on less evidence.
    return burst.significance() * (3 if burst.steady else 1)
