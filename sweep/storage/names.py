"""The names under which runs were asked for.

Runs with the same result have one id, but may have several names: two sets of changes that are
equal, or two files with the same content.
"""

import functools
import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from sweep.config.keys import CHANGES, CHANGES_PATH, names_a_file, number, tidy


@dataclass(frozen=True)
class Name:
    """A run's id with the keys that label it, as one launch asked for it.

    `paths` says where its inputs were, if that was recorded.
    """

    id: str
    keys: dict[str, Any]
    inputs: dict[str, str]
    launch: int = -1
    paths: dict[str, str] = field(default_factory=dict)


def distinct_names(names: Sequence[Name]) -> list[Name]:
    """Reduce what all launches asked for, oldest first, to one entry per cell of the cube."""
    by_id = defaultdict(list)
    for name in _tidied(_with_changes_path(_with_moved_files(names))):
        by_id[name.id].append(name)
    found = []
    for same in by_id.values():
        if len(same) > 1:
            placed = [name for name in same if CHANGES_PATH in name.keys]
            sets = {name.keys.get(CHANGES) for name in placed}
            same = [name for name in same if name.keys.get(CHANGES) not in sets] + placed
            same = list({_cell(name): name for name in same}.values())
        found += same
    return found


def tidy_keys(keys: dict[str, Any]) -> dict[str, Any]:
    """The keys without rounding noise; the same object if they have none."""
    noisy = {k: tidy(v) for k, v in keys.items() if isinstance(v, float) and tidy(v) != v}
    return keys | noisy if noisy else keys


def _cell(name: Name) -> str:
    keys = {key: value for key, value in name.keys.items() if value is not None}
    keys["demand.level"] = number("demand.level", keys.get("demand.level"))
    return json.dumps([keys, name.inputs], sort_keys=True)


def _with_moved_files(names: Sequence[Name]) -> Sequence[Name]:
    """A content has its latest path as its label, unless one launch gave it several."""
    paths: dict[tuple[str, str], dict[int, dict[str, None]]] = defaultdict(
        lambda: defaultdict(dict)
    )
    for name in names:
        for key, digest in name.inputs.items():
            if names_a_file(key):
                paths[key, digest][name.launch][name.keys[key]] = None

    @functools.cache
    def label(key: str, digest: str, path: str) -> str:
        launches = list(paths[key, digest].values())
        kept = [each for given in launches if len(given) > 1 for each in given] or [*launches[-1]]
        return path if path in kept else kept[0]

    def relabelled(name: Name) -> Name:
        files = {k: label(k, d, name.keys[k]) for k, d in name.inputs.items() if names_a_file(k)}
        return name if files.items() <= name.keys.items() else replace(name, keys=name.keys | files)

    return list(map(relabelled, names))


def _with_changes_path(names: Sequence[Name]) -> Sequence[Name]:
    """The table of changes is a label only if it was swept, or tells two sets of one name apart."""
    swept, sets = defaultdict(set), defaultdict(set)
    for name in names:
        if path := name.keys.get(CHANGES_PATH):
            swept[name.launch].add(path)
            sets[name.keys[CHANGES]].add((path, name.inputs.get(CHANGES)))
    needed = any(len(paths) > 1 for paths in swept.values()) or any(
        min(len(set(column)) for column in zip(*found, strict=True)) > 1 for found in sets.values()
    )
    return [
        replace(name, keys={key: name.keys[key] for key in name.keys if key != CHANGES_PATH})
        if CHANGES_PATH in name.keys and not (needed and name.keys[CHANGES_PATH])
        else name
        for name in names
    ]


def _tidied(names: Sequence[Name]) -> Sequence[Name]:
    """Label 0.30000000000000004 as 0.3, unless release 0.1 stored a twin under that label."""
    clean = [
        name if (keys := tidy_keys(name.keys)) is name.keys else replace(name, keys=keys)
        for name in names
    ]
    if all(new is old for new, old in zip(clean, names, strict=True)):
        return names
    owner = {_cell(old): old.id for new, old in zip(clean, names, strict=True) if new is old}
    return [
        new if owner.setdefault(_cell(new), new.id) == new.id else old
        for new, old in zip(clean, names, strict=True)
    ]
