"""The sections on the sweep itself: what was run, whether it converged, and how accurately."""

import json

import numpy as np
import pandas as pd

from due_core.notes import Caution, restore_notes
from sweep.analysis.ranking import ANSWER
from sweep.analysis.stale import stale_inputs
from sweep.analysis.table import MEANINGS, RunTable
from sweep.analysis.whole import vehicles_text
from sweep.config.identity import UNSET
from sweep.config.keys import show
from sweep.plots.style import literal, pick_evenly, series_colour, series_style
from sweep.report.parts import MAX_ROWS, Picture, Section, Table, panels
from sweep.storage.catalog import Catalog
from sweep.storage.outcome import Status

_MAX_LABELS = 12
_MAX_NOTES = 20
_MAX_POINTS = 2000

# A logarithmic axis has no 0, so an error of exactly 0 is drawn here, below rounding error.
_ZERO_ERROR = 1e-17

# These indicators' long names would make their columns too wide.
_SHORT_HEADINGS = {
    "arrival_time_50": "50 % by",
    "arrival_time_90": "90 % by",
    "last_arrival_time": "all by",
    "mean_travel_time": "mean trip",
}
_VEHICLE_COUNTS = ("vehicles", "stranded_vehicles", "background_stranded_vehicles")
_ACCURACY_COLUMNS = [
    "tolerance",
    "gap",
    "conservation_error",
    "residual_w",
    "residual_y",
    "residual_pi",
]
# The page's table of all runs has these, and the user's metrics. Its file has every column.
_SUMMARY_COLUMNS = {
    "status",
    "links",
    "cpu_time",
    "iterations",
    "gap",
    "vehicles",
    "total_delay",
    "congested_share",
    *ANSWER,
}


def verdict(table: RunTable) -> str:
    """Say in a sentence whether everything converged."""
    counts = table.frame["status"].value_counts()
    converged = counts.get(Status.CONVERGED, 0)
    total = len(table.frame)
    if converged == total == 1:
        return "The run converged."
    if converged == total:
        return f"All {total:,} runs converged."
    others = [
        f"{count:,} {status}" for status, count in counts.items() if status != Status.CONVERGED
    ]
    return f"{converged:,} of {total:,} runs converged; {', '.join(others)}."


def overview(table: RunTable, catalog: Catalog) -> Section:
    """Show the keys, the failures with their causes, and the notes on the inputs."""
    section = Section("What was run")
    for message in stale_inputs(catalog, table.axes):
        section.warnings.append(f"{message}.")
    section.parts.append(_keys_table(table, catalog))

    failed = table.frame[table.frame["cause"] != ""]
    if len(failed):
        in_file = failed[[*table.axes.labels, "id", "status", "cause"]]
        on_page = labelled_rows(table, failed, ["status", "cause"])
        section.parts.append(Table("failures", "Runs without a result", in_file, shown=on_page))

    notes = _distinct_notes(catalog)
    cautions = [note for note in notes if isinstance(note, Caution)]
    for caution in cautions[:_MAX_NOTES]:
        section.warnings.append(f"Input: {caution.text}.")
    remarks = [note for note in notes if not isinstance(note, Caution)]
    if remarks:
        section.parts.append(f"On reading the inputs: {'; '.join(remarks[:_MAX_NOTES])}.")
    return section


def _distinct_notes(catalog: Catalog) -> tuple[str, ...]:
    """Gather the notes of all runs, each note once."""
    notes = []
    for stored_list in catalog.attribute("notes").values:
        notes.extend(json.loads(stored_list))
    return restore_notes(dict.fromkeys(notes))


def _keys_table(table: RunTable, catalog: Catalog) -> Table:
    """List the swept keys, the sampled keys, and the keys that all runs share."""
    axes = table.axes
    rows = []
    for dim, key in axes.keys.items():
        labels = axes.values[dim]
        listed = ", ".join(show(label) for label in labels[:_MAX_LABELS])
        if len(labels) > _MAX_LABELS:
            listed += f", … ({len(labels):,} values)"
        rows.append((key, listed))

    for dim, key in axes.sampled.items():
        values = axes.labels[dim].values  # in rising order
        rows.append((key, f"sampled, from {_sample_text(values[0])} to {_sample_text(values[-1])}"))

    fixed = []
    for key, column in catalog.names.keys.items():
        if len(column.values) != 1 or key.endswith(".name"):
            continue
        value = column.values[0]
        is_set = value not in (None, [], UNSET.get(key))
        if is_set:
            fixed.append(f"{key}={show(value)}")
    rows.append(("fixed", "  ".join(fixed)))
    return Table("keys", "Keys", pd.DataFrame(rows, columns=["key", "values"]))


def accuracy(table: RunTable) -> Section:
    """Show each run's worst step against its solver's tolerance."""
    section = Section("Accuracy in detail", is_folded=True)
    converged = table.converged
    if len(converged) > 1:
        section.parts.append(_accuracy_picture(table))
    if len(converged):
        worst = converged.groupby("variant")[_ACCURACY_COLUMNS].max()
        worst = worst.rename(columns=_heading).rename_axis("solver").reset_index()
        section.parts.append(Table("accuracy", "The worst of any run", worst))
    return section


def _accuracy_picture(table: RunTable) -> Picture:
    converged = table.converged
    errors = converged[["gap", "conservation_error"]].max(axis=1).clip(lower=_ZERO_ERROR)
    figure, (ax,) = panels(1)
    figure.set_size_inches(7.5, 3)
    for index, solver in enumerate(table.variants):
        positions = pick_evenly(np.flatnonzero(converged["variant"] == solver), _MAX_POINTS)
        if not positions:
            continue
        run_numbers = np.add(positions, 1)
        style = series_style(index)
        ax.plot(run_numbers, errors.iloc[positions], linestyle="", label=literal(solver), **style)
        tolerance = converged["tolerance"].iloc[positions].max()
        ax.axhline(tolerance, color=series_colour(index), linestyle="--", linewidth=1)
    ax.set(yscale="log", xlabel="run, in the order of the table below", ylabel="relative error")
    ax.set_xlim(0, len(table.frame) + 1)
    ax.locator_params("x", integer=True)
    figure.legend(loc="outside right upper")
    caption = (
        "The larger of the gap and the conservation error in each run's worst step. Dashed "
        f"lines are the solvers' tolerances. An error of exactly 0 is drawn at {_ZERO_ERROR:g}."
    )
    return Picture.of("accuracy", caption, figure)


def all_runs(table: RunTable) -> Section:
    """Tabulate every run. The table's file is summary.csv."""
    in_file = table.summary()
    columns = [name for name in in_file if name in _SUMMARY_COLUMNS or name in table.metrics]
    on_page = labelled_rows(table, table.frame, columns).dropna(axis=1, how="all")
    return Section("All runs", parts=[Table("summary", "One row per run", in_file, shown=on_page)])


def labelled_rows(table: RunTable, runs: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Lay out the first runs for the page: their labels, then `columns` under readable headings."""
    runs = runs.head(MAX_ROWS)
    dims = list(table.axes.labels)
    if not dims:
        dims = ["id"]  # a lone run has no labels
    labels = runs[dims].map(_label_cell)
    for dim in dims:
        if dim in table.axes.sampled:
            labels[dim] = runs[dim].map(_sample_text)
    values = runs[columns].copy()
    for column in columns:
        if column in _VEHICLE_COUNTS:
            values[column] = values[column].map(vehicles_text, na_action="ignore")
    return pd.concat([labels, values.rename(columns=_heading)], axis=1)


def _label_cell(label: object) -> str | float:
    """Spell a label. Where the key does not apply to the run, leave the cell empty."""
    if label is None:
        return np.nan
    return show(label)


def _sample_text(value: object) -> str:
    """Spell a sampled value, without the seventeen digits of a random number."""
    if isinstance(value, float):
        return f"{value:.6g}"
    return show(value)


def _heading(column: str) -> str:
    units, long_name = MEANINGS.get(column, ("1", column))
    heading = _SHORT_HEADINGS.get(column, long_name)
    if units == "1":
        return heading
    return f"{heading} ({units})"
