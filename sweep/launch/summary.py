"""The table that ends a launch, and that ``status`` shows."""

from collections import Counter
from collections.abc import Collection, Sequence

from sweep.analysis.axes import Axes
from sweep.analysis.stale import stale_inputs
from sweep.config.keys import show
from sweep.console import figure, runs, say, show_table
from sweep.storage.records import CONVERGED, Record

_MOST_ROWS = 60
_COLUMNS = {
    "links": "links",
    "cpu_time": "CPU (s)",
    "gap": "gap",
    "mean_travel_time": "mean trip (min)",
    "total_delay": "delay (veh min)",
    "last_arrival_time": "last arrival (min)",
}


def show_summary(records: Sequence[Record], only: Collection[str] | None = None) -> None:
    """Print a table of the runs, or of those in `only`, then the causes and the counts."""
    whole = Axes.of(records)
    records = [record for record in records if only is None or record.id in only]
    stale, axes = stale_inputs(records, whole), Axes.of(records)
    ordered = axes.ordered(records)
    shown = sorted(ordered, key=lambda record: record.status == CONVERGED)[:_MOST_ROWS]
    metrics = list(dict.fromkeys(name for record in shown for name in record.metrics))[:6]
    rows = [
        [
            *(show(axes.labels[record.tag].get(name, "")) for name in axes.keys),
            record.status,
            *(figure(record.facts.get(name)) for name in _COLUMNS),
            *(figure(record.metrics.get(name)) for name in metrics),
        ]
        for record in axes.ordered(shown)
    ]
    show_table([*axes.keys, "status", *_COLUMNS.values(), *metrics], rows, labels=len(axes.keys))
    if len(records) > len(shown):
        say(f"and {len(records) - len(shown):,} more; the report's summary.csv lists all")
    for record in ordered:
        if "cause" in record.facts:
            say(f"{record.status}: {axes.describe(record.tag)}: {record.facts['cause']}", "red")
        for error in record.metric_errors:
            say(f"{axes.describe(record.tag)}: {error}", "red")
    for message in stale:
        say(f"warning: {message}", "yellow")
    for name in whole.edited if not stale else ():
        say(f"warning: {name} was edited between launches; each version has its own runs", "yellow")
    for name, key in whole.renamed().items():
        say(f"In the cube, {key} is the dimension {name}: cube.sel({name}=...)", "dim")
    counts = Counter(record.status for record in records if not record.alias)
    tally = ", ".join(f"{n:,} {state}" for state, n in counts.items())
    aliases = len(records) - counts.total()
    say(f"{runs(counts.total())}: {tally}" + f"; {aliases:,} more names for them" * bool(aliases))
