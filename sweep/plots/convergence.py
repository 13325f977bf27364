"""How a run's error fell with CPU time."""

import xarray as xr
from matplotlib.axes import Axes

from sweep.compat.models import model_of
from sweep.errors import SweepError
from sweep.plots.style import axes_or_new, series_colour, series_style

# The last iterate's error is exactly 0. So that it shows, the axis is linear below this.
_LINEAR_BELOW = 1e-8

# A logarithmic axis has no 0, so an error of exactly 0 is drawn here, at rounding error.
_ZERO_ERROR = 1e-16


def plot_convergence(run: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw Frank-Wolfe's error (28) against CPU time within each recorded step (Figure 10).

    With several origins, draw the gap against CPU time.

    Parameters
    ----------
    run : xarray.Dataset
        Solved with ``solver=fw solver.trace_steps=[...]``, or with several origins.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    # This draws whichever record of iterations the run holds, so any model may store one.
    if "sweep_gap" in run:
        draw = _draw_iteration_errors
    elif "trace_step" in run:
        draw = _draw_traced_steps
    elif model_of(run.attrs).steps_by == "arrival":
        raise SweepError("the run's arrival steps were solved exactly, so there is nothing to draw")
    else:
        raise SweepError("the run has no record of its iterations; set solver.trace_steps")
    ax = axes_or_new(ax)
    draw(ax, run)
    return ax


def _draw_traced_steps(ax: Axes, run: xr.Dataset) -> None:
    """Draw a line for each step whose iterates were recorded."""
    trace = run[["trace_step", "trace_cpu_time", "trace_error"]].to_dataframe()
    for index, (step, iterates) in enumerate(trace.groupby("trace_step")):
        style = series_style(index)
        ax.plot(iterates["trace_cpu_time"], iterates["trace_error"], label=f"step {step}", **style)
    ax.set_yscale("symlog", linthresh=_LINEAR_BELOW)
    ax.set(xlabel="CPU time within the step (s)", ylabel="mean relative error of π")
    ax.set_xlim(left=0)
    largest_error = max(trace["trace_error"].max(), _LINEAR_BELOW)
    ax.set_ylim(-_LINEAR_BELOW / 5, 3 * largest_error)
    ax.legend(loc="lower center")


def _draw_iteration_errors(ax: Axes, run: xr.Dataset) -> None:
    """Draw the errors after each iteration over the whole run, and their tolerances as dots."""
    tolerances = {"gap": run.attrs["tolerance"], "timing_error": 10 * run.attrs["tolerance"]}
    for index, name in enumerate(tolerances):
        errors = run[f"sweep_{name}"].clip(min=_ZERO_ERROR)
        ax.plot(run["sweep_cpu_time"], errors, label=name.replace("_", " "), **series_style(index))
        ax.axhline(tolerances[name], color=series_colour(index), linestyle=":", linewidth=1)
    ax.set(yscale="log", xlabel="CPU time (s)", ylabel="relative error")
    ax.set_xlim(left=0)
    ax.locator_params("x", nbins=5)
    ax.legend(loc="lower left")
