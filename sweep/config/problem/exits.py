"""A run's table of exits. The last one is kept for the next run."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import TYPE_CHECKING

from sweep.config.keys import EXITS_PATH, Keys
from sweep.config.problem.network import read_source
from sweep.config.spec import RunSpec, Source

if TYPE_CHECKING:
    from due_core.readers.exits import ExitTable


def exit_table(spec: RunSpec) -> ExitTable | None:
    """The exits of ``demand.exits_path``, if that is set."""
    if spec[EXITS_PATH] is None:
        return None
    options = {name: spec[f"demand.exits_{name}"] for name in ("sheet", "encoding", "decimal")}
    options["capacity_unit"] = spec["network.capacity_unit"]
    return _read(spec.network.source, spec[EXITS_PATH], spec.inputs.get(EXITS_PATH), Keys(options))


@functools.lru_cache(maxsize=1)
def _read(network_source: Source, path: str, _version: str | None, options: Keys) -> ExitTable:
    from due_core.readers.exits import read_exits

    return read_exits(Path(path), read_source(network_source), **options)


def forget_exits() -> None:
    """Drop the table that is kept for reuse."""
    _read.cache_clear()
