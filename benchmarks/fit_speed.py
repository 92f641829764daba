"""CPU time of `fit`, against SciPy and against the number of points: python -m benchmarks.fit_speed"""

import time

import numpy as np
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

from avaloc.dipole import static_field
from avaloc.localizer.estimation import fit
from avaloc.scenarios.burials import MOMENT_AM2, direction, measure, pentagon

STARTS = 20


def random_starts(burial, rng):
    """The baseline: `least_squares` with its defaults on position and moment, with the best signs."""
    strength = np.linalg.norm(burial.b, axis=1, keepdims=True)

    def residuals(unknowns):
        b = static_field(burial.positions - unknowns[:3], unknowns[3:] * MOMENT_AM2)
        return ((b - burial.b * np.sign((b * burial.b).sum(axis=1, keepdims=True))) / strength).ravel()

    starts = [(*rng.uniform((-3, -3, -4), (3, 3, -0.5)), *direction(rng)) for _ in range(STARTS)]
    return min((least_squares(residuals, start) for start in starts), key=lambda result: result.cost)


def cpu_ms(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return 1e3 * (time.process_time() - start)


def main():
    rng = np.random.default_rng(0)
    print(f"| Five points, 2 m deep | `fit`, ms | {STARTS} starts of SciPy, ms | Ratio |\n|---|---|---|---|")
    for p in (0.01, 0.05, 0.10):
        burials = [pentagon(rng, 2, p) for _ in range(30)]
        ours, theirs = np.mean(
            [(cpu_ms(fit, b.points), cpu_ms(random_starts, b, rng)) for b in burials], axis=0
        )
        print(f"| p = {p:.0%} | {ours:.1f} | {theirs:.0f} | {theirs / ours:.0f}× |")
    print("\n| Points | `fit`, ms | µs per point |\n|---|---|---|")
    for count in (100, 1000, 3000, 10_000, 30_000):
        places = rng.uniform((-4, -4, -0.3), (4, 4, 0.3), (count, 3))
        cost = np.median([cpu_ms(fit, measure(rng, places, (0, 0, -2), 0.02).points) for _ in range(5)])
        print(f"| {count:,} | {cost:.0f} | {1e3 * cost / count:.0f} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
