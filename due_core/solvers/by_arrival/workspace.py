"""The solver's arrays. Kernels cannot allocate memory, so all are made here, once per run."""

from typing import NamedTuple

import numpy as np

from due_core.equilibrium.by_arrival.problem import ArrivalProblem
from due_core.equilibrium.workspace import Records
from due_core.model.arrays import Floats, Ints

# A link's states.
OFF = 0
FREE = 1
QUEUED = 2

# The cluster of the destination. Its label is given, like the ground's voltage in a circuit.
GROUND = 0

# The end of a linked list, or no entry.
NONE = -1

# A gate's offer, made linear at its node's present label.
OFFER = np.dtype(
    [
        ("flow", np.float64),
        ("rate", np.float64),  # vehicles more for each minute that the label rises
        ("up", np.float64),  # how far the label may rise within the segment
        ("down", np.float64),  # how far it may fall
        ("margin", np.float64),  # how far beyond that is only rounding
        ("start", np.float64),  # the segment's clock times
        ("end", np.float64),
        ("moved", np.float64),  # for an origin, how far its cluster had moved when this was set
        ("is_live", np.bool_),  # for an origin, whether it can deliver within the step
    ],
    align=True,
)

# A link between two clusters.
BORDER = np.dtype(
    [("slack", np.float64), ("tail", np.uint32), ("head", np.uint32), ("link", np.uint32)],
    align=True,
)

# A cluster in a move through merges, which lasts from time 0 to 1. See collide.py.
MOVER = np.dtype(
    [
        ("start", np.float64),  # it has moved by start + time * speed
        ("speed", np.float64),
        ("weight", np.float64),  # for a group's first cluster, the group's
        ("group", np.int32),  # the first of the clusters with which it has merged
        ("next_member", np.int32),  # a linked list of the group
        ("last_member", np.int32),
        ("first_contact", np.int32),  # a linked list of its own borders
    ]
)

# A border in such a move. It becomes free once its lower cluster has gained so far on the upper.
CONTACT = np.dtype(
    [
        ("distance", np.float64),
        ("due", np.float64),  # when that will be, at the present speeds
        ("lower", np.uint32),
        ("upper", np.uint32),
        ("next_of_lower", np.int32),
        ("next_of_upper", np.int32),
        ("link", np.uint32),
    ],
    align=True,
)

# What changes from one move to the next, and the limits that rounding sets in the step.
TALLY = np.dtype(
    [
        ("n_live", np.int64),
        ("n_clusters", np.int64),
        ("n_off", np.int64),
        ("n_queued", np.int64),
        ("n_moves", np.int64),  # in this step
        ("random", np.uint64),  # the state of a random number generator
        ("to_go", np.float64),  # how far the destination's label has yet to rise
        ("time_rounding", np.float64),
        ("flow_rounding", np.float64),
    ]
)


class Forest(NamedTuple):
    """The links' states, and the trees of free links."""

    state: Ints  # by link
    degree: Ints  # by node, the number of its free links
    link_xor: Ints  # by node, the XOR of its free links: for a leaf, its only one
    degree_left: Ints  # copies of those two, while the leaves are taken off
    xor_left: Ints
    leaves: Ints  # two stacks, one from each end
    order: Ints  # the nodes that are no root, each before its parent
    leader: Ints  # by node, the root of its tree
    excess: Floats  # by node, the flow that its subtree must pass on
    clipped_excess: Floats  # the same if no link in the subtree broke its limits


class Clusters(NamedTuple):
    """The clusters that take part in the step. One that has merged keeps only the first two."""

    merged_into: Ints  # itself, if it has not
    moved: Floats  # how far its labels have moved since the clusters were listed
    shift: Floats  # the direction of the next move
    supply: Floats  # the flow of its origins
    supply_rate: Floats
    up: Floats  # how far it may rise before an origin's rate changes
    down: Floats
    first_origin: Ints  # a linked list
    last_origin: Ints
    next_origin: Ints  # by origin
    of_node: Ints  # by node, or `NONE`


class System(NamedTuple):
    """The clusters' linear system, and its strongly connected components. See shifts.py."""

    deficit: Floats  # by cluster, its outflow less its inflow
    inflow_rate: Floats  # by cluster, the growth of its inflow with its own shift
    leak: Floats  # the part of that which comes from outside its component
    first_out: Ints  # by cluster, a linked list of the queued borders that leave it
    next_out: Ints  # by queued border
    out_head: Ints  # by queued border
    out_rate: Floats  # by queued border
    cursor: Ints  # by cluster, the next border for the search
    visit: Ints  # by cluster, when the search came to it
    lowest: Ints  # by cluster, the earliest visit that it leads back to
    path: Ints  # the clusters being explored
    finished: Ints  # explored clusters whose component is not yet complete
    order: Ints  # component by component, downstream ones first
    component: Ints  # by cluster, where its component starts in `order`
    is_hub: Ints  # by cluster, whether it closes a cycle
    hubs: Ints  # those of one component
    pull: Floats  # by cluster, its deficit once other components have moved
    trial: Floats  # by cluster, a shift within one component
    idle: Ints  # the components that are out of balance, and whose shifts change no flow
    matrix: Floats  # the hubs' dense system


class Workspace(NamedTuple):
    """All that the solver keeps between steps, and its scratch."""

    offers: Records  # by gate
    live: Ints  # the links that can deliver within the step
    off: Records  # the borders that are off
    queued: Records  # the borders that are queued
    movers: Records  # by cluster
    contacts: Records  # by border
    tally: Records  # one record
    forest: Forest
    clusters: Clusters
    system: System


# The dense system has room for this many hubs. Memory that is never touched costs nothing.
_MOST_HUBS = 4096


def new_workspace(problem: ArrivalProblem) -> Workspace:
    """Allocate the arrays. `plant_tree` then gives them a start."""
    n_nodes = problem.graph.n_nodes
    n_links = problem.graph.n_links

    def floats(size: int = n_nodes) -> Floats:
        return np.zeros(size)

    def positions(size: int = n_nodes) -> Ints:
        return np.zeros(size, np.uint32)

    def signed(size: int = n_nodes) -> Ints:
        return np.zeros(size, np.int32)

    forest = Forest(
        state=np.full(n_links, OFF, np.int8),
        degree=positions(),
        link_xor=positions(),
        degree_left=positions(),
        xor_left=positions(),
        leaves=positions(),
        order=positions(),
        leader=positions(),
        excess=floats(),
        clipped_excess=floats(),
    )
    clusters = Clusters(
        merged_into=positions(),
        moved=floats(),
        shift=floats(),
        supply=floats(),
        supply_rate=floats(),
        up=floats(),
        down=floats(),
        first_origin=signed(),
        last_origin=signed(),
        next_origin=signed(),
        of_node=signed(),
    )
    most_hubs = min(n_nodes, _MOST_HUBS)
    system = System(
        deficit=floats(),
        inflow_rate=floats(),
        leak=floats(),
        first_out=signed(),
        next_out=signed(n_links),
        out_head=positions(n_links),
        out_rate=floats(n_links),
        cursor=signed(),
        visit=signed(),
        lowest=signed(),
        path=positions(),
        finished=positions(),
        order=positions(),
        component=signed(),
        is_hub=np.zeros(n_nodes, np.int8),
        hubs=positions(),
        pull=floats(),
        trial=floats(),
        idle=signed(),
        matrix=np.empty((most_hubs + 1) * (most_hubs + 1)),
    )
    return Workspace(
        offers=np.zeros(len(problem.gates.backlog), OFFER),
        live=positions(n_links),
        off=np.zeros(n_links, BORDER),
        queued=np.zeros(n_links, BORDER),
        movers=np.zeros(n_nodes, MOVER),
        contacts=np.zeros(n_links, CONTACT),
        tally=np.zeros(1, TALLY),
        forest=forest,
        clusters=clusters,
        system=system,
    )
