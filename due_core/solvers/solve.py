"""From a network and its demand to a certified solution."""

from collections.abc import Callable
from dataclasses import replace
from time import process_time
from typing import Any

import numpy as np

from due_core.equilibrium.solution import STEP_FIELDS, TRACE_FIELDS, Solution
from due_core.equilibrium.stranding import count_stranded
from due_core.equilibrium.subgraph import subgraph_from
from due_core.model.arrays import Floats, Ints
from due_core.model.demand import Demand
from due_core.model.network import Network
from due_core.solvers.choice import SolverLike, check_support, make_solver, name_of
from due_core.solvers.loop import march_through
from due_core.solvers.warmup import compile_kernels


def solve(
    network: Network,
    demand: Demand,
    ds: float = 1.0,
    horizon: float = 60.0,
    solver: SolverLike = "fast",
    *,
    progress: Callable[[int], None] | None = None,
    on_sweep: Callable[[int, float], None] | None = None,
    **options: Any,
) -> Solution:
    """Find the dynamic user equilibrium.

    One origin is solved step by step, in the model of Wakui, Sakai and Akamatsu (2023), Journal of
    JSCE 79(4), 22-00301. Several share their queues, and are iterated to the option ``gap``.

    Parameters
    ----------
    network : Network
    demand : Demand
    ds, horizon : float, optional
        The time step and the last departure time, in minutes.
    solver : str or Solver, optional
        ``fast``, ``fw`` and ``merit`` are certified to 1e-9, 1e-7 and 1e-4. Your own is given as
        itself, as ``module:attribute``, or by the name of its entry point.
    progress : callable, optional
        Called with the number of each step, from 0, within some 50 ms of its being done.
    on_sweep : callable, optional
        With several origins, this is called instead: with the number of a sweep and its gap. The
        number is 0 during a rough start at a longer step.
    **options
        The solver's options, named as its config keys: for example ``lp="gurobi"``.

    Returns
    -------
    Solution

    Raises
    ------
    InputError
        If the input cannot be solved as given.
    ConvergenceError
        If the run misses the certificate. No uncertified result is ever returned.

    Examples
    --------
    >>> from due_core import builtin_demand, five_node_network
    >>> network = five_node_network()
    >>> solve(network, builtin_demand(network)).pi[10].round(2).tolist()
    [0.0, 12.18, 14.18, 17.18, 15.18]
    """
    origins = None if demand.origin is None and not demand.background else demand.origins(network)
    count = 1 if origins is None else len(origins)
    compile_kernels(several_origins=count > 1)
    method, name = make_solver(solver, options), name_of(solver)
    check_support(method, name, network, count)
    started, q = process_time(), demand.rates(network, ds, horizon, origins)
    others = demand.background.rates(network, ds, horizon, origins) if demand.background else None
    q = q if others is None else q + others
    wanted = q.copy() if network.incidents else None  # closures without an end lower q
    if origins is not None and count > 1:
        found = _several(network, origins, float(ds), q, method, on_sweep)
    else:
        if origins is not None and count and network.origin != network.node_ids[origins[0]]:
            network = network.with_origin(network.node_ids.item(origins[0]))
        found = march_through(network, float(ds), q, method, name, progress)
    kept = None if wanted is None else np.divide(found["q"], wanted, where=wanted > 0, out=0 * q)
    if demand.background and others is not None:
        lost = count_stranded(network, demand.background, ds, others, kept)
        found["q_background"] = others if kept is None else np.minimum(others * kept, found["q"])
        found["background_stranded_vehicles"] = lost
        if wanted is not None:
            wanted -= others
    return Solution(
        network=replace(network, origin=None) if count > 1 else network,
        ds=float(ds),
        solver=name,
        trace=np.array(list(method.trace), TRACE_FIELDS),
        stranded_vehicles=count_stranded(network, demand, ds, wanted, kept),
        cpu_time=process_time() - started,
        **found,
    )


def _several(
    network: Network, origins: Ints, ds: float, q: Floats, method: Any, progress: Any
) -> dict[str, Any]:
    from due_core.solvers.origins.iterate import Iterate
    from due_core.solvers.origins.sweeps import settle_origins

    iterate = Iterate(network, [subgraph_from(network, each) for each in origins.tolist()], ds, q)
    found = settle_origins(
        iterate, method.gap, method.max_sweeps, progress or (lambda *_: None)
    )._asdict()
    certificate, steps = found.pop("certificate"), np.zeros(q.shape[1], STEP_FIELDS)
    steps["method"], steps["gap"] = "sweeps", certificate.gap
    steps["conservation_error"] = certificate.conservation_error
    for name in ("residual_w", "residual_y", "residual_pi"):
        steps[name] = np.nan
    return found | {"origins": network.node_ids[origins], "tolerance": method.gap, "steps": steps}
