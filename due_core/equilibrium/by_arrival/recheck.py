"""The certificate of a whole run with arrival steps, applied afresh to its arrays."""

import numpy as np

from due_core.equilibrium.by_arrival.certificate import certify_step
from due_core.equilibrium.by_arrival.passage import new_experience
from due_core.equilibrium.by_arrival.problem import problem_of, subgraph_to
from due_core.equilibrium.by_arrival.shelters import as_posed, filled_links
from due_core.equilibrium.by_arrival.solution import ArrivalSolution
from due_core.equilibrium.by_arrival.state import new_state
from due_core.equilibrium.by_arrival.stepper import (
    columns_of,
    end_step,
    new_rows,
    record_step,
    scratch_for,
)
from due_core.model.arrays import Floats, largest_difference


def recheck_arrival_steps(solution: ArrivalSolution) -> float:
    """Relabel each step from its `y` and `q`, and return the largest relative error.

    That covers the certificates, the stored arrays' differences from what relabelling gives, and
    whether everyone has arrived who can.
    """
    ds = solution.ds
    network = as_posed(solution.network, ds, solution.y)
    destination = solution.destination_position
    if not np.isfinite(solution.departures).all() or solution.departures.min() < 0:
        return np.inf
    subgraph = subgraph_to(network, destination)
    problem = problem_of(network, subgraph, ds, solution.departures)
    state = new_state(problem)
    scratch = scratch_for(problem)
    experience = new_experience(problem)
    columns = columns_of(subgraph)
    origins = subgraph.nodes[problem.origins]
    relabelled = new_rows(network, 1)

    errors = []
    next_arrival = 0.0
    for step in range(len(solution.y)):
        arrival = step * ds
        y = solution.y[step]
        q = solution.q[step]
        pi = solution.pi[step]
        state.flow[:] = ds * np.concatenate((y[subgraph.links], q[origins]))
        state.proposed[:] = arrival - pi[subgraph.nodes]
        errors.append(certify_step(problem, state, scratch, arrival))
        if errors[-1] == np.inf:
            return np.inf
        for array in relabelled:
            array[:] = 0.0
        record_step(problem, state, scratch, experience, arrival, columns, relabelled, 0)
        next_arrival = end_step(problem, state, scratch, arrival)

        time_scale = max(pi[np.isfinite(pi)].max(initial=0.0), arrival, ds)
        flow_scale = max(q.sum(), problem.least_vehicles / ds)
        errors.append(largest_difference(pi, relabelled.pi[0]) / time_scale)
        errors.append(largest_difference(solution.w[step], relabelled.w[0]) / time_scale)
        errors.append(largest_difference(y, relabelled.y[0]) / flow_scale)
        errors.append(largest_difference(q, relabelled.q[0]) / flow_scale)
        mistimed = abs(solution.first_arrival[step] - relabelled.first_arrival[0])
        mistimed += abs(solution.last_arrival[step] - relabelled.last_arrival[0])
        errors.append(mistimed / time_scale * q.sum() / flow_scale)

    total = ds * solution.departures.sum() or 1.0
    total_time = total * ds * len(solution.y)
    arrived = ds * solution.q.sum(axis=0)
    travel_time = (arrived * solution.origin_travel_time)[origins]
    errors.append(_total_difference(travel_time, experience.origin_travel_time) / total_time)
    delay = solution.link_delay[subgraph.links]
    errors.append(_total_difference(delay, experience.link_delay) / total_time)
    mistimed = np.abs(solution.origin_last_arrival[origins] - experience.origin_last_arrival)
    errors.append(float(arrived[origins] @ mistimed) / total_time)
    for link in filled_links(solution.network, ds, solution.y):
        taken = ds * solution.y[:, link].sum()
        filled_at = experience.last_exit[subgraph.links == link].sum()
        closed_at = solution.network.services[link].times[-1]
        errors.append(taken * abs(closed_at - filled_at) / total_time)
    missing = ds * solution.departures.sum() - arrived.sum()
    errors.append(abs(missing - solution.stranded_vehicles) / total)
    if next_arrival < np.inf:  # the run stops too soon, unless those left are only rounding
        errors.append(missing / total)
    if np.isnan(errors).any():
        return np.inf
    return float(max(errors))


def _total_difference(one: Floats, other: Floats) -> float:
    return float(np.abs(one - other).sum())
