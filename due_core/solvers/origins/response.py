"""One origin's best response to everyone else's traffic, by the exact method for one origin.

The times at which its steps reach each node are frozen as they last were. A link then serves a
step's last vehicle at max(arrival + F, A + y·ds·φ/μ), where F is the wait among the others alone,
and A and φ make that exact at the origin's last flow. That is a link of the one-origin model, with
c + F for its time and μ/φ for its capacity.
"""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.certificate import evaluate_gap
from due_core.equilibrium.graph import ORIGIN
from due_core.equilibrium.heap import pop, push
from due_core.equilibrium.periods import CUT_OFF, prepare_periods
from due_core.equilibrium.schedules import time_to_serve
from due_core.equilibrium.shared_queues import find_interval
from due_core.equilibrium.stepper import TimeStepper, begin_step, end_step
from due_core.equilibrium.subgraph import OriginSubgraph
from due_core.equilibrium.workspace import Records
from due_core.jit import kernel, subkernel
from due_core.model.arrays import Floats, Ints
from due_core.model.network import Network
from due_core.solvers.fast.fallback import FAILED, FallbackChain, new_chain, solve_with_stranding
from due_core.solvers.origins.loading import Loading, Place, find_place

_PLACE = np.dtype([(field, np.float64) for field in Place._fields])


class Responder(NamedTuple):
    """The working state for one origin's responses. Nodes and links are its subgraph's."""

    stepper: TimeStepper  # its tensors receive the response
    chain: FallbackChain
    capacity: Floats  # by link, the true one; the stepper's graph has the adjusted one
    places: Records  # by link, the `Place` of the step being solved
    previous_place: Floats  # by link, the place of the previous step's last vehicle
    previous_passing: Floats  # by node, the clock time at which that vehicle passed
    interval: Ints  # by node, the interval of its knots that holds that time


def new_responder(network: Network, subgraph: OriginSubgraph, ds: float, n_steps: int) -> Responder:
    """Allocate the responder for an origin. `n_steps` counts step 0."""
    graph = subgraph.graph
    # Each step overwrites the links' times and capacities, so the stepper gets copies.
    adjusted_graph = graph._replace(
        free_flow_time=graph.free_flow_time.copy(), capacity=graph.capacity.copy()
    )
    q = np.zeros((n_steps, network.n_nodes))
    stepper = TimeStepper.allocate(subgraph._replace(graph=adjusted_graph), ds, q, network.n_links)
    return Responder(
        stepper=stepper,
        chain=new_chain(stepper.problem),
        capacity=graph.capacity,
        places=np.zeros(graph.n_links, _PLACE),
        previous_place=np.zeros(graph.n_links),
        previous_passing=np.zeros(graph.n_nodes),
        interval=np.zeros(graph.n_nodes, np.int64),
    )


@subkernel
def _rewind(responder: Responder) -> None:
    """Go back to before step 0, when none of the origin's vehicles has passed anywhere."""
    responder.previous_place[:] = 0.0
    responder.previous_passing[:] = 0.0
    responder.interval[:] = 0


@kernel
def respond(responder: Responder, loading: Loading, y: Floats, pi: Floats, inertia: float) -> bool:
    """Solve all steps against a loading that lacks this origin. Return whether that succeeded.

    `y` and `pi` are the origin's as they last were. Later steps queue behind the new flows, less
    the share `inertia` of their change, which damping and the others' responses would undo.
    """
    stepper = responder.stepper
    problem = stepper.problem
    _rewind(responder)
    stepper.previous.travel_time[:] = 0.0
    stepper.previous.queue_delay[:] = 0.0
    stepper.previous.inflow[:] = 0.0

    for k in range(len(y)):
        has_demand = begin_step(stepper, k)
        _adjust_links(responder, loading, y[k], pi[k], k * problem.ds)
        if has_demand:
            method, _ = solve_with_stranding(stepper, responder.chain, k)
            if method == FAILED:
                return False
        else:
            stepper.current.inflow[:] = 0.0
            evaluate_gap(problem, stepper.current, stepper.scratch)
        end_step(stepper, k)

        for e, link in enumerate(stepper.tensors.links):
            new_flow = stepper.tensors.y[k, link]
            vehicles = (new_flow + inertia * (y[k, link] - new_flow)) * problem.ds
            place = responder.places[e]
            responder.previous_place[e] = max(place.alone, place.base + place.share * vehicles)
    return True


@subkernel
def _adjust_links(
    responder: Responder, loading: Loading, y: Floats, pi: Floats, departure: float
) -> None:
    """Fold the others' traffic into each link's time, capacity and backlog, for one step.

    `y` and `pi` are the step's as they last were, and `departure` is its clock time.
    """
    problem = responder.stepper.problem
    tensors = responder.stepper.tensors
    graph = problem.graph
    for i, node in enumerate(tensors.nodes):
        first_entry = responder.previous_passing[i]
        if pi[node] < np.inf:
            last_entry = max(departure + pi[node], first_entry)
        else:  # it was cut off, so there is no time to go by
            last_entry = first_entry + problem.ds
        interval = find_interval(loading.knots[node], last_entry, responder.interval[i])
        responder.previous_passing[i] = last_entry
        responder.interval[i] = interval

        for e in range(graph.first_out[i], graph.first_out[i + 1]):
            link = tensors.links[e]
            free_flow_time = loading.free_flow_time[link]
            if loading.is_uncongested[link]:  # its backlog is the origin's own
                graph.free_flow_time[e] = free_flow_time
                graph.capacity[e] = responder.capacity[e]
                continue
            vehicles = y[link] * problem.ds
            previous_place = responder.previous_place[e]
            place = find_place(
                loading, link, interval, first_entry, last_entry, previous_place, vehicles
            )
            responder.places[e].alone = place.alone
            responder.places[e].base = place.base
            responder.places[e].share = place.share

            exit_alone = time_to_serve(loading.schedules, link, place.alone)
            link_time = max(exit_alone - last_entry, free_flow_time)  # c + F
            graph.free_flow_time[e] = link_time
            graph.capacity[e] = responder.capacity[e] / place.share  # μ/φ
            exit_of_base = time_to_serve(loading.schedules, link, place.base)  # A
            problem.backlog[e] = exit_of_base - departure - link_time
    prepare_periods(problem, responder.stepper.previous, departure)


@kernel
def retime(responder: Responder, loading: Loading, y: Floats, pi: Floats, weight: float) -> None:
    """Move `pi` by the share `weight` of the way to the shortest times under the flows `y`.

    No time is frozen here: each step is a time-dependent Dijkstra search in clock time, through a
    loading that lacks this origin.
    """
    stepper = responder.stepper
    graph = stepper.problem.graph
    ds = stepper.problem.ds
    scratch = stepper.scratch
    arrival = stepper.current.travel_time  # borrowed, for clock times
    _rewind(responder)

    for k in range(len(y)):
        arrival[:] = np.inf
        arrival[ORIGIN] = k * ds
        heap_size = push(scratch, 0, arrival[ORIGIN], np.int64(ORIGIN))
        while heap_size:
            last_entry = scratch.heap_key[0]
            i = scratch.heap_node[0]
            heap_size = pop(scratch, heap_size)
            if last_entry > arrival[i] or last_entry >= CUT_OFF:
                continue
            node = stepper.tensors.nodes[i]
            first_entry = min(responder.previous_passing[i], last_entry)
            interval = find_interval(loading.knots[node], last_entry, responder.interval[i])
            responder.previous_passing[i] = last_entry
            responder.interval[i] = interval
            if pi[k, node] < np.inf:
                pi[k, node] += weight * (last_entry - k * ds - pi[k, node])

            for e in range(graph.first_out[i], graph.first_out[i + 1]):
                link = stepper.tensors.links[e]
                vehicles = y[k, link] * ds
                previous_place = responder.previous_place[e]
                place = find_place(
                    loading, link, interval, first_entry, last_entry, previous_place, vehicles
                )
                last_place = max(place.alone, place.base + place.share * vehicles)
                responder.previous_place[e] = last_place
                exit_time = max(
                    time_to_serve(loading.schedules, link, last_place),
                    last_entry + loading.free_flow_time[link],
                )
                j = graph.head[e]
                if exit_time < arrival[j]:
                    arrival[j] = exit_time
                    heap_size = push(scratch, heap_size, exit_time, j)
