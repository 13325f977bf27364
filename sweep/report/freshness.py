"""Telling whether a report is up to date, so that a relaunch need not draw it again."""

import hashlib
import json
from importlib import metadata
from typing import Any

from sweep.analysis.selection import Selection
from sweep.analysis.stale import stale_inputs
from sweep.storage.folder import read_json
from sweep.storage.indicators import FIGURES_VERSION

_SOURCE_FILE = ".source.json"

# A sampled key has a label for every run, and the runs' ids already cover those.
_MAX_HASHED_LABELS = 1000


def is_fresh(selection: Selection) -> bool:
    """Tell whether the report was made from these runs and the latest settings."""
    report_folder = selection.catalog.folder.report
    if read_json(report_folder / _SOURCE_FILE) != _describe_source(selection):
        return False
    return (report_folder / "index.html").exists()


def freshness_mark(selection: Selection) -> dict[str, bytes]:
    """Return the file that records what a report was made from.

    Write it last, so that an interrupted report never counts as fresh.
    """
    return {_SOURCE_FILE: json.dumps(_describe_source(selection)).encode()}


def _describe_source(selection: Selection) -> dict[str, Any]:
    """List everything that a report depends on."""
    catalog = selection.catalog
    return {
        "runs": _hash_runs(selection),
        "settings": catalog.report,
        "figures_version": FIGURES_VERSION,
        "stale": stale_inputs(catalog, selection.axes),
        "version": metadata.version("due-sweep"),
    }


def _hash_runs(selection: Selection) -> str:
    catalog = selection.catalog
    labels = {
        name: column.values[:_MAX_HASHED_LABELS] for name, column in selection.axes.labels.items()
    }
    texts = [labels, catalog.cause.values, list(catalog.metrics)]
    digest = hashlib.sha256(json.dumps(texts).encode())
    columns = [
        catalog.names.ids,
        catalog.status.codes,
        catalog.figures["cpu_time"],  # differs whenever a run was solved again
        *catalog.metrics.values(),
    ]
    order = selection.axes.order()
    for column in columns:
        digest.update(column[order].tobytes())
    return digest.hexdigest()
