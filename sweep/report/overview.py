"""What was run, whether it converged, and how accurately."""

import json
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sweep.analysis.stale import stale_inputs
from sweep.analysis.table import RunTable
from sweep.config.keys import show
from sweep.plots.style import literal, series
from sweep.report.parts import Picture, Section, Sheet, panels
from sweep.storage.figures import VARIABLES
from sweep.storage.records import CONVERGED, Record

_MOST_LABELS = 30
_MOST_NOTES = 20
_EXACT = 1e-17  # where an error of exactly 0 is drawn


def verdict(table: RunTable) -> str:
    """Say in a sentence whether everything converged."""
    counts, total = table.frame["status"].value_counts(), len(table.frame)
    if counts.get(CONVERGED) == total:
        return "The run converged." if total == 1 else f"All {total:,} runs converged."
    others = ", ".join(f"{n:,} {status}" for status, n in counts.items() if status != CONVERGED)
    return f"{counts.get(CONVERGED, 0):,} of {total:,} runs converged; {others}."


def overview(table: RunTable, records: Sequence[Record]) -> Section:
    """The keys, the failures with their causes, and what the readers noted."""
    axes, section = table.axes, Section("What was run")
    section.warnings += [f"{message}." for message in stale_inputs(records, axes)]
    rows = []
    for name, key in axes.keys.items():
        labels = [show(label) for label in axes.values[name]]
        more = f", … ({len(labels):,} values)" if len(labels) > _MOST_LABELS else ""
        rows.append((key, ", ".join(labels[:_MOST_LABELS]) + more))
    fixed = [
        f"{key}={show(value)}"
        for key, value in records[0].keys.items()
        if key not in axes.keys.values() and not key.endswith(".name") and value not in (None, [])
        if all(record.keys.get(key, value) == value for record in records)
    ]
    rows.append(("fixed", "  ".join(fixed)))
    section.parts.append(Sheet("keys", "Keys", pd.DataFrame(rows, columns=["key", "values"])))
    failed = table.frame[table.frame["cause"] != ""]
    if len(failed):
        causes = _labelled(table, failed, ["status", "cause"])
        section.parts.append(Sheet("failures", "Runs without a result", causes))
    distinct = dict.fromkeys(record.facts.get("notes", "[]") for record in records)
    notes = list(dict.fromkeys(note for text in distinct for note in json.loads(text)))
    warnings = [note.removeprefix("warning: ") for note in notes if note.startswith("warning")]
    section.warnings += [f"Input: {warning}." for warning in warnings[:_MOST_NOTES]]
    if remarks := [note for note in notes if not note.startswith("warning")]:
        section.parts.append(f"On reading the inputs: {'; '.join(remarks[:_MOST_NOTES])}.")
    return section


def accuracy(table: RunTable) -> Section:
    """Each run's worst step, against its solver's tolerance."""
    section, done = Section("Accuracy"), table.converged
    if len(done) > 1:
        drawing, (ax,) = panels(1)
        drawing.set_size_inches(7.5, 3)
        error = done[["gap", "conservation_error"]].max(axis=1).clip(lower=_EXACT)
        for k, variant in enumerate(table.variants):
            if (rows := done["variant"] == variant).any():
                style = series(k)
                ax.plot(rows.index[rows] + 1, error[rows], ls="", label=literal(variant), **style)
                ax.axhline(done["tolerance"][rows].max(), color=style["color"], ls="--", lw=1)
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
        sheet = Sheet(
            "accuracy", "The worst step of any run", worst.rename_axis("solver").reset_index()
        )
        section.parts.append(sheet)
    return section


def all_runs(table: RunTable) -> Section:
    """Every run, as summary.csv."""
    names = ["status", "links", "cpu_time", "iterations", "gap", "vehicles", "mean_travel_time"]
    names += ["total_delay", "congested_share", "arrival_time_90", "last_arrival_time"]
    shown = _labelled(table, table.frame, names).dropna(axis=1, how="all")
    whole = table.frame.drop(columns="variant")
    return Section("All runs", parts=[Sheet("summary", "One row per run", whole, shown)])


def _labelled(table: RunTable, rows: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    dims = list(table.axes.keys) or ["id"]
    labels = rows[dims].map(lambda label: np.nan if label is None else show(label))
    return pd.concat([labels, rows[names].rename(columns=_heading)], axis=1)


def _heading(name: str) -> str:
    units, long_name = VARIABLES.get(name, ("1", name))
    return long_name if units == "1" else f"{long_name} ({units})"
