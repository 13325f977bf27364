"""What each launch asked for, so that runs not yet started can be listed."""

import hashlib
import json
import time
from collections.abc import Mapping, Sequence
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
    `launched` is in nanoseconds since 1970, and 0 if the plan does not say.
    """

    path: Path
    runs: RunList | None
    entries: Mapping[str, Any]
    cwd: str | None
    report: Mapping[str, Any]
    metrics: Mapping[str, str]
    designs: Mapping[str, Any]
    launched: int


def plan_record(folder: Folder, runs: RunList, **facts: Any) -> tuple[Path, dict[str, Any]]:
    """Where to record a request for `labelled` runs, and what. The same one is stored once."""
    listed = runs.to_json()
    name = hashlib.sha256(json.dumps(listed, sort_keys=True).encode()).hexdigest()[:16]
    path = folder.plans / f"{name}.json"
    metrics = facts.get("metrics", {})
    # Metrics that an earlier launch of the same runs asked for stay in the cube. This plan becomes
    # the newest, so it must name the version that the folder shows now, and not the one of then.
    earlier = (read_json(path) or {}).get("metrics", {})
    if earlier.keys() - metrics.keys():
        shown = metric_versions(read_plans(folder))
        facts["metrics"] = {name: shown.get(name, earlier[name]) for name in earlier} | metrics
    record = {"format_version": FORMAT_VERSION, "launched": time.time_ns(), **facts, "list": listed}
    return path, record


def metric_versions(plans: Sequence[Asked]) -> dict[str, str]:
    """The hash of the version of each metric that was launched last."""
    return {name: digest for plan in plans for name, digest in plan.metrics.items()}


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
            asked = Asked(
                path=path,
                runs=runs,
                entries=plan.get("runs", {}),
                cwd=plan.get("cwd"),
                report=plan.get("report", {}),
                metrics=plan.get("metrics", {}),
                designs=plan.get("designs", {}),
                launched=plan.get("launched", 0),
            )
            found.append(asked)
    # Copying a folder can change its files' times, so those order only the plans that give none.
    return sorted(found, key=lambda asked: asked.launched)
