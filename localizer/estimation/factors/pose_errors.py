"""The small errors of a path that exact sensors give, as a Markov chain."""

import numpy as np

from ..data.trajectory import wrapped
from ..data.window import Window
from ..states import HEADING, PATH_SIZE, Component, Fault, Hypotheses
from .chain import LEAST_INTERVAL_S, PathPrior, student
from .compass import wander_scale


def path_prior(window: Window, h: Hypotheses) -> PathPrior:
    """A Gauss-Markov process for each error. That of a wandering compass has Student steps."""
    rows, path = window.rows, h.path
    variance = np.column_stack([rows.position_var[:, [0, 0, 1]], rows.attitude_var[:, 0] / 4])
    earlier = np.roll(variance, 1, axis=0)
    interval = np.maximum(window.interval, LEAST_INTERVAL_S)
    # Two poses share no more error than the better one has: a fixed solution owes nothing to a float one.
    kept = np.exp(-interval[:, None] / (*[window.errors.drift_s] * 3, window.errors.compass_drift_s))
    kept *= np.minimum(variance / earlier, 1)
    step_var = np.tile(variance - kept**2 * earlier, (len(h), 1, 1))
    step_var[..., :3] *= h.variance_scale[:, Component.DRIFT, None, None]
    kept = np.tile(kept, (len(h), 1, 1))
    wandering = h.has(Fault.COMPASS_WANDER)
    step = path - kept * np.roll(path, 1, axis=1)
    step[..., HEADING] = wrapped(step[..., HEADING])
    log_density = np.zeros(len(h))
    if wandering.any():
        scale = wander_scale(window, h.variance_scale[wandering, Component.WANDER, None])
        weight, rest = student(step[wandering, :, HEADING] / scale, window.errors.wander_dof)
        step_var[wandering, :, HEADING] = (scale / weight) ** 2
        log_density[wandering] = (rest - np.log(weight)).sum(axis=1)
    root = step_var**-0.5
    own = root[..., None] * np.eye(PATH_SIZE)
    log_density += np.log(root).sum(axis=(1, 2))
    components = np.tile([*[Component.DRIFT] * 3, Component.WANDER], (len(window), 1))
    return PathPrior(own, -own * kept[..., None], root * step, log_density, components, 0.0 * components)
