"""What a launch must know before it reuses the runs of earlier releases."""

import numpy as np

from sweep.compat.arrival_shares import COUNTS_EVERYONE, has_unknown_shares
from sweep.config.columns import Array
from sweep.errors import DamagedError
from sweep.storage.store_index import StoreIndex


def are_of_release_0_1(store_index: StoreIndex, source: Array) -> Array:
    """For each run, whether release 0.1 wrote its store."""
    by_store = ["figures_version" not in store.attributes for store in store_index.stores]
    by_store.append(False)  # for the index -1, of runs without a store
    return np.array(by_store)[source]


def lack_arrival_shares(store_index: StoreIndex, source: Array, position: Array) -> Array:
    """For each run, whether it has arrival times that cannot be corrected without solving it."""
    lacks = np.zeros(len(source), bool)
    for index, stored in enumerate(store_index.stores):
        if stored.cause or stored.has_tensors:
            continue
        if stored.attributes["figures_version"] < COUNTS_EVERYONE:
            rows = np.flatnonzero(source == index)
            try:
                lacks[rows] = has_unknown_shares(stored.figures())[position[rows]]
            except DamagedError:
                lacks[rows] = True
    return lacks
