"""Refusing what is too large, before anything is built or hashed."""

from due_core import InputError, count_steps
from due_core.model.limits import MAX_STEP_LINKS, grid_links
from due_core.readers.containers import has_more_rows
from sweep.config.columns import RunList, row_of
from sweep.config.inputs import files_of
from sweep.config.keys import names_a_file
from sweep.config.spec import Context

_SIZE_KEYS = ("demand.name", "solver.name", "network.name", "network.m", "ds", "horizon")


def check_limits(runs: RunList, context: Context) -> None:
    """Check all runs. Files are at most skimmed for their number of rows."""
    for row in runs.alike(lambda key: key in _SIZE_KEYS or names_a_file(key))[0]:
        keys = context.located(row_of(runs.keys, row))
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
