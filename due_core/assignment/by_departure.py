"""What the models whose steps are departure times have in common."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from due_core.assignment.base import ArraySpec, Flows, Model, Task
from due_core.model.arrays import Floats, Ints

if TYPE_CHECKING:
    from due_core.equilibrium.solution import Solution

DEPARTURE_TIME = ArraySpec(("time",), "min", "departure time")


def tensors_by_departure(*leading: str) -> dict[str, ArraySpec]:
    """Describe the paper's arrays, with any `leading` dimensions."""
    by_link = (*leading, "time", "link")
    by_node = (*leading, "time", "node")
    return {
        "w": ArraySpec(by_link, "min", "queue delay"),
        "y": ArraySpec(by_link, "veh/min", "inflow rate"),
        "pi": ArraySpec(by_node, "min", "travel time from the origin"),
        "q": ArraySpec(by_node, "veh/min", "demand rate"),
        "q_background": ArraySpec(by_node, "veh/min", "part of q that is background traffic"),
    }


class Rates(NamedTuple):
    """The demand q of all traffic, and the part of it that is background traffic.

    A solver lowers `q` in place where a closure without an end cuts vehicles off. `wanted` is a
    copy from before that, and None on a network without incidents.
    """

    q: Floats
    background: Floats | None
    wanted: Floats | None

    @classmethod
    def of(cls, task: Task, origins: Ints | None) -> Rates:
        """Spread a task's demand over its steps."""
        grid = (task.network, task.ds, task.horizon, origins)
        q = task.demand.rates(*grid)
        background = None
        if task.demand.background:
            background = task.demand.background.rates(*grid)
            q = q + background
        wanted = q.copy() if task.network.incidents else None
        return cls(q, background, wanted)

    def stranding(self, task: Task, served: Floats) -> dict[str, Any]:
        """Count who is missing from the demand that was `served`, as fields of a `Solution`.

        The event and the background lose the same share of each step and destination.
        """
        from due_core.equilibrium.stranding import count_stranded

        network = task.network
        of_event = self.wanted
        kept = None
        if self.wanted is not None:
            kept = np.divide(served, self.wanted, where=self.wanted > 0, out=np.zeros_like(served))
        fields: dict[str, Any] = {}
        if task.demand.background and self.background is not None:
            fields["background_stranded_vehicles"] = count_stranded(
                network, task.demand.background, task.ds, self.background, kept
            )
            fields["q_background"] = self.background
            if self.wanted is not None and kept is not None:
                fields["q_background"] = np.minimum(self.background * kept, served)
                of_event = self.wanted - self.background
        fields["stranded_vehicles"] = count_stranded(network, task.demand, task.ds, of_event, kept)
        return fields


class ByDeparture(Model):
    """A model in which π is the travel time from an origin, for those who leave it in a step."""

    steps_by = "departure"

    def free_flow_times(self, solution: Solution) -> Floats | None:
        """Each origin's travel times without queues; None if step 0 has them."""
        return None

    @abstractmethod
    def count_origins(self, attributes: Mapping[str, Any]) -> int:
        """The number of origins with which a stored run was solved."""

    def trip_totals(self, solution: Solution, of_background: bool) -> dict[str, float]:
        """Sum up what the event's vehicles, or the background's, experience."""
        from due_core.equilibrium.trips import outcomes

        q = solution.q
        stranded = solution.stranded_vehicles
        if solution.q_background is not None:
            if of_background:
                q = solution.q_background
                stranded = solution.background_stranded_vehicles
            else:
                q = q - solution.q_background
        free_flow = self.free_flow_times(solution)
        y = None if free_flow is None else solution.y
        return outcomes(solution.ds, solution.w, solution.pi, q, y, free_flow, stranded)

    def passing_times(self, solution: Solution, node: int) -> Floats:
        """Those who leave at s pass a node at s + π."""
        return solution.time + solution.pi[..., node]

    def flows(self, arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> Flows:
        """Each origin is a class. A user may have selected some of them, or a single one."""

        def by_origin(name: str) -> Floats:
            return np.reshape(arrays[name], (-1, *arrays[name].shape[-2:]))

        roots = self.roots(arrays, attributes)
        return Flows(
            roots=roots,
            w=by_origin("w"),
            y=by_origin("y"),
            q=by_origin("q"),
            offset=by_origin("pi"),
            q_background=by_origin("q_background") if "q_background" in arrays else None,
            is_whole=len(roots) == self.count_origins(attributes),
        )


def tensor_bytes(task: Task, rows: int) -> int:
    """The size of w, y, π, q and any background's q, for some rows of steps."""
    by_node = 3 if task.demand.background else 2
    return 8 * rows * (2 * task.network.n_links + by_node * task.network.n_nodes)
