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

from sweep.compat.names_0_1 import LAUNCH, Name, as_list, located, own_name, path_keys
from sweep.config.columns import ABSENT, Column, RunList, groups, ids_from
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
    lists = [_placed(plan.runs, plan.cwd, launch) for launch, plan in enumerate(plans) if plan.runs]
    first = first_names(folder, plans)
    planned = np.concatenate(
        [ids_from("".join(n.id for n in first)), *(each.ids for each in lists)]
    )
    held = np.concatenate([ids_from(""), *(each.ids for each in stores)])
    ends = np.cumsum([len(each.ids) for each in stores])
    for source in np.unique(
        np.searchsorted(ends, np.flatnonzero(~np.isin(held, planned)), "right")
    ):
        if not (stored := stores[source]).is_pack:
            first += filter(None, [own_name(folder, stored.path.stem)])
        elif stored.cause is None:
            from sweep.storage.pack import Pack

            pack = Pack(stored.path, lazy=False)
            runs = labelled(pack.runs.take(np.flatnonzero(~np.isin(pack.ids, planned))))
            lists.append(_placed(runs, str(pack.context.cwd), -1))
    if len(failures):
        unknown = ~np.isin(failures.ids, planned) & ~np.isin(failures.ids, held)
        lists.append(_placed(failures.take(np.flatnonzero(unknown)), None, -1))
    names = RunList.concat([as_list(first), *lists])
    if not len(names):
        return names
    return _distinct(_with_changes_path(_with_moved_files(with_defaults(names))))


def first_names(folder: Folder, plans: Sequence[Asked]) -> list[Name]:
    """The runs in the plans of release 0.1."""
    return [
        located(folder, Name(run_id, entry["keys"], entry["inputs"]), launch)
        for launch, plan in enumerate(plans)
        for run_id, entry in plan.entries.items()
    ]


def _placed(runs: RunList, cwd: str | None, launch: int) -> RunList:
    """Add which launch asked for the runs, and where their inputs were."""

    def absolute(path: Any) -> Any:
        return str(Path(str(cwd), Path(path).expanduser())) if path and cwd else ABSENT

    paths = {key: runs.key(key).map(absolute) for key in path_keys(runs.inputs)}
    return replace(runs, extra=paths | {LAUNCH: Column.constant(launch, len(runs))})


def _with_moved_files(names: RunList) -> RunList:
    """A content has its latest path as its label, unless one launch gave it several."""
    keys, launch = dict(names.keys), names.extra[LAUNCH]
    for key in filter(names_a_file, names.inputs):
        path, digest = keys[key], names.inputs[key]
        first, group = groups([launch.codes, path.codes, digest.codes], len(names))
        given: dict[Any, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
        for row in first:
            given[digest[row]][launch[row]].append(path[row])
        labels = []
        for row in first:
            launches = given[digest[row]]
            kept = [each for paths in launches.values() if len(paths) > 1 for each in paths]
            kept = kept or launches[max(launches)]
            labels.append(path[row] if digest[row] is ABSENT or path[row] in kept else kept[0])
        keys[key] = Column.of(labels).spread(group)
    return replace(names, keys=keys)


def _with_changes_path(names: RunList) -> RunList:
    """The table of changes is a label only if it was swept, or tells two sets of one name apart."""
    keys = {key: column for key, column in names.keys.items() if key != CHANGES_PATH}
    path = names.key(CHANGES_PATH).map(lambda value: value or ABSENT)
    if len(path.values) > 1:
        launch, chosen, digest = (
            names.extra[LAUNCH],
            names.key(CHANGES),
            names.inputs.get(CHANGES, path),
        )
        swept, sets = defaultdict(set), defaultdict(set)
        for row in groups([c.codes for c in (launch, path, chosen, digest)], len(names))[0]:
            if path[row] is not ABSENT:
                swept[launch[row]].add(path[row])
                sets[chosen[row]].add((path[row], chosen[row] != "none" and digest[row]))
        apart = (min(len(set(c)) for c in zip(*found, strict=True)) for found in sets.values())
        if max([*map(len, swept.values()), *apart]) > 1:
            keys[CHANGES_PATH] = path
    return replace(names, keys=keys)


def _distinct(names: RunList) -> RunList:
    """Keep the latest entry of each name. One that names its table replaces one that does not."""
    run = np.unique(names.ids, return_inverse=True)[1]
    if run.max() + 1 == len(names):
        return names
    naming = [key for key in names.keys if key in (*NAMING, CHANGES, CLOSURE) or names_a_file(key)]
    codes = {key: names.keys[key].map(lambda v: ABSENT if v is None else v).codes for key in naming}
    table = codes.pop(CHANGES_PATH, np.full(len(names), -1))
    first, untabled = groups([run, *codes.values()], len(names))
    has_table = np.bincount(untabled, table >= 0, len(first)) > 0
    first, cell = groups([untabled, table], len(names))
    by_age, latest = (
        np.argsort(names.extra[LAUNCH].array(dtype=np.int64, absent=-1), kind="stable"),
        first.copy(),
    )
    latest[cell[by_age]] = by_age
    return names.take(latest[(table[latest] >= 0) | ~has_table[untabled[latest]]])
