"""The default solver: a grid search, then maximum likelihood. docs/method.md explains it."""

import numpy as np

from avaloc.dipole import MU0_4PI
from avaloc.localizer.fit.data import prepare
from avaloc.localizer.fit.explain import explain
from avaloc.localizer.fit.verdict import judge
from avaloc.localizer.points import Points, moment_warnings, too_few
from avaloc.records import Fix, Rejection
from avaloc.settings.solver import SolverSettings

__all__ = ["fit"]


def fit(points: Points, settings: SolverSettings | None = None, beacon: str = "1") -> Fix:
    points, rejected = points.audible()
    if hopeless := too_few(points, beacon, "fit", rejected):
        return hopeless
    data, origin, scale = prepare(points)
    found = explain(data)
    verdict = judge(data, found, origin, settings or SolverSettings())

    as_given = np.argsort(data.number)
    kept, misfit = found.guesses.kept[0, as_given], verdict.misfit[as_given]
    for name, error in zip(points.names[~kept], misfit[~kept], strict=True):
        size = f"{error:.0%}" if error < 10 else "over ten times"
        rejected.append(Rejection(name, f"set aside: it misses the field that the others give by {size}"))
    x, y, z = (found.guesses.position[0] + origin).tolist()
    strength = float(np.linalg.norm(found.guesses.moment[0]))
    axis = found.guesses.moment[0] / strength
    moment = strength * scale / MU0_4PI if points.unit == "T" else None
    return Fix(
        beacon=beacon,
        status="uncertain" if verdict.doubts else "located",
        reason="; ".join(verdict.doubts),
        x=x,
        y=y,
        z=z,
        cov=verdict.covariance.tolist(),
        radius95=verdict.radius95,
        moment=moment,
        axis=(axis * np.sign(axis[np.abs(axis).argmax()])).tolist(),
        used=points.names[kept].tolist(),
        rejected=rejected,
        warnings=moment_warnings(moment),
    )
