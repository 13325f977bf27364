"""The table that ends a launch, and that ``status`` shows."""

import contextlib
from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.analysis.accuracy import accuracy_line
from sweep.analysis.axes import Axes
from sweep.analysis.names import closed_roads, place_names
from sweep.analysis.ranking import Ranking, is_about_speed, ranking_of
from sweep.analysis.selection import Selection
from sweep.analysis.spread import quantiles
from sweep.analysis.stale import stale_inputs
from sweep.analysis.tensors import whole_runs
from sweep.analysis.whole import vehicles_text, whole_vehicles
from sweep.config.columns import ABSENT, Array, members
from sweep.config.keys import CLOSURE, show
from sweep.console import figure, runs, say, show_table, warn
from sweep.errors import SweepError
from sweep.launch.stranded import show_stranded
from sweep.storage.catalog import STATUSES, Catalog
from sweep.storage.outcome import Status

# These keep the summary to about a screen.
_MAX_ROWS = 60
_MAX_CAUSES = 20
_MAX_METRICS = 6
_MAX_RANKED = 12
_MAX_CUT_OFF = 4
_MAX_EXITS = 8

# The titles of the columns, by indicator: for a sweep that compares solvers' speed, for one that
# compares scenarios, and for indicators that are shown only if some run has them.
_SPEED_COLUMNS = {
    "links": "links",
    "cpu_time": "CPU (s)",
    "gap": "gap",
    "mean_travel_time": "mean trip (min)",
    "total_delay": "delay (veh min)",
    "last_arrival_time": "last arrival (min)",
}
_SCENARIO_COLUMNS = {
    "arrival_time_50": "50 % by (min)",
    "arrival_time_90": "90 % by (min)",
    "last_arrival_time": "all by (min)",
    "mean_travel_time": "mean trip (min)",
}
_OPTIONAL_COLUMNS = {
    "stranded_vehicles": "stranded",
    "background_stranded_vehicles": "background stranded",
    "background_mean_travel_time": "background trip (min)",
    "overflowing_links": "overflowing links",
}
_VEHICLE_TITLES = ("stranded", "background stranded")


def show_summary(whole: Selection, only: Array | None = None) -> None:
    """Print a table of the runs, then the causes of failures, any warnings, and the counts.

    `only` limits this to the runs with those ids. If there are too many runs for a row each, the
    table has the quantiles of their indicators.
    """
    chosen = whole
    if only is not None:
        is_wanted = np.isin(whole.catalog.names.ids, only)
        if not is_wanted.all():
            chosen = Selection.of(whole.catalog.take(np.flatnonzero(is_wanted)))
    catalog = chosen.catalog
    axes = chosen.axes
    ranking = ranking_of(chosen)
    columns = _columns(chosen, ranking)

    if len(catalog) > _MAX_ROWS:
        if ranking:
            _show_worst(chosen, columns, ranking)
        _show_spread(catalog, axes, columns)
    elif ranking:
        _show_rows(chosen, columns, ranking.order, ranking)
    else:
        _show_rows(chosen, columns, axes.order())

    if len(catalog) == 1:
        _show_exits(chosen)
    show_stranded(chosen)
    if ranking:
        say(f"{ranking.in_words()}.", "dim")
        if ranking.criterion.remark:
            warn(ranking.criterion.remark)
    elif catalog.report.get("rank_by"):
        warn("report.rank_by has no effect on a single run")
    accuracy = accuracy_line(catalog)
    if accuracy:
        say(accuracy, "dim")
    _show_causes(catalog, axes)
    _warn_about_files(catalog, whole.axes)
    for name, key in whole.axes.renamed().items():
        say(f"In the cube, {key} is the dimension {name}: cube.sel({name}=...)", "dim")
    _show_counts(catalog)


def _columns(selection: Selection, ranking: Ranking | None) -> dict[str, Array]:
    """The table's columns of numbers, by title."""
    catalog = selection.catalog
    indicators = catalog.figures
    titles = _SPEED_COLUMNS if is_about_speed(selection) else _SCENARIO_COLUMNS
    columns = {title: indicators[name] for name, title in titles.items()}
    if ranking:
        columns |= _criterion_columns(ranking)
    for name, title in _OPTIONAL_COLUMNS.items():
        if np.nansum(indicators[name]):
            columns[title] = indicators[name]
    for name in list(catalog.metrics)[:_MAX_METRICS]:
        columns[name] = catalog.metrics[name]
    return columns


def _criterion_columns(ranking: Ranking) -> dict[str, Array]:
    """The columns of the ranking's criterion, and of its change from the baseline."""
    criterion = ranking.criterion
    # An indicator that the table has anyway keeps its title, so that it is not shown twice.
    title = (_SCENARIO_COLUMNS | _OPTIONAL_COLUMNS).get(criterion.name)
    if title is None:
        title = criterion.titled(criterion.name)
    subject = title.removesuffix(f" ({criterion.units})")
    return {title: criterion.values, criterion.titled(f"change in {subject}"): ranking.change}


def _show_worst(selection: Selection, columns: dict[str, Array], ranking: Ranking) -> None:
    """Show a few scenarios that cut people off, the worst of the others, and a baseline."""
    order = ranking.order
    cuts_off = ranking.cut_off[order] > 0
    if cuts_off.any():
        say(f"The worst scenarios; {int(cuts_off.sum()):,} cut people off:")
    else:
        say("The worst scenarios:")
    rows = [*order[cuts_off][:_MAX_CUT_OFF], *order[~cuts_off][:_MAX_RANKED]]
    baseline = ranking.baseline[order[0]]  # of the very worst; -1 if it has none
    if baseline >= 0 and baseline not in rows:
        rows.append(baseline)
    _show_rows(selection, columns, np.array(rows), ranking)


def _show_rows(
    selection: Selection, columns: dict[str, Array], order: Array, ranking: Ranking | None = None
) -> None:
    """Show a row for each run in `order`: its swept keys, its status, and its numbers."""
    axes = selection.axes
    roads: dict[str, str] = {}
    if ranking and ranking.what_if and axes.keys[ranking.what_if] == CLOSURE:
        roads = closed_roads(_stored_runs(selection, np.unique(ranking.baseline[order])))
    table = []
    for row in order:
        cells = []
        for name, column in axes.labels.items():
            label = column[row]
            if label is ABSENT:
                cells.append("")
            elif axes.keys.get(name) == CLOSURE and label in roads:
                road = roads[label].replace(f" ({label.replace('->', ' -> ')})", "")
                cells.append(f"{road} ({label})")
            else:
                cells.append(show(label))
        cells.append(selection.catalog.status[row])
        cells += [_cell(title, values[row]) for title, values in columns.items()]
        table.append(cells)
    show_table([*axes.labels, "status", *columns], table, labels=len(axes.keys))


def _cell(title: str, value: float) -> str:
    if title in _VEHICLE_TITLES:
        return vehicles_text(value)
    return figure(value)


def _stored_runs(selection: Selection, rows: Array) -> Iterator[xr.Dataset]:
    """Open the runs in some rows for their names. Ids serve where a run cannot be opened."""
    for row in rows[rows >= 0]:
        with contextlib.suppress(SweepError):
            yield from whole_runs(selection, np.array([row]), lazy=False)


def _show_spread(catalog: Catalog, axes: Axes, columns: dict[str, Array]) -> None:
    """Show the quantiles of each column over the converged runs."""
    is_converged = catalog.has(Status.CONVERGED)
    if is_converged.any():
        shares = (0, 0.05, 0.5, 0.95, 1)
        table = []
        for title, values in columns.items():
            known = values[is_converged & ~np.isnan(values)]
            if len(known):
                table.append([title, *(_cell(title, each) for each in quantiles(known, shares))])
        show_table(["", "least", "5 %", "median", "95 %", "most"], table)
    sizes = " x ".join(f"{name} ({len(labels):,})" for name, labels in axes.values.items())
    say(f"Over {sizes}. sweep.open_table and the report's summary.csv list every run.", "dim")


def _show_exits(selection: Selection) -> None:
    """Name the exits that most vehicles of a single run took."""
    exits = selection.catalog.exits
    counts = {label: values[0] for label, values in exits.items() if values[0] > 0}
    if not counts:
        return
    # An exit that the user did not name has its node's id as its label.
    names = {}
    for run in _stored_runs(selection, np.array([0])):
        ids = run.indexes["node"]
        names = {str(ids[node]): name for node, name in place_names(run).exits.items()}
    busiest = sorted(counts, key=lambda label: -counts[label])
    whole = whole_vehicles([counts[label] for label in busiest])
    parts = []
    for label, count in zip(busiest[:_MAX_EXITS], whole, strict=False):
        parts.append(f"{names.get(label, label)}: {count:,}")
    if len(busiest) > _MAX_EXITS:
        parts.append(f"and {len(busiest) - _MAX_EXITS:,} more exits: {whole[_MAX_EXITS:].sum():,}")
    say(f"Vehicles by exit. {'; '.join(parts)}")


def _show_causes(catalog: Catalog, axes: Axes) -> None:
    """Name each run that failed. If there are many, name the first with each common cause."""
    order = axes.order()
    failed = order[catalog.cause.codes[order] >= 0]
    if len(failed) <= _MAX_ROWS:
        groups = [np.array([row]) for row in failed]
    else:
        groups = _group_by_cause(catalog, failed)[:_MAX_CAUSES]

    for rows in groups:
        first = rows[0]
        description = axes.describe(first)
        if len(rows) > 1:
            description += f" and {len(rows) - 1:,} more"
        say(f"{catalog.status[first]}: {description}: {catalog.cause[first]}", "red")
    left_out = len(failed) - sum(len(rows) for rows in groups)
    if left_out:
        say(f"and {left_out:,} more with other causes, which sweep.open_table lists", "red")


def _group_by_cause(catalog: Catalog, failed: Array) -> list[Array]:
    """The rows of the failed runs with each cause, the most common cause first."""
    codes = catalog.cause.codes[failed]
    groups = [failed[positions] for positions in members(codes, codes.max() + 1) if len(positions)]
    groups.sort(key=len)
    groups.reverse()
    return groups


def _warn_about_files(catalog: Catalog, axes: Axes) -> None:
    """Warn of inputs that have changed, and of stores that cannot be read."""
    stale_messages = stale_inputs(catalog, axes)
    for message in stale_messages:
        warn(message)
    if not stale_messages:
        for name in axes.edited:
            warn(f"{name} was edited between launches; each version has its own runs")
    for path in catalog.unreadable:
        warn(
            f"{path} is too damaged to read; due-sweep verify moves it to "
            f"{catalog.folder.damaged}, and a launch solves any runs that only it had"
        )


def _show_counts(catalog: Catalog) -> None:
    """Count the runs by status. A run that several rows name counts once."""
    _, distinct = np.unique(catalog.names.ids, return_index=True)
    counts = np.bincount(catalog.status.codes[distinct], minlength=len(STATUSES))
    by_status = [
        f"{count:,} {status}" for status, count in zip(STATUSES, counts, strict=True) if count
    ]
    line = f"{runs(len(distinct))}: {', '.join(by_status)}"
    aliases = len(catalog) - len(distinct)
    if aliases:
        line += f"; {aliases:,} more names for them"
    say(line)
