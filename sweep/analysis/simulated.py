"""The simulations of a folder's runs, beside the runs' own figures."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from due_core.model.arrivals import ARRIVAL_SHARES
from sweep.analysis.selection import Selection
from sweep.config.columns import ABSENT, ids_from
from sweep.storage.outcome import Status
from sweep.storage.simulations import CASES, Simulation, read_simulations, solve_of

# By the row of a run, and then by case.
Simulations: TypeAlias = Mapping[int, Mapping[str, Simulation]]


def simulations_of(selection: Selection) -> Simulations:
    """The simulations of some runs, without any that were made before a run was solved again."""
    catalog = selection.catalog
    records = read_simulations(catalog.folder)
    if not records:
        return {}
    by_run = {(record.run_id, record.case): record for record in records}
    simulated_ids = ids_from("".join(record.run_id for record in records))
    is_simulated = np.isin(catalog.names.ids, simulated_ids) & catalog.has(Status.CONVERGED)
    order = selection.axes.order()
    rows = order[is_simulated[order]]
    sources, _ = catalog.store_index.locate(catalog.names.ids[rows], tensors=True)
    simulations: dict[int, dict[str, Simulation]] = {}
    for row, source in zip(rows[sources >= 0].tolist(), sources[sources >= 0], strict=True):
        solve = solve_of(catalog.store_index.stores[source])
        for case in CASES:
            record = by_run.get((catalog.names.id(row), case))
            if record is not None and record.solve == solve:
                simulations.setdefault(row, {})[case] = record
    return simulations


def simulation_table(selection: Selection, simulations: Simulations) -> pd.DataFrame:
    """A row for each run and case. The index is the run's row in the selection."""
    catalog = selection.catalog
    lines = {}
    for row, cases in simulations.items():
        labels = {name: column[row] for name, column in selection.axes.labels.items()}
        labels = {name: label for name, label in labels.items() if label is not ABSENT}
        own = {f"equilibrium_{name}": catalog.figures[name][row] for name in ARRIVAL_SHARES}
        for case, record in cases.items():
            lines[row, case] = {**labels, "run_id": record.run_id, "case": case}
            lines[row, case] |= record.figures | own
    return pd.DataFrame(list(lines.values()), index=[row for row, _ in lines])
