"""What people call a network's roads, junctions and exits. Nothing here needs numba."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from due_core.model.network import Network
    from due_core.model.way_back import WayBack

# A street is followed over at most this many links, in search of the next cross street.
_MAX_LINKS_IN_A_BLOCK = 12


class PlaceNames:
    """Names for people to read. Keys and files of changes go by ids, which `with_ids` adds.

    Nodes and links are given by their positions. `link_names` may be None, and a link without a
    name has an empty one. If the network `has_exits`, its last node is the one that they lead to.
    """

    def __init__(
        self, node_ids: Any, tail: Any, head: Any, link_names: Any, has_exits: bool
    ) -> None:
        self._ids = [str(node) for node in node_ids.tolist()]
        self._tail: list[int] = tail.tolist()
        self._head: list[int] = head.tolist()
        self._streets = [""] * len(self._tail)
        if link_names is not None:
            self._streets = [str(name) for name in link_names.tolist()]

        # An exit's name is stored as that of its link to outside, which is no street.
        self._outside = len(self._ids) - 1 if has_exits else None
        self._given_to_exits = {}
        for link, node in enumerate(self._head):
            if node == self._outside:
                self._given_to_exits[self._tail[link]] = self._streets[link]
                self._streets[link] = ""
        self.has_streets = any(self._streets)

    @classmethod
    def of(cls, network: Network) -> PlaceNames:
        """The names in a network."""
        return cls.of_solved(network.node_ids, network.link_names, network.way_back)

    @classmethod
    def of_solved(cls, node_ids: Any, link_names: Any, way_back: WayBack) -> PlaceNames:
        """The names in a network as solved. The links that turns have added get none."""
        links = slice(way_back.n_links_before_turns)
        if link_names is not None:
            link_names = link_names[links]
        tail = way_back.tail[links]
        return cls(node_ids, tail, way_back.head[links], link_names, way_back.has_exits)

    @cached_property
    def roads(self) -> list[str]:
        """By link, a name that no other has, as in "Main St, from Hill Rd to Lake Rd".

        In a network without street names, that is "A → B".
        """
        links = range(len(self._tail))
        names = [self._road(link) for link in links]
        if self.has_streets:
            names = _told_apart(names, self._part_of_block, only_if_enough=True)
            names = _told_apart(names, self._ends)
        # Only parallel links are still alike.
        seen: Counter[str] = Counter()
        for link in links:
            seen[names[link]] += 1
            if seen[names[link]] > 1:
                names[link] += f" (no. {seen[names[link]]})"
        return names

    @cached_property
    def junctions(self) -> list[str]:
        """By node, a name that no other has, as in "Hill Rd at Main St"; or else its id."""
        names = [self._junction(node) for node in range(len(self._ids))]
        return _told_apart(names, lambda node: f"node {self._ids[node]}")

    @cached_property
    def exits(self) -> dict[int, str]:
        """By the node of each exit, the name that the user gave it, or else its junction's."""
        nodes = list(self._given_to_exits)
        names = [self._given_to_exits[node] or self._junction(node) for node in nodes]
        names = _told_apart(names, lambda position: f"node {self._ids[nodes[position]]}")
        return dict(zip(nodes, names, strict=True))

    def street(self, link: int) -> str:
        """The street that a link is a part of; empty if it has no name."""
        return self._streets[link]

    def address(self, node: int) -> str:
        """The street that a node is on, so that neighbours can be counted together.

        A junction goes with its shortest street, which is the likeliest to have its homes.
        """
        streets = self._streets_at[node]
        if streets:
            return min(streets, key=self._links_by_street.__getitem__)
        if self._is_word[node]:
            return self._ids[node]
        return f"node {self._ids[node]}"

    @cached_property
    def _links_by_street(self) -> Counter[str]:
        return Counter(self._streets)

    def node_with_id(self, node: int) -> str:
        """An exit's or a junction's name and its id, as in "Hill Rd at Main St (4)"."""
        name = self._given_to_exits.get(node) or self._junction(node)
        if name == self._ids[node]:
            return name
        return f"{name} ({self._ids[node]})"

    def with_ids(self, link: int) -> str:
        """A road's name and its ends, as in "Main St, from Hill Rd to Lake Rd (4 -> 7)"."""
        ends = self._ends(link)
        if not self.has_streets:
            return ends
        return f"{self.roads[link].replace(f' ({ends})', '')} ({ends})"

    def _ends(self, link: int) -> str:
        return f"{self._ids[self._tail[link]]} -> {self._ids[self._head[link]]}"

    @cached_property
    def _links_at(self) -> list[list[int]]:
        """By node, the named links that start or end there."""
        links_at: list[list[int]] = [[] for _ in self._ids]
        for link, street in enumerate(self._streets):
            if street:
                links_at[self._tail[link]].append(link)
                links_at[self._head[link]].append(link)
        return links_at

    @cached_property
    def _streets_at(self) -> list[list[str]]:
        return [sorted({self._streets[link] for link in links}) for links in self._links_at]

    @cached_property
    def _is_word(self) -> list[bool]:
        """By node, whether its id is a name already, such as "Stadium"."""
        return [not any(map(str.isdigit, node)) for node in self._ids]

    def _junction(self, node: int) -> str:
        streets = self._streets_at[node]
        if self._is_word[node] or not streets:
            return self._ids[node]
        if len(streets) > 1:
            return f"{streets[0]} at {streets[1]}"
        link = self._links_at[node][0]
        neighbour = self._other_end(link, node)
        landmark, _ = self._landmark(neighbour, node, streets[0])
        if landmark:
            return f"{streets[0]} near {landmark}"
        return streets[0]

    def _road(self, link: int) -> str:
        tail = self._tail[link]
        head = self._head[link]
        if head == self._outside:
            return f"exit {self.exits[tail]}"
        if not self.has_streets:
            return f"{self._ids[tail]} → {self._ids[head]}"
        street = self._streets[link]
        start, _ = self._landmark(tail, head, street)
        end, _ = self._landmark(head, tail, street)
        street = street or "Unnamed road"
        if start and start == end:
            return f"{street}, at {start}"
        if start and end:
            return f"{street}, from {start} to {end}"
        if start:
            return f"{street}, from {start}"
        if end:
            return f"{street}, towards {end}"
        return street

    def _part_of_block(self, link: int) -> str:
        """Count the links since the last cross street, this one included."""
        _, passed = self._landmark(self._tail[link], self._head[link], self._streets[link])
        return f"part {passed + 1}"

    def _landmark(self, node: int, behind: int, street: str) -> tuple[str, int]:
        """Follow a street from a node, away from its neighbour `behind`, to a named place.

        Return that place, which is empty if there is none, and how many links led there.
        """
        for passed in range(_MAX_LINKS_IN_A_BLOCK):
            if self._is_word[node]:
                return self._ids[node], passed
            for other in self._streets_at[node]:
                if other != street:
                    return other, passed
            onward = {self._other_end(link, node) for link in self._links_at[node]} - {behind}
            if not onward:
                break
            behind = node
            node = min(onward)
        return "", passed

    def _other_end(self, link: int, node: int) -> int:
        if self._tail[link] == node:
            return self._head[link]
        return self._tail[link]


def _told_apart(
    names: Sequence[str], detail: Callable[[int], str], only_if_enough: bool = False
) -> list[str]:
    """Add a detail, which is given by position, to each name that occurs more than once."""
    uses = Counter(names)
    longer = list(names)
    for position, name in enumerate(names):
        if uses[name] > 1:
            longer[position] = f"{name} ({detail(position)})"
    if not only_if_enough:
        return longer
    uses = Counter(longer)
    return [new if uses[new] == 1 else old for old, new in zip(names, longer, strict=True)]
