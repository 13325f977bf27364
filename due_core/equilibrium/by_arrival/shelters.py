"""Exits that have filled. A result shows each as a closure without an end, from when it did."""

from dataclasses import replace

import numpy as np

from due_core.model.arrays import Floats, Ints
from due_core.model.incidents import Incidents
from due_core.model.network import Network


def filled_links(network: Network, ds: float, y: Floats) -> Ints:
    """The links to `outside` that have taken as many vehicles as they have spaces."""
    if network.spaces is None:
        return np.zeros(0, np.intp)
    return network.way_back.filled_exit_links(network.spaces, ds, y)


def with_closures(network: Network, links: Ints, times: Floats) -> Network:
    """Close some links for good. Their incidents come after all others."""
    if not len(links):
        return network
    closures = Incidents(links, times, np.full(len(links), np.inf), np.zeros(len(links)))
    if network.incidents is not None:
        columns = zip(network.incidents, closures, strict=True)
        closures = Incidents._make(np.concatenate(pair) for pair in columns)
    return replace(network, incidents=closures)


def as_posed(network: Network, ds: float, y: Floats) -> Network:
    """A result's network, without the closures of the exits that its flows have filled."""
    count = len(filled_links(network, ds, y))
    if count == 0 or network.incidents is None:
        return network
    incidents = Incidents._make(column[:-count] for column in network.incidents)
    return replace(network, incidents=incidents if len(incidents.link) else None)
