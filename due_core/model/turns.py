"""Banned turns, obeyed by expanding the junctions at which they lie.

The solvers know only nodes and links. So a junction with a ban becomes a few nodes, one for each
set of roads that drivers may go on by. Connectors without time or limit lead from a set to its
subsets. The user's own node stays for trips to start and end at, and is not passed through.

A ban over three or more links must remember where a driver came from, which a queue cannot. Each
link in its middle is therefore split into strands side by side, which share its capacity equally.
"""

from __future__ import annotations

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Floats, Ints
from due_core.model.ids import Ids
from due_core.model.incidents import Incidents
from due_core.model.way_back import AMPLE_CAPACITY, NOWHERE, Expansion

if TYPE_CHECKING:
    from due_core.model.network import Network

TURNS = ("obey", "ignore")

# Links in the order in which they are driven, as positions.
Manoeuvre: TypeAlias = tuple[int, ...]


def with_banned_turns(network: Network, manoeuvres: Iterable[Sequence[int]]) -> Network:
    """Add to a network's `banned_turns`. Each is two or more link positions, in driving order."""
    banned = set(network.banned_turns or ())
    banned.update(tuple(int(link) for link in links) for links in manoeuvres)
    return replace(network, banned_turns=tuple(sorted(banned)) or None)


def expanded(network: Network) -> Network:
    """The network as it is solved: one on which no route can make a banned turn.

    The user's links keep their positions, and so do the nodes, except that `outside` stays last.
    """
    if not network.banned_turns:
        return network
    graph = _expanded_graph(_Roads(network))
    if graph is None:
        return replace(network, banned_turns=None)
    user_node, user_link = graph.expansion
    n_links = len(user_link)
    is_connector = user_link == NOWHERE
    n_strands = np.bincount(user_link[~is_connector])
    share = np.where(is_connector, 1.0, 1 / n_strands[user_link])
    is_added_node = user_node != np.arange(len(user_node))
    # `outside` has moved to the end, so its data are not where its position now is.
    node_before = user_node.copy()
    if network.outside is not None:
        node_before[-1] = network.n_nodes - 1
        is_added_node[-1] = False

    def by_node(values: Any, of_added: Any = None) -> Any:
        if values is None:
            return None
        values = values[node_before]
        if of_added is not None:
            values[is_added_node] = of_added
        return values

    def by_link(values: Any, of_connector: Any) -> Any:
        if values is None:
            return None
        values = values[user_link]
        values[is_connector] = of_connector
        return values

    through = by_node(network.through, True)
    through[user_node[is_added_node]] = False
    ample = max(AMPLE_CAPACITY, 10 * network.capacity.max())
    return replace(
        network,
        node_ids=by_node(network.node_ids, _new_ids(network.node_ids, user_node[is_added_node])),
        through=through,
        zones=by_node(network.zones, False),
        zone_ids=by_node(network.zone_ids, ""),
        coordinates=by_node(network.coordinates),
        tail=graph.tail,
        head=graph.head,
        free_flow_time=by_link(network.free_flow_time, 0.0),
        capacity=by_link(network.capacity, ample) * share,
        spaces=by_link(network.spaces, np.inf),
        link_names=by_link(network.link_names, ""),
        lengths=by_link(network.lengths, np.nan),
        lanes=None if network.lanes is None else by_link(network.lanes, np.nan) * share,
        shapes=_with_added_shapes(network.shapes, n_links),
        incidents=_on_strands(network.incidents, user_link, share),
        homes=None,
        banned_turns=None,
        expansion=graph.expansion,
    )


def split_links(network: Network) -> Ints:
    """The links that a ban over three or more links splits into strands."""
    user_link = network.as_solved.way_back.user_link[network.n_links :]
    return np.unique(user_link[user_link != NOWHERE])


def _new_ids(ids: Ids, junctions: Ints) -> list[Any]:
    """Ids for the added nodes: negative among numbers, and otherwise the junction's with a mark."""
    if ids.dtype.kind == "i":
        lowest = min(int(ids.min()), -1)
        return [lowest - 1 - number for number in range(len(junctions))]
    mark = "~"
    while any(mark in name for name in ids.tolist()):
        mark += "~"
    return [f"{ids[node]}{mark}{number}" for number, node in enumerate(junctions.tolist())]


def _with_added_shapes(
    shapes: tuple[Floats, Ints] | None, n_links: int
) -> tuple[Floats, Ints] | None:
    """Added links are never drawn, so they have no bends."""
    if shapes is None:
        return None
    bends, bend_ends = shapes
    return bends, np.pad(bend_ends, (0, n_links - len(bend_ends)), mode="edge")


def _on_strands(incidents: Incidents | None, user_link: Ints, share: Floats) -> Incidents | None:
    """An incident holds on every strand of its link, with that strand's share of the capacity."""
    if incidents is None:
        return None
    rows = [np.arange(len(incidents.link))]
    links = [incidents.link]
    is_added_strand = (user_link != NOWHERE) & (user_link != np.arange(len(user_link)))
    for strand in np.flatnonzero(is_added_strand):
        rows.append(np.flatnonzero(incidents.link == user_link[strand]))
        links.append(np.full(len(rows[-1]), strand))
    row = np.concatenate(rows)
    link = np.concatenate(links)
    repeated = Incidents._make(values[row] for values in incidents)
    return repeated._replace(link=link, capacity=repeated.capacity * share[link])


class _Roads:
    """What the expansion depends on. Times and capacities are not, so a sweep expands once."""

    def __init__(self, network: Network) -> None:
        self.tail = network.tail
        self.head = network.head
        self.through = network.through
        self.outside = network.way_back.outside
        self.banned = tuple(map(tuple, network.banned_turns or ()))
        arrays = (self.tail, self.head, self.through)
        self._identity = (*(array.tobytes() for array in arrays), self.outside, self.banned)

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Roads) and self._identity == other._identity

    @functools.cached_property
    def leaving(self) -> dict[int, list[int]]:
        return _links_by_node(self.tail)

    @functools.cached_property
    def entering(self) -> dict[int, list[int]]:
        return _links_by_node(self.head)

    def is_mid_street(self, node: int) -> bool:
        """Whether a node only joins two pieces of one road."""
        neighbours = {*self.tail[self.entering[node]], *self.head[self.leaving[node]]}
        return len(neighbours - {self.outside}) == 2

    def opposites(self, link: int) -> list[int]:
        """The links that lead straight back."""
        return [on for on in self.leaving[self.head[link]] if self.head[on] == self.tail[link]]


def _links_by_node(ends: Ints) -> dict[int, list[int]]:
    links = defaultdict(list)
    for link, node in enumerate(ends.tolist()):
        links[node].append(link)
    return links


class _Graph(NamedTuple):
    tail: Ints
    head: Ints
    expansion: Expansion


@functools.lru_cache(maxsize=2)
def _expanded_graph(roads: _Roads) -> _Graph | None:
    """The links' ends after the expansion, or None if no ban has any effect."""
    banned = _bans_in_effect(roads)
    banned |= _u_turns_near(roads, banned)
    banned = _shortened(roads, banned)
    if not banned:
        return None
    strands = _Strands(roads, banned)
    added = [NOWHERE] * (len(strands.link) - len(roads.tail))
    tail = roads.tail.tolist() + added
    head = roads.head.tolist() + added
    n_user_nodes = len(roads.through) - (roads.outside != NOWHERE)
    user_node = list(range(n_user_nodes))
    is_exit_link = roads.head == roads.outside

    for junction in sorted(_junctions_of(roads, banned)):
        leaving = frozenset(strands.of(roads.leaving[junction]))
        choices = {strand: strands.after(strand) for strand in strands.of(roads.entering[junction])}
        # A strand starts at the smallest set that all who may take it have in common.
        starts = {
            strand: leaving.intersection(*(each for each in choices.values() if strand in each))
            for strand in leaving
        }
        sets = sorted({*choices.values(), *starts.values()}, key=sorted)
        node_of = dict(zip(sets, itertools.count(len(user_node))))
        user_node += [junction] * len(sets)
        for strand, choice in choices.items():
            head[strand] = node_of[choice]
        for strand, start in starts.items():
            tail[strand] = node_of[start]
        for start_node, end_node in _connectors(junction, node_of):
            tail.append(start_node)
            head.append(end_node)

    heads = np.array(head, np.int64)
    if roads.outside != NOWHERE:
        heads[np.flatnonzero(is_exit_link)] = len(user_node)
        user_node.append(NOWHERE)
    user_link = strands.link + [NOWHERE] * (len(tail) - len(strands.link))
    expansion = Expansion(np.array(user_node, np.int64), np.array(user_link, np.int64))
    return _Graph(np.array(tail, np.int64), heads, expansion)


def _connectors(junction: int, node_of: dict[frozenset[int], int]) -> list[tuple[int, int]]:
    """The fewest links by which each set reaches its subsets, and trips start and end."""
    connectors = []
    for choice, node in node_of.items():
        subsets = [other for other in node_of if other < choice]
        for subset in subsets:
            if not any(subset < between for between in subsets):
                connectors.append((node, node_of[subset]))
        if not subsets:
            connectors.append((node, junction))
        if not any(choice < other for other in node_of):
            connectors.append((junction, node))
    return connectors


class _Strands:
    """The links, and after them one more strand for each way of being part-way through a ban.

    A strand's `past` is what its drivers have just driven, as far as any ban begins with that.
    """

    def __init__(self, roads: _Roads, banned: set[Manoeuvre]) -> None:
        self._roads = roads
        self._banned = banned
        begun = sorted({ban[:size] for ban in banned for size in range(2, len(ban))})
        self._number = dict(zip(begun, itertools.count(len(roads.tail))))
        self._past = {number: past for past, number in self._number.items()}
        self.link = [*range(len(roads.tail)), *(past[-1] for past in begun)]
        self._added_to: dict[int, list[int]] = defaultdict(list)
        for past, number in self._number.items():
            self._added_to[past[-1]].append(number)

    def of(self, links: list[int]) -> list[int]:
        """All strands of some links."""
        return [strand for link in links for strand in (link, *self._added_to[link])]

    def after(self, strand: int) -> frozenset[int]:
        """The strands that may follow one. A driver who has begun no ban may take any of a link."""
        past = self._past.get(strand, (strand,))
        allowed = []
        for link in self._roads.leaving[self._roads.head[past[-1]]]:
            longest_first = [(*past[start:], link) for start in range(len(past))]
            if not self._banned.isdisjoint(longest_first):
                continue
            begun = [self._number[each] for each in longest_first if each in self._number]
            allowed += begun[:1] or self.of([link])
        return frozenset(allowed)


def _junctions_of(roads: _Roads, banned: set[Manoeuvre]) -> set[int]:
    return {int(roads.head[link]) for ban in banned for link in ban[:-1]}


def _bans_in_effect(roads: _Roads) -> set[Manoeuvre]:
    """Check the bans, and leave out those through a node that nobody may pass anyway."""
    banned = set()
    for ban in roads.banned:
        are_links = len(ban) > 1 and min(ban) >= 0 and max(ban) < len(roads.tail)
        passed = roads.head[list(ban[:-1])] if are_links else None
        if passed is None or (passed != roads.tail[list(ban[1:])]).any():
            raise InputError(
                f"the banned turn {ban} is not two or more links that follow each other"
            )
        if roads.through[passed].all():
            banned.add(ban)
    return banned


def _u_turns_near(roads: _Roads, banned: set[Manoeuvre]) -> set[Manoeuvre]:
    """The U-turns in mid-street by which a driver could come back to a ban from another side.

    Each street is followed from the ban to the next junction or dead end, where drivers may turn.
    """
    to_follow = [link for node in _junctions_of(roads, banned) for link in roads.leaving[node]]
    followed = set()
    u_turns: set[Manoeuvre] = set()
    while to_follow:
        link = to_follow.pop()
        node = int(roads.head[link])
        if link in followed or not roads.through[node] or not roads.is_mid_street(node):
            continue
        followed.add(link)
        back = roads.opposites(link)
        u_turns.update((link, opposite) for opposite in back)
        if back:
            to_follow += [onward for onward in roads.leaving[node] if onward not in back]
    return u_turns


def _shortened(roads: _Roads, banned: set[Manoeuvre]) -> set[Manoeuvre]:
    """Spare strands where that changes no route through the ban.

    A ban that contains another is left out. One whose first link is the only way on to its second
    starts at the second.
    """
    shortened = set()
    for ban in banned:
        parts = (ban[a:b] for a, b in itertools.combinations(range(len(ban) + 1), 2))
        if any(part != ban and part in banned for part in parts):
            continue
        while len(ban) > 2:
            before = roads.entering[roads.tail[ban[1]]]
            if any(link != ban[0] and (link, ban[1]) not in banned for link in before):
                break
            ban = ban[1:]
        shortened.add(ban)
    return shortened
