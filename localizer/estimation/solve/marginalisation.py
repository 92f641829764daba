"""Taking the first observation out of a window, and keeping what it told: a fixed-lag smoother."""

import numpy as np

from avaloc.arrays import Floats

from ..data.marginal import Marginal
from ..data.window import Window
from ..factors.chain import Chain
from ..factors.graph import Graph
from ..states import NODE_SIZE, Hypotheses, Node

_RANK = 1e-11  # of the largest eigenvalue: what is less is rounding


@np.errstate(all="ignore")
def marginalised(window: Window, best: Hypotheses) -> Marginal | None:
    """Every factor that touches the first node, with that node eliminated. None if the numbers are wild."""
    h = best[None].copy()
    graph = Graph(window, h)
    size = len(window.path_columns)
    rows = _rows_up_to_the_second_node(graph, size)
    if not np.isfinite(rows).all():
        return None
    rest = np.asarray(np.linalg.qr(rows, mode="r"))[size:, size:]
    h.field_dof[:, 1:] = 0
    push = np.append(np.zeros(size), graph.volume_gradient(h.field_dof)[0])
    jacobian, residual = _square_root(rest[:, :-1], rest[:, -1], push)

    chain = Chain(window, h)
    by_node = np.zeros((len(residual), NODE_SIZE))
    by_node[:, window.path_columns] = jacobian[:, :size]
    by_node[:, Node.ATTITUDE.part] = by_node[:, Node.ATTITUDE.part] @ chain.axes[0, 1].T
    return Marginal(
        at=h.reindexed(np.array([1]))[0],
        position=chain.positions[0, 1],
        attitude=chain.attitudes[0, 1],
        residual=residual,
        by_node=by_node,
        by_constant={state.name: jacobian[:, size:][:, part] for state, part in graph.prior.columns.items()},
    )


def _rows_up_to_the_second_node(graph: Graph, size: int) -> Floats:
    """Whitened, by the first node, the second and the constant states, and last the residual."""
    field = graph.field
    path = graph.path
    assert path is not None
    width = field.system.shape[-1]

    def rows(first: Floats | None, second: Floats | None, system: Floats) -> Floats:
        block = np.zeros((len(system), 2 * size + width))
        if first is not None:
            block[:, : first.shape[1]] = first
        if second is not None:
            block[:, size : 2 * size] = second
        block[:, -system.shape[1] :] = system
        return block

    blocks = [
        np.zeros((2 * size + width,) * 2),  # so that the triangular factor is square
        rows(path.own[0, 0], None, -path.innovation[0, 0, :, None]),
        rows(path.before[0, 1], path.own[0, 1], -path.innovation[0, 1, :, None]),
    ]
    if graph.head:
        blocks.append(rows(graph.head.by_node[0], None, graph.head.system[0]))
    if graph.h.kept[0, 0]:
        blocks.append(rows(field.all_by_path[0, 0], None, field.all_system[0, 0]))
    return np.vstack(blocks)


def _square_root(jacobian: Floats, residual: Floats, push: Floats) -> tuple[Floats, Floats]:
    """As few rows as say the same, with `push` added to their gradient."""
    scale = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-9)
    values, vectors = np.linalg.eigh((jacobian / scale).T @ (jacobian / scale))
    is_told = values > _RANK * values[-1]
    roots = np.sqrt(values[is_told])
    gradient = (jacobian.T @ residual + push) / scale
    return (vectors[:, is_told] * roots).T * scale, gradient @ vectors[:, is_told] / roots
