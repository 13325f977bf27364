"""How long queues are, and whether they would fit on their roads. Nothing here needs numba."""

from collections.abc import Callable, Mapping

import numpy as np

from due_core.model.arrays import Floats, Ints
from due_core.model.incidents import Service, links_by_service

JAM_DENSITY = 150.0  # vehicles per km and lane

# A link counts as congested if its delay ever exceeds this many minutes.
CONGESTED = 1e-6

_LINKS_AT_ONCE = 1000  # which bounds the memory for working out their queues


def queue_met(joining: Floats, wait: Floats, service: Service) -> Floats:
    """The vehicles ahead of those who join a queue at some clock times and wait some minutes."""
    joining = np.where(np.isfinite(joining), joining, 0.0)
    return service.served_by(joining + wait) - service.served_by(joining)


def peak_queues(
    w: Floats, capacity: Floats, joining: Callable[[Ints], Floats], services: Mapping[int, Service]
) -> Floats:
    """By link, the longest queue that any step's last vehicle meets.

    `joining` gives those vehicles' clock times for some links, laid out like `w`.
    """
    # At a constant capacity, a queue is the wait times the capacity. Incidents are done apart.
    longest_wait = w.reshape(-1, w.shape[-1]).max(axis=0)
    has_wait = longest_wait > 0
    longest_wait[list(services)] = 0.0
    peak = longest_wait * capacity
    for service, links in links_by_service(services, has_wait):
        for some in np.array_split(links, 1 + len(links) // _LINKS_AT_ONCE):
            queues = queue_met(joining(some), w[..., some], service)
            peak[some] = queues.reshape(-1, len(some)).max(axis=0)
    return peak


def room_for_queues(lengths: Floats, lanes: Floats, jam_density: float | None) -> Floats:
    """By link, how many vehicles can stand on it; NaN where its length or lanes are unknown."""
    return lengths * lanes * (jam_density or JAM_DENSITY)
