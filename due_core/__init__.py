from due_core.builtin import builtin_demand
from due_core.demand import Demand, level_factor
from due_core.dial import with_dial_capacities
from due_core.errors import ConvergenceError, InputError
from due_core.loop import solve
from due_core.network import Network
from due_core.synthetic import five_node_network, grid_network
from due_core.warmup import compile_kernels
