"""Refusing what is too large, before anything is built or hashed."""

from collections.abc import Iterable, Mapping
from typing import Any

from due_core import InputError, count_steps
from due_core.limits import MAX_STEP_LINKS
from due_core.readers.text import has_more_rows
from due_core.synthetic import grid_links
from sweep.inputs import FILE_KEYS, files_of

_SIZE_KEYS = (*FILE_KEYS, "network.name", "network.m", "ds", "horizon")


def check_limits(runs: Iterable[Mapping[str, Any]]) -> None:
    """Check the dotted keys of all runs. Files are at most skimmed for their number of rows."""
    for values in dict.fromkeys(tuple(map(keys.get, _SIZE_KEYS)) for keys in runs):
        keys: dict[str, Any] = dict(zip(_SIZE_KEYS, values, strict=True))
        links = grid_links(keys["network.m"]) if keys["network.name"] == "grid" else 1
        steps = count_steps(keys["ds"], keys["horizon"], links)
        files = {key: files_of(key, keys) for key in FILE_KEYS if keys[key]}
        tables = files.get("network.path", [])
        for path in [path for path in tables if path.name.lower() == "link.csv"] or tables[:1]:
            tabular = keys["network.name"] in ("csv", "gmns", "tntp")
            if tabular and has_more_rows(path, most := MAX_STEP_LINKS // steps):
                raise InputError(
                    f"{steps:,} steps on the more than {most:,} links of {path} exceed the limit "
                    f"of {MAX_STEP_LINKS:,} steps x links; raise ds or shorten the horizon"
                )
