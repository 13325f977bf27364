"""Who leaves from where, when, and for where."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from due_core.errors import InputError
from due_core.model.arrays import Flags, Floats, Ints, non_negative, positive
from due_core.model.columns import DEMAND_COLUMNS, ORIGIN_COLUMN, frame_columns, match_columns
from due_core.model.ids import Ids, as_ids, listing
from due_core.model.levels import level_factor
from due_core.model.limits import (
    GRID_ROUNDING,
    check_arrival_steps,
    count_departure_steps,
    count_steps,
)
from due_core.model.network import Network
from due_core.model.shapes import SHAPES, spread
from due_core.model.street_map import ferries_left_out, locate_nodes
from due_core.model.zones import Zones

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Demand:
    """Groups of vehicles, each leaving for one destination between two times. Groups add up.

    Build one with `from_arrays`, `from_frame`, `builtin_demand`, `read_demand` or `read_trips`,
    which check their input.

    Attributes
    ----------
    destination : ndarray
        Node ids.
    start, end : ndarray
        Minutes.
    vehicles : ndarray
        The size of each group.
    shape : {"uniform", "triangular", "rayleigh", "logistic"}
        How each group is spread between its two times.
    notes : tuple of str
        What was assumed or set aside.
    unreachable : {None, "strand"}
        With ``strand``, vehicles that cannot get there are left out and counted, and no error.
    clock_zero : str or None
        The time of day that is minute 0, if it was read from clock times.
    origin : ndarray or None
        Node ids; by default all leave the network's origin.
    background : Demand or None
        Other traffic on the same roads, which has indicators of its own.
    zones : Zones or None
        The zone in which each group starts, for results by zone.
    """

    destination: Ids
    start: Floats
    end: Floats
    vehicles: Floats
    shape: str = "uniform"
    notes: tuple[str, ...] = ()
    unreachable: str | None = None
    clock_zero: str | None = None
    origin: Ids | None = None
    background: "Demand | None" = None
    zones: Zones | None = None

    @classmethod
    def from_arrays(
        cls,
        destination: ArrayLike,
        start: ArrayLike,
        end: ArrayLike,
        vehicles: ArrayLike,
        *,
        shape: str = "uniform",
        origin: ArrayLike | None = None,
    ) -> "Demand":
        """Build demand from one array per attribute.

        Parameters
        ----------
        destination : array_like
            One node id per group.
        start, end : array_like or float
            When each group starts and stops leaving, in minutes.
        vehicles : array_like or float
            The size of each group.
        shape : {"uniform", "triangular", "rayleigh", "logistic"}, optional
            A constant rate, a peak half-way, an early peak with a long tail, or an S-curve.
        origin : array_like or int or str, optional
            Where each group starts; by default at the network's origin.

        Returns
        -------
        Demand

        Examples
        --------
        >>> Demand.from_arrays(["b", "c"], 0, 30, [100, 250])
        Demand(350 vehicles to 2 destinations)
        """
        if shape not in SHAPES:
            raise InputError(f"demand.shape must be one of {', '.join(SHAPES)}, not {shape!r}")
        ids = as_ids(destination, "destination")

        def group(row: int) -> str:
            return f"demand for {ids[row]}"

        first = non_negative(start, "start", len(ids), group)
        last = non_negative(end, "end", len(ids), group)
        backwards = np.flatnonzero(last <= first)
        if backwards.size:
            row = int(backwards[0])
            raise InputError(
                f"{group(row)}: end ({last[row]:g}) is not after start ({first[row]:g})"
            )
        count = non_negative(vehicles, "vehicles", len(ids), group)
        if origin is not None:
            if isinstance(origin, str) or np.ndim(origin) == 0:  # one origin for all groups
                origin = [origin] * len(ids)  # type: ignore[assignment]
            origin = as_ids(origin, "origin")
            if len(origin) != len(ids):
                raise InputError(f"origin has {len(origin)} ids but destination has {len(ids)}")
        return cls(
            destination=ids, start=first, end=last, vehicles=count, shape=shape, origin=origin
        )

    @classmethod
    def from_frame(cls, groups: "pd.DataFrame", *, shape: str = "uniform") -> "Demand":
        """Build demand from a table.

        Parameters
        ----------
        groups : pandas.DataFrame
            Columns ``destination``, ``start``, ``end`` and ``vehicles``, and perhaps ``origin``; or
            the synonyms that a demand CSV may use.
        shape : str, optional
            As for `from_arrays`.

        Returns
        -------
        Demand
        """
        positions = match_columns(map(str, groups.columns), {**DEMAND_COLUMNS, **ORIGIN_COLUMN})
        origin = None
        if "origin" in positions:
            origin = groups.iloc[:, positions["origin"][0]].to_numpy()
        destination, start, end, vehicles = frame_columns(groups, DEMAND_COLUMNS)
        return cls.from_arrays(destination, start, end, vehicles, shape=shape, origin=origin)

    def __repr__(self) -> str:
        text = f"{self.vehicles.sum():g} vehicles"
        if self.origin is not None:
            text += f" from {len(set(self.origin.tolist()))} origins"
        text += f" to {len(set(self.destination.tolist()))} destinations"
        if self.background is not None:
            text += f", background={self.background!r}"
        return f"Demand({text})"

    def with_level(self, level: str | float) -> "Demand":
        """Return the demand with every group scaled, but not its background.

        Parameters
        ----------
        level : str or float
            ``S``, ``M``, ``L`` or a factor.

        Returns
        -------
        Demand
        """
        return replace(self, vehicles=self.vehicles * level_factor(level))

    def with_duration(self, duration: float) -> "Demand":
        """Return the same vehicles with their departures stretched or squeezed in time.

        Parameters
        ----------
        duration : float
            Minutes from the first departure, which stays, to the last.

        Returns
        -------
        Demand
        """
        first = self.start.min()
        stretch = positive(duration, "demand.duration") / (self.end.max() - first)
        start = first + (self.start - first) * stretch
        end = first + (self.end - first) * stretch
        return replace(self, start=start, end=end)

    def with_stranding(self) -> "Demand":
        """Return the demand such that vehicles that cannot get there are left out and counted.

        Returns
        -------
        Demand
        """
        background = self.background
        if background is not None:
            background = background.with_stranding()
        return replace(self, unreachable="strand", background=background)

    def with_background(self, background: "Demand") -> "Demand":
        """Return this demand as an event, among other traffic. Both choose their routes.

        Parameters
        ----------
        background : Demand

        Returns
        -------
        Demand
        """
        if self.background or background.background:
            raise InputError("the demand has background traffic already")
        both = replace(self, background=background)
        if self.unreachable:
            return both.with_stranding()
        return both

    def origins(self, network: Network) -> Ints:
        """List the origins, those of the background too.

        Parameters
        ----------
        network : Network

        Returns
        -------
        ndarray
            Their positions among the network's nodes, in order.
        """
        if self.origin is None:
            positions = np.array([network.origin_position])
        else:
            positions = np.unique(origin_of_groups(network, self))
        if self.background is None:
            return positions
        return np.union1d(positions, self.background.origins(network))

    def _can_arrive(self, network: Network, destinations: Ints) -> Flags:
        """For each group, whether a route leads from its origin to its destination's position."""
        if self.origin is None:
            return network.reachable[destinations]
        origins, row_of_group = np.unique(origin_of_groups(network, self), return_inverse=True)
        ends, end_of_group = np.unique(destinations, return_inverse=True)
        if len(ends) < len(origins):  # then searching backwards takes fewer searches
            reaching = np.array([network.can_reach(end) for end in ends.tolist()])
            return reaching[end_of_group, origins[row_of_group]]
        reached = np.array([network.reachable_from(origin) for origin in origins.tolist()], bool)
        return reached.reshape(-1, network.n_nodes)[row_of_group, destinations]

    def to_exits(self, network: Network) -> "Demand":
        """Return the same departures, all bound for whichever exit is quickest.

        Parameters
        ----------
        network : Network
            As `with_exits` returns it.

        Returns
        -------
        Demand
        """
        if network.outside is None:
            raise InputError("the network has no exits; add them with with_exits")
        return replace(self, destination=network.node_ids[-1:].repeat(len(self.vehicles)))

    def stranded(self, network: Network) -> float:
        """Count the vehicles whose destination cannot be reached.

        Parameters
        ----------
        network : Network

        Returns
        -------
        float
        """
        nodes = locate_nodes(network, self.destination, "destination")
        return float(self.vehicles[~self._can_arrive(network, nodes)].sum())

    def check(self, network: Network, horizon: float) -> None:
        """Make sure that all vehicles can leave in time and arrive.

        Parameters
        ----------
        network : Network
        horizon : float
            The last departure time, in minutes.

        Raises
        ------
        InputError
            If a destination is unknown, unreachable or the origin, or demand lasts too long.
        """
        self._checked_destinations(network, horizon)
        if self.background:
            try:
                self.background.check(network, horizon)
            except InputError as error:
                raise InputError(f"background: {error}") from None

    def _checked_destinations(self, network: Network, horizon: float) -> Ints:
        """Check the demand, and return the position of each group's destination."""
        destinations = locate_nodes(network, self.destination, "destination")
        arrives = self._can_arrive(network, destinations)
        origins = origin_of_groups(network, self)
        is_sound = arrives & (destinations != origins)
        if len(destinations) and is_sound.all() and self.end.max() <= horizon:
            return destinations

        # A group without vehicles does no harm, whatever its ends and times are.
        travelling = self.vehicles > 0
        ids = network.node_ids
        at_origin = destinations[travelling & (destinations == origins)]
        if at_origin.size:
            raise InputError(f"destination {ids[at_origin[0]]} is the origin itself")
        cut_off = travelling & ~arrives
        if cut_off.any() and not self.unreachable:
            origin = origins[cut_off][0]
            names = ids[np.unique(destinations[cut_off & (origins == origin)])]
            if network.outside in names:
                lost = "no exit can"
            else:
                lost = f"destination {listing(names)} cannot"
            raise InputError(
                f"{lost} be reached from origin {ids[origin]}{ferries_left_out(network)}; "
                "demand.unreachable=strand leaves such vehicles out"
            )
        last = self.end[travelling].max(initial=0)
        if last > horizon * (1 + GRID_ROUNDING):
            raise InputError(
                f"demand lasts until minute {last:g}, beyond horizon={horizon:g}; raise horizon"
            )
        return destinations

    def rates(
        self, network: Network, ds: float, horizon: float, origins: Ints | None = None
    ) -> Floats:
        """Average the demand over each step, so that no vehicle is lost for any `ds`.

        Parameters
        ----------
        network : Network
        ds, horizon : float
            Minutes.
        origins : ndarray, optional
            As `origins` gives them, and by default those.

        Returns
        -------
        ndarray
            The paper's q, in vehicles per minute, by step and node, and before that by origin if
            there are several. Step 0 has none, and the background is left out.
        """
        if origins is None and (self.origin is not None or self.background):
            origins = self.origins(network)
        n_origins = 1 if origins is None else len(origins)
        steps = count_steps(ds, horizon, network.n_links, n_origins)
        destinations = self._checked_destinations(network, horizon)
        if origins is None:
            rows = np.zeros_like(destinations)
        else:
            rows = np.searchsorted(origins, origin_of_groups(network, self))
        vehicles = self.vehicles
        if self.unreachable:  # stranded vehicles never set off
            vehicles = vehicles * self._can_arrive(network, destinations)
        rates = np.zeros((n_origins, steps + 1, network.n_nodes))
        shape = SHAPES.index(self.shape)
        spread(rows, destinations, self.start, self.end, vehicles, float(ds), shape, rates)
        if n_origins == 1:
            return rates[0]
        return rates


def departure_steps(demand: Demand, ds: float) -> int:
    """The number of steps that it takes for all of a demand to leave, without its background."""
    last_departure = demand.end[demand.vehicles > 0].max(initial=0.0)
    return count_departure_steps(ds, float(last_departure))


def departure_rates(network: Network, demand: Demand, ds: float) -> Floats:
    """The rates at which vehicles leave, by step of departure time and by node of origin.

    There are as many steps as it takes, and step 0 has none. Vehicles without a route are in it,
    and the background is not.
    """
    steps = departure_steps(demand, ds)
    check_arrival_steps(steps, ds, network.n_links)
    origins = origin_of_groups(network, demand).astype(np.intp)
    rows = np.zeros_like(origins)
    rates = np.zeros((1, steps + 1, network.n_nodes))
    shape = SHAPES.index(demand.shape)
    spread(rows, origins, demand.start, demand.end, demand.vehicles, float(ds), shape, rates)
    return rates[0]


def vehicles_with_a_route(network: Network, demand: Demand) -> Floats:
    """Each group's vehicles, or 0 if no route leads to its destination."""
    destinations = locate_nodes(network, demand.destination, "destination")
    return demand.vehicles * demand._can_arrive(network, destinations)  # noqa: SLF001


def origin_of_groups(network: Network, demand: Demand) -> Ints:
    """The position of each group's origin among the network's nodes."""
    if demand.origin is None:
        return np.full(len(demand.vehicles), network.origin_position)
    return locate_nodes(network, demand.origin, "origin")
