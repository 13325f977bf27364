"""Scenario sweeps: launch them with `run` or the command ``due-sweep``, and open their results."""

from typing import TYPE_CHECKING

from due_core.lazy import on_demand

if TYPE_CHECKING:
    from due_core.errors import InputError
    from sweep.analysis.cube import open_cube
    from sweep.analysis.tensors import open_run, open_tensors, open_tree
    from sweep.launch.api import run
else:
    __getattr__, __dir__ = on_demand(
        __name__,
        {
            "due_core.errors": "InputError",
            ".analysis.cube": "open_cube",
            ".analysis.tensors": "open_run open_tensors open_tree",
            ".launch.api": "run",
        },
    )

__all__ = ["InputError", "open_cube", "open_run", "open_tensors", "open_tree", "run"]
