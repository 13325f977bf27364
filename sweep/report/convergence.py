"""The section "Convergence": error against CPU time, for the runs that recorded it."""

import numpy as np
import xarray as xr

from sweep import plots
from sweep.analysis.selection import Selection
from sweep.analysis.tensors import whole_runs
from sweep.errors import DamagedError
from sweep.plots.style import literal
from sweep.report.featured import MAX_RUNS_IN_DETAIL, has_tensors
from sweep.report.parts import Picture, Section, panels

# A run may store a record of its iterations. This is each record's caption, by its dimension.
_CAPTIONS = {
    "trace": "Frank-Wolfe's iterations within a step; the error is against its last iterate.",
    "sweep": "How the errors fell, after any rough start. Dotted lines are what was asked for.",
}


def convergence(selection: Selection) -> Section:
    """Draw a panel for each of the runs that needed the most iterations."""
    section = Section("Convergence")
    try:
        runs = _runs_with_records(selection)
        if runs:
            section.parts.append(_picture(selection, runs))
    except DamagedError as error:
        section.warnings.append(f"A store is damaged: {error.cause}. Run due-sweep verify.")
    return section


def _runs_with_records(selection: Selection) -> dict[int, xr.Dataset]:
    """Open the runs with the most iterations among those that recorded them, by row."""
    catalog = selection.catalog
    # The catalog tells which runs may have a record, so that no other store is opened.
    is_traced = catalog.names.key("solver.trace_steps").where(bool)
    has_timing_error = np.isfinite(catalog.figures["timing_error"])
    rows = np.flatnonzero((is_traced | has_timing_error) & has_tensors(catalog))
    most_iterations_first = np.argsort(-catalog.figures["iterations"][rows], kind="stable")
    rows = np.sort(rows[most_iterations_first[:MAX_RUNS_IN_DETAIL]])

    runs = {}
    for row, run in zip(rows, whole_runs(selection, rows, lazy=False), strict=True):
        if any(dim in run.dims for dim in _CAPTIONS):
            runs[int(row)] = run
    return runs


def _picture(selection: Selection, runs: dict[int, xr.Dataset]) -> Picture:
    figure, axes = panels(len(runs), columns=2)
    for ax, row in zip(axes, runs, strict=True):
        plots.plot_convergence(runs[row], ax=ax)
        ax.set_title(literal(selection.axes.describe(row), 44))
    captions = []
    for dim, caption in _CAPTIONS.items():
        if any(dim in run.dims for run in runs.values()):
            captions.append(caption)
    return Picture.of("convergence", " ".join(captions), figure)
