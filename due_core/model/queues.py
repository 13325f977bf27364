"""How long queues are, and whether they would fit on their roads. Nothing here needs numba."""

from collections.abc import Mapping

import numpy as np

from due_core.model.arrays import Floats
from due_core.model.incidents import Service

JAM_DENSITY = 150.0  # vehicles per km and lane

# A link counts as congested if its delay ever exceeds this many minutes.
CONGESTED = 1e-6


def queue_met(joining: Floats, wait: Floats, service: Service) -> Floats:
    """The vehicles ahead of those who join a queue at some clock times and wait some minutes."""
    joining = np.where(np.isfinite(joining), joining, 0.0)
    return service.served_by(joining + wait) - service.served_by(joining)


def peak_queues(
    w: Floats, capacity: Floats, joining: Mapping[int, Floats], services: Mapping[int, Service]
) -> Floats:
    """By link, the longest queue that any step's last vehicle meets.

    `joining` has those vehicles' clock times for the links that have `services`.
    """
    # At a constant capacity, a queue is the wait times the capacity. Incidents are done apart.
    longest_wait = w.reshape(-1, w.shape[-1]).max(axis=0)
    longest_wait[list(services)] = 0.0
    peak = longest_wait * capacity
    for link, service in services.items():
        peak[link] = queue_met(joining[link], w[..., link], service).max()
    return peak


def room_for_queues(lengths: Floats, lanes: Floats, jam_density: float | None) -> Floats:
    """By link, how many vehicles can stand on it; NaN where its length or lanes are unknown."""
    return lengths * lanes * (jam_density or JAM_DENSITY)
