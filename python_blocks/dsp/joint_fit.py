"""Least squares for bursts that share their time: fields linearly, carriers and edges by iteration."""

import math

import numpy as np

from avaloc.arrays import Array, Complexes

from .burst import MAX_ORDER, Burst, mean_power
from .window import Window

_SHARP_POWER = 2.0  # below this, noise makes the likelihood of an edge too rough for derivatives
_CLEAR_ENERGY = 300.0  # below this, a burst may be a stretch of a weak tone, so its edges may go anywhere
_EDGE_REACH_S = 0.3
_TONE_TAIL_S = 0.3
_SWEEPING_S = 0.45  # over less, a polynomial follows any carrier that wanders
_SHORTEST_S = 0.003
_ORDER_GAINS = np.array([13.0, 17.0])  # what one and two more terms must explain
_NEEDLESS_ORDER = 8.0
_TONE_PERSISTENCE = 12.0  # the evidence that it takes to believe a long tone has stopped


class JointFit:
    """Fits on creation and keeps the window's residual up to date.

    `bursts` must be all that reach into their common span.
    """

    def __init__(self, window: Window, bursts: list[Burst], span: slice | None = None) -> None:
        self.window, self.bursts = window, bursts
        self.span = span or slice(window.size, 0)  # only grows, so that no stale residual is left
        self.solve()

    def solve(self) -> None:
        window = self.window
        reaches = [burst.reach(window.size, window.base.ringing) for burst in self.bursts]
        self.span = span = slice(
            min(part.start for part in (self.span, *reaches)),
            max(part.stop for part in (self.span, *reaches)),
        )
        ends = np.cumsum([burst.order + 1 for burst in self.bursts], dtype=int).tolist()
        self._rows = [slice(end - burst.order - 1, end) for burst, end in zip(self.bursts, ends, strict=True)]
        self._basis = np.zeros((ends[-1] if ends else 0, span.stop - span.start), complex)
        self._shapes = [self._add_shape(*item) for item in zip(self.bursts, self._rows, reaches, strict=True)]
        self._weights = window.weights
        window.spend((len(self._basis) + 6) * self._basis.shape[1], 2 * len(self.bursts) + 1)
        self._weighted = self._basis.conj() * window.weights[span]
        gram = self._weighted @ self._basis.T
        own = gram.diagonal().real + 1e-30
        gram += np.diag(1e-12 * own)
        self._inverse = np.linalg.inv(gram)
        coef = self._inverse @ (self._weighted @ window.samples[:, span].T)
        window.residual[:, span] = window.samples[:, span] - coef.T @ self._basis
        powers = np.sum(coef.real**2 + coef.imag**2, axis=1)
        for burst, rows in zip(self.bursts, self._rows, strict=True):
            burst.coef, burst.coef_cov = coef[rows], self._inverse[rows, rows]
            burst.power = mean_power(powers[rows])
            burst.coupling = 1.0
            if len(self.bursts) > 1:
                alone = np.linalg.inv(gram[rows, rows])[0, 0].real if burst.order else 1 / own[rows.start]
                burst.coupling = float(burst.coef_cov[0, 0].real / alone)

    def refresh(self) -> None:
        """Solve again if the weights or an order have changed."""
        stale = any(len(burst.coef) != burst.order + 1 for burst in self.bursts)
        if stale or self._weights is not self.window.weights:
            self.solve()

    def _add_shape(self, burst: Burst, rows: slice, reach: slice) -> tuple[slice, Complexes, list[Array]]:
        """Fill the burst's rows. Returns its columns, and the rows' derivatives by each edge over them."""
        t = np.arange(reach.start, reach.stop)
        ungated = burst.polynomials(self.window.size, t) * burst.carrier(reach)
        gate: Array | float = 1.0
        slopes: list[Array] = []
        if math.isfinite(burst.start) or math.isfinite(burst.stop):
            delays, rise, slope = self.window.base.edge(burst.omega)
            gate = np.interp(t - burst.start, delays, rise) - np.interp(t - burst.stop, delays, rise)
            slopes = [delays, slope]
        columns = slice(reach.start - self.span.start, reach.stop - self.span.start)
        self._basis[rows, columns] = ungated * gate
        return columns, ungated, slopes

    def cost(self, part: slice) -> float:
        return float(self.window.power(part) @ self.window.weights[part])

    def innovation(self, since: int) -> float:
        """The most energy that any burst's carrier has in the residual from sample `since` on."""
        part = slice(max(since, self.span.start), self.span.stop)
        rows = self._weighted[[rows.start for rows in self._rows], part.start - self.span.start :]
        if not rows.size or any(burst.stop < self.window.size for burst in self.bursts):
            return math.inf
        sums = rows @ self.window.residual[:, part].T
        return float(np.max(np.sum(np.abs(sums) ** 2, axis=1)) / self._weights[part].sum())

    def wave(self, burst: Burst) -> Complexes:
        """The burst's samples over `span`."""
        return burst.coef.T @ self._basis[self._rows[self.bursts.index(burst)]]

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
        size, offset = self.window.size, self.span.start
        free, slopes = [], []
        for burst, rows, (columns, ungated, edge) in zip(self.bursts, self._rows, self._shapes, strict=True):
            t = np.arange(columns.start + offset, columns.stop + offset)
            if not burst.order:
                free.append((burst, "omega", 2 / burst.length(size)))
                centred = 1j * (t - sum(burst.extent(size)) / 2)
                slopes.append((columns, burst.coef.T * (self._basis[rows, columns] * centred)))
            if edge and burst.power > _SHARP_POWER:
                wave = burst.coef.T @ ungated
                for name, sign in (("start", -1), ("stop", 1)):
                    if math.isfinite(time := getattr(burst, name)):
                        free.append((burst, name, 1.5))
                        slopes.append((columns, wave * (sign * np.interp(t - time, edge[0], edge[1], 0, 0))))
        jacobian = np.zeros((len(free), len(self.window.samples), self._basis.shape[1]), complex)
        for rows_of_one, (columns, slope) in zip(jacobian, slopes, strict=True):
            rows_of_one[:, columns] = slope
        return free, jacobian

    def _newton_step(self, tolerance: float) -> float:
        """Returns the expected gain, or 0 if nothing was changed."""
        window = self.window
        long = window.base.samples(_SWEEPING_S)
        followed = [burst.follow(window.size, burst.length(window.size) > long) for burst in self.bursts]
        moved = tolerance * any(followed)
        free, jacobian = self._derivatives()
        if not free:
            return moved
        count = len(free)
        window.spend(jacobian.size * (1 + count // 12), count + 2)
        weighted = (jacobian.conj() * window.weights[self.span]).reshape(count, -1)
        # The fields follow every step, so only the part of a slope that they cannot absorb counts.
        absorbed = jacobian @ self._weighted.T
        full = (weighted @ jacobian.reshape(count, -1).T).real
        normal = (
            full
            - (absorbed.conj().reshape(count, -1) @ (absorbed @ self._inverse.T).reshape(count, -1).T).real
        )
        gradient = (weighted @ window.residual[:, self.span].ravel()).real
        steps = np.linalg.solve(normal + np.diag(1e-4 * full.diagonal() + 1e-30), gradient)
        if not (gain := float(gradient @ steps)) > tolerance:
            return moved
        for (burst, name, limit), step in zip(free, steps.tolist(), strict=True):
            setattr(burst, name, getattr(burst, name) + max(-limit, min(limit, step)))
        for burst in self.bursts:
            burst.stop = max(burst.stop, burst.start + 1)
        return gain

    def move_edges(self, burst: Burst, held: bool = False) -> bool:
        """Put each edge at its best place, with the field `held` or free. Returns whether one moved."""
        window = self.window
        clear = burst.energy(window.size) > _CLEAR_ENERGY
        margin = window.base.samples(_EDGE_REACH_S) if clear else window.size
        # Free to change its strength, a tone could turn into a strong pulse that is not modelled yet.
        held = held or burst.order > 0 or burst.steady
        if held:
            margin = min(margin, int(0.2 * burst.length(window.size)))
        part = burst.reach(window.size, margin)
        if burst.steady:  # only its end is in question
            part = slice(max(part.start, part.stop - window.base.samples(_TONE_TAIL_S) - margin), part.stop)
        sums = self._running_gain(burst, part) if held else self._running_sums(burst, part)
        body = burst.reach(window.size, 0)
        old = first, last = max(0, body.start - part.start), body.stop - part.start
        window.spend(3 * sums.size, 4)
        shortest = window.base.samples(_SHORTEST_S)
        for _ in range(1 if clear else 2):
            if first + shortest < sums.shape[1]:
                gains = self._gain(sums[:, first + shortest :] - sums[:, first, None])
                if part.stop == window.size and burst.steady:
                    gains[-1] += (
                        _TONE_PERSISTENCE * (burst.length(window.size) / (window.size - burst.settled)) ** 2
                    )
                last = first + shortest + int(gains.argmax())
            if last >= shortest and not burst.steady:
                first = int(self._gain(sums[:, last, None] - sums[:, : last - shortest + 1]).argmax())
        before = burst.start, burst.stop
        # A sharp edge is already placed between samples, better than these sums can.
        slack = 2 if burst.power > _SHARP_POWER else 0
        if not burst.steady and (abs(first - old[0]) > slack or part.start + first <= 1):
            burst.start = -math.inf if part.start + first <= 1 else part.start + first - 0.5
        if abs(last - old[1]) > slack or part.start + last >= window.size - 1:
            burst.stop = math.inf if part.start + last >= window.size - 1 else part.start + last - 0.5
        return before != (burst.start, burst.stop)

    def _running_sums(self, burst: Burst, part: slice) -> Complexes:
        """Cumulative sums from which `_gain` scores any pair of edges, with all fields fitted anew."""
        window, channels = self.window, len(self.window.samples)
        others = np.delete(np.arange(len(self._basis)), self._rows[self.bursts.index(burst)])
        rows = np.zeros((1 + channels + len(others), part.stop - part.start), complex)
        rows[1 : 1 + channels] = window.residual[:, part]
        shared = slice(max(part.start, self.span.start), min(part.stop, self.span.stop))
        here = slice(shared.start - part.start, shared.stop - part.start)
        there = slice(shared.start - self.span.start, shared.stop - self.span.start)
        own = self._basis[self._rows[self.bursts.index(burst)].start]
        if len(others):
            gram = self._weighted[others] @ self._basis[others].T
            factor = np.linalg.cholesky(gram + np.diag(1e-9 * gram.diagonal().real + 1e-30))
            orthonormal = np.linalg.inv(factor).conj() @ self._basis[others]
            own = own - (orthonormal.conj() @ (own * window.weights[self.span])) @ orthonormal
            rows[1 + channels :, here] = orthonormal[:, there]
        rows[1 : 1 + channels, here] += burst.coef.T * own[there]
        rows[1:] *= burst.carrier(part).conj() * window.weights[part]
        rows[0] = window.weights[part]
        return _accumulate(rows)

    def _running_gain(self, burst: Burst, part: slice) -> Complexes:
        """The same with the burst's field held as it is."""
        window = self.window
        shape = burst.polynomials(window.size, np.arange(part.start, part.stop)) * burst.carrier(part)
        model = burst.coef.T @ shape
        # Where the model is already subtracted, `residual + model` is the data.
        signs = np.full(part.stop - part.start, -1.0)
        body = burst.reach(window.size, 0)
        signs[max(0, body.start - part.start) : body.stop - part.start] = 1
        gain = np.sum(model.conj() * (2 * window.residual[:, part] + signs * model), axis=0)
        return _accumulate(gain[None] * window.weights[part])

    def _gain(self, sums: Complexes) -> Array:
        if len(sums) == 1:
            return sums[0].real
        channels = len(self.window.samples)
        squares = sums[1:].real ** 2 + sums[1:].imag ** 2
        return squares[:channels].sum(axis=0) / (
            1.001 * sums[0].real - squares[channels:].sum(axis=0) + 1e-30
        )

    def best_order(self, least: float = 0.0) -> tuple[float, Burst | None, int]:
        """The largest significant gain from a more flexible field, the burst, and its new order.

        A gain below the fraction `least` of a burst's energy does not count.
        """
        window = self.window
        best: tuple[float, Burst | None, int] = (0.0, None, 0)
        for burst, rows, (columns, _, _) in zip(self.bursts, self._rows, self._shapes, strict=True):
            if burst.order + 2 > MAX_ORDER or burst.length(window.size) < 16 * (burst.order + 2):
                continue
            part = slice(columns.start + self.span.start, columns.stop + self.span.start)
            extra = burst.polynomials(window.size, np.arange(part.start, part.stop), burst.order + 2)[-2:]
            sums = (extra * self._weighted[rows.start, columns]) @ window.residual[:, part].T
            gains = np.cumsum(np.sum(np.abs(sums) ** 2, axis=1) / (extra**2 @ window.weights[part] + 1e-30))
            margins = gains - np.maximum(_ORDER_GAINS, least * burst.energy(window.size))
            step = int(margins.argmax())
            if margins[step] > 0 and gains[step] > best[0]:
                best = (float(gains[step]), burst, burst.order + step + 1)
        return best

    def lower_orders(self) -> bool:
        """Drop polynomial terms that explain nothing."""
        needless = [
            burst
            for burst in self.bursts
            if burst.order
            and np.sum(np.abs(burst.coef[-1]) ** 2) < _NEEDLESS_ORDER * burst.coef_cov[-1, -1].real
        ]
        for burst in needless:
            burst.order -= 1
        if needless:
            self.solve()
        return bool(needless)


def _accumulate(rows: Complexes) -> Complexes:
    sums = np.zeros((len(rows), rows.shape[1] + 1), complex)
    np.cumsum(rows, axis=1, out=sums[:, 1:])
    return sums
