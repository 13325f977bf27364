"""Scenario sweeps: launch them with the command ``due-sweep``, and open their results here."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sweep.results.cube import open_cube
    from sweep.results.tensors import open_run, open_tensors, open_tree

__all__ = ["open_cube", "open_run", "open_tensors", "open_tree"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command and its workers start without xarray.
    if name not in __all__:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    module = "cube" if name == "open_cube" else "tensors"
    return getattr(importlib.import_module(f"sweep.results.{module}"), name)


def __dir__() -> list[str]:
    return __all__
