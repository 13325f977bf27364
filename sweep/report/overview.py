"""What was run, whether it converged, and how accurately."""

import json

import numpy as np
import pandas as pd

from sweep.analysis.ranking import ANSWER
from sweep.analysis.stale import stale_inputs
from sweep.analysis.table import MEANINGS, RunTable
from sweep.config.identity import UNSET
from sweep.config.keys import show
from sweep.plots.style import evenly, literal, series
from sweep.report.parts import MOST_ROWS, Picture, Section, Sheet, panels
from sweep.storage.catalog import Catalog
from sweep.storage.outcome import Status

_MOST_LABELS = 12
_MOST_NOTES = 20
_MOST_POINTS = 2000
_BRIEF = {"arrival_time_50": "50 % by", "arrival_time_90": "90 % by", "last_arrival_time": "all by"}
_BRIEF |= {"mean_travel_time": "mean trip"}
_EXACT = 1e-17  # where an error of exactly 0 is drawn


def verdict(table: RunTable) -> str:
    """Say in a sentence whether everything converged."""
    counts, total = table.frame["status"].value_counts(), len(table.frame)
    if counts.get(Status.CONVERGED) == total:
        return "The run converged." if total == 1 else f"All {total:,} runs converged."
    others = ", ".join(
        f"{n:,} {status}" for status, n in counts.items() if status != Status.CONVERGED
    )
    return f"{counts.get(Status.CONVERGED, 0):,} of {total:,} runs converged; {others}."


def overview(table: RunTable, catalog: Catalog) -> Section:
    """The keys, the failures with their causes, and what the readers noted."""
    axes, section = table.axes, Section("What was run")
    section.warnings += [f"{message}." for message in stale_inputs(catalog, axes)]
    rows = []
    for name, key in axes.keys.items():
        labels = axes.values[name]
        more = f", … ({len(labels):,} values)" if len(labels) > _MOST_LABELS else ""
        rows.append((key, ", ".join(map(show, labels[:_MOST_LABELS])) + more))
    for name, key in axes.sampled.items():
        labels = axes.labels[name].values
        rows.append((key, f"sampled, from {_label(labels[0])} to {_label(labels[-1])}"))
    fixed = [
        f"{key}={show(column.values[0])}"
        for key, column in catalog.names.keys.items()
        if len(column.values) == 1
        and column.values[0] not in (None, [], UNSET.get(key))
        and not key.endswith(".name")
    ]
    rows.append(("fixed", "  ".join(fixed)))
    section.parts.append(Sheet("keys", "Keys", pd.DataFrame(rows, columns=["key", "values"])))
    failed = table.frame[table.frame["cause"] != ""]
    if len(failed):
        causes = labelled_rows(table, failed, ["status", "cause"])
        section.parts.append(
            Sheet(
                "failures",
                "Runs without a result",
                failed[[*axes.labels, "id", "status", "cause"]],
                causes,
            )
        )
    distinct = catalog.attribute("notes").values
    notes = list(dict.fromkeys(note for text in distinct for note in json.loads(text)))
    warnings = [note.removeprefix("warning: ") for note in notes if note.startswith("warning")]
    section.warnings += [f"Input: {warning}." for warning in warnings[:_MOST_NOTES]]
    if remarks := [note for note in notes if not note.startswith("warning")]:
        section.parts.append(f"On reading the inputs: {'; '.join(remarks[:_MOST_NOTES])}.")
    return section


def accuracy(table: RunTable) -> Section:
    """Each run's worst step, against its solver's tolerance."""
    section, done = Section("Accuracy in detail", is_folded=True), table.converged
    if len(done) > 1:
        drawing, (ax,) = panels(1)
        drawing.set_size_inches(7.5, 3)
        error = done[["gap", "conservation_error"]].max(axis=1).clip(lower=_EXACT)
        for k, variant in enumerate(table.variants):
            if len(rows := evenly(np.flatnonzero(done["variant"] == variant), _MOST_POINTS)):
                style = series(k)
                ax.plot(np.add(rows, 1), error.iloc[rows], ls="", label=literal(variant), **style)
                ax.axhline(done["tolerance"].iloc[rows].max(), color=style["color"], ls="--", lw=1)
        ax.set(yscale="log", xlabel="run, in the order of the table below", ylabel="relative error")
        ax.set_xlim(0, len(table.frame) + 1)
        ax.locator_params("x", integer=True)
        drawing.legend(loc="outside right upper")
        caption = (
            "The larger of the gap and the conservation error in each run's worst step. Dashed "
            f"lines are the solvers' tolerances. An error of exactly 0 is drawn at {_EXACT:g}."
        )
        section.parts.append(Picture.of("accuracy", caption, drawing))
    if len(done):
        names = [
            "tolerance",
            "gap",
            "conservation_error",
            "residual_w",
            "residual_y",
            "residual_pi",
        ]
        worst = done.groupby("variant")[names].max().rename(columns=_heading)
        sheet = Sheet("accuracy", "The worst of any run", worst.rename_axis("solver").reset_index())
        section.parts.append(sheet)
    return section


def all_runs(table: RunTable) -> Section:
    """Every run, as summary.csv."""
    shown = {"links", "cpu_time", "iterations", "gap", "vehicles", "total_delay", "congested_share"}
    whole = table.summary()
    names = [name for name in whole if name in (*shown, *ANSWER, "status", *table.metrics)]
    rows = labelled_rows(table, table.frame, names).dropna(axis=1, how="all")
    return Section("All runs", parts=[Sheet("summary", "One row per run", whole, rows)])


def labelled_rows(table: RunTable, rows: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The first rows as the page shows them: their labels, and some columns under long names."""
    dims, rows = list(table.axes.labels) or ["id"], rows.head(MOST_ROWS)
    labels = rows[dims].map(lambda label: np.nan if label is None else show(label))
    for name in table.axes.sampled.keys() & set(dims):
        labels[name] = rows[name].map(_label)
    return pd.concat([labels, rows[names].rename(columns=_heading)], axis=1)


def _label(sampled: object) -> str:
    return f"{sampled:.6g}" if isinstance(sampled, float) else show(sampled)


def _heading(name: str) -> str:
    units, long_name = MEANINGS.get(name, ("1", name))
    long_name = _BRIEF.get(name, long_name)
    return long_name if units == "1" else f"{long_name} ({units})"
