"""Refusing what is too large, before anything is built or hashed."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from due_core import InputError, count_steps
from due_core.model.limits import MAX_STEP_LINKS, grid_links
from due_core.readers.containers import has_more_rows
from sweep.config.columns import RunList, row_of
from sweep.config.inputs import files_of
from sweep.config.keys import names_a_file
from sweep.config.schema import declaration_in
from sweep.config.spec import Context
from sweep.planning.grammar import MAX_RUNS

_SIZE_KEYS = (
    *("demand.name", "solver.name", "network.name", "network.m"),
    *("ds", "horizon", "steps_by"),
)


def check_run_count(count: int) -> None:
    """Refuse a sweep of too many runs."""
    if count > MAX_RUNS:
        raise InputError(f"the sweep has {count:,} runs; the limit is {MAX_RUNS:,}")


def bundles_of(pairs: Sequence[Any]) -> list[list[str]]:
    """The lists of keys that advance together. ``plan.pair`` is one such list, or several."""
    if pairs and isinstance(pairs[0], str):
        return [list(pairs)]
    return [list(bundle) for bundle in pairs]


def count_combinations(lengths: Mapping[str, int], pairs: Sequence[Any]) -> int:
    """How many runs some keys make, given the number of values of each."""
    followers = {key for bundle in bundles_of(pairs) for key in bundle[1:]}
    return math.prod(length for key, length in lengths.items() if key not in followers)


def check_limits(runs: RunList, context: Context) -> None:
    """Check all runs. Files are at most skimmed for their number of rows."""
    closures = context.config["scan.links"]
    if isinstance(closures, list):
        check_run_count(len(runs) * (1 + len(set(map(str, closures)))))
    first_rows, _ = runs.alike(lambda key: key in _SIZE_KEYS or names_a_file(key))
    for row in first_rows:
        _check_size(context.located(row_of(runs.keys, row)))


def _check_size(keys: Mapping[str, Any]) -> None:
    """Refuse a run with too many steps x links, or with too large a file."""
    links = 1
    if keys["network.name"] == "grid":
        links = grid_links(keys.get("network.m", 1))
    # The number of arrival steps follows from the demand, so their model checks it.
    horizon = keys["ds"] if keys["steps_by"] == "arrival" else keys["horizon"]
    steps = count_steps(keys["ds"], horizon, links)
    files = {key: files_of(key, keys) for key in keys if names_a_file(key) and keys[key]}
    network_file = declaration_in("network.path", keys)
    if network_file is None or not network_file.is_table:
        return

    tables = files.get("network.path", [])
    link_tables = [path for path in tables if path.name.lower() == "link.csv"] or tables[:1]
    most_links = MAX_STEP_LINKS // steps
    for path in link_tables:
        if has_more_rows(path, most_links):
            raise InputError(
                f"{steps:,} steps on the more than {most_links:,} links of {path} exceed the limit "
                f"of {MAX_STEP_LINKS:,} steps x links; raise ds or shorten the horizon"
            )
