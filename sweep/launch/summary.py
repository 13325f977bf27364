"""The table that ends a launch, and that ``status`` shows."""

import numpy as np

from sweep.analysis.accuracy import accuracy_line
from sweep.analysis.axes import Axes
from sweep.analysis.ranking import Ranking, is_about_speed, ranking_of
from sweep.analysis.selection import Selection
from sweep.analysis.spread import quantiles
from sweep.analysis.stale import stale_inputs
from sweep.config.columns import ABSENT, Array, members
from sweep.config.keys import show
from sweep.console import figure, runs, say, show_table
from sweep.storage.catalog import STATUSES, Catalog
from sweep.storage.outcome import Status

_MOST_ROWS, _MOST_CAUSES, _MOST_METRICS = 60, 20, 6
_MOST_RANKED = 12
_OF_SPEED = {
    "links": "links",
    "cpu_time": "CPU (s)",
    "gap": "gap",
    "mean_travel_time": "mean trip (min)",
    "total_delay": "delay (veh min)",
    "last_arrival_time": "last arrival (min)",
}
_OF_SCENARIOS = {
    "arrival_time_50": "50 % by (min)",
    "arrival_time_90": "90 % by (min)",
    "last_arrival_time": "all by (min)",
    "mean_travel_time": "mean trip (min)",
}
_IF_ANY = {
    "stranded_vehicles": "stranded",
    "background_stranded_vehicles": "background stranded",
    "background_mean_travel_time": "background trip (min)",
    "overflowing_links": "overflowing links",
}


def show_summary(whole: Selection, only: Array | None = None) -> None:
    """Print the runs, or those with the ids in `only`, then the causes and the counts.

    Many runs get their spread, and no row each.
    """
    chosen = whole
    if only is not None and not (wanted := np.isin(whole.catalog.names.ids, only)).all():
        chosen = Selection.of(whole.catalog.take(np.flatnonzero(wanted)))
    catalog, axes = chosen.catalog, chosen.axes
    ranking, figures, is_timing = ranking_of(chosen), catalog.figures, is_about_speed(chosen)
    columns = {t: figures[name] for name, t in (_OF_SPEED if is_timing else _OF_SCENARIOS).items()}
    if ranking:
        columns |= _criterion_columns(ranking)
    columns |= {title: figures[name] for name, title in _IF_ANY.items() if np.nansum(figures[name])}
    columns |= dict(list(catalog.metrics.items())[:_MOST_METRICS])
    if len(catalog) <= _MOST_ROWS:
        _show_rows(catalog, axes, columns, ranking.order if ranking else axes.order())
    else:
        if ranking:
            _show_rows(catalog, axes, columns, _worst(ranking))
        _show_spread(catalog, axes, columns)
    if ranking:
        say(f"{ranking.in_words()}.", "dim")
        if ranking.criterion.remark:
            say(f"warning: {ranking.criterion.remark}", "yellow")
    elif catalog.report.get("rank_by"):
        say("warning: report.rank_by has no effect on a single run", "yellow")
    if accuracy := accuracy_line(catalog):
        say(accuracy, "dim")
    _show_causes(catalog, axes)
    for message in (stale := stale_inputs(catalog, whole.axes)):
        say(f"warning: {message}", "yellow")
    for name in whole.axes.edited if not stale else ():
        say(f"warning: {name} was edited between launches; each version has its own runs", "yellow")
    for path in catalog.unreadable:
        say(
            f"warning: {path} is too damaged to read; due-sweep verify moves it to "
            f"{catalog.folder.damaged}, and a launch solves any runs that only it had",
            "yellow",
        )
    for name, key in whole.axes.renamed().items():
        say(f"In the cube, {key} is the dimension {name}: cube.sel({name}=...)", "dim")
    first = np.unique(catalog.names.ids, return_index=True)[1]
    counts = zip(STATUSES, np.bincount(catalog.status.codes[first]), strict=False)
    tally, aliases = (
        ", ".join(f"{n:,} {state}" for state, n in counts if n),
        len(catalog) - len(first),
    )
    say(f"{runs(len(first))}: {tally}" + f"; {aliases:,} more names for them" * bool(aliases))


def _criterion_columns(ranking: Ranking) -> dict[str, Array]:
    """What the ranking goes by, and its change. A column that the table has anyway stays put."""
    criterion = ranking.criterion
    title = (_OF_SCENARIOS | _IF_ANY).get(criterion.name) or criterion.titled(criterion.name)
    subject = title.removesuffix(f" ({criterion.units})")
    return {title: criterion.values, criterion.titled(f"change in {subject}"): ranking.change}


def _worst(ranking: Ranking) -> Array:
    """A few that cut people off, the slowest of the others, and the baseline of the first."""
    order, cuts = ranking.order, ranking.cut_off[ranking.order] > 0
    rows = [
        *order[cuts][: _MOST_RANKED // 3],
        *order[~cuts][:_MOST_RANKED],
        ranking.baseline[order[0]],
    ]
    say(f"The worst scenarios{f'; {int(cuts.sum()):,} cut people off' * bool(cuts.any())}:")
    return np.array([row for row in dict.fromkeys(rows) if row >= 0])


def _show_rows(catalog: Catalog, axes: Axes, columns: dict[str, Array], order: Array) -> None:
    rows = [
        [
            *("" if c[row] is ABSENT else show(c[row]) for c in axes.labels.values()),
            catalog.status[row],
            *(figure(values[row]) for values in columns.values()),
        ]
        for row in order
    ]
    show_table([*axes.labels, "status", *columns], rows, labels=len(axes.keys))


def _show_spread(catalog: Catalog, axes: Axes, columns: dict[str, Array]) -> None:
    if (done := catalog.has(Status.CONVERGED)).any():
        known = {title: x[done & ~np.isnan(x)] for title, x in columns.items()}
        shares = (0, 0.05, 0.5, 0.95, 1)
        rows = [[title, *map(figure, quantiles(x, shares))] for title, x in known.items() if len(x)]
        show_table(["", "least", "5 %", "median", "95 %", "most"], rows)
    sizes = " x ".join(f"{name} ({len(labels):,})" for name, labels in axes.values.items())
    say(f"Over {sizes}. sweep.open_table and the report's summary.csv list every run.", "dim")


def _show_causes(catalog: Catalog, axes: Axes) -> None:
    """Name each failure; if there are many, the first with each cause."""
    order = axes.order()
    failed = order[catalog.cause.codes[order] >= 0]
    if len(failed) <= _MOST_ROWS:
        alike = list(failed[:, None])
    else:
        codes = catalog.cause.codes[failed]
        alike = sorted((failed[m] for m in members(codes, codes.max() + 1) if len(m)), key=len)[
            ::-1
        ]
        alike = alike[:_MOST_CAUSES]
    for rows in alike:
        more = f" and {len(rows) - 1:,} more" * (len(rows) > 1)
        say(
            f"{catalog.status[rows[0]]}: {axes.describe(rows[0])}{more}: {catalog.cause[rows[0]]}",
            "red",
        )
    if hidden := len(failed) - sum(map(len, alike)):
        say(f"and {hidden:,} more with other causes, which sweep.open_table lists", "red")
