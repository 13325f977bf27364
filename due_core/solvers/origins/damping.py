"""Adaptive damping: moving an origin only part of the way to its best response.

Full moves would make the origins overshoot each other. So the new flows are old + weight ×
(response - old), as in the method of successive averages, but each departure step has a weight of
its own. It grows while the step keeps moving in one direction, and shrinks when it turns back.
"""

from typing import Any, NamedTuple

import numpy as np

from due_core.equilibrium.stepper import Tensors
from due_core.equilibrium.workspace import Records
from due_core.jit import kernel, subkernel
from due_core.model.arrays import Floats

# A departure step's weights, for its flows and for its travel times.
WEIGHTS = np.dtype([("flow", np.float64), ("time", np.float64)])

INITIAL_WEIGHT = 0.6
_MIN_WEIGHT = 0.02  # so that no step stops moving

# After each sweep a weight is multiplied by exp(_GAIN * (cosine - _NEUTRAL_COSINE)). The cosine is
# that of the angle between the step's last two changes.
_GAIN = 0.2
_NEUTRAL_COSINE = 0.2

# Where flows and times are damped together, the times make this share of the cosine.
_TIME_SHARE = 0.3

# A change of flows below this share of the step's demand is noise, and has no direction.
_NEGLIGIBLE_CHANGE = 1e-9

# Damping alone never empties a link that the responses have left. Its flow is dropped once it is
# below this share of the step's demand.
_NEGLIGIBLE_FLOW = 1e-14


class DampingStrategy(NamedTuple):
    """The settings of the iteration that change after a stall."""

    inertia: float  # the share of its old flows that an origin's later steps still queue behind
    max_weight: float  # for flows; above 1 it allows over-relaxation
    separate_time_weights: bool  # whether times adapt their weights apart from flows
    retiming: float  # how far times then move to the shortest ones under the new flows


# Iterates may circle round an equilibrium, and which strategy ends that differs from case to case.
# So when they stall, the next one is tried.
STRATEGIES = (
    # The quickest on cities.
    DampingStrategy(inertia=0.3, max_weight=1.0, separate_time_weights=False, retiming=0.0),
    # Over-relaxation, for flows that creep in one direction.
    DampingStrategy(inertia=0.0, max_weight=1.8, separate_time_weights=True, retiming=0.0),
    # Retiming, for times that lag behind the flows.
    DampingStrategy(inertia=0.0, max_weight=1.0, separate_time_weights=False, retiming=0.3),
    # More inertia, for later steps that overreact to changes in earlier ones.
    DampingStrategy(inertia=0.7, max_weight=1.0, separate_time_weights=False, retiming=0.0),
    # Over-relaxation and full retiming together.
    DampingStrategy(inertia=0.3, max_weight=1.8, separate_time_weights=True, retiming=1.0),
)


class DampingState:
    """What sweeps hand on to each other. A network shares it with its active subnetwork."""

    def __init__(self, n_origins: int, n_steps: int) -> None:
        self.weights = np.full((n_origins, n_steps), INITIAL_WEIGHT, WEIGHTS)
        self.stalls = 0
        # For the order of the origins. It is seeded so that runs repeat bit for bit.
        self.random = np.random.default_rng(0)

    @property
    def strategy(self) -> DampingStrategy:
        """The strategy in use."""
        return STRATEGIES[self.stalls % len(STRATEGIES)]

    def switch_strategy(self) -> None:
        """Switch to the next strategy after a stall, and start it with cautious weights."""
        self.stalls += 1
        self.weights[:] = INITIAL_WEIGHT / 2


class OriginState(NamedTuple):
    """One origin's part of the iterate. All arrays have a row per step."""

    y: Floats
    pi: Floats
    q: Floats
    flow_change: Any  # response - y in the previous sweep, in single precision
    time_change: Any  # likewise for π
    weights: Records


@kernel
def move_towards(
    origin: OriginState, response: Tensors, strategy: DampingStrategy, is_first: bool
) -> None:
    """Move each step of an origin towards its response, and adapt the step's weights.

    The response's flows and delays are left at zero, ready for the next one.
    """
    for k in range(len(origin.y)):
        y = origin.y[k]
        pi = origin.pi[k]
        q = origin.q[k]
        weights = origin.weights[k]
        new_w = response.w[k]
        new_y = response.y[k]
        new_pi = response.pi[k]
        new_q = response.q[k]
        total_demand = q.sum()

        # Being cut off by a closure cannot be averaged, so such a step takes the whole response.
        takes_whole = is_first
        for j in response.nodes:
            takes_whole |= (pi[j] == np.inf) != (new_pi[j] == np.inf)
        max_feasible_weight = np.inf  # beyond it, over-relaxation would make a flow negative
        for link in range(len(y)):
            if y[link] > new_y[link]:
                takes_whole |= new_w[link] == np.inf
                max_feasible_weight = min(max_feasible_weight, y[link] / (y[link] - new_y[link]))

        flow_cosine = _cosine(y, new_y, origin.flow_change[k], _NEGLIGIBLE_CHANGE * total_demand)
        time_cosine = _cosine(pi, new_pi, origin.time_change[k], 0.0)
        if not is_first:
            _adapt_weights(weights, flow_cosine, time_cosine, strategy)
        flow_weight = min(weights.flow, max_feasible_weight)
        time_weight = weights.time
        if takes_whole:
            flow_weight = 1.0

        # Demand moves with the flows, so that vehicles stay conserved where some are stranded.
        for j in response.nodes:
            if takes_whole:
                q[j] = new_q[j]
            else:
                q[j] = max(q[j] + flow_weight * (new_q[j] - q[j]), 0.0)
            if pi[j] < np.inf and not takes_whole:
                pi[j] += time_weight * (new_pi[j] - pi[j])
            else:
                pi[j] = new_pi[j]

        for link in range(len(y)):
            flow = new_y[link]
            if flow_weight != 1:
                flow = y[link] + flow_weight * (new_y[link] - y[link])
            negligible = _NEGLIGIBLE_FLOW * total_demand
            if new_y[link] > 0:
                negligible = 0.0
            if flow > negligible:
                y[link] = flow
            else:
                y[link] = 0.0
            new_y[link] = 0.0
            new_w[link] = 0.0


@subkernel
def _cosine(old: Floats, new: Floats, previous_change: Any, negligible: float) -> float:
    """The cosine of the angle between new - old and the `previous_change`, which it overwrites.

    It is NaN if the length of either change is `negligible`.
    """
    product = 0.0
    square = 0.0
    previous_square = 0.0
    for n in range(len(old)):
        change = new[n] - old[n]
        if not abs(change) < np.inf:  # at a node that is cut off
            change = 0.0
        product += change * previous_change[n]
        square += change**2
        previous_square += previous_change[n] ** 2
        previous_change[n] = change
    if min(square, previous_square) > negligible**2:
        return product / np.sqrt(square * previous_square)
    return np.nan


@subkernel
def _adapt_weights(
    weights: Records, flow_cosine: float, time_cosine: float, strategy: DampingStrategy
) -> None:
    """Update a step's weights. A cosine is NaN where there was no change to go by."""
    if np.isnan(time_cosine):
        time_cosine = 0.0
    if strategy.separate_time_weights:
        weights.time = _adapted(weights.time, time_cosine, 1.0)
        if not np.isnan(flow_cosine):
            weights.flow = _adapted(weights.flow, flow_cosine, strategy.max_weight)
        return
    cosine = time_cosine
    if not np.isnan(flow_cosine):
        cosine = flow_cosine + _TIME_SHARE * (time_cosine - flow_cosine)
    weights.flow = _adapted(weights.flow, cosine, strategy.max_weight)
    weights.time = min(weights.flow, INITIAL_WEIGHT)


@subkernel
def _adapted(weight: float, cosine: float, max_weight: float) -> float:
    factor = np.exp(_GAIN * (cosine - _NEUTRAL_COSINE))
    return min(max(weight * factor, _MIN_WEIGHT), max_weight)
