"""Dynamic user equilibrium with point queues, from one origin or from several.

Times are in minutes and flows in vehicles per minute. The model is that of M. Wakui, T. Sakai and
T. Akamatsu (2023), Efficient algorithm for solving dynamic user equilibrium traffic assignment,
Journal of JSCE 79(4), 22-00301; equation numbers refer to that paper.
"""

from typing import TYPE_CHECKING

from due_core.lazy import on_demand

if TYPE_CHECKING:
    from due_core.assignment.compiling import compile_kernels
    from due_core.assignment.indicators import indicators
    from due_core.assignment.recheck import recheck
    from due_core.assignment.solve import solve
    from due_core.equilibrium.solution import Solution
    from due_core.equilibrium.solver import Answer, Solver
    from due_core.equilibrium.step import Step
    from due_core.errors import ConvergenceError, InputError
    from due_core.evacuation.evacuate import evacuate_area
    from due_core.model.changes import LinkChange, with_changes
    from due_core.model.demand import Demand
    from due_core.model.exits import with_exits
    from due_core.model.hazards import Hazards, with_hazards
    from due_core.model.levels import level_factor
    from due_core.model.limits import count_steps
    from due_core.model.network import Network
    from due_core.model.signals import with_signals
    from due_core.paper.demand import builtin_demand
    from due_core.paper.dial import with_dial_capacities
    from due_core.paper.networks import five_node_network, grid_network
    from due_core.readers.changes import read_changes
    from due_core.readers.demand import read_demand
    from due_core.readers.hazards import read_hazards
    from due_core.readers.network import read_network
    from due_core.readers.trips import read_trips
    from due_core.solvers.choice import check_solver
else:
    __getattr__, __dir__ = on_demand(
        __name__,
        {
            ".assignment.compiling": "compile_kernels",
            ".assignment.indicators": "indicators",
            ".assignment.recheck": "recheck",
            ".assignment.solve": "solve",
            ".equilibrium.solution": "Solution",
            ".equilibrium.solver": "Answer Solver",
            ".equilibrium.step": "Step",
            ".errors": "ConvergenceError InputError",
            ".evacuation.evacuate": "evacuate_area",
            ".model.changes": "LinkChange with_changes",
            ".model.demand": "Demand",
            ".model.exits": "with_exits",
            ".model.hazards": "Hazards with_hazards",
            ".model.signals": "with_signals",
            ".model.levels": "level_factor",
            ".model.limits": "count_steps",
            ".model.network": "Network",
            ".paper.demand": "builtin_demand",
            ".paper.dial": "with_dial_capacities",
            ".paper.networks": "five_node_network grid_network",
            ".readers.changes": "read_changes",
            ".readers.demand": "read_demand",
            ".readers.hazards": "read_hazards",
            ".readers.network": "read_network",
            ".readers.trips": "read_trips",
            ".solvers.choice": "check_solver",
        },
    )

__all__ = [
    "Answer",
    "ConvergenceError",
    "Demand",
    "Hazards",
    "InputError",
    "LinkChange",
    "Network",
    "Solution",
    "Solver",
    "Step",
    "builtin_demand",
    "check_solver",
    "compile_kernels",
    "count_steps",
    "evacuate_area",
    "five_node_network",
    "grid_network",
    "indicators",
    "level_factor",
    "read_changes",
    "read_demand",
    "read_hazards",
    "read_network",
    "read_trips",
    "recheck",
    "solve",
    "with_changes",
    "with_dial_capacities",
    "with_exits",
    "with_hazards",
    "with_signals",
]
