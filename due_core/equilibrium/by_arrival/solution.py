"""The result of a run whose steps are arrival times."""

from dataclasses import dataclass

from due_core.equilibrium.solution import Solution, step_times
from due_core.model.arrays import Floats
from due_core.model.ids import Ids, NodeId, locate


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ArrivalSolution(Solution):
    """A `Solution` with one destination, whose steps are arrival times there.

    `y` and `q` are in vehicles per minute of arrival time, and `q` counts them at the node where
    they started. `pi` is the travel time from a node to the destination. An exit that has filled
    is closed in `network`, by an incident without an end.

    Attributes
    ----------
    destination : int or str
        A node id.
    departures : ndarray
        Vehicles per minute that want to leave, by step of departure time and node. Stranded
        vehicles are the last of their node's.
    first_arrival, last_arrival : ndarray
        By step, the clock times between which its vehicles arrive.
    origin_travel_time, origin_last_arrival : ndarray
        By node, the mean trip of those who started there, and when the last of them arrived. Both
        are 0 if nobody did.
    link_delay : ndarray
        By link, the vehicle minutes spent in its queue.
    """

    destination: NodeId
    departures: Floats
    first_arrival: Floats
    last_arrival: Floats
    origin_travel_time: Floats
    origin_last_arrival: Floats
    link_delay: Floats

    @property
    def destination_position(self) -> int:
        """Where the destination is in the network's `node_ids`."""
        return int(locate(self.network.node_ids, [self.destination], "destination")[0])

    @property
    def departure(self) -> Floats:
        """The clock time at which each row of `departures` ends."""
        return step_times(self.ds, len(self.departures))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SolutionWithBackground(ArrivalSolution):
    """An `ArrivalSolution` of an event, whose queues it shares with background traffic.

    Attributes
    ----------
    passing_time : ndarray
        By step and node, the clock time at which the event's last vehicles pass. The queues are
        built from it. It is earlier than `pi` says once the origins upstream have emptied.
    background_origins : ndarray
        Node ids.
    background_w, background_y, background_pi, background_q : ndarray
        The background's tensors, by origin and departure step as for several origins.
    """

    passing_time: Floats
    background_origins: Ids
    background_w: Floats
    background_y: Floats
    background_pi: Floats
    background_q: Floats

    @property
    def background_time(self) -> Floats:
        """The departure time of each of the background's steps, in minutes."""
        return step_times(self.ds, self.background_q.shape[1])
