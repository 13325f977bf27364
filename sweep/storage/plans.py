"""What each launch asked for, so that runs not yet started can be listed."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweep.config.columns import RunList
from sweep.storage.folder import FORMAT_VERSION, Folder, named_by_hash, oldest_first, read_json

_START = b'{"format_version": 2'


@dataclass(frozen=True)
class Asked:
    """One launch's plan. Release 0.1 listed `entries` by id, where later ones have `runs`.

    `metrics` has each one's hash, and `designs` describes the samples by their name.
    """

    path: Path
    runs: RunList | None
    entries: Mapping[str, Any]
    cwd: str | None
    report: Mapping[str, Any]
    metrics: Mapping[str, str]
    designs: Mapping[str, Any]


def plan_record(folder: Folder, runs: RunList, **facts: Any) -> tuple[Path, dict[str, Any]]:
    """Where to record a request for `labelled` runs, and what. The same one is stored once."""
    listed = runs.to_json()
    name = hashlib.sha256(json.dumps(listed, sort_keys=True).encode()).hexdigest()[:16]
    path = folder.plans / f"{name}.json"
    # Metrics that an earlier launch of the same runs asked for stay in the cube.
    facts["metrics"] = (read_json(path) or {}).get("metrics", {}) | facts.get("metrics", {})
    return path, {"format_version": FORMAT_VERSION, **facts, "list": listed}


def read_plans(folder: Folder, first_only: bool = False) -> list[Asked]:
    """All launches' plans, oldest first; or only those of release 0.1."""
    found = []
    for path in oldest_first(named_by_hash(folder.plans, ".json")):
        if first_only:
            with path.open("rb") as file:  # without reading a million runs
                if file.read(len(_START)) == _START:
                    continue
        plan = read_json(path) or {}
        if "format_version" in plan and plan.keys() & {"runs", "list"}:
            runs = RunList.from_json(plan["list"]) if "list" in plan else None
            rest = (plan.get(name, {}) for name in ("report", "metrics", "designs"))
            found.append(Asked(path, runs, plan.get("runs", {}), plan.get("cwd"), *rest))
    return found
