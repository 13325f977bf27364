"""The names under which runs were asked for.

Runs with the same result have one id, but may have several names: two sets of changes that are
equal, or two files with the same content.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sweep.compat.names_0_1 import (
    LAUNCH,
    UNKNOWN_LAUNCH,
    as_list,
    name_in_store,
    path_keys,
    planned_names_0_1,
)
from sweep.config.columns import ABSENT, Array, Column, RunList, groups, ids_from
from sweep.config.defaults import with_defaults
from sweep.config.identity import NAMING, labelled
from sweep.config.keys import CHANGES, CHANGES_PATH, CLOSURE, names_a_file
from sweep.storage.folder import Folder
from sweep.storage.plans import Asked
from sweep.storage.store_index import Stored


def read_names(
    folder: Folder, plans: Sequence[Asked], stores: Sequence[Stored], failures: RunList
) -> RunList:
    """One entry per cell of the cube, for every run that was planned, stored or has failed."""
    lists = []
    for launch, plan in enumerate(plans):
        if plan.runs:
            lists.append(_with_launch(plan.runs, plan.cwd, launch))
    single_names = planned_names_0_1(folder, plans)
    single_ids = ids_from("".join(name.id for name in single_names))
    planned_ids = np.concatenate([single_ids, *(runs.ids for runs in lists)])

    # Where a plan is lost, or stores were copied in, the stores say what their runs are.
    stored_ids = np.concatenate([ids_from(""), *(stored.ids for stored in stores)])
    store_ends = np.cumsum([len(stored.ids) for stored in stores])
    unplanned = np.flatnonzero(~np.isin(stored_ids, planned_ids))
    for source in np.unique(np.searchsorted(store_ends, unplanned, "right")):
        stored = stores[source]
        if not stored.is_pack:
            name = name_in_store(folder, stored.path.stem)
            if name:
                single_names.append(name)
        elif stored.cause is None:
            lists.append(_unplanned_in_pack(stored.path, planned_ids))
    if len(failures):
        is_unknown = ~np.isin(failures.ids, planned_ids) & ~np.isin(failures.ids, stored_ids)
        lists.append(_with_launch(failures.take(np.flatnonzero(is_unknown)), None, UNKNOWN_LAUNCH))

    names = RunList.concat([as_list(single_names), *lists])
    if not len(names):
        return names
    names = with_defaults(names)
    names = _with_moved_files(names)
    names = _with_changes_path(names)
    return _distinct(names)


def _unplanned_in_pack(path: Path, planned_ids: Array) -> RunList:
    """The runs of a pack that no plan lists."""
    from sweep.storage.pack import Pack  # imports xarray, which `status` can do without

    pack = Pack(path, lazy=False)
    runs = labelled(pack.runs.take(np.flatnonzero(~np.isin(pack.ids, planned_ids))))
    return _with_launch(runs, str(pack.context.cwd), UNKNOWN_LAUNCH)


def _with_launch(runs: RunList, cwd: str | None, launch: int) -> RunList:
    """Add which launch asked for the runs, and the absolute paths of their inputs."""

    def absolute(path: Any) -> Any:
        if not path or not cwd:
            return ABSENT
        return str(Path(cwd, Path(path).expanduser()))

    extra = {key: runs.key(key).map(absolute) for key in path_keys(runs.inputs)}
    extra[LAUNCH] = Column.constant(launch, len(runs))
    return replace(runs, extra=extra)


def _with_moved_files(names: RunList) -> RunList:
    """Label a file that was moved between launches by its latest path."""
    keys = dict(names.keys)
    launch = names.extra[LAUNCH]
    for key in filter(names_a_file, names.inputs):
        path = keys[key]
        digest = names.inputs[key]
        first_rows, group = groups([launch.codes, path.codes, digest.codes], len(names))
        paths_of_content: dict[Any, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
        for row in first_rows:
            paths_of_content[digest[row]][launch[row]].append(path[row])
        labels = []
        for row in first_rows:
            kept = _paths_to_keep(paths_of_content[digest[row]])
            if digest[row] is ABSENT or path[row] in kept:
                labels.append(path[row])
            else:
                labels.append(kept[0])
        keys[key] = Column.of(labels).spread(group)
    return replace(names, keys=keys)


def _paths_to_keep(paths_by_launch: dict[int, list[str]]) -> list[str]:
    """The labels of one content: the paths that a launch swept, or else the latest path."""
    swept = []
    for paths in paths_by_launch.values():
        if len(paths) > 1:
            swept += paths
    if swept:
        return swept
    return paths_by_launch[max(paths_by_launch)]


def _with_changes_path(names: RunList) -> RunList:
    """Keep the path of the table of changes as a label only where it tells runs apart."""
    keys = {key: column for key, column in names.keys.items() if key != CHANGES_PATH}
    path = names.key(CHANGES_PATH).map(lambda value: value or ABSENT)
    if len(path.values) > 1 and _tables_differ(names, path):
        keys[CHANGES_PATH] = path
    return replace(names, keys=keys)


def _tables_differ(names: RunList, path: Column) -> bool:
    """Whether a launch swept the table, or two tables give different changes under one name."""
    launch = names.extra[LAUNCH]
    set_name = names.key(CHANGES)
    digest = names.inputs.get(CHANGES, path)
    paths_of_launch = defaultdict(set)
    paths_of_set = defaultdict(set)
    contents_of_set = defaultdict(set)
    first_rows, _ = groups([launch.codes, path.codes, set_name.codes, digest.codes], len(names))
    for row in first_rows:
        if path[row] is ABSENT:
            continue
        paths_of_launch[launch[row]].add(path[row])
        if set_name[row] != "none":
            paths_of_set[set_name[row]].add(path[row])
            contents_of_set[set_name[row]].add(digest[row])
    if any(len(paths) > 1 for paths in paths_of_launch.values()):
        return True
    return any(
        len(paths) > 1 and len(contents_of_set[name]) > 1 for name, paths in paths_of_set.items()
    )


def _distinct(names: RunList) -> RunList:
    """Keep the latest entry of each name. One that names its table replaces one that does not."""
    _, run = np.unique(names.ids, return_inverse=True)
    if run.max() + 1 == len(names):
        return names
    codes = {}
    for key, column in names.keys.items():
        if key in (*NAMING, CHANGES, CLOSURE) or names_a_file(key):
            codes[key] = column.map(lambda value: ABSENT if value is None else value).codes
    table = codes.pop(CHANGES_PATH, np.full(len(names), -1))
    first_rows, name_without_table = groups([run, *codes.values()], len(names))
    has_table = np.bincount(name_without_table, table >= 0, len(first_rows)) > 0

    first_rows, cell = groups([name_without_table, table], len(names))
    launch = names.extra[LAUNCH].array(dtype=np.int64, absent=UNKNOWN_LAUNCH)
    oldest_first = np.argsort(launch, kind="stable")
    latest = first_rows.copy()
    latest[cell[oldest_first]] = oldest_first  # of several rows in a cell, the last one stays
    is_kept = (table[latest] >= 0) | ~has_table[name_without_table[latest]]
    return names.take(latest[is_kept])
