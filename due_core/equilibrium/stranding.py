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

# After this many attempts all who might be cut off have been left out.
ATTEMPTS = 14


@kernel
def strand(march: TimeStepper, index: int, attempt: int) -> bool:
    """If the trial has anyone arrive after `CUT_OFF`, lower the step's demand, and say so.

    Each destination loses the share of its traffic that waits at such a closure. A margin, which
    grows with the `attempt`, keeps rounding from leaving a sliver too many.
    """
    terms, now, lost = march.terms, march.now, march.room.excess
    if not len(terms.pieces):
        return False
    graph, q, found = terms.graph, march.tensors.q[index], False
    lost[:] = 0.0
    for j in now.order:
        if now.travel_time[j] < CUT_OFF:
            continue
        total = 0.0
        for e in graph.in_link[graph.first_in[j] : graph.first_in[j + 1]]:
            total += now.inflow[e]
            waits = terms.backlog[e] >= CUT_OFF or graph.free_flow_time[e] >= CUT_OFF
            lost[j] += now.inflow[e] * (1.0 if waits else lost[graph.tail[e]])
        lost[j] = lost[j] / total if total else 1.0
        if terms.demand[j] > 0:
            kept = (1 - lost[j]) * (1 - 10.0 ** (attempt + 1 - ATTEMPTS))
            terms.demand[j] *= kept if kept > 1e-9 else 0.0
            q[march.tensors.nodes[j]], found = terms.demand[j], True
    return found


def count_stranded(
    network: Network, demand: Demand, ds: float, wanted: Floats | None, kept: Floats | None
) -> float:
    """Count those with no way there, and those of the rates `wanted` beyond the shares `kept`.

    Raises
    ------
    InputError
        If there are any, and the demand does not allow that.
    """
    count = demand.stranded(network) if demand.unreachable else 0.0
    if wanted is None or kept is None or not (is_short := (kept < 1 - 1e-9) & (wanted > 0)).any():
        return count
    lost = ds * float(wanted[is_short] @ (1 - kept[is_short]))
    if not demand.unreachable:
        steps, nodes = np.nonzero(is_short)[-2:]
        raise InputError(
            f"a closure without an end cuts off {lost:,.1f} vehicles for "
            f"{listing(network.node_ids[np.unique(nodes)])}, the first of whom leave after minute "
            f"{ds * (steps.min() - 1):g}; demand.unreachable=strand leaves such vehicles out"
        )
    return count + lost
