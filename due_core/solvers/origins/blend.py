"""Moving an origin part of the way to its answer.

Each of its steps has its own share of the way. The share grows while the step keeps moving in one
direction, and shrinks when it turns back.
"""

from typing import Any, NamedTuple

import numpy as np

from due_core.equilibrium.stepper import Tensors
from due_core.jit import kernel, subkernel
from due_core.model.arrays import Floats

FIRST_SHARE = 0.6
_LEAST_SHARE = 0.02

# A share is multiplied by exp(_GAIN * (cosine - _STEADY)), of the angle between two changes.
_GAIN, _STEADY = 0.2, 0.2
_WEIGHT_OF_TIMES = 0.3  # in that cosine, where flows and times have one share

# What is left of a flow that the answers no longer have is dropped below this share of the demand.
_REMNANT = 1e-14


class Temper(NamedTuple):
    """A way of iterating. `inertia` is for `respond`, and `retiming` is the part for `retime`."""

    inertia: float
    most_share: float
    times_apart: bool  # whether times have shares of their own
    retiming: float


class Course(NamedTuple):
    """One origin's tensors, its last changes, and by step its shares for flows and for times."""

    y: Floats
    pi: Floats
    q: Floats
    flow_change: Any
    time_change: Any
    shares: Floats


@kernel
def blend(old: Course, new: Tensors, temper: Temper, is_first: bool) -> None:
    """Move each step towards an answer, and clear the answer's flows and delays."""
    for k in range(len(old.y)):
        y, pi, q, shares = old.y[k], old.pi[k], old.q[k], old.shares[k]
        # Being cut off by a closure cannot be averaged.
        is_whole, farthest, total = is_first, np.inf, q.sum()
        for j in new.nodes:
            is_whole |= (pi[j] == np.inf) != (new.pi[k, j] == np.inf)
        for link in range(len(y)):
            if y[link] > new.y[k, link]:
                is_whole |= new.w[k, link] == np.inf
                farthest = min(farthest, y[link] / (y[link] - new.y[k, link]))
        of_flows = _cosine(y, new.y[k], old.flow_change[k], 1e-9 * total)
        of_times = _cosine(pi, new.pi[k], old.time_change[k], 0.0)
        if not is_first:
            _adapt(shares, of_flows, 0.0 if np.isnan(of_times) else of_times, temper)
        part, part_of_times = (1.0, 1.0) if is_whole else (min(shares[0], farthest), shares[1])
        for j in new.nodes:
            q[j] = new.q[k, j] if is_whole else max(q[j] + part * (new.q[k, j] - q[j]), 0.0)
            is_known = pi[j] < np.inf and not is_whole
            pi[j] = pi[j] + part_of_times * (new.pi[k, j] - pi[j]) if is_known else new.pi[k, j]
        for link in range(len(y)):
            flow = new.y[k, link] if part == 1 else y[link] + part * (new.y[k, link] - y[link])
            y[link] = flow if flow > (0.0 if new.y[k, link] > 0 else _REMNANT * total) else 0.0
            new.y[k, link] = new.w[k, link] = 0.0


@subkernel
def _cosine(old: Floats, new: Floats, before: Any, least: float) -> float:
    """Of the angle between a change and the one `before`, which it replaces; NaN for none."""
    both = this = that = 0.0
    for n in range(len(old)):
        change = new[n] - old[n]
        change = change if abs(change) < np.inf else 0.0
        both, this, that = both + change * before[n], this + change**2, that + before[n] ** 2
        before[n] = change
    return both / np.sqrt(this * that) if min(this, that) > least**2 else np.nan


@subkernel
def _adapt(shares: Floats, of_flows: float, of_times: float, temper: Temper) -> None:
    if temper.times_apart:
        shares[1] = _moved(shares[1], of_times, 1.0)
        if not np.isnan(of_flows):
            shares[0] = _moved(shares[0], of_flows, temper.most_share)
    else:
        cosine = (
            of_times if np.isnan(of_flows) else of_flows + _WEIGHT_OF_TIMES * (of_times - of_flows)
        )
        shares[0] = _moved(shares[0], cosine, temper.most_share)
        shares[1] = min(shares[0], FIRST_SHARE)


@subkernel
def _moved(share: float, cosine: float, most: float) -> float:
    return min(max(share * np.exp(_GAIN * (cosine - _STEADY)), _LEAST_SHARE), most)
