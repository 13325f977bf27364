"""Where the runs of several designs of samples, and runs of none, lie in one cube."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from sweep.config.columns import Array, Column, RunList, groups, members
from sweep.config.keys import DESIGN, LISTED, SAMPLE

NO_DESIGN = "none"


def sampled_keys(runs: RunList, designs: Mapping[str, Any]) -> dict[str, list[str]]:
    """The dotted keys that each of the runs' designs samples, by the design's name."""
    return {
        name: [key.lstrip("+") for key in designs[name]["keys"]]
        for name in runs.key(DESIGN).values
        if name in designs
    }


def sample_places(
    columns: Mapping[str, Column], sampled: Mapping[str, list[str]], files: Collection[str]
) -> dict[str, Column]:
    """Label each run by design and sample, so that no two runs share a cell.

    A key that any design samples is no dimension. A design that lists values of such a key keeps
    its sample numbers, and its runs with one number are counted along ``listed``. Runs that were
    not sampled have no numbers of their own, and are counted along ``sample``. `files` are the
    keys of inputs, of which one sample may have several versions.
    """
    every_key = {key for keys in sampled.values() for key in keys if key in columns}
    design = columns[DESIGN]
    is_one_design = len(design.values) == 1 and design.codes.min() == 0
    if is_one_design and every_key.isdisjoint(files):
        return {}

    design = Column.of(design.array(NO_DESIGN))
    numbers = columns[SAMPLE].array(0, np.int64)
    listed = np.zeros(len(numbers), np.int64)
    for name, rows in zip(design.values, members(design.codes, len(design.values)), strict=True):
        fixed_by_number = set(sampled.get(name, ())).difference(files)
        codes = [columns[key].codes[rows] for key in sorted(every_key - fixed_by_number)]
        positions = _count_within(numbers[rows], codes)
        if name == NO_DESIGN:
            numbers[rows] = positions
        else:
            listed[rows] = positions
    places = {DESIGN: design, SAMPLE: Column.of(numbers.tolist())}
    if listed.any():
        places[LISTED] = Column.of(listed.tolist())
    return places


def varies_within(groupings: list[Array], codes: Array) -> bool:
    """Whether any rows that are alike in all `groupings` have different values of a key."""
    rows = np.flatnonzero(codes >= 0)
    held = [grouping[rows] for grouping in groupings]
    groups_without_key, _ = groups(held, len(rows))
    groups_with_key, _ = groups([*held, codes[rows]], len(rows))
    return len(groups_with_key) > len(groups_without_key)


def _count_within(numbers: Array, codes: list[Array]) -> Array:
    """For each row, count from 0 which combination of values it is among those of its sample."""
    varying = [each for each in codes if varies_within([numbers], each)]
    first, combination = groups([numbers, *varying], len(numbers))
    order = np.argsort(numbers[first], kind="stable")
    sorted_numbers = numbers[first][order]
    positions = np.empty(len(first), np.int64)
    positions[order] = np.arange(len(first)) - np.searchsorted(sorted_numbers, sorted_numbers)
    return positions[combination]
