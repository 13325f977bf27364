"""The way back from the network as solved to the nodes and roads that the user knows.

Solving may add to a network. Exits lead to one added node, `outside`, by added links. A junction
with banned turns becomes several nodes with connectors between them, and a road in the middle of a
longer ban becomes several strands. Whatever shows nodes or links to a user asks here which of them
are real. Nothing here needs numba.
"""

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from due_core.model.arrays import Flags, Floats, Ints

NOWHERE = -1

# In veh/min: more than any roads can bring, and little enough to cost no accuracy.
AMPLE_CAPACITY = 1e6

# An exit is full if less than this share of all vehicles would still fit in.
_ROUNDING = 1e-9


class Expansion(NamedTuple):
    """What banned turns have made of a network. See `WayBack` for the two arrays."""

    user_node: Ints
    user_link: Ints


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
    user_link
        For each link, its own position. For a strand that turns have added it is that of its road,
        and for a connector within a junction it is `NOWHERE`.
    tail, head
        Each link's ends as the user knows them: the user's nodes, or `outside`.
    """

    user_node: Ints
    is_road: Flags
    outside: int
    exit_links: Ints
    exits: Ints
    user_link: Ints
    tail: Ints
    head: Ints

    @classmethod
    def of(
        cls,
        n_nodes: int,
        tail: Ints,
        head: Ints,
        has_exits: bool,
        expansion: Expansion | None = None,
    ) -> "WayBack":
        """Work it out from the links' ends. If there are exits, `outside` is the last node."""
        user_node: Ints = np.arange(n_nodes)
        user_link: Ints = np.arange(len(tail))
        if expansion is not None:
            user_node = expansion.user_node.copy()
            user_link = expansion.user_link
        outside = NOWHERE
        if has_exits:
            outside = n_nodes - 1
            user_node[outside] = NOWHERE
        is_exit_link = head == outside
        exit_links = np.flatnonzero(is_exit_link)
        return cls(
            user_node=user_node,
            is_road=~is_exit_link & (user_link == np.arange(len(tail))),
            outside=outside,
            exit_links=exit_links,
            exits=user_node[tail[exit_links]],
            user_link=user_link,
            tail=user_node[tail],
            head=np.where(is_exit_link, outside, user_node[head]),
        )

    @property
    def nodes_before_turns(self) -> Ints:
        """The nodes that turns did not add: the user's, and then any `outside`."""
        return np.flatnonzero(self.is_user_node | (self.user_node == NOWHERE))

    @property
    def n_links_before_turns(self) -> int:
        """The roads and the links to `outside` come first, and there are so many."""
        return int(self.is_road.sum()) + len(self.exit_links)

    def by_road(self, values: Any, combine: np.ufunc = np.add) -> Any:
        """Combine each road's strands, and drop what turns added. Links are the last axis."""
        n_links = self.n_links_before_turns
        if n_links == len(self.user_link):
            return values
        combined = values[..., :n_links].copy()
        for strand in n_links + np.flatnonzero(self.user_link[n_links:] != NOWHERE):
            road = self.user_link[strand]
            combined[..., road] = combine(combined[..., road], values[..., strand])
        return combined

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
        passed = [int(self.user_node[node]) for node in nodes if self.user_node[node] != NOWHERE]
        return [node for node, _ in itertools.groupby(passed)]
