"""Packages that import a public name when it is first used.

numba, Dask and xarray each take half a second to import, and most commands need only some.
"""

import importlib
import sys
from collections.abc import Callable, Mapping
from typing import Any


def on_demand(
    package: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Make a package's ``__getattr__`` and ``__dir__``.

    `homes` gives each module's public names, separated by spaces.
    """
    home_of = {}
    for module, names in homes.items():
        for name in names.split():
            home_of[name] = module

    def find(name: str) -> Any:
        if name not in home_of:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        value = getattr(importlib.import_module(home_of[name], package), name)
        setattr(sys.modules[package], name, value)  # later uses then find it without this call
        return value

    def public_names() -> list[str]:
        return sorted(home_of)

    return find, public_names
