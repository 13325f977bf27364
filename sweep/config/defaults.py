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
from sweep.config.identity import NAMING, UNSET, labelled
from sweep.config.schema import KEYS, RUN_GROUPS, keys_of
from sweep.config.schema.declaration import MISSING


def with_defaults(runs: RunList) -> RunList:
    """Give the runs of several launches a value for every key that could have changed them."""
    keys = dict(runs.keys)
    for key, column in runs.keys.items():
        # A label, such as the table of changes, only names a run, and so has no default.
        if key in NAMING or column.codes.min(initial=0) >= 0:
            continue
        # The defaults go after the runs' own values, and a run without a value takes its row there.
        defaults = _defaults(runs, key)
        rows = np.arange(len(runs))
        rows[column.codes < 0] += len(runs)
        keys[key] = joined([column, defaults]).take(rows)
    runs = labelled(replace(runs, keys=keys))
    # A value that only runs without a use for the key had is no label.
    used = {key: _without_unused_values(column) for key, column in runs.keys.items()}
    return replace(runs, keys={key: column for key, column in used.items() if column.values})


def with_dependent_defaults(runs: RunList) -> RunList:
    """Give new runs a value for each key whose default depends on their other keys."""
    keys = dict(runs.keys)
    for name, column in runs.keys.items():
        rule = KEYS[name].default_from if name in KEYS else None
        if rule is None or None not in column.values:
            continue
        others = [runs.key(other) for other in rule.keys]
        first_rows, kind = groups([each.codes for each in (column, *others)], len(runs))
        values = []
        for row in first_rows:
            value = column[row]
            if value is None:
                given = [None if other[row] is ABSENT else other[row] for other in others]
                value = rule.choose(*given)
            values.append(value)
        if len(values) == 1:
            keys[name] = Column.constant(values[0], len(runs))
        else:
            keys[name] = Column.of(values).spread(kind)
    return replace(runs, keys=keys)


def _without_unused_values(column: Column) -> Column:
    if column.codes.min(initial=0) >= 0:
        return column
    return column.take(np.arange(len(column.codes)))


def _defaults(runs: RunList, key: str) -> Column:
    """For each run, its value of a key if it gives none. It is absent where it does not apply."""
    group = key.partition(".")[0]
    if group not in RUN_GROUPS:
        default = KEYS[key].default if key in KEYS else ABSENT
        return Column.constant(default, len(runs))

    # Two versions of a plug-in may have different keys.
    option = runs.key(f"{group}.name")
    version = runs.inputs.get(group, option)
    first_rows, kind = groups([option.codes, version.codes], len(runs))
    values = []
    for row, rows in zip(first_rows, members(kind, len(first_rows)), strict=True):
        is_ever_given = bool((runs.keys[key].codes[rows] >= 0).any())
        values.append(_default(key, option[row], is_ever_given))
    return Column.of(values).spread(kind)


def _default(key: str, option: Any, is_ever_given: bool) -> Any:
    """A key's default for one kind of network, demand or solver."""
    group, _, name = key.partition(".")
    declared = keys_of(group, option).get(name)
    if declared and declared.default != MISSING:
        return declared.default
    if is_ever_given:  # such as one of a plug-in's **options
        return UNSET.get(key)
    return ABSENT
