"""The certificate, applied afresh to finished results."""

from typing import Any

import numpy as np

from due_core.equilibrium.shared_certificate import certify
from due_core.equilibrium.stepper import TimeStepper, begin_step, end_step
from due_core.equilibrium.subgraph import subgraph_from, subgraph_of
from due_core.model.arrays import Floats
from due_core.model.ids import locate
from due_core.model.network import Network


def recheck(
    network: Network, ds: float, *, w: Any, y: Any, pi: Any, q: Any, origins: Any = None
) -> float:
    """Measure how far given tensors are from an equilibrium, trusting only `y` and `q`.

    `pi` counts too where a link is used up just as it closes, which leaves its delay open.

    Parameters
    ----------
    network : Network
    ds : float
        The time step, in minutes.
    w, y, pi, q : array_like
        As in `Solution`. They are read one step at a time.
    origins : array_like, optional
        The origins' ids, if there are several. The tensors are then read whole and `pi` is trusted
        too, and the timing error counts as a tenth.

    Returns
    -------
    float
        The largest of these over all steps: the gap, the conservation error, and the relative
        differences of `w`, `y` and `pi` from what relabelling `y` gives. Infinite if a value is
        missing, or traffic is where none can be.
    """
    if origins is not None:
        return _recheck_shared(
            network, ds, origins, *(np.asarray(a, np.float64) for a in (w, y, pi, q))
        )
    reach, worst = subgraph_of(network), 0.0
    march = TimeStepper.start(reach, ds, np.zeros((1, network.n_nodes)), network.n_links)
    ours, is_first = march.tensors, np.diff(reach.links, prepend=-1) != 0  # of a link's pieces
    for index in range(len(pi)):
        delay, inflow, time, demand = (np.array(a[index], np.float64) for a in (w, y, pi, q))
        if index:
            ours.q[0], ours.w[0], ours.y[0] = demand, 0.0, 0.0
            begin_step(march, index)
            march.weigh(np.where(is_first, inflow[reach.links], 0.0), time[reach.nodes])
            end_step(march, 0)
        is_reached = np.isfinite(ours.pi[0])
        scale = max(ours.pi[0, is_reached].max(), ds)
        errors = np.array(
            [
                *march.now.errors[:2],
                _difference(time, ours.pi[0]) / scale,
                _difference(delay, ours.w[0]) / scale,
                _difference(inflow, ours.y[0]) / (demand.sum() or 1.0),
            ]
        )
        if np.isnan(errors).any() or demand[~is_reached].any():
            return np.inf
        worst = max(worst, float(errors.max()))
    return worst


def _recheck_shared(
    network: Network, ds: float, origins: Any, w: Floats, y: Floats, pi: Floats, q: Floats
) -> float:
    if any(np.isnan(tensor.sum()) for tensor in (w, y, pi, q)):
        return np.inf
    reaches = [
        subgraph_from(network, o) for o in locate(network.node_ids, origins, "origin").tolist()
    ]
    y, pi, q = map(np.ascontiguousarray, (y, pi, q))
    error = certify(network, reaches, ds, y, pi, q, delays := np.empty(w.shape)).error
    return max(error, _difference(w, delays) / max(pi[np.isfinite(pi)].max(), ds))


def _difference(one: Floats, other: Floats) -> float:
    differs = one != other  # infinite times may agree
    return float(np.abs(one[differs] - other[differs]).max(initial=0.0))
