"""One origin's best answer to everyone else's traffic, by the exact method for one origin.

The times at which its steps reach each node are frozen as they last were. A link then serves a
step's last vehicle at max(arrival + F, A + y·ds·φ/μ), where F is the wait among the others alone,
and A and φ make that exact at the origin's last flow. That is a link of the one-origin model, with
c + F for its time and μ/φ for its capacity.
"""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.certificate import judge
from due_core.equilibrium.periods import CUT_OFF, open_pieces
from due_core.equilibrium.relabel import pop, push
from due_core.equilibrium.shared_queues import find_cell, time_to_serve
from due_core.equilibrium.stepper import Tensors, TimeStepper, begin_step, end_step
from due_core.equilibrium.subgraph import OriginSubgraph
from due_core.equilibrium.workspace import new_problem, new_scratch, new_state
from due_core.jit import kernel, subkernel
from due_core.model.arrays import Floats, Ints
from due_core.solvers.fast.fallback import FAILED, Ladder, new_ladder, settle
from due_core.solvers.origins.loading import Loading, find_place


class Responder(NamedTuple):
    """What one origin needs for its way through time. Its march's tensors hold its answer."""

    march: TimeStepper
    ladder: Ladder
    capacity: Floats
    lines: Floats  # by link, this step's `Place`
    ahead: Floats  # by link, the place of the last step's last vehicle
    passed: Floats  # by node, when that vehicle passed it
    cell: Ints  # and in which cell of the node's knots


def new_responder(
    reach: OriginSubgraph, ds: float, steps: int, n_nodes: int, n_links: int
) -> Responder:
    """Make room for an origin. `steps` counts step 0."""
    graph = reach.graph
    own = graph._replace(free_flow_time=graph.free_flow_time.copy(), capacity=graph.capacity.copy())
    (w, y), (pi, q) = np.zeros((2, steps, n_links)), np.zeros((2, steps, n_nodes))
    tensors = Tensors(w, y, pi, q, np.zeros((steps, 5)), reach.nodes, reach.links)
    terms = new_problem(own, ds, reach.pieces)
    return Responder(
        TimeStepper(terms, new_state(own), new_state(own), new_scratch(own), tensors),
        new_ladder(terms),
        graph.capacity,
        np.zeros((graph.n_links, 3)),
        np.zeros(graph.n_links),
        np.zeros(graph.n_nodes),
        np.zeros(graph.n_nodes, np.int64),
    )


@kernel
def respond(me: Responder, loading: Loading, y: Floats, pi: Floats, inertia: float) -> bool:
    """Solve all steps against a loading that lacks this origin. Return whether that succeeded.

    `y` and `pi` are the origin's as they last were. Later steps queue behind the new flows, less
    the share `inertia` of their change, which the next blend and the others' answers would undo.
    """
    march, last = me.march, me.march.last
    me.ahead[:], me.passed[:], me.cell[:] = 0.0, 0.0, 0
    last.travel_time[:], last.queue_delay[:], last.inflow[:] = 0.0, 0.0, 0.0
    for k in range(len(y)):
        has_demand = begin_step(march, k)
        _meet_others(me, loading, y[k], pi[k], k * march.terms.ds)
        if not has_demand:
            march.now.inflow[:] = 0.0
            judge(march.terms, march.now, march.room)
        elif settle(march, me.ladder, k)[0] == FAILED:
            return False
        end_step(march, k)
        for e, link in enumerate(march.tensors.links):
            new = march.tensors.y[k, link]
            own = (new + inertia * (y[k, link] - new)) * march.terms.ds
            me.ahead[e] = max(me.lines[e, 0], me.lines[e, 1] + me.lines[e, 2] * own)
    return True


@subkernel
def _meet_others(me: Responder, loading: Loading, y: Floats, pi: Floats, clock: float) -> None:
    """Set each link's time, capacity and backlog for the step that leaves at a clock time."""
    terms, tensors, periods = me.march.terms, me.march.tensors, loading.periods
    graph = terms.graph
    for i, node in enumerate(tensors.nodes):
        first = me.passed[i]
        last = max(clock + pi[node], first) if pi[node] < np.inf else first + terms.ds
        cell = find_cell(loading.knots[node], last, me.cell[i])
        me.passed[i], me.cell[i] = last, cell
        for e in range(graph.first_out[i], graph.first_out[i + 1]):
            link = tensors.links[e]
            if loading.slack[link]:  # its backlog is the origin's own
                graph.free_flow_time[e] = loading.free_flow_time[link]
                graph.capacity[e] = me.capacity[e]
                continue
            time, own = loading.free_flow_time[link], y[link] * terms.ds
            alone, base, share = find_place(loading, link, cell, first, last, me.ahead[e], own)
            me.lines[e, 0], me.lines[e, 1], me.lines[e, 2] = alone, base, share
            time = max(time_to_serve(periods, link, alone) - last, time)
            graph.free_flow_time[e], graph.capacity[e] = time, me.capacity[e] / share
            terms.backlog[e] = time_to_serve(periods, link, base) - clock - time
    open_pieces(terms, me.march.last, clock)


@kernel
def retime(me: Responder, loading: Loading, y: Floats, pi: Floats, part: float) -> None:
    """Move `pi` part of the way to the shortest times under the flows `y`, with no time frozen."""
    terms, room, tensors, label = (
        me.march.terms,
        me.march.room,
        me.march.tensors,
        me.march.now.travel_time,
    )
    graph, ds = terms.graph, terms.ds
    me.ahead[:], me.passed[:], me.cell[:] = 0.0, 0.0, 0
    for k in range(len(y)):
        label[:] = np.inf
        label[0] = k * ds
        size = push(room, 0, label[0], np.int64(0))
        while size:
            last, i = room.key[0], room.node[0]
            size = pop(room, size)
            if last > label[i] or last >= CUT_OFF:
                continue
            node, first = tensors.nodes[i], min(me.passed[i], last)
            cell = find_cell(loading.knots[node], last, me.cell[i])
            me.passed[i], me.cell[i] = last, cell
            if pi[k, node] < np.inf:
                pi[k, node] += part * (last - k * ds - pi[k, node])
            for e in range(graph.first_out[i], graph.first_out[i + 1]):
                link, j = tensors.links[e], graph.head[e]
                own, free = y[k, link] * ds, last + loading.free_flow_time[link]
                alone, base, share = find_place(loading, link, cell, first, last, me.ahead[e], own)
                me.ahead[e] = max(alone, base + share * own)
                leaves = max(time_to_serve(loading.periods, link, me.ahead[e]), free)
                if leaves < label[j]:
                    label[j] = leaves
                    size = push(room, size, leaves, j)
