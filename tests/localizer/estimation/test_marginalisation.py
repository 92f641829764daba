"""A window with a marginal against the whole window that it stands for."""

from dataclasses import replace

import numpy as np
import pytest

from avaloc.localizer.estimation.solve.gauss_newton import step
from avaloc.localizer.estimation.solve.marginalisation import marginalised
from avaloc.localizer.search import Search
from avaloc.scenarios.pinpointing import bearer, patrol
from avaloc.scenarios.rigs import KITS
from avaloc.settings import Settings


@pytest.mark.parametrize("rig", ["imu", "gnss"])
def test_the_place_and_its_covariance_are_those_of_the_whole_window(rig):
    search = Search(Settings())
    for pulse in patrol(bearer(1, KITS[rig], start_m=6.0), 17, pause_s=1.0):
        search.add(pulse)
    (entry,) = search.victims.entries.values()
    window = entry.target.estimate.window
    h = entry.target.estimate.hypotheses[:1]
    for _ in range(5):
        h = step(window, h, 0, sift=False)
    whole = step(window, h, 0, sift=False)[0]

    while len(window) > 5:
        rest = np.arange(1, len(window))
        window = replace(window.part(rest), marginal=marginalised(window, h[0]))
        h = h.reindexed(rest)
    kept = step(window, h, 0, sift=False)[0]
    dropped = step(replace(window, marginal=None), h, 0, sift=False)[0]
    sigma = np.sqrt(whole.relative_cov[0].diagonal())
    assert np.all(np.abs(kept.relative - whole.relative) < 0.3 * sigma)
    assert np.sqrt(kept.relative_cov[0].diagonal()) == pytest.approx(sigma, rel=0.1)
    assert dropped.relative_cov[0].trace() > 2 * whole.relative_cov[0].trace()
