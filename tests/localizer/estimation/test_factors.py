"""Each factor's Jacobian against finite differences of its own residual."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from avaloc.localizer.estimation.factors import stillness
from avaloc.localizer.estimation.factors.chain import Chain
from avaloc.localizer.estimation.factors.field_model import Prediction
from avaloc.localizer.estimation.factors.graph import ALONG_THE_PATH
from avaloc.localizer.estimation.factors.priors import GAUSSIANS
from avaloc.localizer.estimation.states import CONSTANTS, POSE_SIZE, Fault, Node, Unknowns
from avaloc.localizer.search import Search
from avaloc.records import Motion
from avaloc.scenarios.pinpointing import bearer, patrol
from avaloc.scenarios.rigs import KITS, Kit
from avaloc.settings import Settings

STEP = 1e-6
ROW = 4


def solve(kit):
    walker = bearer(1, kit, start_m=6.0)
    search = Search(Settings())
    for pulse in patrol(walker, 12):
        if pulse.pose:
            pulse.motion = Motion(imu=pulse.motion.imu, velocity=(0.3, 0.4, 0), pressure_height=pulse.pose.z)
        search.add(pulse)
    (entry,) = search.victims.entries.values()
    return entry.target.estimate.window, entry.target.estimate.hypotheses[:1]


@pytest.fixture(scope="module")
def solved():
    """A window with every sensor, one with an IMU alone, and one at rest."""
    window, h = solve(KITS["imu"])
    still = replace(window, sensed=window.sensed.copy())
    still.sensed.is_standing = True
    still.sensed.sway_m = 0.1
    still.rows.to_world[ROW - 1 : ROW + 2] = still.rows.to_world[ROW]
    return solve(Kit(True, "gnss", compass=True)), solve(KITS["imu"]), (still, h)


def differences(kind, window, h, node):
    """For each factor: (2, m, size), by the node of ROW, at that row and at the next."""
    columns = []
    for column in range(node.part.start, node.part.stop):
        ahead, behind = h.copy(), h.copy()
        ahead.path[0, ROW, column] += STEP
        behind.path[0, ROW, column] -= STEP
        pairs = zip(kind.factors(Chain(window, ahead)), kind.factors(Chain(window, behind)), strict=True)
        columns.append([(a.residual - b.residual)[0, ROW : ROW + 2] / (2 * STEP) for a, b in pairs])
    return [np.stack(one, axis=-1) for one in zip(*columns, strict=True)]


def stated(factor, node):
    sides = []
    for row, blocks in enumerate((factor.by_own, factor.by_earlier), ROW):
        block = blocks.get(node, 0.0)
        block = block if np.ndim(block) else block * np.eye(factor.residual.shape[-1], node.size)
        sides.append(np.broadcast_to(block, (*factor.residual.shape, node.size))[0, row])
    return np.array(sides)


@pytest.mark.parametrize("kind", ALONG_THE_PATH, ids=lambda kind: kind.__name__.rpartition(".")[2])
def test_a_factors_jacobian_is_its_differences(solved, kind):
    """Each is judged by its own size, so that a weak one cannot hide behind a strong one."""
    checked = 0
    for window, h in solved[2:] if kind is stillness else solved[:2]:
        factors = list(kind.factors(Chain(window, h)))
        for node in Node:
            for factor, found in zip(factors, differences(kind, window, h, node), strict=True):
                if np.broadcast_to(factor.where, len(window))[ROW : ROW + 2].all():
                    # Turns are linearised at zero, which errs by half their angle: up to 3° here.
                    slack = 1e-6 + 0.03 * np.abs(found).max()
                    np.testing.assert_allclose(stated(factor, node), found, atol=slack, err_msg=node.name)
                    checked += found.any()
    assert checked


@pytest.mark.parametrize("state", [Unknowns.mounting, Unknowns.delay], ids=lambda state: state.name)
def test_the_fields_jacobian_by_the_imus_own_states_is_its_differences(solved, state):
    window, h = copy.deepcopy(solved[1])
    h.faults = Fault.DELAY | Fault.MOUNTING
    jacobian, owners = Prediction(window, h).jacobian()
    states = list(owners)
    first = POSE_SIZE + sum(owners[one] * one.size for one in states[: states.index(state)])
    for element in range(state.size):
        moved = h.copy()
        moved.of(state)[0, 0, element] += STEP
        change = (Prediction(window, moved).field - Prediction(window, h).field).real / STEP
        np.testing.assert_allclose(
            jacobian[..., first + element].real, change, atol=0.03 * np.abs(change).max()
        )


def test_every_constant_state_has_a_prior_of_its_own():
    assert set(GAUSSIANS) == set(CONSTANTS)
