"""Solving one arrival step: move the labels, cut the forest, and repeat until nothing is cut."""

import numpy as np

from due_core.equilibrium.by_arrival.problem import DESTINATION, ArrivalProblem
from due_core.equilibrium.by_arrival.state import TIME_ROUNDING, ArrivalState
from due_core.equilibrium.workspace import Scratch
from due_core.jit import inner_kernel, kernel_part
from due_core.model.arrays import Floats
from due_core.solvers.by_arrival.clusters import list_clusters
from due_core.solvers.by_arrival.collide import move_through_merges
from due_core.solvers.by_arrival.forest import load_forest, sort_forest, tie_labels
from due_core.solvers.by_arrival.move import NOTHING, move
from due_core.solvers.by_arrival.offers import linearise_at_label, update_origins
from due_core.solvers.by_arrival.shifts import IDLE, PARTIAL, TOO_MANY_HUBS, find_shifts
from due_core.solvers.by_arrival.workspace import FREE, NONE, OFF, QUEUED, Workspace

# Flows that differ by less than this share of the step's vehicles are equal but for rounding.
_FLOW_ROUNDING = 1e-13

# Newton's method deals with all origins' changes of rate at once, but may go round in a circle.
# After so many of its iterations, each change of rate ends a move.
_NEWTON_ITERATIONS = 6

# The solver gives up on a step after this many rounds for each node and gate of the network, or as
# many moves within one round. Small networks are allowed a fixed number more.
_PATIENCE = 20
_LEAST_PATIENCE = 1000

# Most steps need no more rounds than this, so the search for a circle begins only then.
_USUAL_ROUNDS = 4

# After so many moves in a round, a move goes on through merges.
_FEW_MOVES = 4

# If more free links than this had a flow out of bounds, the step is still far from solved. The next
# round is then a rough one, in which the origins' rates are brought up to date only once.
_MANY_BROKEN = 50


@inner_kernel
def settle(
    problem: ArrivalProblem, state: ArrivalState, work: Workspace, scratch: Scratch, arrival: float
) -> bool:
    """Set the state's `flow` and `proposed` labels, for the step that ends at `arrival`.

    It starts from the labels and the forest as the last step or `plant_tree` left them. Returns
    False if it gives up, and `plant_tree` must then make a new start.
    """
    graph = problem.graph
    forest = work.forest
    label = state.proposed
    tally = work.tally[0]
    _begin(problem, work, label, arrival)

    # Brent's method notices a return to earlier states. The first such circle is blamed on
    # Newton's method, and any later one is broken by cutting at random.
    newton_iterations = _NEWTON_ITERATIONS
    cuts_at_random = False
    n_broken = 0
    remembered = np.uint64(0)
    next_to_remember = _USUAL_ROUNDS
    patience = _LEAST_PATIENCE + _PATIENCE * (len(label) + len(state.flow))
    for round_number in range(patience):
        list_clusters(problem, work, label)
        is_rough = n_broken > _MANY_BROKEN and newton_iterations > 0
        if not _balance_clusters(
            problem, work, scratch, label, newton_iterations, is_rough, patience
        ):
            return False
        label[DESTINATION] = arrival
        n_sorted = sort_forest(graph, forest)
        n_broken = load_forest(problem, state, work, n_sorted, cuts_at_random)
        tie_labels(graph, forest, n_sorted, label)
        if n_broken == 0 and not is_rough:
            return True

        if round_number >= _USUAL_ROUNDS:
            fingerprint = _fingerprint(work)
            if fingerprint == remembered:
                cuts_at_random = newton_iterations == 0
                newton_iterations = 0
            if round_number == next_to_remember:
                remembered = fingerprint
                next_to_remember *= 2
        tally.to_go = 0.0
    return False


@kernel_part
def _begin(problem: ArrivalProblem, work: Workspace, label: Floats, arrival: float) -> None:
    """List the gates that can deliver within the step, and make their offers linear."""
    graph = problem.graph
    gates = problem.gates
    n_links = len(graph.tail)
    tally = work.tally[0]
    tally.to_go = arrival - label[DESTINATION]
    tally.time_rounding = TIME_ROUNDING * arrival
    tally.flow_rounding = _FLOW_ROUNDING * problem.least_vehicles

    tally.n_live = 0
    for link in range(n_links):
        head = graph.head[link]
        if gates.backlog[link] + problem.free_flow[head] < arrival:
            work.live[tally.n_live] = link
            tally.n_live += 1
            if work.forest.state[link] == QUEUED:
                linearise_at_label(gates, link, work.offers[link], label[head], tally)
        elif work.forest.state[link] != FREE:
            work.forest.state[link] = OFF

    for origin in range(len(problem.origins)):
        node = problem.origins[origin]
        offer = work.offers[n_links + origin]
        offer.is_live = gates.backlog[n_links + origin] + problem.free_flow[node] < arrival
        if offer.is_live:
            linearise_at_label(gates, n_links + origin, offer, label[node], tally)
        else:
            offer.flow = 0.0


@kernel_part
def _balance_clusters(
    problem: ArrivalProblem,
    work: Workspace,
    scratch: Scratch,
    label: Floats,
    newton_iterations: int,
    is_rough: bool,
    patience: int,
) -> bool:
    """Move the labels until every cluster passes on what it receives. Return False on failure."""
    clusters = work.clusters
    tally = work.tally[0]
    n_newton = 0
    for n_moves in range(patience):
        tally.n_moves += 1
        kind = find_shifts(work)
        if kind == TOO_MANY_HUBS:
            return False
        longest = np.inf if kind == IDLE else 1.0
        heeds_origins = kind == IDLE or n_newton >= newton_iterations
        is_busy = n_moves >= _FEW_MOVES and not heeds_origins
        if is_busy and move_through_merges(problem, work, scratch):
            continue
        if move(problem, work, label, longest, heeds_origins) != NOTHING:
            continue
        if kind == IDLE:
            return False

        n_newton += 1
        has_changed = kind == PARTIAL
        vehicles = 0.0
        for cluster in range(tally.n_clusters):
            if clusters.first_origin[cluster] != NONE:
                has_changed |= update_origins(problem, work.offers, clusters, tally, cluster, 0.0)
                vehicles += clusters.supply[cluster]
        if not has_changed or (is_rough and kind != PARTIAL):
            tally.flow_rounding = _FLOW_ROUNDING * max(vehicles, problem.least_vehicles)
            for i in range(len(label)):
                if clusters.of_node[i] != NONE:
                    label[i] += clusters.moved[clusters.of_node[i]]
            return True
    return False


@kernel_part
def _fingerprint(work: Workspace) -> np.uint64:
    """A hash of the links' states, by the FNV-1a method."""
    value = np.uint64(14695981039346656037)
    for link in work.live[: work.tally[0].n_live]:
        value = (value ^ np.uint64(work.forest.state[link])) * np.uint64(1099511628211)
    return value
