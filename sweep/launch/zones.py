"""An area's zones in words, before anything is solved."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from due_core import Demand

_MOST_DESCRIBED = 20


def describe_zones(demand: Demand) -> list[str]:
    """A line for each of the first zones: its vehicles, and where and when they set off."""
    if demand.zones is None:
        return []
    lines = []
    for zone, name in enumerate(demand.zones.names[:_MOST_DESCRIBED]):
        groups = (demand.zones.of_group == zone) & (demand.vehicles > 0)
        if not groups.any():
            lines.append(f"{name}: nobody leaves")
            continue
        n_nodes = 1 if demand.origin is None else len(np.unique(demand.origin[groups]))
        nodes = "1 node" if n_nodes == 1 else f"{n_nodes:,} nodes"
        window = f"from minute {demand.start[groups].min():g} to {demand.end[groups].max():g}"
        lines.append(f"{name}: {demand.vehicles[groups].sum():,.0f} vehicles at {nodes}, {window}")
    if len(demand.zones.names) > _MOST_DESCRIBED:
        lines.append(f"and {len(demand.zones.names) - _MOST_DESCRIBED:,} more")
    return lines
