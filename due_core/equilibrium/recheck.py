"""The certificate, applied afresh to finished results."""

from typing import Any

import numpy as np

from due_core.equilibrium.march import March, begin_step, end_step
from due_core.equilibrium.reach import reach_of
from due_core.model.network import Network


def recheck(network: Network, ds: float, *, w: Any, y: Any, pi: Any, q: Any) -> float:
    """Measure how far given tensors are from an equilibrium, trusting only `y` and `q`.

    Parameters
    ----------
    network : Network
    ds : float
        The time step, in minutes.
    w, y, pi, q : array_like
        As in `Solution`. They are read one step at a time.

    Returns
    -------
    float
        The largest of these over all steps: the gap, the conservation error, and the relative
        differences of `w`, `y` and `pi` from what relabelling `y` gives. Infinite if a value is
        missing, or traffic is where none can be.
    """
    reach, unreachable, worst = reach_of(network), ~network.reachable, 0.0
    # One row of tensors serves all steps.
    march = March.start(reach, ds, np.zeros((1, network.n_nodes)), network.n_links)
    nodes, links, state = reach.nodes, reach.links, march.now
    for index in range(len(pi)):
        delay, inflow, time, demand = (np.array(a[index], np.float64) for a in (w, y, pi, q))
        if index:
            march.tensors.q[0] = demand
            begin_step(march, 0)
            march.weigh(inflow[links])
            end_step(march, 0)
        delay[links] -= state.queue_delay
        inflow[links] -= state.inflow
        scale = max(state.travel_time.max(), ds)
        errors = np.array(
            [
                *state.errors[:2],
                np.abs(time[nodes] - state.travel_time).max() / scale,
                np.abs(delay).max() / scale,
                np.abs(inflow).max() / (demand.sum() or 1.0),
            ]
        )
        if (
            np.isnan(errors).any()
            or demand[unreachable].any()
            or (time[unreachable] < np.inf).any()
        ):
            return np.inf
        worst = max(worst, float(errors.max()))
    return worst
