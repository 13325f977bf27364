"""Samples: drawn from intervals by a design, or given as a table."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from hydra.core.override_parser.types import IntervalSweep

from due_core import InputError
from sweep.config.columns import Array
from sweep.config.inputs import hash_json
from sweep.config.keys import is_text, tidy
from sweep.planning.grammar import MAX_RUNS
from sweep.planning.limits import check_run_count

if TYPE_CHECKING:
    from due_core.readers.table import Table

DESIGNS = ("lhs", "sobol", "random", "saltelli")


@dataclass(frozen=True)
class Samples:
    """The values of each key by sample. Designs that differ only in length have the same `name`."""

    name: str
    kind: str
    values: dict[str, list[Any]]
    notes: tuple[str, ...] = ()


def find_samples(
    intervals: Mapping[str, IntervalSweep],
    plan: Mapping[str, Any],
    table: dict[str, list[Any]] | None,
    runs_per_sample: int,
) -> Samples | None:
    """The samples that the keys of ``plan`` ask for, or the `table` from Python, if any.

    None is drawn if, crossed with the listed values, they would make too many runs.
    """
    drawing = [f"plan.{key}" for key in ("design", "samples", "seed") if plan[key]]
    if plan["table"] is not None:
        if table is not None:
            raise InputError("give either samples or plan.table")
        table = _read_table(Path(plan["table"]).expanduser(), plan["sheet"])
    if table is not None:
        clash = [*drawing, *intervals]
        if clash:
            raise InputError(f"{clash[0]} is for drawing samples, but they are given as a table")
        return _given(table)
    if drawing and not intervals:
        raise InputError(f"{drawing[0]} needs keys to sample, as in 'demand.level=interval(0.5,2)'")
    if not intervals:
        return None
    kind = plan["design"] or "lhs"
    return _drawn(intervals, kind, plan["samples"], plan["seed"], runs_per_sample)


def _given(table: dict[str, list[Any]]) -> Samples:
    sizes = {len(values) for values in table.values()}
    if len(sizes) != 1 or 0 in sizes:
        raise InputError("the samples need columns of the same length, and at least one row")
    tidied = {}
    for key, values in table.items():
        for row, value in enumerate(values):
            if value != value:  # NaN, which is how a data frame marks a blank
                raise InputError(f"sample {row} has no value of {key}")
        tidied[key] = [tidy(value) if type(value) is float else value for value in values]
    return Samples(name=f"table-{hash_json(tidied)[:6]}", kind="table", values=tidied)


def _read_table(path: Path, sheet: str | None) -> dict[str, list[Any]]:
    from due_core.readers.delimited import TableReader

    table = TableReader([], "plan.", sheet=sheet).read_keys(path, is_text=is_text)
    return {key: _column_values(table, key) for key in table.cells}


def _column_values(table: "Table", key: str) -> list[Any]:
    """The cells of a column as numbers, null or text."""
    cells = table.cells[key]
    if "" in cells:
        raise InputError(f"{table.where(cells.index(''))}: {key} is missing")
    takes_numbers = not is_text(key)
    are_numbers = np.array([takes_numbers and table.is_number(cell) for cell in cells])
    # The numbers are read together, as they show between them whether a comma marks decimals.
    numeric_rows = table if are_numbers.all() else table.rows(are_numbers)
    numbers = iter(numeric_rows.numbers(key).tolist())
    values: list[Any] = []
    for cell, is_number in zip(cells, are_numbers, strict=True):
        if is_number:
            number = next(numbers)
            values.append(int(number) if number.is_integer() else number)
        elif cell == "null":
            values.append(None)
        else:
            values.append(cell)
    return values


def _drawn(
    intervals: Mapping[str, IntervalSweep],
    kind: str,
    count: int | None,
    seed: int,
    runs_per_sample: int,
) -> Samples:
    if kind not in DESIGNS:
        raise InputError(f"plan.design must be one of {', '.join(DESIGNS)}, not {kind!r}")
    if not isinstance(count, int) or count < 1 or not isinstance(seed, int) or seed < 0:
        raise InputError(
            f"{next(iter(intervals))} is an interval, so plan.samples must say how many to draw, "
            "and plan.seed must be a whole number from 0"
        )
    keys = sorted(intervals)
    total = count * (len(keys) + 2) if kind == "saltelli" else count
    if total > MAX_RUNS:
        raise InputError(f"the design has {total:,} samples; the limit is {MAX_RUNS:,}")
    check_run_count(total * runs_per_sample)

    points = _unit_points(kind, count, len(keys), np.random.default_rng(seed))
    values = {key: _scaled(key, intervals[key], points[:, k]) for k, key in enumerate(keys)}
    notes = []
    if kind in ("sobol", "saltelli") and count.bit_count() != 1:
        notes.append(f"a Sobol sequence is most even with plan.samples={2 ** count.bit_length()}")
    if kind == "saltelli":
        notes.append(
            f"Saltelli's design makes {count:,} x ({len(keys)} keys + 2) = {total:,} samples"
        )

    bounds = [
        (key, intervals[key].start, intervals[key].end, sorted(intervals[key].tags)) for key in keys
    ]
    # A longer Latin hypercube has other points. The other designs only add to theirs.
    fixed_count = count if kind == "lhs" else None
    name = f"{kind}-{hash_json([bounds, seed, fixed_count])[:6]}"
    return Samples(name=name, kind=kind, values=values, notes=tuple(notes))


def _unit_points(kind: str, count: int, dimensions: int, rng: np.random.Generator) -> Array:
    """Draw a design's points in the unit cube, with one row for each sample."""
    from scipy.stats import qmc  # slow to import

    if kind == "random":
        return rng.random((count, dimensions))
    if kind == "lhs":
        return qmc.LatinHypercube(dimensions, rng=rng).random(count)
    # SciPy warns of a count that is no power of two, and our own note says so.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        if kind == "sobol":
            return qmc.Sobol(dimensions, rng=rng).random(count)
        pairs = qmc.Sobol(2 * dimensions, rng=rng).random(count)
    # For each point A, then A with each key in turn from B, then B: the order that SALib reads.
    a = pairs[:, None, :dimensions]
    b = pairs[:, None, dimensions:]
    from_b = np.vstack([np.zeros(dimensions), np.eye(dimensions), np.ones(dimensions)]).astype(bool)
    return np.where(from_b, b, a).reshape(-1, dimensions)


def _scaled(key: str, interval: IntervalSweep, unit: Array) -> list[Any]:
    """Map shares onto an interval. One of whole numbers includes both its ends."""
    low = interval.start or 0
    high = interval.end or 0
    is_log = "log" in interval.tags
    unknown = interval.tags - {"log"}
    if unknown:
        raise InputError(f"{key}: the only tag of an interval is log, not {unknown.pop()}")
    if not (low < high and math.isfinite(high - low)) or (is_log and low <= 0):
        raise InputError(f"{key}: an interval must run upwards, and with the tag log from above 0")
    is_whole = isinstance(interval.start, int)
    top = high + 1 if is_whole else high
    values = low * (top / low) ** unit if is_log else low + (top - low) * unit
    if is_whole:
        return list(np.clip(values // 1, low, high).astype(np.int64).tolist())
    # Twelve digits are as they are shown, and hide the last bits in which machines differ.
    return [float(f"{value:.12g}") for value in values.tolist()]
