"""``due-sweep status OUT``, and the summary that ends a sweep."""

from collections import Counter
from collections.abc import Collection, Sequence

from sweep.console import figure, runs, say, show_table
from sweep.results.axes import Axes, show
from sweep.results.folder import Folder
from sweep.results.records import CONVERGED, Record, read_records
from sweep.results.stale import stale_inputs

_MOST_ROWS = 60
_COLUMNS = {
    "links": "links",
    "cpu_time": "CPU (s)",
    "gap": "gap",
    "mean_travel_time": "mean trip (min)",
    "total_delay": "delay (veh min)",
    "last_arrival_time": "last arrival (min)",
}


def status(folder: Folder) -> int:
    """List the runs in a folder."""
    records = read_records(folder)
    show_summary(records)
    return 0 if all(record.status == CONVERGED for record in records) else 1


def show_summary(records: Sequence[Record], only: Collection[str] | None = None) -> None:
    """Print a table of the runs, or of those in `only`, then the causes and the counts."""
    whole = Axes.of(records)
    records = [record for record in records if only is None or record.id in only]
    stale, axes = stale_inputs(records, whole), Axes.of(records)
    ordered = axes.ordered(records)
    shown = sorted(ordered, key=lambda record: record.status == CONVERGED)[:_MOST_ROWS]
    rows = [
        [
            *(show(axes.labels[record.tag].get(name, "")) for name in axes.keys),
            record.status,
            *(figure(record.facts.get(name)) for name in _COLUMNS),
        ]
        for record in axes.ordered(shown)
    ]
    show_table([*axes.keys, "status", *_COLUMNS.values()], rows, labels=len(axes.keys))
    if len(records) > len(shown):
        say(f"and {len(records) - len(shown):,} more; the report's summary.csv lists all")
    for record in ordered:
        if "cause" in record.facts:
            say(f"{record.status}: {axes.describe(record.tag)}: {record.facts['cause']}", "red")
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
