"""Least squares for bursts that share their time: fields linearly, carriers and sharp edges by iteration."""

import math
from typing import NamedTuple

import numpy as np

from avaloc.arrays import Complexes, Floats

from ..model.burst import Burst, mean_power, overlap, squares, within
from ..model.window import SignalWindow

SHARP_POWER = 2.0  # below this, noise makes the likelihood of an edge too rough for derivatives

_SWEEPING_S = 0.45  # over less, a polynomial follows any carrier that wanders
# What one and two more terms must explain. Noise does so once in 5,000 times: Gamma(3) and Gamma(6).
_ORDER_GAINS = np.array([13.0, 17.0])
_NEEDLESS_ORDER = 8.0


class _Shape(NamedTuple):
    """A burst's rows in the fit, which hold for as long as `key` does."""

    key: tuple[float, ...]
    part: slice
    ungated: Complexes
    rows: Complexes


class JointFit:
    """Fits on creation, and keeps its bursts subtracted from the window's residual until `release`."""

    def __init__(self, window: SignalWindow, bursts: list[Burst]) -> None:
        self.window, self.bursts = window, bursts
        self.span = slice(0, 0)
        self._model = window.residual[:, :0]
        self._shapes: list[_Shape | None] = [None] * len(bursts)
        self.solve()

    def release(self) -> None:
        self.window.residual[:, self.span] += self._model

    def reinstate(self) -> None:
        """Undo `release`."""
        self.window.residual[:, self.span] -= self._model

    def solve(self) -> None:
        window = self.window
        self.release()
        shapes = [self._shape(*pair) for pair in zip(self.bursts, self._shapes, strict=True)]
        self._shapes[:], self._rows, count = shapes, [], 0
        for shape in shapes:
            self._rows.append(slice(count, count := count + len(shape.rows)))
        self.span = span = slice(min(s.part.start for s in shapes), max(s.part.stop for s in shapes))
        self.basis = np.zeros((count, span.stop - span.start), complex)
        for shape, rows in zip(shapes, self._rows, strict=True):
            self.basis[rows, self._columns(shape.part)] = shape.rows
        self._weights = window.weights
        window.spend((count + 6) * self.basis.shape[1], 2 * len(shapes) + 1)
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

    def _shape(self, burst: Burst, known: _Shape | None) -> _Shape:
        key = (burst.start, burst.stop, burst.omega, burst.order, burst.sweep, burst.pivot, burst.settled)
        if known and known.key == key and not burst.waveform:
            return known
        size, base = self.window.size, self.window.base
        part = burst.support(size, base)
        t = np.arange(part.start, part.stop)
        ungated = (burst.waveform.samples if burst.waveform else burst.carrier(part))[None]
        if burst.order:
            ungated = burst.polynomials(size, t) * ungated
        if burst.waveform:
            return _Shape((), part, ungated, ungated)
        delays, rise, _ = base.edge(burst.omega)
        gate = np.ones(len(t), complex)
        near = 2 * base.ringing + 1
        if math.isfinite(burst.start):
            gate[:near] = np.interp(t[:near] - burst.start, delays, rise)
        if math.isfinite(burst.stop):
            gate[-near:] -= np.interp(t[-near:] - burst.stop, delays, rise)
        return _Shape(key, part, ungated, ungated * gate)

    def _members(self) -> list[tuple[Burst, slice, _Shape]]:
        return [(b, r, s) for b, r, s in zip(self.bursts, self._rows, self._shapes, strict=True) if s]

    def innovation(self, since: int) -> float:
        """The most energy that any burst's carrier has in the residual from sample `since` on."""
        part = slice(max(since, self.span.start), self.span.stop)
        rows = self._weighted[[rows.start for rows in self._rows], part.start - self.span.start :]
        if not rows.size or any(burst.stop < self.window.size for burst in self.bursts):
            return math.inf
        sums = rows @ self.window.residual[:, part].T
        return float(squares(sums).sum(axis=1).max() / self._weights[part].sum())

    def polish(self, rounds: int = 6, tolerance: float = 0.3) -> float:
        """Gauss-Newton on the carriers and the sharp edges. Returns the energy gained."""
        total = 0.0
        for _ in range(rounds):
            if not (gain := self._newton_step(tolerance)):
                break
            self.solve()
            total += gain
            # Convergence is quadratic, so after a step this small the next would gain nothing.
            if gain**2 < 0.1 * tolerance * min(b.power / b.coef_cov[0, 0].real for b in self.bursts):
                break
        return total

    def _derivatives(self) -> tuple[list[tuple[Burst, str, float]], Complexes]:
        """Each free parameter with its largest step, and the model's (parameters, channels, span) slopes."""
        size, base = self.window.size, self.window.base
        free: list[tuple[Burst, str, float]] = []
        jacobian = np.zeros((3 * len(self.bursts), *self._model.shape), complex)
        for burst, _, (_, part, ungated, rows) in self._members():
            if burst.waveform:
                continue
            t = np.arange(part.start, part.stop)
            if not burst.order:
                centred = 1j * (t - sum(burst.extent(size)) / 2)
                jacobian[len(free), :, self._columns(part)] = burst.coef.T * (rows * centred)
                free.append((burst, "omega", 2 / burst.length(size)))
            if burst.power > SHARP_POWER:
                delays, _, slope = base.edge(burst.omega)
                reach = 2 * base.ringing + 1
                for name, sign, near in (("start", -1, slice(reach)), ("stop", 1, slice(-reach, None))):
                    if math.isfinite(time := getattr(burst, name)):
                        change = sign * np.interp(t[near] - time, delays, slope, 0, 0)
                        columns = jacobian[len(free), :, self._columns(part)]
                        columns[:, near] = burst.coef.T @ (ungated[:, near] * change)
                        free.append((burst, name, 1.5))
        return free, jacobian[: len(free)]

    def _normal_equations(self) -> tuple[list[tuple[Burst, str, float]], Floats, Floats, Complexes]:
        """The free parameters, their matrix and gradient, and how far each moves every coefficient."""
        window = self.window
        free, jacobian = self._derivatives()
        count, size = len(free), 2 * self._model.size
        window.spend(jacobian.size * (1 + count // 12), count + 2)
        # Real and imaginary parts side by side: only the real part of each product is needed.
        weighted = (jacobian * window.weights[self.span]).view(float).reshape(count, size)
        full = weighted @ jacobian.view(float).reshape(count, size).T
        # The fields follow every step, so only the part of a slope that they cannot absorb counts.
        absorbed = jacobian @ self._weighted.T
        moves = absorbed @ self._inverse.T
        normal = full - np.einsum("acr,bcr->ab", absorbed.conj(), moves).real
        normal.flat[:: count + 1] += 1e-4 * full.diagonal() + 1e-30
        return free, normal, weighted @ window.residual[:, self.span].ravel().view(float), moves

    def coupling(self) -> dict[Burst, tuple[float, Complexes]]:
        """What its neighbours add to the errors of each burst's mean field.

        That is a variance in each channel, which `coef_cov` includes, and the covariance that comes of not
        knowing the carriers and the edges, which it does not.
        """
        _, normal, _, moves = self._normal_equations()
        cov, added = np.linalg.inv(2 * normal), {}
        for burst, rows, _ in self._members():
            alone = np.linalg.inv(self.gram[rows, rows])[0, 0].real
            move, along = moves[:, :, rows.start], burst.coef[0] / np.linalg.norm(burst.coef[0])
            move = move - 1j * np.outer((move @ along.conj()).imag, along)  # its phase does not matter
            added[burst] = float(burst.coef_cov[0, 0].real - alone), move.T @ cov @ move.conj()
        return added

    def _newton_step(self, tolerance: float) -> float:
        """Returns the expected gain, or 0 if nothing was changed."""
        window = self.window
        long = window.base.samples(_SWEEPING_S)
        followed = [b.order and b.follow(window.size, b.length(window.size) > long) for b in self.bursts]
        moved = tolerance * any(followed)
        free, normal, gradient, _ = self._normal_equations()
        if not free:
            return moved
        steps = np.linalg.solve(normal, gradient)
        if not (gain := float(gradient @ steps)) > tolerance:
            return moved
        for (burst, name, limit), step in zip(free, steps.tolist(), strict=True):
            setattr(burst, name, getattr(burst, name) + max(-limit, min(limit, step)))
        for burst in self.bursts:
            burst.stop = max(burst.stop, burst.start + 1)
        return gain

    def best_order(self) -> tuple[float, Burst | None, int]:
        """The largest significant gain from a more flexible field, the burst, and its new order."""
        window = self.window
        best: tuple[float, Burst | None, int] = (0.0, None, 0)
        for burst, rows, (_, part, _, shape) in self._members():
            if (room := min(2, burst.max_order(window.size, window.base) - burst.order)) < 1:
                continue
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
