"""How CPU time scales, and how solvers compare. A timeout is only ever a lower bound."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sweep.analysis.table import RunTable

# More demand levels than this were sampled, and are not given a curve each.
_MOST_LEVELS = 50

# Seconds. A shorter solve is mostly setting up and cold caches, and says nothing of scaling.
SHORTEST_FITTED = 0.005


class Curve(NamedTuple):
    """CPU time against one measure of size, for runs alike in solver, level and the other size.

    `points` has the median, min, max and count at each size, over repeats and all other keys.
    `bounds` has the CPU time at which runs timed out.
    """

    variant: str
    level: Any
    other: float
    points: pd.DataFrame
    bounds: pd.Series

    def fit(self) -> tuple[float, float]:
        """The exponent of a power law through the medians, and its standard error.

        A size at which any run timed out is left out: the rest of its runs are the lucky ones.
        """
        medians = self.points["median"].drop(self.bounds.index, errors="ignore")
        medians = medians[medians >= SHORTEST_FITTED]
        if len(medians) < 2:
            return np.nan, np.nan
        from scipy.stats import linregress  # half a second, which most reports can spare

        line = linregress(np.log(medians.index.to_numpy(float)), np.log(medians.to_numpy()))
        if len(medians) == 2:  # a line through two points says nothing of its error
            return float(line.slope), np.nan
        return float(line.slope), float(line.stderr)


def curves(table: RunTable, against: str) -> list[Curve]:
    """Group the timed runs into curves against "links" or "1/ds"; none if that never varies."""
    timed = table.frame[table.frame["status"].isin(("converged", "timeout"))]
    ds = timed["ds"].astype(float)
    if against == "links":
        timed = timed.assign(size=timed["links"], other=ds)
    else:
        timed = timed.assign(size=1 / ds, other=timed["links"])
    if timed["level"].nunique() > _MOST_LEVELS:  # sampled, so that no two runs share one
        timed = timed.assign(level="any")
    if not (timed.groupby("other")["size"].nunique() > 1).any():
        return []
    all_curves = []
    for (variant, level, other), runs in timed.groupby(["variant", "level", "other"], sort=False):
        converged = runs[runs["status"] == "converged"].groupby("size")
        timed_out = runs[runs["status"] == "timeout"].groupby("size")
        curve = Curve(
            variant=variant,
            level=level,
            other=other,
            points=converged["cpu_time"].agg(["median", "min", "max", "count"]),
            bounds=timed_out["cpu_time_at_least"].min(),
        )
        all_curves.append(curve)
    return all_curves


def speed_ups(table: RunTable) -> pd.DataFrame:
    """For each scenario, each solver's median CPU time, and their ratios.

    A column ``... at least`` holds a lower bound, where the slower solver timed out.
    """
    variants = table.variants
    dims = table.scenario_dims
    # Up to three variants are compared in all pairs, and more only with the first.
    pairs = list(itertools.combinations(variants, 2))[: max(len(variants) - 1, 3)]
    rows = []
    for labels, runs in _scenarios(table):
        times: dict[str, list[float]] = {}
        bounds: dict[str, float] = {}
        for variant, status, time, bound in runs:
            if status == "converged":
                times.setdefault(variant, []).append(time)
            elif status == "timeout":
                bounds[variant] = min(bound, bounds.get(variant, np.inf))
        median = {variant: float(np.median(seconds)) for variant, seconds in times.items()}
        row = dict(zip(dims, labels, strict=True))
        for variant in variants:
            row[f"{variant} (s)"] = median.get(variant, np.nan)
            row[f"{variant} (s) at least"] = np.nan if variant in median else bounds.get(variant)
        for quick, slow in pairs:
            # A time that is missing or zero gives no ratio.
            for suffix in ("", " at least"):
                slower = row[f"{slow} (s){suffix}"] or np.nan
                row[f"{slow} / {quick}{suffix}"] = slower / (median.get(quick) or np.nan)
        if len(median.keys() | bounds.keys()) > 1:
            rows.append(row)
    return pd.DataFrame(rows, dtype=object).dropna(axis=1, how="all")


def _scenarios(table: RunTable) -> Iterator[tuple[tuple[Any, ...], list[tuple[Any, ...]]]]:
    """Each scenario's labels, with the variant, status, CPU time and bound of each of its runs."""
    runs_by_labels: dict[tuple[Any, ...], list[tuple[Any, ...]]] = {}
    columns = ["variant", "status", "cpu_time", "cpu_time_at_least", *table.scenario_dims]
    rows = table.frame[columns].itertuples(index=False, name=None)
    for variant, status, time, bound, *labels in rows:
        runs_by_labels.setdefault(tuple(labels), []).append((variant, status, time, bound))
    yield from runs_by_labels.items()
