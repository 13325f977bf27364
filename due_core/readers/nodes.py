"""Node tables: coordinates for maps."""

from dataclasses import replace

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Ints
from due_core.model.network import Network
from due_core.readers.table import Table
from due_core.readers.twins import likeness


def rows_of_nodes(network: Network, nodes: Table, notes: list[str]) -> Ints:
    """Find each node's row in the table; -1 where it has none."""
    row_of: dict[str, int] = {}
    for row, name in enumerate(nodes.ids("node")):
        if row_of.setdefault(name, row) != row:
            raise InputError(f"{nodes.where(row)}: node {name!r} is listed twice")
    names = list(map(str, network.node_ids.tolist()))
    rows = np.array([row_of.get(name, -1) for name in names])
    if len(lacking := np.flatnonzero(rows < 0)):
        spare = {likeness(name): row_of[name] for name in row_of.keys() - set(names)}
        rows[lacking] = [spare.get(likeness(names[node]), -1) for node in lacking]
        if found := int((rows[lacking] >= 0).sum()):
            notes.append(f"{found:,} ids are spelled a little otherwise in {nodes.path.name}")
    if unused := len(nodes) - len(set(rows.tolist()) - {-1}):
        notes.append(f"left out {unused:,} nodes of {nodes.path.name} that no link touches")
    return rows


def with_coordinates(network: Network, nodes: Table, notes: list[str]) -> Network:
    """Attach the table's x and y to the network's nodes."""
    rows = rows_of_nodes(network, nodes, notes)
    points = np.column_stack((nodes.numbers("x"), nodes.numbers("y")))[rows]
    unplaced = (rows < 0) | ~np.isfinite(points).all(axis=1)
    points[unplaced] = np.nan
    if unplaced.any():
        doubt = "warning: " if unplaced.all() and "x" in nodes.cells else ""
        notes.append(f"{doubt}{int(unplaced.sum()):,} nodes have no coordinates")
    return network if unplaced.all() else replace(network, coordinates=points)
