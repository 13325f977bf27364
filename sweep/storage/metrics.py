"""The values of users' metrics, which lie beside the stores so that they can be added later."""

import math
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field

from sweep.storage.folder import FORMAT_VERSION, RUN_ID, Folder, read_json
from sweep.storage.ownership import make_folder, write_record


@dataclass
class Measured:
    """One version of a metric: by run id, its variables or why it has none."""

    values: dict[str, dict[str, float]] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)


def save_metrics(folder: Folder, measured: Mapping[tuple[str, str], Measured]) -> None:
    """Record metrics by their name and the hash of their source."""
    entries = [
        {
            "name": name,
            "digest": digest,
            "errors": found.errors,
            # JSON has no NaN and no infinity.
            "values": {
                run: {key: x if math.isfinite(x) else str(x) for key, x in values.items()}
                for run, values in found.values.items()
            },
        }
        for (name, digest), found in measured.items()
    ]
    make_folder(folder.metrics)
    path = folder.metrics / f"{uuid.uuid4().hex[:16]}.json"
    write_record(path, {"format_version": FORMAT_VERSION, "metrics": entries}, folder.damaged)


def read_metrics(folder: Folder, digests: Mapping[str, str]) -> dict[str, Measured]:
    """What is known of the given version of each metric. Values of other versions never show."""
    found = {name: Measured() for name in digests}
    paths = [
        path for path in folder.metrics.glob("*.json") if digests and RUN_ID.fullmatch(path.stem)
    ]
    for path in sorted(paths, key=lambda path: path.stat().st_mtime_ns):
        for entry in (read_json(path) or {}).get("metrics", ()):
            if digests.get(entry["name"]) == entry["digest"]:
                measured = found[entry["name"]]
                measured.errors |= entry["errors"]
                for run, values in entry["values"].items():
                    measured.values[run] = {key: float(x) for key, x in values.items()}
                    measured.errors.pop(run, None)
    return found
