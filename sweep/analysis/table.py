"""A sweep as a table, one row per run."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sweep.analysis.axes import Axes
from sweep.config.keys import show
from sweep.storage.figures import VARIABLES
from sweep.storage.records import CONVERGED, Record

_FAILURE_FIGURES = ("steps_done", "cpu_time_at_least")


@dataclass(frozen=True)
class RunTable:
    """Runs in natural order.

    `frame` has a column per dimension, None where its key does not apply, then status, figures
    and causes. Its column ``variant`` names the solver with its swept options.
    """

    frame: pd.DataFrame
    axes: Axes

    @classmethod
    def of(cls, records: Sequence[Record], axes: Axes) -> "RunTable":
        """Tabulate some of the runs that `axes` describes."""
        records = axes.ordered(records)
        labels = {
            name: pd.Series([axes.labels[record.tag].get(name) for record in records], dtype=object)
            for name in axes.keys
        }
        rest = pd.DataFrame([_row(record, axes) for record in records])
        rest = rest.drop(columns=list(labels), errors="ignore")  # level, ds or solver, if swept
        return cls(pd.concat([rest[["id"]], pd.DataFrame(labels), rest.iloc[:, 1:]], axis=1), axes)

    @property
    def converged(self) -> pd.DataFrame:
        """The rows that have results."""
        return self.frame[self.frame["status"] == CONVERGED]

    @property
    def scenario_dims(self) -> list[str]:
        """The dimensions that change the traffic, and not merely how it is computed."""
        keys = self.axes.keys
        return [name for name in keys if not keys[name].startswith(("solver", "repeat"))]

    @property
    def variants(self) -> list[str]:
        """The solvers with their options, in order."""
        return sorted(set(self.frame["variant"]))


def _row(record: Record, axes: Axes) -> dict[str, Any]:
    facts, labels = record.facts, axes.labels[record.tag]
    options = [
        show(label) if isinstance(label, str) else f"{name}={show(label)}"
        for name, label in labels.items()
        if axes.keys[name].startswith("solver.")
    ]
    return {
        "id": record.id,
        "level": record.keys["demand.level"],
        "ds": record.keys["ds"],
        "solver": record.keys["solver"],
        "variant": " ".join([str(labels.get("solver", record.keys["solver"])), *options]),
        "status": record.status,
        **{name: facts.get(name, np.nan) for name in (*VARIABLES, "tolerance", *_FAILURE_FIGURES)},
        **record.metrics,
        "cause": facts.get("cause", ""),
        "cpu_model": facts.get("cpu_model", ""),
        "versions": ", ".join(map(" ".join, json.loads(facts.get("versions", "{}")).items())),
    }
