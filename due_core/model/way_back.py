"""The way back from the network as solved to the nodes and roads that the user knows.

Solving may add to a network: exits lead to one added node, `outside`, by added links. Whatever
shows nodes or links to a user asks here which of them are real. Nothing here needs numba.
"""

from dataclasses import dataclass

import numpy as np

from due_core.model.arrays import Flags, Floats, Ints

NOWHERE = -1

# An exit is full if less than this share of all vehicles would still fit in.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class WayBack:
    """What each node and link of the network as solved stands for. All are positions.

    Attributes
    ----------
    user_node
        For each node, the user's node that it stands for, or `NOWHERE`.
    is_road
        For each link, whether it is one of the user's.
    outside
        The node that the exits lead to, or `NOWHERE`.
    exit_links, exits
        The links to `outside`, and the user's nodes that they leave.
    """

    user_node: Ints
    is_road: Flags
    outside: int
    exit_links: Ints
    exits: Ints

    @classmethod
    def of(cls, n_nodes: int, tail: Ints, head: Ints, has_exits: bool) -> "WayBack":
        """Work it out from the links' ends. If there are exits, `outside` is the last node."""
        user_node = np.arange(n_nodes)
        outside = NOWHERE
        if has_exits:
            outside = n_nodes - 1
            user_node[outside] = NOWHERE
        is_road = np.asarray(head != outside)
        exit_links = np.flatnonzero(~is_road)
        return cls(user_node, is_road, outside, exit_links, user_node[tail[exit_links]])

    @property
    def has_exits(self) -> bool:
        """Whether trips end at exits."""
        return self.outside != NOWHERE

    @property
    def is_user_node(self) -> Flags:
        """For each node, whether it is one of the user's own."""
        return np.asarray(self.user_node == np.arange(len(self.user_node)))

    def filled_exit_links(self, spaces: Floats, ds: float, y: Floats) -> Ints:
        """The links to `outside` whose inflow `y`, by step and link, has used up their spaces."""
        taken = ds * y[:, self.exit_links].sum(axis=0)
        return self.exit_links[spaces[self.exit_links] - taken <= _ROUNDING * taken.sum()]

    def along(self, nodes: list[int]) -> list[int]:
        """The user's nodes that a route passes, given the nodes that it passes as solved."""
        return [int(self.user_node[node]) for node in nodes if self.user_node[node] != NOWHERE]
