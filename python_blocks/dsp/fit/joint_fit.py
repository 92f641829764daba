"""Least squares for bursts that share their time: fields linearly, carriers and sharp edges by iteration."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from avaloc.arrays import Complexes, Floats

from ..model.budget import Step
from ..model.burst import Burst, Shape, mean_power, overlap, squares, unit, within
from ..model.window import SignalWindow

SHARP_POWER = 2.0  # below this, noise makes the likelihood of an edge too rough for derivatives

_SWEEPING_S = 0.45  # over less, a polynomial follows any carrier that wanders
# What one and two more terms must explain. Noise does so once in 5,000 times: Gamma(3) and Gamma(6).
_ORDER_GAINS = np.array([13.0, 17.0])
_NEEDLESS_ORDER = 8.0
_IDLE_STEP = 0.5  # of the tolerance: what all the steps that are left out may be worth together


class _Parameter(NamedTuple):
    burst: Burst
    name: str
    largest_step: float


class _NormalEquations(NamedTuple):
    free: list[_Parameter]
    matrix: Floats
    gradient: Floats
    # A step in a parameter moves the coefficients of each row by that parameter's field times its `moves`.
    fields: Complexes  # (parameters, channels)
    moves: Complexes  # (parameters, rows)


class JointFit:
    """Fits on creation, and keeps its bursts subtracted from the window's residual until `release`."""

    def __init__(self, window: SignalWindow, bursts: list[Burst]) -> None:
        self.window, self.bursts = window, bursts
        self.span = slice(0, 0)
        self._model = window.residual[:, :0]
        self.solve()

    def release(self) -> None:
        self.window.residual[:, self.span] += self._model

    def reinstate(self) -> None:
        """Undo `release`."""
        self.window.residual[:, self.span] -= self._model

    def solve(self) -> None:
        window = self.window
        self.release()
        self._shapes = shapes = [window.shape(burst) for burst in self.bursts]
        self._rows = []
        count = 0
        for shape in shapes:
            self._rows.append(slice(count, count := count + len(shape.rows)))
        self.span = span = slice(min(s.part.start for s in shapes), max(s.part.stop for s in shapes))
        self.basis = np.zeros((count, span.stop - span.start), complex)
        for shape, rows in zip(shapes, self._rows, strict=True):
            self.basis[rows, self._columns(shape.part)] = shape.rows
        self._weights = window.weights
        window.budget.spend(Step.SOLVE, (count + 6) * self.basis.shape[1])
        self._weighted = self.basis.conj() * window.weights[span]
        self.gram = gram = self._weighted @ self.basis.T
        gram.flat[:: count + 1] += 1e-12 * gram.diagonal().real + 1e-40
        self._inverse = np.linalg.inv(gram) if count > 1 else 1 / gram
        coef = self._inverse @ (self._weighted @ window.residual[:, span].T)
        self._model = coef.T @ self.basis
        self.reinstate()
        powers = squares(coef).sum(axis=1)
        for burst, rows in zip(self.bursts, self._rows, strict=True):
            burst.coef, burst.coef_cov = coef[rows], self._inverse[rows, rows]
            burst.power = mean_power(powers[rows]) if burst.order else float(powers[rows.start])

    def refresh(self) -> None:
        """Solve again if an order has changed, or the weights have."""
        stale = any(len(burst.coef) != burst.order + 1 for burst in self.bursts)
        if stale or self._weights is not self.window.weights:
            self.solve()

    def rows_of(self, burst: Burst) -> slice:
        return self._rows[self.bursts.index(burst)]

    def wave(self, burst: Burst, part: slice) -> Complexes:
        """The burst's (channels, n) samples in `part` of the window."""
        return burst.coef.T @ self.over(self.rows_of(burst), part)

    def over(self, rows: slice | list[int], part: slice) -> Complexes:
        """Rows of the basis in `part` of the window."""
        chosen = self.basis[rows]
        if self.span.start <= part.start and part.stop <= self.span.stop:
            return chosen[:, self._columns(part)]
        padded = np.zeros((len(chosen), part.stop - part.start), complex)
        if shared := overlap(part, self.span):
            padded[:, within(shared, part)] = chosen[:, self._columns(shared)]
        return padded

    def _columns(self, part: slice) -> slice:
        return within(part, self.span)

    def _members(self) -> Iterator[tuple[Burst, slice, Shape]]:
        return zip(self.bursts, self._rows, self._shapes, strict=True)

    def innovation(self, since: int) -> float:
        """The most energy that any burst's carrier has in the residual from sample `since` on."""
        part = slice(max(since, self.span.start), self.span.stop)
        rows = self._weighted[[rows.start for rows in self._rows], part.start - self.span.start :]
        if not rows.size or any(burst.stop < self.window.size for burst in self.bursts):
            return math.inf
        sums = rows @ self.window.residual[:, part].T
        return float(squares(sums).sum(axis=1).max() / self._weights[part].sum())

    def polish(self, rounds: int = 6, tolerance: float = 0.3, loose: list[Burst] | None = None) -> float:
        """Gauss-Newton on the carriers and sharp edges of `loose`, or of all. Returns the energy gained."""
        total = 0.0
        for _ in range(rounds):
            if not (gain := self._newton_step(tolerance, loose or self.bursts)):
                break
            self.solve()
            total += gain
            # Convergence is quadratic, so after a step this small the next would gain nothing.
            if gain**2 < 0.1 * tolerance * min(b.power / b.coef_cov[0, 0].real for b in self.bursts):
                break
        return total

    def _slopes(self, loose: list[Burst]) -> tuple[list[_Parameter], Complexes, Complexes, slice]:
        """The free parameters, and the model's slope by each: a field times a wave, over the given part."""
        size, base = self.window.size, self.window.base
        free: list[_Parameter] = []
        fields = []
        members = [(burst, shape) for burst, _, shape in self._members() if burst in loose]
        hull = slice(min(s.part.start for _, s in members), max(s.part.stop for _, s in members))
        waves = np.zeros((3 * len(members), hull.stop - hull.start), complex)
        reach = 2 * base.ringing + 1
        for burst, (part, carrier, rows) in members:
            if burst.waveform:
                continue
            t = np.arange(part.start, part.stop)
            columns = within(part, hull)
            if not burst.order:
                waves[len(free), columns] = rows[0] * (1j * (t - sum(burst.extent(size)) / 2))
                fields.append(burst.coef[0])
                free.append(_Parameter(burst, "omega", 2 / burst.length(size)))
            if burst.power > SHARP_POWER:
                delays, _, slope = base.edge(burst.omega)
                for name, sign, near in (("start", -1, slice(reach)), ("stop", 1, slice(-reach, None))):
                    if math.isfinite(time := getattr(burst, name)):
                        change = np.interp(t[near] - time, delays, slope, 0, 0)
                        waves[len(free), columns][near] = carrier[near] * change
                        fields.append(sign * burst.field_at_edge(sign))
                        free.append(_Parameter(burst, name, 1.5))
        return free, np.reshape(fields, (len(free), self.window.channels)), waves[: len(free)], hull

    def _normal_equations(self, loose: list[Burst]) -> _NormalEquations:
        window = self.window
        free, fields, waves, hull = self._slopes(loose)
        window.budget.spend(Step.NEWTON, len(loose))
        weighted = waves.conj() * window.weights[hull]
        alike = fields.conj() @ fields.T
        full = (alike * (weighted @ waves.T)).real
        # The fields follow every step, so only the part of a slope that they cannot absorb counts.
        absorbed = waves @ self._weighted[:, self._columns(hull)].T
        moves = absorbed @ self._inverse.T
        matrix = full - (alike * (absorbed.conj() @ moves.T)).real
        matrix.flat[:: len(free) + 1] += 1e-4 * full.diagonal() + 1e-30
        gradient = (fields.conj() * (weighted @ window.residual[:, hull].T)).real.sum(axis=1)
        return _NormalEquations(free, matrix, gradient, fields, moves)

    def coupling(self, bursts: list[Burst]) -> dict[Burst, tuple[float, Complexes]]:
        """What its neighbours add to the errors of these bursts' mean fields.

        That is a variance in each channel, which `coef_cov` includes, and the covariance that comes of not
        knowing the carriers and the edges, which it does not.
        """
        near = [b for b in self.bursts if any(b.touches(burst, self.window.context) for burst in bursts)]
        _, matrix, _, fields, moves = self._normal_equations(near)
        cov, added = np.linalg.inv(2 * matrix), {}
        for burst in bursts:
            rows = self.rows_of(burst)
            own = self.gram[rows, rows]
            alone = (np.linalg.inv(own) if burst.order else 1 / own)[0, 0].real
            move = fields * moves[:, rows.start, None]
            along = unit(burst.coef[0])
            move = move - 1j * (move @ along.conj()).imag[:, None] * along  # its phase does not matter
            added[burst] = float(burst.coef_cov[0, 0].real - alone), move.T @ cov @ move.conj()
        return added

    def _newton_step(self, tolerance: float, loose: list[Burst]) -> float:
        """Returns the expected gain, or 0 if nothing was changed."""
        window = self.window
        long = window.base.samples(_SWEEPING_S)
        followed = [b.order and b.follow(window.size, b.length(window.size) > long) for b in loose]
        moved = tolerance * any(followed)
        free, matrix, gradient, _, _ = self._normal_equations(loose)
        if not free:
            return moved
        steps = np.linalg.solve(matrix, gradient)
        if not (gain := float(gradient @ steps)) > tolerance:
            return moved
        steps[steps**2 * matrix.diagonal() < _IDLE_STEP * tolerance / len(free)] = 0  # its shape then holds
        for (burst, name, limit), step in zip(free, steps.tolist(), strict=True):
            setattr(burst, name, getattr(burst, name) + max(-limit, min(limit, step)))
        for burst in self.bursts:
            burst.stop = max(burst.stop, burst.start + 1)
        return gain

    def best_order(self, among: list[Burst] | None = None) -> tuple[float, Burst | None, int]:
        """The largest significant gain from a more flexible field, the burst, and its new order."""
        window = self.window
        best: tuple[float, Burst | None, int] = (0.0, None, 0)
        for burst, rows, (part, _, shape) in self._members():
            if among is not None and burst not in among:
                continue
            if (room := min(2, burst.max_order(window.size, window.base) - burst.order)) < 1:
                continue
            window.budget.spend(Step.ORDER, len(shape[0]))
            t = np.arange(part.start, part.stop)
            extra = burst.polynomials(window.size, t, burst.order + room)[-room:]
            weighted = self._weighted[rows.start, self._columns(part)]
            sums = (extra * weighted) @ window.residual[:, part].T
            gains = (squares(sums).sum(axis=1) / (extra**2 @ (weighted * shape[0]).real + 1e-30)).cumsum()
            margins = gains - _ORDER_GAINS[:room]
            step = int(margins.argmax())
            if margins[step] > 0 and gains[step] > best[0]:
                best = (float(gains[step]), burst, burst.order + step + 1)
        return best

    def lower_orders(self) -> bool:
        """Drop polynomial terms that explain nothing."""
        needless = [
            burst
            for burst in self.bursts
            if burst.order and squares(burst.coef[-1]).sum() < _NEEDLESS_ORDER * burst.coef_cov[-1, -1].real
        ]
        for burst in needless:
            burst.order -= 1
        if needless:
            self.solve()
        return bool(needless)
