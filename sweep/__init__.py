"""Scenario sweeps: launch them with `run` or the command ``due-sweep``, and open their results."""

from typing import TYPE_CHECKING

from due_core.lazy import on_demand

if TYPE_CHECKING:
    from due_core.errors import InputError
    from sweep.analysis.clearance import clearance_table
    from sweep.analysis.cube import open_cube
    from sweep.analysis.sobol import sensitivity
    from sweep.analysis.table import open_table
    from sweep.analysis.tensors import open_run, open_tensors, open_tree
    from sweep.launch.api import run
    from sweep.simulation.launch import simulate
else:
    __getattr__, __dir__ = on_demand(
        __name__,
        {
            ".analysis.clearance": "clearance_table",
            ".analysis.cube": "open_cube",
            ".analysis.sobol": "sensitivity",
            ".analysis.table": "open_table",
            ".analysis.tensors": "open_run open_tensors open_tree",
            ".launch.api": "run",
            ".simulation.launch": "simulate",
            "due_core.errors": "InputError",
        },
    )

__all__ = [
    "InputError",
    "clearance_table",
    "open_cube",
    "open_run",
    "open_table",
    "open_tensors",
    "open_tree",
    "run",
    "sensitivity",
    "simulate",
]
