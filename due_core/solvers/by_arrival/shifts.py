"""The shifts of the clusters that would balance them all, if no link changed its state.

A cluster's inflow grows with its own shift x, at the rates of its origins and of the queued links
into it. Its outflow grows with the shifts of the clusters that its queued links lead to:

    inflow_rate[c] · x[c] = deficit[c] + Σ rate · x[head],  over the queued borders that leave c

So the shifts follow one another from the destination upstream, except on cycles. Tarjan's algorithm
finds the strongly connected components, and in each a few *hubs* that close its cycles. Only the
hubs need a dense system.

A component without inflow from outside is *idle*: its origins and the links into it have nothing
more to give. No shift can balance it. It must move until one of its links changes its state.
"""

import numpy as np

from due_core.jit import inner_kernel, kernel_part, subkernel
from due_core.model.arrays import Floats, Ints
from due_core.solvers.by_arrival.workspace import GROUND, NONE, System, Workspace

# What `find_shifts` has found.
BALANCING = 0  # shifts that balance all clusters
PARTIAL = 1  # shifts that leave an idle component out of balance, for a later move to mend
IDLE = 2  # the direction in which idle components must move, for as far as it takes
TOO_MANY_HUBS = 3

# Marks in `System.visit`, and one in `System.component` for while the search is below a cluster.
_UNSEEN = -1
_COMPLETE = 2**31 - 1
_ON_PATH = -2


@inner_kernel
def find_shifts(work: Workspace) -> int:
    """Set the clusters' `shift`, and return what kind of move that is."""
    system = work.system
    shift = work.clusters.shift
    tally = work.tally[0]
    _assemble(work)
    n_sorted = _find_components(work)
    _add_leaks(work)

    shift[: tally.n_clusters] = 0.0
    shift[GROUND] = tally.to_go
    outcome = BALANCING
    n_rising = 0  # a stack from the front of `idle`
    first_falling = len(system.idle)  # and one from its back
    start = 0
    while start < n_sorted:
        end = _end_of_component(system, start, n_sorted)
        deficit_now = 0.0
        deficit_then = 0.0
        leak = 0.0
        for cluster in system.order[start:end]:
            # The component's own shifts are still 0, so this adds only the other components'.
            system.pull[cluster] = system.deficit[cluster] + _outflow(system, shift, cluster)
            deficit_now += system.deficit[cluster]
            deficit_then += system.pull[cluster]
            leak += system.leak[cluster]

        if leak == 0 and deficit_then > tally.flow_rounding:
            system.idle[n_rising] = start
            n_rising += 1
        elif leak == 0 and deficit_then < -tally.flow_rounding:
            # A surplus that is only expected may never come, and then nothing would end the fall.
            outcome = PARTIAL
            if deficit_now < -tally.flow_rounding:
                first_falling -= 1
                system.idle[first_falling] = start
        elif end - start > 1:
            if not _solve_component(system, shift, np.int64(start), end, 0.0):
                return TOO_MANY_HUBS
        elif leak > 0:
            cluster = system.order[start]
            shift[cluster] = system.pull[cluster] / system.inflow_rate[cluster]
        start = end

    movers = system.idle[:n_rising]
    direction = 1.0
    if n_rising == 0:
        movers = system.idle[first_falling:]
        direction = -1.0
    if len(movers) == 0:
        return outcome
    return _direct_idle(work, movers, n_sorted, direction)


@kernel_part
def _assemble(work: Workspace) -> None:
    """Set each cluster's deficit and inflow rate, and list the borders that it depends on."""
    system = work.system
    clusters = work.clusters
    tally = work.tally[0]
    for cluster in range(tally.n_clusters):
        system.deficit[cluster] = -clusters.supply[cluster]
        system.inflow_rate[cluster] = clusters.supply_rate[cluster]
        system.leak[cluster] = clusters.supply_rate[cluster]
        system.first_out[cluster] = NONE
        system.visit[cluster] = _UNSEEN
        system.is_hub[cluster] = False
    for k in range(tally.n_queued):
        border = work.queued[k]
        offer = work.offers[border.link]
        system.deficit[border.tail] += offer.flow
        system.deficit[border.head] -= offer.flow
        system.out_rate[k] = offer.rate
        if offer.rate > 0:
            system.inflow_rate[border.head] += offer.rate
            system.out_head[k] = border.head
            system.next_out[k] = system.first_out[border.tail]
            system.first_out[border.tail] = k


@kernel_part
def _find_components(work: Workspace) -> int:
    """Sort the clusters by Tarjan's algorithm, mark the hubs, and return the length of `order`.

    Within a component, a cluster comes after all that it depends on, apart from hubs.
    """
    system = work.system
    visit = system.visit
    lowest = system.lowest
    visit[GROUND] = _COMPLETE
    system.component[GROUND] = NONE
    n_visited = 0
    n_finished = 0
    n_sorted = 0
    for first in range(1, work.tally[0].n_clusters):
        if visit[first] != _UNSEEN or work.clusters.merged_into[first] != first:
            continue
        depth = 0
        system.path[0] = first
        while depth >= 0:
            cluster = system.path[depth]
            if visit[cluster] == _UNSEEN:
                visit[cluster] = n_visited
                lowest[cluster] = n_visited
                n_visited += 1
                system.cursor[cluster] = system.first_out[cluster]
                system.component[cluster] = _ON_PATH

            k = system.cursor[cluster]
            if k != NONE:
                system.cursor[cluster] = system.next_out[k]
                head = system.out_head[k]
                if visit[head] == _UNSEEN:
                    depth += 1
                    system.path[depth] = head
                else:
                    lowest[cluster] = min(lowest[cluster], visit[head])
                    if system.component[head] == _ON_PATH:
                        system.is_hub[head] = True
                continue

            system.component[cluster] = NONE
            system.finished[n_finished] = cluster
            n_finished += 1
            depth -= 1
            if lowest[cluster] < visit[cluster]:
                parent = system.path[depth]
                lowest[parent] = min(lowest[parent], lowest[cluster])
                continue

            # Its component is itself and all that were visited since and have none yet.
            bottom = n_finished - 1
            while bottom > 0 and visit[system.finished[bottom - 1]] > visit[cluster]:
                bottom -= 1
            start = n_sorted
            for member in system.finished[bottom:n_finished]:
                visit[member] = _COMPLETE
                system.component[member] = start
                system.order[n_sorted] = member
                n_sorted += 1
            n_finished = bottom
    return n_sorted


@kernel_part
def _add_leaks(work: Workspace) -> None:
    system = work.system
    for k in range(work.tally[0].n_queued):
        border = work.queued[k]
        if system.component[border.tail] != system.component[border.head]:
            system.leak[border.head] += system.out_rate[k]


@subkernel
def _end_of_component(system: System, start: int, n_sorted: int) -> int:
    end = start + 1
    while end < n_sorted and system.component[system.order[end]] == start:
        end += 1
    return end


@subkernel
def _outflow(system: System, shift: Floats, cluster: int) -> float:
    """How much more flow leaves a cluster after the others have moved by `shift`."""
    flow = 0.0
    k = system.first_out[cluster]
    while k != NONE:
        flow += system.out_rate[k] * shift[system.out_head[k]]
        k = system.next_out[k]
    return flow


@kernel_part
def _direct_idle(work: Workspace, starts: Ints, n_sorted: int, direction: float) -> int:
    """Let only some idle components move, each so that no cluster's balance changes."""
    system = work.system
    shift = work.clusters.shift
    shift[: work.tally[0].n_clusters] = 0.0
    for start in starts:
        end = _end_of_component(system, start, n_sorted)
        if end - start == 1:
            shift[system.order[start]] = direction
            continue
        for cluster in system.order[start:end]:
            system.pull[cluster] = 0.0
        if not _solve_component(system, shift, np.int64(start), end, direction):
            return TOO_MANY_HUBS
    return IDLE


@inner_kernel
def _solve_component(
    system: System, shift: Floats, start: int | np.int64, end: int, idle_shift: float
) -> bool:
    """Set the shifts of a component with cycles. Return False if it has too many hubs.

    An idle component has one degree of freedom. Its last hub then gets the shift `idle_shift`.
    """
    members = system.order[start:end]
    n_hubs = 0
    for cluster in members:
        if system.is_hub[cluster]:
            system.hubs[n_hubs] = cluster
            n_hubs += 1
    hubs = system.hubs[:n_hubs]
    size = n_hubs + 1
    if size * size > len(system.matrix):
        return False

    # Row h says what a unit shift of hub h draws from each hub, and lastly from outside the
    # component. The last row is what the hubs must supply if none of them moves.
    matrix = system.matrix[: size * size].reshape((size, size))
    trial = system.trial  # 0 outside the component, and between calls
    for row in range(size):
        for column in range(n_hubs):
            trial[hubs[column]] = column == row
        with_pull = row == n_hubs
        matrix[row, n_hubs] = _substitute(system, members, with_pull)
        for column in range(n_hubs):
            matrix[row, column] = _outflow(system, trial, hubs[column])
            if with_pull:
                matrix[row, column] += system.pull[hubs[column]]

    _eliminate(matrix, idle_shift)
    for column in range(n_hubs):
        trial[hubs[column]] = matrix[n_hubs, column]
    _substitute(system, members, True)
    for cluster in members:
        shift[cluster] = trial[cluster]
        trial[cluster] = 0.0
    return True


@subkernel
def _substitute(system: System, members: Ints, with_pull: bool) -> float:
    """From the hubs' `trial` shifts, set the others'. Return the inflow drawn from outside."""
    trial = system.trial
    drawn = 0.0
    for cluster in members:
        if not system.is_hub[cluster]:
            flow = _outflow(system, trial, cluster)
            if with_pull:
                flow += system.pull[cluster]
            trial[cluster] = flow / system.inflow_rate[cluster]
        drawn += system.leak[cluster] * trial[cluster]
    return drawn


@kernel_part
def _eliminate(matrix: Floats, idle_shift: float) -> None:
    """Solve the hubs' system, and leave their shifts in its last row.

    This is Gaussian elimination as Grassmann, Taksar and Heyman (1985) do it. A pivot is found as
    the sum of its row's other entries, so nothing is subtracted, and capacities that differ by many
    orders of magnitude cost no accuracy.
    """
    n_hubs = len(matrix) - 1
    for hub in range(n_hubs):
        pivot = 0.0
        for column in range(hub + 1, n_hubs + 1):
            pivot += matrix[hub, column]
        matrix[hub, hub] = pivot
        if pivot == 0:
            continue
        for row in range(hub + 1, n_hubs + 1):
            if matrix[row, hub] != 0:
                factor = matrix[row, hub] / pivot
                for column in range(hub + 1, n_hubs + 1):
                    matrix[row, column] += factor * matrix[hub, column]

    shifts = matrix[n_hubs]
    for hub in range(n_hubs - 1, -1, -1):
        flow = shifts[hub]
        for later in range(hub + 1, n_hubs):
            flow += matrix[later, hub] * shifts[later]
        if matrix[hub, hub] > 0:
            shifts[hub] = flow / matrix[hub, hub]
        else:
            shifts[hub] = idle_shift
