"""Whether a report already shows what is in its folder, which spares a relaunch drawing it."""

import hashlib
import json
from importlib import metadata
from typing import Any

from sweep.analysis.selection import Selection
from sweep.analysis.stale import stale_inputs
from sweep.storage.folder import read_json
from sweep.storage.indicators import FIGURES_VERSION


def is_fresh(selection: Selection) -> bool:
    """Whether the report was made from these runs and the latest settings."""
    report = selection.catalog.folder.report
    return (
        read_json(report / ".source.json") == _source(selection)
        and (report / "index.html").exists()
    )


def freshness_mark(selection: Selection) -> dict[str, bytes]:
    """The file that notes what a report was made from. It must be written last."""
    return {".source.json": json.dumps(_source(selection)).encode()}


def _source(selection: Selection) -> dict[str, Any]:
    catalog, axes = selection.catalog, selection.axes
    texts = {name: column.values[:1000] for name, column in axes.labels.items()}
    digest = hashlib.sha256(
        json.dumps([texts, catalog.cause.values, list(catalog.metrics)]).encode()
    )
    order = axes.order()
    for array in (
        catalog.names.ids,
        catalog.status.codes,
        catalog.figures["cpu_time"],
        *catalog.metrics.values(),
    ):
        digest.update(array[order].tobytes())
    return {
        "runs": digest.hexdigest(),
        "settings": catalog.report,
        "figures_version": FIGURES_VERSION,
        "stale": stale_inputs(catalog, axes),
        "version": metadata.version("due-sweep"),
    }
