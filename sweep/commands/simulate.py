"""``due-sweep simulate OUT``: drive stored runs through UXsim, and add that to the report."""

from collections.abc import Sequence

import numpy as np

from sweep.analysis.selection import Selection, matching
from sweep.analysis.simulated import simulations_of
from sweep.analysis.stale import stale_inputs
from sweep.config.settings import Cluster, Settings
from sweep.console import say, show_table, warn
from sweep.errors import SweepError
from sweep.planning.expand import expand
from sweep.report.page import write_report
from sweep.report.simulation import assumed, comparison
from sweep.simulation.launch import simulate_lacking
from sweep.storage.catalog import read_catalog
from sweep.storage.folder import Folder

_MOST_LINES = 40  # of the table in the terminal


def simulate(
    folder: Folder, wanted: Sequence[str], keys: Sequence[str], config_dirs: Sequence[str]
) -> int:
    """Simulate the runs that any text in `wanted` selects, on the cluster that `keys` describe."""
    cluster = _cluster(keys, config_dirs)
    selection = Selection.of(read_catalog(folder))
    for message in stale_inputs(selection.catalog, selection.axes):
        warn(message)
    if wanted:
        rows = np.unique(np.concatenate([matching(selection, text) for text in wanted]))
        # The runs keep all their labels, even those that no longer tell them apart.
        selection = Selection(
            selection.catalog.take(rows), selection.axes.take(rows), selection.dims
        )
    failed = simulate_lacking(selection, cluster)

    simulations = simulations_of(selection)
    if simulations:
        table = comparison(selection, simulations)
        show_table(list(table.columns), table.head(_MOST_LINES).to_numpy().tolist(), labels=2)
        for note in assumed(simulations):
            say(note)
        say(f"Report: {write_report(folder)}")
        say(f"Table: {folder.report / 'simulation.csv'}")
    if failed:
        return 1
    return 0


def _cluster(keys: Sequence[str], config_dirs: Sequence[str]) -> Cluster:
    for key in keys:
        if "=" not in key or key.partition("=")[0].partition(".")[0] != "cluster":
            raise SweepError(
                f"simulate takes only the keys of a cluster, and not {key!r}; "
                "choose runs with --run 'KEY=VALUE ...'"
            )
    config = expand(keys, multirun=False, config_dirs=config_dirs).config
    return Settings.of(config, metrics=(), packs=False).cluster
