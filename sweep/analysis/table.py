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
from sweep.config.columns import ABSENT, Array, Column, groups
from sweep.config.keys import show
from sweep.storage.catalog import Catalog
from sweep.storage.folder import PathLike
from sweep.storage.indicators import ALL_TRAFFIC, VARIABLES, ZONE_VARIABLES, present
from sweep.storage.outcome import Status

# The indicators that follow those of `ANSWER` in a table of scenarios.
_NEXT = ("stranded_vehicles", "vehicles", "total_travel_time", "total_delay")

# The columns' units and long names.
MEANINGS = VARIABLES | {ALL_TRAFFIC: ("veh min", "travel time of all traffic")}
MEANINGS |= {f"{name}_change": (units, "change") for name, (units, _) in MEANINGS.items()}
MEANINGS["cpu_time_at_least"] = ("s", "CPU time when it was stopped")


def with_unit(name: str) -> str:
    """A column's name, with its unit if it has one."""
    if name.startswith("exit "):
        return f"{name} (veh)"
    figure = name.partition(" ")[0]
    if figure in ZONE_VARIABLES:
        return f"{name} ({ZONE_VARIABLES[figure][0]})"
    units, _ = MEANINGS.get(name, ("1", name))
    if units == "1":
        return name
    return f"{name} ({units})"


def zone_columns(catalog: Catalog) -> dict[str, Array]:
    """A column for each figure of each zone, named as in ``zone_vehicles Harbour``."""
    return {
        f"{name} {zone}": figures[name]
        for name in ZONE_VARIABLES
        for zone, figures in catalog.zones.items()
    }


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
        its indicators and metrics, and the ``cause`` of a failure. ``attrs["units"]`` has the
        units.
    """
    chosen = select_runs(out, selection)
    warn_of_damage(chosen)
    catalog = chosen.catalog
    order = chosen.axes.order()
    done = catalog.has(Status.CONVERGED)
    variables = present(catalog.figures)
    columns = {
        **{name: column.array() for name, column in chosen.axes.labels.items()},
        "status": catalog.status.array(),
        "run_id": spelled_ids(catalog.names.ids),
        **{name: np.where(done, catalog.figures[name], np.nan) for name in variables},
        **{f"exit {name}": counts for name, counts in catalog.exits.items()},
        **zone_columns(catalog),
        **named_metrics(chosen),
        "cause": catalog.cause.array(""),
    }
    table = pd.DataFrame({name: values[order] for name, values in columns.items()}).infer_objects()
    table.attrs["units"] = {name: units for name, (units, _) in variables.items()}
    return table


@dataclass(frozen=True)
class RunTable:
    """Runs in natural or ranked order, for the report and for export.

    `frame` has a column per label, None where its key does not apply, then status, indicators
    and causes. Its index is the row in `axes`. ``variant`` names the solver with its swept options.
    """

    frame: pd.DataFrame
    axes: Axes
    metrics: list[str]

    @classmethod
    def of(cls, selection: Selection, ranking: Ranking | None = None) -> "RunTable":
        """Tabulate some runs, in the order of any ranking."""
        catalog = selection.catalog
        axes = selection.axes
        metrics = named_metrics(selection)

        columns = {"id": spelled_ids(catalog.names.ids)}
        for name, labels in axes.labels.items():
            columns[name] = labels.array()
        # The timing plots need these three, whether or not they were swept.
        for name, key in {"level": "demand.level", "ds": "ds", "solver": "solver"}.items():
            if name not in axes.labels:
                columns[name] = catalog.names.key(key).array()
        columns["variant"] = _variants(axes).array()
        columns["status"] = catalog.status.array()
        if not is_about_speed(selection):
            columns |= _leading_columns(catalog.figures, ranking)
        columns |= catalog.figures
        for name, counts in catalog.exits.items():
            columns[f"exit {name}"] = counts
        columns |= metrics
        columns["cause"] = catalog.cause.array("")
        columns["cpu_model"] = catalog.attribute("cpu_model").array("")
        columns["versions"] = catalog.attribute("versions").map(_spelled_versions).array("")

        # Each column keeps its type, or pandas would turn a missing label into NaN.
        series = {name: pd.Series(values, dtype=values.dtype) for name, values in columns.items()}
        order = ranking.order if ranking else axes.order()
        return cls(frame=pd.DataFrame(series).iloc[order], axes=axes, metrics=list(metrics))

    def summary(self) -> pd.DataFrame:
        """The table as users get it, without the indicators that no run has."""
        return self.frame.drop(columns=["variant", *(VARIABLES.keys() - present(self.frame))])

    @property
    def converged(self) -> pd.DataFrame:
        """The rows that have results."""
        return self.frame[self.frame["status"] == Status.CONVERGED]

    @property
    def scenario_dims(self) -> list[str]:
        """The dimensions that change the traffic, and not merely how it is computed."""
        keys = self.axes.keys
        of_method = ("solver", "steps_by", "repeat")
        return [name for name in keys if not keys[name].startswith(of_method)]

    @property
    def variants(self) -> list[str]:
        """The solvers with their options, in order."""
        return sorted(set(self.frame["variant"]))


def _leading_columns(indicators: dict[str, Array], ranking: Ranking | None) -> dict[str, Array]:
    """The columns that a planner looks at first, in order."""
    columns = {name: indicators[name] for name in ANSWER}
    if ranking:
        criterion = ranking.criterion
        columns[criterion.name] = criterion.values
        columns[f"{criterion.name}_change"] = ranking.change
        columns["mean_travel_time_change"] = ranking.mean_trip_change
    return columns | {name: indicators[name] for name in _NEXT}


def _spelled_versions(stored: str) -> str:
    """Turn a store's JSON of package versions into a text like ``numpy 2.1, scipy 1.14``."""
    return ", ".join(f"{package} {version}" for package, version in json.loads(stored).items())


def _variants(axes: Axes) -> Column:
    """Name each run's solver with its swept options, as in ``fw highs`` or ``fast arrival``."""
    of_method = ("solver.", "steps_by")
    options = {
        name: axes.labels[name] for name, key in axes.keys.items() if key.startswith(of_method)
    }
    solver = axes.labels.get("solver") or axes.runs.keys["solver"]
    codes = [column.codes for column in (solver, *options.values())]
    first_rows, group = groups(codes, len(axes.runs))
    variants = []
    for row in first_rows:
        words = [solver[row]]
        for name, column in options.items():
            label = column[row]
            if isinstance(label, str):
                words.append(label)
            elif label is not ABSENT:
                words.append(f"{name}={show(label)}")
        variants.append(" ".join(words))
    return Column.of(variants).spread(group)
