"""A sweep as a table, one row per run."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sweep.analysis.axes import Axes
from sweep.analysis.cube import named_metrics, spelled_ids, warn_of_damage
from sweep.analysis.ranking import ANSWER, Ranking, is_about_speed
from sweep.analysis.selection import Selection, select_runs
from sweep.config.columns import ABSENT, Column, groups
from sweep.config.keys import show
from sweep.storage.folder import PathLike
from sweep.storage.indicators import ALL_TRAFFIC, VARIABLES, present
from sweep.storage.outcome import Status

_NEXT = ("stranded_vehicles", "vehicles", "total_travel_time", "total_delay")

# The columns' units and long names.
MEANINGS = VARIABLES | {ALL_TRAFFIC: ("veh min", "travel time of all traffic")}
MEANINGS |= {f"{name}_change": (units, "change") for name, (units, _) in MEANINGS.items()}
MEANINGS["cpu_time_at_least"] = ("s", "CPU time when it was stopped")


def with_unit(name: str) -> str:
    """A column's name, with its unit if it has one."""
    units = "veh" if name.startswith("exit ") else MEANINGS.get(name, ("1",))[0]
    return name if units == "1" else f"{name} ({units})"


def open_table(out: PathLike, /, **selection: Any) -> pd.DataFrame:
    """Open the scalar results of any sweep as a table.

    Parameters
    ----------
    out : path-like
        The sweep's folder.
    **selection
        As for `open_cube`.

    Returns
    -------
    pandas.DataFrame
        One row per run: its swept and sampled keys, named as in the cube, ``status``, ``run_id``,
        its figures and metrics, and the ``cause`` of a failure. ``attrs["units"]`` has the units.
    """
    chosen = select_runs(out, selection)
    warn_of_damage(chosen)
    catalog, order = chosen.catalog, chosen.axes.order()
    done, variables = catalog.has(Status.CONVERGED), present(catalog.figures)
    columns = {
        **{name: column.array() for name, column in chosen.axes.labels.items()},
        "status": catalog.status.array(),
        "run_id": spelled_ids(catalog.names.ids),
        **{name: np.where(done, catalog.figures[name], np.nan) for name in variables},
        **{f"exit {name}": counts for name, counts in catalog.exits.items()},
        **named_metrics(chosen),
        "cause": catalog.cause.array(""),
    }
    table = pd.DataFrame({name: values[order] for name, values in columns.items()}).infer_objects()
    table.attrs["units"] = {name: units for name, (units, _) in variables.items()}
    return table


@dataclass(frozen=True)
class RunTable:
    """Runs in natural or ranked order, for the report and for export.

    `frame` has a column per label, None where its key does not apply, then status, figures and
    causes. Its index is the row in `axes`, and ``variant`` names the solver with its swept options.
    """

    frame: pd.DataFrame
    axes: Axes
    metrics: list[str]

    @classmethod
    def of(cls, selection: Selection, ranking: Ranking | None = None) -> "RunTable":
        """Tabulate some runs, in the order of any ranking."""
        catalog, axes, metrics = selection.catalog, selection.axes, named_metrics(selection)
        keys = {"level": "demand.level", "ds": "ds", "solver": "solver"}
        versions = catalog.attribute("versions").map(json.loads)
        texts = {
            "id": spelled_ids(catalog.names.ids),
            **{name: column.array() for name, column in axes.labels.items()},
            **{n: catalog.names.key(k).array() for n, k in keys.items() if n not in axes.labels},
            "variant": _variants(axes).array(),
            "status": catalog.status.array(),
        }
        rest = {
            "cause": catalog.cause.array(""),
            "cpu_model": catalog.attribute("cpu_model").array(""),
            "versions": versions.map(lambda v: ", ".join(map(" ".join, v.items()))).array(""),
        }
        exits = {f"exit {name}": counts for name, counts in catalog.exits.items()}
        figures = catalog.figures
        if not is_about_speed(selection):
            lead = {name: figures[name] for name in ANSWER}
            if ranking:
                criterion = ranking.criterion
                lead[criterion.name] = criterion.values
                lead[f"{criterion.name}_change"] = ranking.change
                lead["mean_travel_time_change"] = ranking.mean_trip_change
            figures = lead | {name: figures[name] for name in _NEXT} | figures
        columns = texts | figures | exits | metrics | rest
        frame = pd.DataFrame({name: pd.Series(x, dtype=x.dtype) for name, x in columns.items()})
        return cls(frame.iloc[ranking.order if ranking else axes.order()], axes, list(metrics))

    def summary(self) -> pd.DataFrame:
        """The table as users get it, without the figures that no run has."""
        return self.frame.drop(columns=["variant", *(VARIABLES.keys() - present(self.frame))])

    @property
    def converged(self) -> pd.DataFrame:
        """The rows that have results."""
        return self.frame[self.frame["status"] == Status.CONVERGED]

    @property
    def scenario_dims(self) -> list[str]:
        """The dimensions that change the traffic, and not merely how it is computed."""
        keys = self.axes.keys
        return [name for name in keys if not keys[name].startswith(("solver", "repeat"))]

    @property
    def variants(self) -> list[str]:
        """The solvers with their options, in order."""
        return sorted(set(self.frame["variant"]))


def _variants(axes: Axes) -> Column:
    options = {n: axes.labels[n] for n, key in axes.keys.items() if key.startswith("solver.")}
    solver = axes.labels.get("solver") or axes.runs.keys["solver"]
    first, group = groups([c.codes for c in (solver, *options.values())], len(axes.runs))

    def name(row: int) -> str:
        own = ((name, column[row]) for name, column in options.items() if column[row] is not ABSENT)
        parts = (
            label if isinstance(label, str) else f"{name}={show(label)}" for name, label in own
        )
        return " ".join([solver[row], *parts])

    return Column.of(map(name, first)).spread(group)
