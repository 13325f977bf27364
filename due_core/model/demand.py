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
from due_core.model.limits import GRID_ROUNDING, count_steps
from due_core.model.network import Network
from due_core.model.shapes import SHAPES, spread
from due_core.model.street_map import ferries_left_out, locate_nodes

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
        Other traffic on the same roads, which has figures of its own.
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
        if (backwards := np.flatnonzero(last <= first)).size:
            row = int(backwards[0])
            raise InputError(
                f"{group(row)}: end ({last[row]:g}) is not after start ({first[row]:g})"
            )
        count = non_negative(vehicles, "vehicles", len(ids), group)
        if origin is not None:
            is_one = isinstance(origin, str) or not np.ndim(origin)
            origin = as_ids([origin] * len(ids) if is_one else origin, "origin")  # type: ignore[arg-type]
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
        found = match_columns(map(str, groups.columns), {**DEMAND_COLUMNS, **ORIGIN_COLUMN})
        origin = groups.iloc[:, found["origin"][0]].to_numpy() if "origin" in found else None
        return cls.from_arrays(*frame_columns(groups, DEMAND_COLUMNS), shape=shape, origin=origin)

    def __repr__(self) -> str:
        places = len(set(self.destination.tolist()))
        starts = "" if self.origin is None else f" from {len(set(self.origin.tolist()))} origins"
        more = f", background={self.background!r}" if self.background else ""
        return f"Demand({self.vehicles.sum():g} vehicles{starts} to {places} destinations{more})"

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
        start, end = (first + (times - first) * stretch for times in (self.start, self.end))
        return replace(self, start=start, end=end)

    def with_stranding(self) -> "Demand":
        """Return the demand such that vehicles that cannot get there are left out and counted.

        Returns
        -------
        Demand
        """
        background = self.background and self.background.with_stranding()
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
        return both.with_stranding() if self.unreachable else both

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
        own = [network.origin_position] if self.origin is None else self._sources(network)
        return (
            np.union1d(own, self.background.origins(network)) if self.background else np.unique(own)
        )

    def _sources(self, network: Network) -> Ints:
        if self.origin is None:
            return np.full(len(self.vehicles), network.origin_position)
        return locate_nodes(network, self.origin, "origin")

    def _can_arrive(self, network: Network, nodes: Ints) -> Flags:
        """For each group, whether any way leads to its destination, which is one of `nodes`."""
        if self.origin is None:
            return network.reachable[nodes]
        origins, which = np.unique(self._sources(network), return_inverse=True)
        reached = np.array([network.reachable_from(each) for each in origins.tolist()], bool)
        return reached.reshape(-1, network.n_nodes)[which, nodes]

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
        self._checked_nodes(network, horizon)
        if self.background:
            try:
                self.background.check(network, horizon)
            except InputError as error:
                raise InputError(f"background: {error}") from None

    def _checked_nodes(self, network: Network, horizon: float) -> Ints:
        """Check the demand, and return the position of each group's destination."""
        found = locate_nodes(network, self.destination, "destination")
        arrives, sources = self._can_arrive(network, found), self._sources(network)
        is_sound = arrives & (found != sources)
        if len(found) and is_sound.all() and self.end.max() <= horizon:
            return found
        travelling, ids = self.vehicles > 0, network.node_ids
        for node in found[travelling & (found == sources)][:1]:
            raise InputError(f"destination {ids[node]} is the origin itself")
        if (cut_off := travelling & ~arrives).any() and not self.unreachable:
            source = sources[cut_off][0]
            names = ids[np.unique(found[cut_off & (sources == source)])]
            lost = (
                "no exit can"
                if network.outside in names
                else f"destination {listing(names)} cannot"
            )
            raise InputError(
                f"{lost} be reached from origin {ids[source]}{ferries_left_out(network)}; "
                "demand.unreachable=strand leaves such vehicles out"
            )
        last = self.end[travelling].max(initial=0)
        if last > horizon * (1 + GRID_ROUNDING):
            raise InputError(
                f"demand lasts until minute {last:g}, beyond horizon={horizon:g}; raise horizon"
            )
        return found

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
        count = 1 if origins is None else len(origins)
        steps = count_steps(ds, horizon, network.n_links, count)
        nodes = self._checked_nodes(network, horizon)
        rows = 0 * nodes if origins is None else np.searchsorted(origins, self._sources(network))
        vehicles = (
            self.vehicles * self._can_arrive(network, nodes) if self.unreachable else self.vehicles
        )
        rates, shape = np.zeros((count, steps + 1, network.n_nodes)), SHAPES.index(self.shape)
        spread(rows, nodes, self.start, self.end, vehicles, float(ds), shape, rates)
        return rates[0] if count == 1 else rates
