"""The turn restrictions and the barriers of OpenStreetMap, as banned turns and closed links."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from due_core.model.network import Network
from due_core.model.turns import Manoeuvre, with_banned_turns
from due_core.readers.osm_lanes import ACCESS_KEYS, admits_cars

if TYPE_CHECKING:
    from due_core.readers.osm_file import Extract

_CARS = ("motorcar", "motor_vehicle", "vehicle")  # the most specific first
_TURNS = ("left_turn", "right_turn", "straight_on", "u_turn")
_KINDS = {f"{rule}_{turn}" for rule in ("no", "only") for turn in _TURNS} | {"no_entry", "no_exit"}
_TIME_KEYS = ("day_on", "day_off", "hour_on", "hour_off", "date_on", "date_off", "time")

# These stop cars unless an access tag admits them. Others, such as gates, do only if one bars them.
_SOLID_BARRIERS = {
    *("block", "bollard", "bus_trap", "chain", "cycle_barrier", "debris", "ditch", "fence"),
    *("full-height_turnstile", "guard_rail", "jersey_barrier", "kissing_gate", "log"),
    *("motorcycle_barrier", "planter", "rope", "stile", "sump_buster", "turnstile", "wall"),
}

# Why a restriction is not applied, in the words of the note.
_CONDITIONAL = "only at some times or on some condition"
_OTHER_VEHICLES = "not for cars"
_UNKNOWN_KIND = "of an unknown kind"
_OFF_THE_ROADS = "on ways that the file lacks or that cars may not use"
_BROKEN = "with members that do not join up"


class Member(NamedTuple):
    """A member of a relation. `kind` is "n" for a node, and "w" for a way."""

    role: str
    kind: str
    id: int


class Restriction(NamedTuple):
    """A relation as it is listed. One that is no restriction has no members and no tags."""

    id: int
    version: int
    is_deleted: bool
    members: list[Member]
    tags: dict[str, str]

    def ids(self, role: str, kind: str) -> list[int]:
        """The members of one role and kind."""
        return [each.id for each in self.members if each.role == role and each.kind == kind]


class _NotAppliedError(Exception):
    """Its argument is the reason."""


def is_restriction(tags: Mapping[str, str]) -> bool:
    """Whether a relation restricts turns, for whatever vehicles."""
    return tags.get("type", "").partition(":")[0] == "restriction"


def stops_cars(tags: Mapping[str, str]) -> bool:
    """Whether a node is a barrier that cars cannot pass."""
    barrier = tags.get("barrier", "no")
    if barrier == "no":
        return False
    for key in ACCESS_KEYS:
        if key in tags:
            return not admits_cars(tags[key])
    return barrier in _SOLID_BARRIERS or tags.get("locked") == "yes"


def with_map_turns(
    network: Network, extract: Extract, links: Sequence[list[int]], notes: list[str]
) -> Network:
    """Apply a map's restrictions and barriers. `links` has the map's nodes along each link."""
    streets = _Streets(extract, links)
    banned: list[Manoeuvre] = []
    reasons: Counter[str] = Counter()
    for restriction in extract.restrictions:
        try:
            banned += streets.banned_by(restriction)
        except _NotAppliedError as reason:
            reasons[str(reason)] += 1
    notes.append(_note_on_restrictions(len(extract.restrictions), reasons))

    barriers = set()
    for link, nodes in enumerate(links):
        barriers.update(extract.barriers.intersection(nodes))
        if not extract.barriers.isdisjoint(nodes[1:-1]):
            banned.append((link,))
        if nodes[-1] in extract.barriers:  # drivers can only turn back
            onward = streets.leaving[nodes[-1]]
            banned += [(link, other) for other in onward if links[other][1] != nodes[-2]]
    # What lies wholly between two junctions leaves no way through that link.
    closed = sorted({ban[0] for ban in banned if len(ban) == 1})
    if barriers or closed:
        notes.append(
            f"{len(barriers):,} barriers stop cars; barriers and restrictions between junctions "
            f"close {len(closed):,} links (network.turns)"
        )
    capacity = network.capacity.copy()
    capacity[closed] = 0.0
    network = replace(network, capacity=capacity)
    return with_banned_turns(network, [ban for ban in banned if len(ban) > 1])


def _note_on_restrictions(count: int, reasons: Counter[str]) -> str:
    if not count:
        return "the file has no turn restrictions, so every turn is allowed"
    note = f"applied {count - reasons.total():,} of {count:,} turn restrictions (network.turns)"
    if reasons:
        parts = [f"{number:,} {reason}" for reason, number in reasons.most_common()]
        note += f"; not applied: {', '.join(parts)}"
    return note


def _kind_for_cars(tags: Mapping[str, str]) -> str:
    """What a restriction tells cars at all times, such as ``no_left_turn``."""
    vehicle_of_type = tags["type"].partition(":")[2]
    excepted = {part.strip() for part in tags.get("except", "").replace(",", ";").split(";")}
    if vehicle_of_type not in ("", "conditional", *_CARS) or not excepted.isdisjoint(_CARS):
        raise _NotAppliedError(_OTHER_VEHICLES)
    keys = [*(f"restriction:{vehicle}" for vehicle in _CARS), "restriction"]
    kind = next((tags[key] for key in keys if key in tags), None)
    if kind is None and any(f"{key}:conditional" in tags for key in keys):
        raise _NotAppliedError(_CONDITIONAL)
    if kind == "none" or (kind is None and any(key.startswith("restriction:") for key in tags)):
        raise _NotAppliedError(_OTHER_VEHICLES)
    if kind is None or kind not in _KINDS:
        is_at_a_red_light = kind is not None and kind.endswith("_on_red")
        raise _NotAppliedError(_CONDITIONAL if is_at_a_red_light else _UNKNOWN_KIND)
    if any(key in tags for key in _TIME_KEYS):
        raise _NotAppliedError(_CONDITIONAL)
    return kind


class _Streets:
    """Finds the links along a map's ways. A piece is two neighbouring nodes, in driving order."""

    def __init__(self, extract: Extract, links: Sequence[list[int]]) -> None:
        self._links = links
        named = {member.id for each in extract.restrictions for member in each.members}
        self._ways = {
            way.id: [node for node, _ in itertools.groupby(way.nodes)]
            for way in extract.ways
            if way.id in named and way.nodes
        }
        on_those_ways = {node for nodes in self._ways.values() for node in nodes}
        self.leaving: dict[int, list[int]] = defaultdict(list)
        self._links_on: dict[tuple[int, int], list[int]] = defaultdict(list)
        for link, nodes in enumerate(links):
            self.leaving[nodes[0]].append(link)
            if not on_those_ways.isdisjoint(nodes):
                for piece in itertools.pairwise(nodes):
                    self._links_on[piece].append(link)

    def banned_by(self, restriction: Restriction) -> list[Manoeuvre]:
        """The manoeuvres that a restriction rules out. One may be a single link."""
        kind = _kind_for_cars(restriction.tags)
        from_ways = restriction.ids("from", "w")
        to_ways = restriction.ids("to", "w")
        if not (from_ways and to_ways):
            raise _NotAppliedError(_BROKEN)
        named: list[Manoeuvre] = []
        failures = []
        for from_way, to_way in itertools.product(from_ways, to_ways):
            try:
                named += self._manoeuvres(self._path(restriction, from_way, to_way))
            except _NotAppliedError as failure:
                failures.append(failure)
        if len(failures) == len(from_ways) * len(to_ways):
            raise failures[0]
        if kind.startswith("no_"):
            return named
        return list(self._deviations(named))

    def _way(self, way: int) -> list[int]:
        if way not in self._ways:
            raise _NotAppliedError(_OFF_THE_ROADS)
        return self._ways[way]

    def _path(self, restriction: Restriction, from_way: int, to_way: int) -> list[int]:
        """The nodes from the one before the via members to the one after them."""
        before = self._way(from_way)
        after = self._way(to_way)
        via = restriction.ids("via", "n")
        via_ways = [self._way(way) for way in restriction.ids("via", "w")]
        if via_ways:
            chains = [_chained(start, via_ways) for start in dict.fromkeys(before)]
            via = next((chain for chain in chains if chain and chain[-1] in after), [])
        elif len(via) > 1:
            via = []
        if not via or via[0] not in before or via[-1] not in after:
            raise _NotAppliedError(_BROKEN)
        first = [node for node in _neighbours(before, via[0]) if (node, via[0]) in self._links_on]
        last = [node for node in _neighbours(after, via[-1]) if (via[-1], node) in self._links_on]
        if not (first and last):
            raise _NotAppliedError(_OFF_THE_ROADS)
        if len(first) > 1 or len(last) > 1:  # a way that is not split there may be meant either way
            raise _NotAppliedError(_BROKEN)
        return [*first, *via, *last]

    def _manoeuvres(self, path: list[int]) -> list[Manoeuvre]:
        """The links along a path. There are none for a U-turn between junctions, as nobody can."""
        choices = [self._links_on.get(piece, []) for piece in itertools.pairwise(path)]
        if not all(choices):
            raise _NotAppliedError(_OFF_THE_ROADS)
        by_link = [links for links, _ in itertools.groupby(choices)]
        return [
            links
            for links in itertools.product(*by_link)
            if all(b in self.leaving[self._links[a][-1]] for a, b in itertools.pairwise(links))
            and (len(links) == 1 or self._links[links[0]][-1] in path[1:-1])
        ]

    def _deviations(self, allowed: list[Manoeuvre]) -> Iterator[Manoeuvre]:
        """Every way of leaving the only manoeuvres that are allowed, once one is begun."""
        begun = {links[:size] for links in allowed for size in range(1, len(links) + 1)}
        for links in allowed:
            for size in range(1, len(links)):
                for onward in self.leaving[self._links[links[size]][0]]:
                    if (*links[:size], onward) not in begun:
                        yield (*links[:size], onward)


def _neighbours(nodes: list[int], node: int) -> set[int]:
    pieces = [piece for piece in itertools.pairwise(nodes) if node in piece]
    return {other for piece in pieces for other in piece} - {node}


def _chained(start: int, ways: list[list[int]]) -> list[int]:
    """The nodes of ways that are put end to end from a start, in any order; or else none."""
    chain = [start]
    remaining = list(ways)
    while remaining:
        way = next((way for way in remaining if chain[-1] in (way[0], way[-1])), None)
        if way is None:
            return []
        remaining.remove(way)
        chain += way[1:] if way[0] == chain[-1] else way[-2::-1]
    return chain
