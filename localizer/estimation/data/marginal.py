"""What the observations that have left a window still say."""

from dataclasses import dataclass

from avaloc.arrays import Floats

from ..states import Hypotheses


@dataclass(frozen=True, eq=False)
class Marginal:
    """A Gaussian on the first node and the constant states: `residual` − Jacobians @ their changes is white.

    The changes are from the values at which it was linearised.
    """

    at: Hypotheses  # one, with that node alone
    position: Floats  # of the node
    attitude: Floats
    residual: Floats  # (r,)
    by_node: Floats  # (r, NODE_SIZE), with the attitude's turns about the world's axes
    by_constant: dict[str, Floats]  # (r, owners · size), by the state's name
