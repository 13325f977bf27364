"""Refusing what is too large, before anything is built or hashed."""

from collections.abc import Iterable, Mapping
from typing import Any

from due_core import InputError, count_steps
from due_core.model.limits import MAX_STEP_LINKS, grid_links
from due_core.readers.text import has_more_rows
from sweep.config.inputs import files_of
from sweep.config.keys import names_a_file

_SIZE_KEYS = ("demand.name", "solver.name", "network.name", "network.m", "ds", "horizon")


def check_limits(runs: Iterable[Mapping[str, Any]]) -> None:
    """Check the dotted keys of all runs. Files are at most skimmed for their number of rows."""
    sizes = (tuple(i for i in k.items() if i[0] in _SIZE_KEYS or names_a_file(i[0])) for k in runs)
    for keys in map(dict, dict.fromkeys(sizes)):
        links = grid_links(keys.get("network.m", 1)) if keys["network.name"] == "grid" else 1
        steps = count_steps(keys["ds"], keys["horizon"], links)
        files = {key: files_of(key, keys) for key in keys if names_a_file(key) and keys[key]}
        tables = files.get("network.path", [])
        for path in [path for path in tables if path.name.lower() == "link.csv"] or tables[:1]:
            tabular = keys["network.name"] in ("csv", "gmns", "tntp")
            if tabular and has_more_rows(path, most := MAX_STEP_LINKS // steps):
                raise InputError(
                    f"{steps:,} steps on the more than {most:,} links of {path} exceed the limit "
                    f"of {MAX_STEP_LINKS:,} steps x links; raise ds or shorten the horizon"
                )
