"""From a network and its demand to a certified solution."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from due_core.assignment.base import Task
from due_core.assignment.compiling import compile_model
from due_core.assignment.models import choose_model
from due_core.equilibrium.solution import Solution
from due_core.model.arrays import positive
from due_core.model.demand import Demand
from due_core.model.limits import count_steps
from due_core.model.network import Network
from due_core.model.zone_homes import homes_of
from due_core.solvers.choice import SolverLike, make_solver, name_of


def solve(
    network: Network,
    demand: Demand,
    ds: float = 1.0,
    horizon: float = 60.0,
    solver: SolverLike = "fast",
    *,
    steps_by: str = "departure",
    progress: Callable[[int], None] | None = None,
    on_sweep: Callable[[int, float], None] | None = None,
    **options: Any,
) -> Solution:
    """Find the dynamic user equilibrium.

    One origin is solved step by step, in the model of Wakui, Sakai and Akamatsu (2023), Journal of
    JSCE 79(4), 22-00301. Several share their queues, and are iterated to the option ``gap``.
    With ``steps_by="arrival"``, any number of origins with one destination are solved exactly.

    Parameters
    ----------
    network : Network
    demand : Demand
    ds, horizon : float, optional
        The time step and the last departure time, in minutes.
    solver : str or Solver, optional
        ``fast``, ``fw`` and ``merit`` are certified to 1e-9, 1e-7 and 1e-4. Your own is given as
        itself, as ``module:attribute``, or by the name of its entry point.
    steps_by : {"departure", "arrival"}, optional
        Whether a step holds the vehicles that leave in it, or those that arrive in it. Arrival
        steps go on until everyone has arrived, so they need no `horizon`.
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
    if network.hazards is not None:  # that people are trapped is a finding, and no error
        demand = demand.with_stranding()
    network = network.as_solved
    model = choose_model(network, demand, steps_by)
    compile_model(model)
    if model.steps_by == "departure":
        count_steps(ds, horizon)
    task = Task(
        network=network,
        demand=demand,
        ds=positive(ds, "ds"),
        horizon=horizon,
        solver=make_solver(solver, options),
        solver_name=name_of(solver),
        on_step=progress,
        on_iteration=on_sweep,
    )
    model.check(task)
    return replace(model.solve(task), homes=homes_of(network, demand, task.ds))
