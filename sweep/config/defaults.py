"""The values that runs had for keys which their records leave out.

A record lacks a key for one of two reasons. Either the key cannot change the run, as ``solver.lp``
cannot change a run of the solver ``fast``, or the run was solved with the key's default: the key
came in a later release, or the launch was no scan. Only a run of the first kind may be shown under
every value of the key, so those of the second kind get their default here.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from sweep.config.columns import ABSENT, Column, RunList, groups, joined, members
from sweep.config.identity import UNSET, labelled
from sweep.config.keys import CHANGES_PATH, CLOSURE, GROUPS
from sweep.config.schema import MISSING, defaults_of, schema_for, schema_of


def with_defaults(runs: RunList) -> RunList:
    """Give the runs of several launches a value for every key that could have changed them."""
    keys = dict(runs.keys)
    for key, column in runs.keys.items():
        # The table of changes only names a run. The changes that it chose from it identify it.
        if key == CHANGES_PATH or column.codes.min(initial=0) >= 0:
            continue
        defaults = _defaults(runs, key)
        rows = np.arange(len(runs))
        rows[column.codes < 0] += len(runs)
        keys[key] = joined([column, defaults]).take(rows)
    runs = labelled(replace(runs, keys=keys))
    # A value that only runs without a use for the key had is no label.
    used = {key: _without_unused_values(column) for key, column in runs.keys.items()}
    return replace(runs, keys={key: column for key, column in used.items() if column.values})


def _without_unused_values(column: Column) -> Column:
    if column.codes.min(initial=0) >= 0:
        return column
    return column.take(np.arange(len(column.codes)))


def _defaults(runs: RunList, key: str) -> Column:
    """For each run, its value of a key if it gives none. It is absent where it does not apply."""
    section, _, name = key.partition(".")
    if key == CLOSURE:
        return Column.constant("none", len(runs))
    if section not in GROUPS or not name:
        return Column.constant(defaults_of(schema_of(section)).get(name, ABSENT), len(runs))

    option = runs.key(f"{section}.name")
    version = runs.inputs.get(section, option)
    first, kind = groups([option.codes, version.codes], len(runs))
    values = []
    for row, rows in zip(first, members(kind, len(first)), strict=True):
        is_ever_given = bool((runs.keys[key].codes[rows] >= 0).any())
        values.append(_default(key, option[row], is_ever_given))
    return Column.of(values).spread(kind)


def _default(key: str, option: Any, is_ever_given: bool) -> Any:
    """A key's default for one kind of network, demand or solver."""
    section, _, name = key.partition(".")
    schema = schema_of(section, option) or schema_for(section, {})
    known = defaults_of(schema)
    if name in known and known[name] != MISSING:
        return known[name]
    if is_ever_given:  # such as one of a plug-in's **options
        return UNSET.get(key)
    return ABSENT
