"""The figures of a solution that need its network as well as its tensors."""

import numpy as np

from due_core.equilibrium.reach import reach_of
from due_core.equilibrium.solution import Solution
from due_core.equilibrium.trips import outcomes
from due_core.model.queues import peak_queues, room_for_queues


def traffic_figures(solution: Solution) -> dict[str, float]:
    """What the vehicles experience, and how many queues would not fit on their roads."""
    network, tensors = solution.network, (solution.w, solution.pi, solution.q)
    if network.incidents is None:
        found = outcomes(solution.ds, *tensors)
    else:
        found = outcomes(solution.ds, *tensors, solution.y, reach_of(network).free_flow)
    if network.lengths is not None and network.lanes is not None:
        joining = {
            link: solution.time
            + (solution.pi[..., network.tail[link]] + network.free_flow_time[link])
            for link in network.services
        }
        peak = peak_queues(solution.w, network.capacity, joining, network.services)
        room = room_for_queues(network.lengths, network.lanes, network.jam_density)
        found["overflowing_links"] = int(np.count_nonzero(peak > room))
    return found
