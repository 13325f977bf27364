"""Dynamic user equilibrium from one origin to many destinations, with point queues.

Times are in minutes and flows in vehicles per minute. The model is that of M. Wakui, T. Sakai and
T. Akamatsu (2023), Efficient algorithm for solving dynamic user equilibrium traffic assignment,
Journal of JSCE 79(4), 22-00301; equation numbers refer to that paper.
"""

from due_core.builtin import builtin_demand
from due_core.changes import LinkChange, with_changes
from due_core.demand import Demand, level_factor
from due_core.dial import with_dial_capacities
from due_core.errors import ConvergenceError, InputError
from due_core.limits import count_steps
from due_core.loop import check_solver, solve
from due_core.network import Network
from due_core.readers import read_network
from due_core.readers.changes import read_changes
from due_core.readers.demand import read_demand, read_trips
from due_core.recheck import recheck
from due_core.solution import Solution
from due_core.synthetic import five_node_network, grid_network
from due_core.warmup import compile_kernels

__all__ = [
    "ConvergenceError",
    "Demand",
    "InputError",
    "LinkChange",
    "Network",
    "Solution",
    "builtin_demand",
    "check_solver",
    "compile_kernels",
    "count_steps",
    "five_node_network",
    "grid_network",
    "level_factor",
    "read_changes",
    "read_demand",
    "read_network",
    "read_trips",
    "recheck",
    "solve",
    "with_changes",
    "with_dial_capacities",
]
