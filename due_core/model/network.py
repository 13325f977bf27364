"""A road network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from due_core.errors import InputError
from due_core.model.arrays import Flags, Floats, Ints, non_negative, positive
from due_core.model.columns import LINK_COLUMNS, frame_columns
from due_core.model.hazards import Hazards
from due_core.model.homes import Homes
from due_core.model.ids import Ids, NodeId, as_ids, locate, number_nodes
from due_core.model.incidents import Incidents, Service, services_of
from due_core.model.limits import check_links
from due_core.model.search import reached_from
from due_core.model.street_map import StreetMap, locate_nodes
from due_core.model.turns import expanded
from due_core.model.way_back import Expansion, WayBack

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Network:
    """Directed links, each with a free-flow time and a bottleneck, and an origin.

    Build one with `from_arrays`, `from_frame`, `read_network`, `grid_network` or
    `five_node_network`, which check their input.

    Attributes
    ----------
    node_ids : ndarray
        The user's ids, sorted: integers or text. Any `outside` comes last.
    tail, head : ndarray
        Each link's ends, as positions in `node_ids`.
    free_flow_time, capacity : ndarray
        Minutes and vehicles per minute. An infinite time or a zero capacity closes a link.
    origin : int or str or None
        The id of the node that all traffic leaves, unless the demand names its own origins.
    through : ndarray of bool
        False for nodes that start or end trips but are never passed through.
    zones : ndarray of bool or None
        The nodes that built-in demand travels to; None if they cannot be told.
    zone_vehicles : float or None
        Built-in demand to each zone, where it does not follow the paper's rule (III.5).
    zone_ids : ndarray or None
        Each node's zone in a trip table, where that differs from its id.
    coordinates : ndarray or None
        Each node's (x, y) for maps; NaN where unknown.
    notes : tuple of str
        What was assumed or set aside in reading.
    link_names, lengths, lanes : ndarray or None
        Where known: each link's name, its length in km and its lanes. Blank or NaN if it has none.
    shapes : tuple of ndarray or None
        The (x, y) of all links' bends, and for each link where its own end in that array.
    signal_links : ndarray or None
        The positions of the links that lead into signalised junctions; see `with_signals`.
    crs, credit : str or None
        The coordinate system, such as ``EPSG:4326``, and whom to credit on a map.
    edge_nodes : ndarray or None
        The ids of the nodes at which main roads leave an extract of a map.
    incidents : tuple of ndarray or None
        For each timed change: its ``link`` as a position, its ``start`` and ``end`` in minutes,
        and the ``capacity`` meanwhile.
    outside : int or str or None
        The id of the node that `with_exits` added.
    jam_density : float or None
        Vehicles per km and lane in a standing queue, by default 150. It changes no result, and
        only tells which queues would not fit on their roads.
    street_map : tuple of ndarray or None
        From a map: which nodes are on streets, and which were merged into links. It changes no
        result, and serves to place an origin and to explain an unknown node.
    homes : tuple of ndarray or None
        Where known: which links people live on, and the buildings. Only `evacuate_area` uses it.
    spaces : ndarray or None
        For each link, how many vehicles may take it in all. It is finite for the link from a
        shelter to `outside`, and None if there are no shelters.
    hazards : Hazards or None
        What `with_hazards` has applied, with any shift. Their effect is among the `incidents`.
    expansion : tuple of ndarray or None
        In the network of a solution: what the nodes and links that turns have added stand for.
    banned_turns : tuple of tuple of int, or None
        What no route may do: each is two or more links in driving order, as positions. A reader
        sets it, best by `due_core.model.turns.with_banned_turns`, and needs to do nothing else. For
        a format that lists the allowed turns, as SUMO's connections do, it holds all other pairs
        of links at a junction. `solve` expands the junctions, so ids work as they do without bans.
    """

    node_ids: Ids
    tail: Ints
    head: Ints
    free_flow_time: Floats
    capacity: Floats
    origin: NodeId | None
    through: Flags
    zones: Flags | None
    zone_vehicles: float | None = None
    zone_ids: Ids | None = None
    coordinates: Floats | None = None
    notes: tuple[str, ...] = ()
    link_names: Ids | None = None
    lengths: Floats | None = None
    lanes: Floats | None = None
    shapes: tuple[Floats, Ints] | None = None
    signal_links: Ints | None = None
    crs: str | None = None
    credit: str | None = None
    edge_nodes: Ids | None = None
    incidents: Incidents | None = None
    outside: NodeId | None = None
    jam_density: float | None = None
    street_map: StreetMap | None = None
    homes: Homes | None = None
    spaces: Floats | None = None
    hazards: Hazards | None = None
    expansion: Expansion | None = None
    banned_turns: tuple[tuple[int, ...], ...] | None = None

    def __post_init__(self) -> None:
        # What can be reached is cached, so an edit in place would silently be ignored.
        for array in (self.tail, self.head, self.free_flow_time, self.capacity, self.through):
            array.flags.writeable = False

    @classmethod
    def from_arrays(
        cls,
        from_node: ArrayLike,
        to_node: ArrayLike,
        free_flow_time: ArrayLike,
        capacity: ArrayLike,
        *,
        origin: NodeId | None = None,
        zones: Sequence[NodeId] | None = None,
        no_through: Sequence[NodeId] = (),
        coordinates: Mapping[NodeId, tuple[float, float]] | None = None,
    ) -> "Network":
        """Build a network from one array per link attribute.

        Parameters
        ----------
        from_node, to_node : array_like
            Node ids, integers or text. Parallel links are kept apart.
        free_flow_time, capacity : array_like
            Minutes and vehicles per minute.
        origin : int or str, optional
            The node that all traffic leaves.
        zones : sequence, optional
            Destinations of built-in demand; by default all nodes.
        no_through : sequence, optional
            Nodes that may not be passed through.
        coordinates : mapping, optional
            (x, y) by node id.

        Returns
        -------
        Network

        Examples
        --------
        >>> Network.from_arrays(["a", "b"], ["b", "c"], [2, 3], [10, 5], origin="a")
        Network(3 nodes, 2 links, origin='a')
        """
        starts = as_ids(from_node, "from_node")
        ends = as_ids(to_node, "to_node")
        if len(starts) != len(ends):
            raise InputError(f"from_node has {len(starts)} ids but to_node has {len(ends)}")
        if not len(starts):
            raise InputError("the network has no links")
        check_links(len(starts), "the network")
        ids, (tail, head) = number_nodes(starts, ends)

        def link(e: int) -> str:
            return f"link {starts[e]} -> {ends[e]}"

        def members(chosen: Sequence[NodeId], role: str) -> Flags:
            return np.isin(np.arange(len(ids)), locate(ids, chosen, role))

        points = None
        if coordinates:
            points = np.full((len(ids), 2), np.nan)
            placed = locate(ids, list(coordinates), "node with coordinates")
            points[placed] = list(coordinates.values())
        size = len(tail)
        return cls(
            node_ids=ids,
            tail=tail,
            head=head,
            free_flow_time=non_negative(
                free_flow_time, "free_flow_time", size, link, allow_inf=True
            ),
            capacity=non_negative(capacity, "capacity", size, link),
            origin=None if origin is None else ids.item(locate(ids, [origin], "origin")[0]),
            through=~members(no_through, "no_through node"),
            zones=np.ones(len(ids), bool) if zones is None else members(zones, "zone"),
            coordinates=points,
        )

    @classmethod
    def from_frame(
        cls, links: "pd.DataFrame", *, origin: NodeId | None = None, **options: Any
    ) -> "Network":
        """Build a network from a table of links.

        Parameters
        ----------
        links : pandas.DataFrame
            Columns ``from``, ``to``, ``free_flow_time`` (min) and ``capacity`` (veh/min), or
            the synonyms that a links CSV may use.
        origin : int or str, optional
            The node that all traffic leaves.
        **options
            As for `from_arrays`.

        Returns
        -------
        Network
        """
        return cls.from_arrays(*frame_columns(links, LINK_COLUMNS), origin=origin, **options)

    def __repr__(self) -> str:
        return f"Network({self.n_nodes} nodes, {self.n_links} links, origin={self.origin!r})"

    @property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return len(self.node_ids)

    @property
    def n_links(self) -> int:
        """The number of links, closed ones included."""
        return len(self.tail)

    @property
    def is_open(self) -> Flags:
        """For each link, whether it has a finite time, and some capacity at some time."""
        is_open = self.capacity > 0
        for link, service in self.services.items():
            is_open[link] = any(service.rates)
        return is_open & np.isfinite(self.free_flow_time)

    @cached_property
    def services(self) -> Mapping[int, Service]:
        """By the position of each link with incidents, its ``rates`` from some ``times`` on."""
        return services_of(self.capacity, self.incidents)

    @cached_property
    def way_back(self) -> WayBack:
        """Which nodes and links are the user's own. Its form may change between releases."""
        has_exits = self.outside is not None
        return WayBack.of(self.n_nodes, self.tail, self.head, has_exits, self.expansion)

    @property
    def as_solved(self) -> "Network":
        """The network with its `banned_turns` built in, as added nodes and links."""
        return self._expanded if self.banned_turns else self

    @cached_property
    def _expanded(self) -> "Network":
        return expanded(self)

    @cached_property
    def origin_position(self) -> int:
        """Where the origin is in `node_ids`."""
        if self.origin is None:
            raise InputError(
                "the network has no origin; set network.origin or network.origin_at, or give "
                "demand with origins of its own"
            )
        return int(locate(self.node_ids, [self.origin], "origin")[0])

    @property
    def reachable(self) -> Flags:
        """For each node, whether traffic from the origin can get there."""
        return self._reachable.copy()

    @cached_property
    def _reachable(self) -> Flags:
        return self.reachable_from(self.origin_position)

    def reachable_from(self, origin: int) -> Flags:
        """Tell which nodes traffic can get to.

        Parameters
        ----------
        origin : int
            Where it starts, as a position in `node_ids`.

        Returns
        -------
        ndarray of bool
        """
        if self.banned_turns:
            nodes = self.as_solved.way_back.nodes_before_turns
            return self.as_solved.reachable_from(int(nodes[origin]))[nodes]
        usable = self.usable_links(origin)
        return reached_from(origin, self.tail[usable], self.head[usable], self.n_nodes)

    def with_origin(self, origin: NodeId) -> "Network":
        """Return the same links with another origin.

        Parameters
        ----------
        origin : int or str
            A node id.

        Returns
        -------
        Network
        """
        position = locate_nodes(self, [origin], "origin")[0]
        return replace(self, origin=self.node_ids.item(position))

    def with_capacity_scale(self, factor: float) -> "Network":
        """Return the network with every capacity multiplied.

        Parameters
        ----------
        factor : float
            A positive number.

        Returns
        -------
        Network
        """
        if positive(factor, "network.capacity_scale") == 1:
            return self
        incidents = self.incidents
        if incidents is not None:
            incidents = incidents._replace(capacity=incidents.capacity * factor)
        scaled = replace(self, capacity=self.capacity * factor, incidents=incidents)
        if self.origin is not None and np.array_equal(scaled.capacity > 0, self.capacity > 0):
            # The same links are open, so a sweep over the factor need not search again.
            vars(scaled).update(origin_position=self.origin_position, _reachable=self._reachable)
        return scaled

    def usable_links(self, origin: int) -> Flags:
        """Tell which links traffic may enter, if it gets to them.

        Parameters
        ----------
        origin : int
            Where the traffic starts, as a position in `node_ids`.

        Returns
        -------
        ndarray of bool
        """
        allowed = self.is_open & (self.through[self.tail] | (self.tail == origin))
        return allowed & (self.head != origin) & (self.head != self.tail)

    def links_towards(self, destination: int) -> Flags:
        """Tell which links traffic to one destination may enter, from whatever origin.

        Parameters
        ----------
        destination : int
            Where the traffic ends, as a position in `node_ids`.

        Returns
        -------
        ndarray of bool
        """
        allowed = self.is_open & (self.through[self.head] | (self.head == destination))
        return allowed & (self.tail != destination) & (self.head != self.tail)

    def can_reach(self, destination: int) -> Flags:
        """Tell from which nodes traffic can get to a destination.

        Parameters
        ----------
        destination : int
            As a position in `node_ids`.

        Returns
        -------
        ndarray of bool
        """
        if self.banned_turns:
            nodes = self.as_solved.way_back.nodes_before_turns
            return self.as_solved.can_reach(int(nodes[destination]))[nodes]
        usable = self.links_towards(destination)
        return reached_from(destination, self.head[usable], self.tail[usable], self.n_nodes)
