"""Node tables: coordinates for maps."""

from dataclasses import replace

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Ints
from due_core.model.network import Network
from due_core.notes import Caution
from due_core.readers.table import Table
from due_core.readers.twins import likeness


def rows_of_nodes(network: Network, nodes: Table, notes: list[str]) -> Ints:
    """Find each node's row in the table; -1 where it has none."""
    row_of: dict[str, int] = {}
    for row, name in enumerate(nodes.ids("node")):
        if name in row_of:
            raise InputError(f"{nodes.where(row)}: node {name!r} is listed twice")
        row_of[name] = row
    names = [str(node) for node in network.node_ids.tolist()]
    rows = np.array([row_of.get(name, -1) for name in names])
    unmatched = np.flatnonzero(rows < 0)
    if len(unmatched):
        # A row that no node has claimed may be the same id in another case or spacing.
        unclaimed = {likeness(name): row_of[name] for name in row_of.keys() - set(names)}
        rows[unmatched] = [unclaimed.get(likeness(names[node]), -1) for node in unmatched]
        n_respelled = int((rows[unmatched] >= 0).sum())
        if n_respelled:
            notes.append(f"{n_respelled:,} ids are spelled a little otherwise in {nodes.path.name}")
    n_unused = len(nodes) - len(set(rows.tolist()) - {-1})
    if n_unused:
        notes.append(f"left out {n_unused:,} nodes of {nodes.path.name} that no link touches")
    return rows


def with_coordinates(network: Network, nodes: Table, notes: list[str]) -> Network:
    """Attach the table's x and y to the network's nodes."""
    rows = rows_of_nodes(network, nodes, notes)
    points = np.column_stack((nodes.numbers("x"), nodes.numbers("y")))[rows]
    unplaced = (rows < 0) | ~np.isfinite(points).all(axis=1)
    points[unplaced] = np.nan
    if unplaced.any():
        note = f"{int(unplaced.sum()):,} nodes have no coordinates"
        if unplaced.all() and "x" in nodes.cells:
            # The table has coordinates, so it is probably another network's.
            note = Caution(note)
        notes.append(note)
    if unplaced.all():
        return network
    return replace(network, coordinates=points)
