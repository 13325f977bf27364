"""Choosing the few runs whose tensors the report draws, and reading them.

A run is known by its row in the table of runs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from due_core.model.arrivals import ARRIVAL_SHARES
from sweep.analysis.ranking import Ranking, is_about_speed
from sweep.analysis.selection import Selection, matching
from sweep.analysis.table import RunTable
from sweep.analysis.tensors import whole_runs
from sweep.config.columns import Array
from sweep.errors import DamagedError, SweepError
from sweep.report.answer import leading_rows
from sweep.storage.catalog import Catalog
from sweep.storage.outcome import Status

MAX_RUNS_IN_DETAIL = 6

# A run is read into memory whole. Its size is counted in steps times links.
_MAX_UNASKED_SIZE = 100e6  # of a run that the report picks by itself
_MAX_TOTAL_SIZE = 25e6  # beyond this, no more runs are read just for comparison

# Solvers agree only to their tolerances, so total delays this close count as the same.
_SAME_DELAY = 1e-3


@dataclass
class FeaturedRuns:
    """The runs that were read, and what the page does with them."""

    opened: dict[int, xr.Dataset] = field(default_factory=dict)
    in_detail: list[int] = field(default_factory=list)  # each gets a section of its own
    baseline: int | None = None  # the first of the runs for comparison
    notices: list[str] = field(default_factory=list)

    def in_map_order(self) -> dict[int, xr.Dataset]:
        """Return the runs with the baseline first, since in a scan it has each link's harm."""
        runs = {}
        if self.baseline is not None and self.baseline in self.opened:
            runs[self.baseline] = self.opened[self.baseline]
        runs.update(self.opened)
        return runs


def open_featured_runs(
    table: RunTable, selection: Selection, ranking: Ranking | None, requested: Sequence[str] | None
) -> FeaturedRuns:
    """Read the runs to show in detail, and as many others for comparison as memory allows.

    `requested` selects runs, as in "level=L ds=1". A damaged store gets a notice.
    """
    featured = FeaturedRuns()
    readable = _readable_runs(table, selection.catalog)
    leading = []
    if not is_about_speed(selection):
        leading = [row for row in leading_rows(table, ranking) if row in readable.index]

    in_detail = _requested_rows(selection, requested, featured.notices)
    if not in_detail:
        in_detail = _default_rows(leading, readable)

    baselines = []
    if ranking is not None:
        baselines = [int(ranking.baseline[row]) for row in in_detail]
    for_comparison = [row for row in baselines + leading if row in readable.index]
    if for_comparison:
        featured.baseline = for_comparison[0]

    total_size = 0
    for row in dict.fromkeys(in_detail + for_comparison):
        try:
            (run,) = whole_runs(selection, np.array([row]), lazy=False)
            size = run["w"].size
            if row in in_detail or total_size + size <= _MAX_TOTAL_SIZE:
                featured.opened[row] = run.load()
                total_size += size
        except DamagedError as error:
            name = selection.axes.describe(row)
            featured.notices.append(
                f"This store is damaged: {name}: {error.cause}. Run due-sweep verify."
            )
    featured.in_detail = [row for row in in_detail if row in featured.opened]
    return featured


def has_tensors(catalog: Catalog) -> Array:
    """Tell for each run whether its tensors were kept."""
    store_numbers = catalog.store_index.locate(catalog.names.ids, tensors=True)[0]
    return store_numbers >= 0


def _readable_runs(table: RunTable, catalog: Catalog) -> pd.DataFrame:
    """Keep the runs with traffic whose tensors were kept, and are small enough to read unasked."""
    runs = table.converged
    keys = catalog.names.keys
    # Arrival steps go on until all have arrived. If some never do, the earlier times must serve.
    arrivals = runs[list(ARRIVAL_SHARES)].replace(np.inf, 0.0).max(axis=1)
    is_by_arrival = catalog.names.key("steps_by").where(lambda value: value == "arrival")[
        runs.index
    ]
    minutes = np.where(
        is_by_arrival, arrivals, catalog.names.key("horizon").array(0, float)[runs.index]
    )
    steps = minutes / keys["ds"].array(0, float)[runs.index]
    is_small = runs["links"] * steps <= _MAX_UNASKED_SIZE
    return runs[has_tensors(catalog)[runs.index] & (runs["vehicles"] > 0) & is_small]


def _requested_rows(
    selection: Selection, requested: Sequence[str] | None, notices: list[str]
) -> list[int]:
    """Find the runs that the user wants in detail, now or else at the launch."""
    if requested:
        rows = _matching_rows(selection, requested)
    else:
        try:
            rows = _matching_rows(selection, selection.catalog.report.get("runs", ()))
        except SweepError as error:
            # A mistake in this key must not cost a finished sweep its report.
            notices.append(f"report.runs was ignored: {error}.")
            return []
    if len(rows) > MAX_RUNS_IN_DETAIL:
        notices.append(
            f"Of the {len(rows):,} runs chosen, {MAX_RUNS_IN_DETAIL} are shown in detail."
        )
    return rows[:MAX_RUNS_IN_DETAIL]


def _matching_rows(selection: Selection, requested: Sequence[str]) -> list[int]:
    """Find the converged runs with tensors that any of the texts selects."""
    is_converged = selection.catalog.has(Status.CONVERGED)
    rows = []
    for text in requested:
        rows += [int(row) for row in matching(selection, text) if is_converged[row]]
    is_kept = has_tensors(selection.catalog)
    if rows and not is_kept[rows].any():
        raise SweepError("only the figures of the chosen runs were kept; see store.keep")
    return [row for row in dict.fromkeys(rows) if is_kept[row]]


def _default_rows(leading: list[int], readable: pd.DataFrame) -> list[int]:
    """Choose one run to show in detail, if there is any."""
    if len(leading) > 1:
        return [leading[1]]  # the worst scenario, which follows its baseline
    if leading:
        return leading
    delay = readable["total_delay"]
    most_delayed = readable[delay >= (1 - _SAME_DELAY) * delay.max()]
    most_exact_first = most_delayed.sort_values("tolerance", kind="stable")
    return list(most_exact_first.index[:1])
