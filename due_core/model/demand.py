"""Who leaves the origin, when, and for where."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from due_core.errors import InputError
from due_core.jit import kernel, subkernel
from due_core.model.arrays import Floats, Ints, non_negative, positive
from due_core.model.columns import DEMAND_COLUMNS, frame_columns
from due_core.model.ids import Ids, as_ids, listing, locate
from due_core.model.levels import level_factor
from due_core.model.limits import GRID_ROUNDING, count_steps
from due_core.model.network import Network

if TYPE_CHECKING:
    import pandas as pd

SHAPES = ("uniform", "triangular", "rayleigh", "logistic")

# The share of the two unbounded curves that lies beyond each open end of the window. It is shared
# out within the window, so that the total is kept.
_TAIL = 0.01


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
    """

    destination: Ids
    start: Floats
    end: Floats
    vehicles: Floats
    shape: str = "uniform"
    notes: tuple[str, ...] = ()
    unreachable: str | None = None
    clock_zero: str | None = None

    @classmethod
    def from_arrays(
        cls,
        destination: ArrayLike,
        start: ArrayLike,
        end: ArrayLike,
        vehicles: ArrayLike,
        *,
        shape: str = "uniform",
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
        return cls(destination=ids, start=first, end=last, vehicles=count, shape=shape)

    @classmethod
    def from_frame(cls, groups: "pd.DataFrame", *, shape: str = "uniform") -> "Demand":
        """Build demand from a table.

        Parameters
        ----------
        groups : pandas.DataFrame
            Columns ``destination``, ``start``, ``end`` and ``vehicles``, or the synonyms that
            a demand CSV may use.
        shape : str, optional
            As for `from_arrays`.

        Returns
        -------
        Demand
        """
        return cls.from_arrays(*frame_columns(groups, DEMAND_COLUMNS), shape=shape)

    def __repr__(self) -> str:
        places = len(set(self.destination.tolist()))
        return f"Demand({self.vehicles.sum():g} vehicles to {places} destinations)"

    def with_level(self, level: str | float) -> "Demand":
        """Return the demand with every group scaled.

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
        return replace(self, unreachable="strand")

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
        nodes = locate(network.node_ids, self.destination, "destination")
        return float(self.vehicles[~network.reachable[nodes]].sum())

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

    def _checked_nodes(self, network: Network, horizon: float) -> Ints:
        """Check the demand, and return the position of each group's destination."""
        found = locate(network.node_ids, self.destination, "destination")
        allowed = network.reachable
        allowed[network.origin_position] = False
        if len(found) and allowed[found].all() and self.end.max() <= horizon:
            return found
        travelling = self.vehicles > 0
        nodes = np.unique(found[travelling])
        if network.origin_position in nodes:
            raise InputError(f"destination {network.origin} is the origin itself")
        if (cut_off := nodes[~network.reachable[nodes]]).size and not self.unreachable:
            lost = f"destination {listing(network.node_ids[cut_off])} cannot"
            lost = "no exit can" if network.outside in network.node_ids[cut_off] else lost
            raise InputError(
                f"{lost} be reached from origin {network.origin}; demand.unreachable=strand "
                "leaves such vehicles out"
            )
        last = self.end[travelling].max(initial=0)
        if last > horizon * (1 + GRID_ROUNDING):
            raise InputError(
                f"demand lasts until minute {last:g}, beyond horizon={horizon:g}; raise horizon"
            )
        return found

    def rates(self, network: Network, ds: float, horizon: float) -> Floats:
        """Average the demand over each step, so that no vehicle is lost for any `ds`.

        Parameters
        ----------
        network : Network
        ds, horizon : float
            Minutes.

        Returns
        -------
        ndarray
            The paper's q, in vehicles per minute, by step and node. Step 0 has none.
        """
        steps = count_steps(ds, horizon, network.n_links)
        nodes = self._checked_nodes(network, horizon)
        rates = np.zeros((steps + 1, network.n_nodes))
        shape = SHAPES.index(self.shape)
        _spread(nodes, self.start, self.end, self.vehicles, float(ds), shape, rates)
        if self.unreachable:
            rates[:, ~network.reachable] = 0.0
        return rates


@kernel
def _spread(
    nodes: Ints,
    start: Floats,
    end: Floats,
    vehicles: Floats,
    ds: float,
    shape: int,
    rates: Floats,
) -> None:
    """Add to each step the rate at which each group's vehicles leave in it."""
    for group in range(len(nodes)):
        begins, ends = (
            _in_steps(start[group], ds, len(rates) - 1),
            _in_steps(end[group], ds, len(rates) - 1),
        )
        last, before = max(int(np.ceil(ends)), 1), 0.0
        for step in range(min(int(begins) + 1, last), last + 1):
            elapsed = (step - begins) / (ends - begins)
            gone = 1.0 if step == last else _share_gone(shape, elapsed)
            rates[step, nodes[group]] += vehicles[group] / ds * (gone - before)
            before = gone


@subkernel
def _in_steps(minutes: float, ds: float, steps: int) -> float:
    """Convert a time, keeping rounding from spilling a sliver of demand into the next step."""
    exact = minutes / ds
    whole = np.rint(exact)
    return min(whole if abs(exact - whole) <= 1e-14 * whole else exact, steps)


@subkernel
def _share_gone(shape: int, elapsed: float) -> float:
    """The share that has left when a share of the window has `elapsed`, for one of `SHAPES`."""
    if shape == 1:
        return 2 * elapsed**2 if elapsed < 0.5 else 1 - 2 * (1 - elapsed) ** 2
    if shape == 2:
        return (1 - _TAIL ** (elapsed**2)) / (1 - _TAIL)
    if shape == 3:
        return (1 / (1 + (1 / _TAIL - 1) ** (1 - 2 * elapsed)) - _TAIL) / (1 - 2 * _TAIL)
    return elapsed
