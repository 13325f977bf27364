"""Traffic signals, as a lower capacity of the links that lead into their junctions."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from due_core.errors import InputError

if TYPE_CHECKING:
    from due_core.model.network import Network

# For maps. docs/inputs.md says how it was chosen.
USUAL_GREEN = 0.6


def check_green(green: float, name: str) -> None:
    """Refuse a value that is no share of the time."""
    if not 0 < green <= 1:
        raise InputError(f"{name} is a share of the time, above 0 and at most 1, not {green}")


def with_signals(network: Network, green: float = USUAL_GREEN) -> Network:
    """Return the network with the capacity of its `signal_links` lowered.

    Call it once, and before `with_changes`, so that a changed capacity holds as it is given.

    Parameters
    ----------
    network : Network
    green : float, optional
        The share of the time for which an approach to a signalised junction flows.

    Returns
    -------
    Network
    """
    check_green(green, "green")
    if green == 1:
        return network
    if network.signal_links is None:
        raise InputError("the network has no signals; only OpenStreetMap, GMNS and SUMO give them")
    if network.incidents is not None:
        raise InputError("apply the signals before timed changes and hazards")
    factors = np.ones(network.n_links)
    factors[network.signal_links] = green
    return replace(network, capacity=network.capacity * factors)
