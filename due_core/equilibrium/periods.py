"""A link whose capacity varies, as parallel *pieces*: one for each period in which it is open.

A piece is an ordinary link with its period's capacity. Its backlog is at least its period's
start, and it takes no more than a `limit`, which is what it can serve `until` its period ends.
Traffic fills a link's pieces in order. A closure is a gap between two of them.

A closure without an end is given one, at the time `FAR`. So every node keeps a finite label, and
whoever would arrive after `CUT_OFF` is stranded.
"""

from collections.abc import Mapping

import numpy as np

from due_core.equilibrium.graph import Graph
from due_core.equilibrium.workspace import PIECE, FlowState, Records, StepProblem
from due_core.jit import subkernel
from due_core.model.arrays import Floats, Ints
from due_core.model.incidents import Service

FAR = 1e9
CUT_OFF = FAR / 2

# A piece is used up when less than this share of its end's time is left.
_SLIVER = 1e-11

# A flow fills a piece if it is within this share of the step's demand, or of the piece's time.
_FULL = 1e-13


def split_links(
    links: Ints, capacity: Floats, services: Mapping[int, Service]
) -> tuple[Ints, Floats, Records]:
    """List some links with each varying one once per piece. Also give capacities and pieces.

    The pieces' `link` are positions in that list.
    """
    counts, rows, rates = np.ones(len(links), np.int64), list[tuple[float, ...]](), list[float]()
    capacity, extra = capacity[links], 0
    for place in np.flatnonzero(np.isin(links, list(services))).tolist() if services else ():
        times, own = map(list, services[links[place]])
        if len(own) == 1:
            capacity[place] = own[0]
            continue
        if own[-1] == 0:
            times, own = [*times, FAR], [*own, max(own)]
        periods = [p for p in zip(times, [*times[1:], np.inf], own, strict=True) if p[2] > 0]
        after, counts[place] = len(rows) + len(periods), len(periods)
        rows += [(place + extra + k, after, *p[:2], 0.0, 0.0) for k, p in enumerate(periods)]
        rates += [period[2] for period in periods]
        extra += len(periods) - 1
    pieces, capacity = np.array(rows, PIECE), capacity.repeat(counts)
    capacity[pieces["link"]] = rates
    return links.repeat(counts), capacity, pieces


@subkernel
def open_pieces(terms: StepProblem, last: FlowState, clock: float) -> None:
    """Set the pieces for those who leave at a clock time. Each link's β is its least backlog.

    What the `last` step had on a link moves to its first piece that is left, for the guesses.
    """
    pieces, backlog, first = terms.pieces, terms.backlog, 0
    while first < len(pieces):
        own = pieces[first : pieces[first].after]
        first += len(own)
        busy, flow, wait = np.inf, 0.0, np.inf
        for piece in own:
            busy, wait = min(busy, backlog[piece.link]), min(wait, last.queue_delay[piece.link])
            flow += last.inflow[piece.link]
        for piece in own:
            e = piece.link
            last.inflow[e], last.queue_delay[e] = 0.0, np.inf
            if _open(terms.graph, piece, backlog, busy, clock, terms.ds):
                last.inflow[e], last.queue_delay[e], flow, wait = flow, wait, 0.0, np.inf


@subkernel
def _open(
    graph: Graph, piece: Records, backlog: Floats, busy: float, clock: float, ds: float
) -> bool:
    """Set one piece, and return whether anything is left of it."""
    e = piece.link
    zero = clock + graph.free_flow_time[e]
    backlog[e], piece.until = max(busy, piece.start - zero), piece.end - zero
    left = piece.until - backlog[e]
    piece.limit = graph.capacity[e] * left / ds
    if left < np.inf and left <= _SLIVER * (abs(piece.until) + ds):
        backlog[e], piece.limit = np.inf, 0.0
    return backlog[e] < np.inf


@subkernel
def fill_pieces(terms: StepProblem, trial: FlowState) -> None:
    """Share each link's inflow among its pieces in order, and note when it is served, as `wait`.

    A flow that uses a link up just as it closes may be served at any time until it reopens. The
    label that the trial came with then decides.
    """
    pieces, no_flow, first = terms.pieces, _FULL * terms.demand.sum(), 0
    while first < len(pieces):
        own = pieces[first : pieces[first].after]
        first += len(own)
        total, is_valid = 0.0, True
        for piece in own:
            total += trial.inflow[piece.link]
            is_valid &= 0 <= trial.inflow[piece.link] < np.inf
        if is_valid:  # or else the certificate must see it as it is
            served = _fill(terms, trial, own, total, no_flow)
            for piece in own:
                trial.queue_delay[piece.link] = max(served, terms.backlog[piece.link])


@subkernel
def _fill(terms: StepProblem, trial: FlowState, own: Records, left: float, no_flow: float) -> float:
    """Fill one link's pieces, and return when the last of its inflow is served."""
    graph, served = terms.graph, -np.inf
    for piece in own:
        e, flow = piece.link, 0.0
        alpha, over = graph.capacity[e] / terms.ds, left - piece.limit
        noise = _FULL * alpha * (abs(piece.until) + terms.ds) if piece.end < np.inf else 0.0
        if terms.backlog[e] == np.inf or left == 0:
            served = min(served, terms.backlog[e])
        elif abs(over) <= noise + no_flow:
            hint = trial.travel_time[graph.head[e]] - graph.free_flow_time[e]
            served = hint if hint > piece.until else piece.until
            flow = left if abs(over) <= noise else piece.limit
            left = 0.0
        else:
            flow = min(left, piece.limit)
            left -= flow
            served = terms.backlog[e] + flow / alpha
        trial.inflow[e] = flow
    return served
