"""Capacity periods: how the kernels for one origin see a link with incidents.

A *road* here is a link of the network whose capacity varies. The graph has one parallel link for
each period in which the road is open. That link is an ordinary one with its period's capacity,
except that its backlog is at least the period's start, and that its inflow has a `limit`: what it
can serve before the period ends. Traffic fills a road's periods in order. A closure is the time
between two of them.

A closure without an end is given one, at the time `FAR`. So every node keeps a finite travel time,
and whoever would arrive after `CUT_OFF` is stranded.
"""

from collections.abc import Mapping

import numpy as np

from due_core.equilibrium.graph import Graph
from due_core.equilibrium.workspace import PERIOD, FlowState, Records, StepProblem
from due_core.jit import subkernel
from due_core.model.arrays import Floats, Ints
from due_core.model.incidents import Service

FAR = 1e9
CUT_OFF = FAR / 2

# A period is used up when less than this share of its end's time is left, which is rounding.
_USED_UP = 1e-11

# A flow fills a period exactly if it misses the limit by less than this share of the step's
# demand, or of what the period can serve. Some hundred rounding errors make that much.
_FLOW_ROUNDING = 1e-13


def split_links(
    links: Ints, capacity: Floats, services: Mapping[int, Service]
) -> tuple[Ints, Floats, Records]:
    """Repeat each of `links` whose capacity varies, once for each period in which it is open.

    Returns the longer list of links, their capacities, and the periods. A period's `link` is its
    position in that list.
    """
    capacity = capacity[links]
    copies = np.ones(len(links), np.int64)
    rows: list[tuple[float, ...]] = []
    period_capacities: list[float] = []
    n_added = 0  # the copies so far, which shift all later positions

    positions: list[int] = []
    if services:
        positions = np.flatnonzero(np.isin(links, list(services))).tolist()
    for position in positions:
        service = services[links[position]]
        if len(service.rates) == 1:
            capacity[position] = service.rates[0]
            continue
        open_times = _open_times(service)
        next_road = len(rows) + len(open_times)
        for k, (start, end, rate) in enumerate(open_times):
            # `until` and `limit` are set anew for each step.
            rows.append((position + n_added + k, next_road, start, end, 0.0, 0.0))
            period_capacities.append(rate)
        copies[position] = len(open_times)
        n_added += len(open_times) - 1

    periods = np.array(rows, PERIOD)
    capacity = capacity.repeat(copies)
    capacity[periods["link"]] = period_capacities
    return links.repeat(copies), capacity, periods


def reopened(service: Service) -> Service:
    """Let a road that closes for good reopen at the time `FAR`."""
    if service.rates[-1] == 0 and any(service.rates):
        return Service([*service.times, FAR], [*service.rates, max(service.rates)])
    return service


def _open_times(service: Service) -> list[tuple[float, float, float]]:
    """List the start, end and capacity of each period in which a road is open."""
    service = reopened(service)
    ends = [*service.times[1:], np.inf]
    all_periods = zip(service.times, ends, service.rates, strict=True)
    return [(start, end, rate) for start, end, rate in all_periods if rate > 0]


@subkernel
def prepare_periods(problem: StepProblem, previous: FlowState, departure: float) -> None:
    """Set each period's backlog, `until` and `limit`, for those who leave at a clock time.

    A road's backlog is the least of its periods'. The `previous` step's flow and delay on a road
    move to its first period that is not used up, where the next prediction needs them.
    """
    periods = problem.periods
    backlog = problem.backlog
    first = 0
    while first < len(periods):
        road = periods[first : periods[first].next_road]
        first += len(road)

        road_backlog = np.inf
        wait = np.inf
        flow = 0.0
        for period in road:
            road_backlog = min(road_backlog, backlog[period.link])
            wait = min(wait, previous.queue_delay[period.link])
            flow += previous.inflow[period.link]

        for period in road:
            e = period.link
            previous.inflow[e] = 0.0
            previous.queue_delay[e] = np.inf
            if _prepare_period(problem.graph, period, backlog, road_backlog, departure, problem.ds):
                previous.inflow[e] = flow
                previous.queue_delay[e] = wait
                flow = 0.0
                wait = np.inf


@subkernel
def _prepare_period(
    graph: Graph, period: Records, backlog: Floats, road_backlog: float, departure: float, ds: float
) -> bool:
    """Set one period's backlog, `until` and `limit`. Return whether it can still serve anyone."""
    e = period.link
    time_zero = departure + graph.free_flow_time[e]  # the clock time from which β is counted
    backlog[e] = max(road_backlog, period.start - time_zero)
    period.until = period.end - time_zero
    time_left = period.until - backlog[e]
    period.limit = graph.capacity[e] * time_left / ds
    if time_left < np.inf and time_left <= _USED_UP * (abs(period.until) + ds):
        backlog[e] = np.inf
        period.limit = 0.0
    return backlog[e] < np.inf


@subkernel
def fill_periods(problem: StepProblem, state: FlowState) -> None:
    """Share each road's inflow among its periods, in order.

    Afterwards `queue_delay` holds the time at which that inflow has been served, as `relabel`
    needs it. A flow that uses a road up just as it closes may be served at any time until it
    reopens. The travel time that the state came with then decides.
    """
    periods = problem.periods
    negligible_flow = _FLOW_ROUNDING * problem.demand.sum()
    first = 0
    while first < len(periods):
        road = periods[first : periods[first].next_road]
        first += len(road)

        inflow = 0.0
        is_valid = True
        for period in road:
            inflow += state.inflow[period.link]
            is_valid &= 0 <= state.inflow[period.link] < np.inf
        if not is_valid:  # the certificate must see such a flow as it is
            continue
        served = _fill_road(problem, state, road, inflow, negligible_flow)
        for period in road:
            state.queue_delay[period.link] = max(served, problem.backlog[period.link])


@subkernel
def _fill_road(
    problem: StepProblem, state: FlowState, road: Records, inflow: float, negligible_flow: float
) -> float:
    """Fill one road's periods, and return when the last of its inflow is served."""
    graph = problem.graph
    remaining = inflow
    served = -np.inf
    for period in road:
        e = period.link
        alpha = graph.capacity[e] / problem.ds
        overflow = remaining - period.limit
        noise = 0.0
        if period.end < np.inf:
            noise = _FLOW_ROUNDING * alpha * (abs(period.until) + problem.ds)

        flow = 0.0
        if problem.backlog[e] == np.inf or remaining == 0:
            served = min(served, problem.backlog[e])
        elif abs(overflow) <= noise + negligible_flow:
            # The flow fills the period exactly, which leaves the time of service open.
            served = period.until
            proposed = state.travel_time[graph.head[e]] - graph.free_flow_time[e]
            if proposed > period.until:
                served = proposed
            flow = period.limit
            if abs(overflow) <= noise:
                flow = remaining
            remaining = 0.0
        else:
            flow = min(remaining, period.limit)
            remaining -= flow
            served = problem.backlog[e] + flow / alpha
        state.inflow[e] = flow
    return served
