"""A solver for networks in which one link leads to each node, and a reader of JSON."""

import json

import due_core


class Direct(due_core.Solver):
    def __init__(self, share=1.0):
        self.share = share

    def solve(self, step):
        return due_core.Answer(self.share * step.demand[step.graph.head])


def read_edges(path, notes, origin, scale=1):
    notes.append("read as [from, to, min, veh/min]")
    network = due_core.Network.from_arrays(
        *zip(*json.loads(path.read_text()), strict=True), origin=origin
    )
    return network.with_capacity_scale(scale)
