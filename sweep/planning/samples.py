"""Samples: drawn from intervals by a design, or given as a table."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from hydra.core.override_parser.types import IntervalSweep

from due_core import InputError
from sweep.config.columns import Array
from sweep.config.inputs import hash_json
from sweep.config.keys import tidy
from sweep.planning.grammar import MAX_RUNS, TEXT_KEY
from sweep.planning.limits import check_run_count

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
        if clash := [*drawing, *intervals]:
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
    for key, values in table.items():
        if blank := [row for row, value in enumerate(values) if value != value]:
            raise InputError(f"sample {blank[0]} has no value of {key}")
    table = {k: [tidy(x) if type(x) is float else x for x in values] for k, values in table.items()}
    return Samples(f"table-{hash_json(table)[:6]}", "table", table)


def _read_table(path: Path, sheet: str | None) -> dict[str, list[Any]]:
    from due_core.readers.delimited import TableReader

    table = TableReader([], "plan", sheet=sheet).read_keys(
        path, is_text=lambda key: bool(TEXT_KEY.search(key))
    )
    found: dict[str, list[Any]] = {}
    for key, cells in table.cells.items():
        if "" in cells:
            raise InputError(f"{table.where(cells.index(''))}: {key} is missing")
        numeric = np.array([not TEXT_KEY.search(key) and table.is_number(cell) for cell in cells])
        numbers = iter((table if numeric.all() else table.rows(numeric)).numbers(key).tolist())
        found[key] = [
            (int(x) if (x := next(numbers)).is_integer() else x)
            if is_number
            else None
            if cell == "null"
            else cell
            for cell, is_number in zip(cells, numeric, strict=True)
        ]
    return found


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
    keys, notes = sorted(intervals), []
    size, rng = len(keys), np.random.default_rng(seed)
    if (total := count * (size + 2 if kind == "saltelli" else 1)) > MAX_RUNS:
        raise InputError(f"the design has {total:,} samples; the limit is {MAX_RUNS:,}")
    check_run_count(total * runs_per_sample)
    from scipy.stats import qmc  # slow to import

    if kind == "random":
        unit = rng.random((count, size))
    elif kind == "lhs":
        unit = qmc.LatinHypercube(size, rng=rng).random(count)
    else:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # said below
            unit = qmc.Sobol(size * (1 + (kind == "saltelli")), rng=rng).random(count)
        if count & (count - 1):
            notes.append(
                f"a Sobol sequence is most even with plan.samples={2 ** count.bit_length()}"
            )
    if kind == "saltelli":
        # For each point A, then A with each key in turn from B, then B: the order that SALib reads.
        from_b = np.vstack([np.zeros(size), np.eye(size), np.ones(size)]).astype(bool)
        unit = np.where(from_b, unit[:, None, size:], unit[:, None, :size]).reshape(-1, size)
        notes.append(f"Saltelli's design makes {count:,} x ({size} keys + 2) = {total:,} samples")
    bounds = [
        (key, intervals[key].start, intervals[key].end, sorted(intervals[key].tags)) for key in keys
    ]
    name = f"{kind}-{hash_json([bounds, seed, count if kind == 'lhs' else None])[:6]}"
    values = {key: _scaled(key, intervals[key], unit[:, k]) for k, key in enumerate(keys)}
    return Samples(name, kind, values, tuple(notes))


def _scaled(key: str, interval: IntervalSweep, unit: Array) -> list[Any]:
    """Map shares onto an interval. One of whole numbers includes both its ends."""
    low, high, is_log = interval.start or 0, interval.end or 0, "log" in interval.tags
    if unknown := interval.tags - {"log"}:
        raise InputError(f"{key}: the only tag of an interval is log, not {unknown.pop()}")
    if not (low < high and math.isfinite(high - low)) or (is_log and low <= 0):
        raise InputError(f"{key}: an interval must run upwards, and with the tag log from above 0")
    is_whole = isinstance(interval.start, int)
    top = high + is_whole
    values = low * (top / low) ** unit if is_log else low + (top - low) * unit
    if is_whole:
        return list(np.clip(values // 1, low, high).astype(np.int64).tolist())
    # Twelve digits are as they are shown, and hide the last bits in which machines differ.
    return [float(f"{value:.12g}") for value in values.tolist()]
