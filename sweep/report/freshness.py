"""Whether a report already shows what is in its folder, which spares a relaunch drawing it."""

import hashlib
import json
from collections.abc import Sequence
from importlib import metadata
from typing import Any

from sweep.analysis.axes import Axes
from sweep.analysis.stale import stale_inputs
from sweep.storage.folder import Folder, read_json
from sweep.storage.records import Record, read_plans


def report_settings(folder: Folder) -> dict[str, Any]:
    """The report keys of the latest launch."""
    plans = read_plans(folder)
    return dict(plans[-1]["report"]) if plans else {}


def is_fresh(folder: Folder, records: Sequence[Record]) -> bool:
    """Whether the report was made from these records and the latest settings."""
    made_from = read_json(folder.report / ".source.json")
    return made_from == _source(folder, records) and (folder.report / "index.html").exists()


def freshness_mark(folder: Folder, records: Sequence[Record]) -> dict[str, bytes]:
    """The file that notes what a report was made from. It must be written last."""
    return {".source.json": json.dumps(_source(folder, records)).encode()}


def _source(folder: Folder, records: Sequence[Record]) -> dict[str, Any]:
    states = sorted(
        (
            r.tag,
            json.dumps(r.keys),
            r.status,
            r.facts.get("cpu_time"),
            r.facts.get("cause"),
            r.metrics,
        )
        for r in records
    )
    return {
        "runs": hashlib.sha256(json.dumps(states).encode()).hexdigest(),
        "settings": report_settings(folder),
        "stale": stale_inputs(records, Axes.of(records)),
        "version": metadata.version("due-sweep"),
    }
