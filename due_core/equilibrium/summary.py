"""The figures of a solution that need its network as well as its tensors."""

import numpy as np

from due_core.equilibrium.solution import Solution
from due_core.equilibrium.subgraph import subgraph_from, subgraph_of
from due_core.equilibrium.trips import outcomes
from due_core.model.ids import locate
from due_core.model.queues import peak_queues, room_for_queues

_OF_THE_ROADS = ("congested_share", "max_travel_time")


def traffic_figures(solution: Solution) -> dict[str, float]:
    """What the vehicles experience, and how many queues would not fit on their roads."""
    network, w, pi, q = solution.network, solution.w, solution.pi, solution.q
    y = free = None
    if solution.origins is not None:
        origins = locate(network.node_ids, solution.origins, "origin").tolist()
        y, free = solution.y, np.stack([subgraph_from(network, each).free_flow for each in origins])
    elif network.incidents is not None:
        y, free = solution.y, subgraph_of(network).free_flow
    if (background := solution.q_background) is None:
        found = outcomes(solution.ds, w, pi, q, y, free, solution.stranded_vehicles)
    else:
        found = outcomes(solution.ds, w, pi, q - background, y, free, solution.stranded_vehicles)
        stranded = solution.background_stranded_vehicles
        theirs = outcomes(solution.ds, w, pi, background, y, free, stranded)
        theirs["stranded_vehicles"] = stranded
        found |= {f"background_{k}": x for k, x in theirs.items() if k not in _OF_THE_ROADS}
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
