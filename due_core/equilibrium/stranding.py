"""Leaving out the vehicles that a closure without an end cuts off."""

import numpy as np

from due_core.equilibrium.periods import CUT_OFF
from due_core.equilibrium.stepper import TimeStepper
from due_core.errors import InputError
from due_core.jit import kernel
from due_core.model.arrays import Floats
from due_core.model.demand import Demand
from due_core.model.ids import listing
from due_core.model.network import Network

# The margin in `strand` starts at 1e-13 and grows tenfold with each attempt. So after this many
# attempts it is 1, and all who might be cut off have been left out.
ATTEMPTS = 14

# A smaller share of a node's demand is rounding, whether it is kept or lost.
_NEGLIGIBLE_SHARE = 1e-9


@kernel
def strand(stepper: TimeStepper, index: int, attempt: int) -> bool:
    """Lower the step's demand by those who would arrive after `CUT_OFF` in the current state.

    Returns whether there were any, in which case the step must be solved again. Each destination
    loses the share of its traffic that waits at a closure without an end. It loses a small margin
    more, so that rounding does not leave a trace of traffic at the closure.
    """
    problem = stepper.problem
    if not len(problem.periods):
        return False
    graph = problem.graph
    current = stepper.current
    q = stepper.tensors.q[index]

    lost_share = stepper.scratch.excess
    lost_share[:] = 0.0
    has_lowered = False
    for j in current.order:  # upstream nodes first, because their losses are handed on
        if current.travel_time[j] < CUT_OFF:
            continue
        inflow = 0.0
        for e in graph.in_link[graph.first_in[j] : graph.first_in[j + 1]]:
            inflow += current.inflow[e]
            # With several origins, the wait at a closure is part of the link's time.
            if problem.backlog[e] >= CUT_OFF or graph.free_flow_time[e] >= CUT_OFF:
                lost_share[j] += current.inflow[e]
            else:
                lost_share[j] += current.inflow[e] * lost_share[graph.tail[e]]
        if inflow == 0:
            lost_share[j] = 1.0
        else:
            lost_share[j] /= inflow

        if problem.demand[j] > 0:
            margin = 10.0 ** (attempt + 1 - ATTEMPTS)
            kept_share = (1 - lost_share[j]) * (1 - margin)
            if kept_share > _NEGLIGIBLE_SHARE:
                problem.demand[j] *= kept_share
            else:
                problem.demand[j] = 0.0
            q[stepper.tensors.nodes[j]] = problem.demand[j]
            has_lowered = True
    return has_lowered


def count_stranded(
    network: Network, demand: Demand, ds: float, wanted: Floats | None, kept: Floats | None
) -> float:
    """Count the vehicles that have no route at all, and those that a closure cut off.

    `wanted` has the demand rates before solving, and `kept` the share of each that got through.
    Both are None for a network without incidents.

    Raises
    ------
    InputError
        If a closure cut off any, and the demand does not allow that.
    """
    without_route = 0.0
    if demand.unreachable:
        without_route = demand.stranded(network)
    if wanted is None or kept is None:
        return without_route
    is_lowered = (kept < 1 - _NEGLIGIBLE_SHARE) & (wanted > 0)
    if not is_lowered.any():
        return without_route

    cut_off = ds * float(wanted[is_lowered] @ (1 - kept[is_lowered]))
    if not demand.unreachable:
        steps, nodes = np.nonzero(is_lowered)[-2:]  # an axis of origins may come first
        raise InputError(
            f"a closure without an end cuts off {cut_off:,.1f} vehicles for "
            f"{listing(network.node_ids[np.unique(nodes)])}, the first of whom leave after minute "
            f"{ds * (steps.min() - 1):g}; demand.unreachable=strand leaves such vehicles out"
        )
    return without_route + cut_off
