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


@dataclass(frozen=True)
class Asked:
    """The recorded plan of one launch.

    Attributes
    ----------
    runs, entries
        The runs that it asked for. Release 0.1 listed them by id, as `entries`.
    cwd
        The folder that its relative paths start from.
    metrics
        The hash of each metric's source, by its name.
    designs
        The description of each design of samples, by its name.
    launched
        Nanoseconds since 1970, or 0 if the plan does not say.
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
    """The path and the content of the plan for some `labelled` runs.

    The path follows from the runs, so launching the same ones again adds no file.
    """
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


def plan_paths(folder: Folder) -> list[Path]:
    """The files of a folder's plans, in the order in which they were written."""
    return oldest_first(named_by_hash(folder.plans, ".json"))


def read_plans(folder: Folder) -> list[Asked]:
    """The plans of all launches, oldest first."""
    return read_plans_at(plan_paths(folder))


def read_plans_at(paths: Sequence[Path]) -> list[Asked]:
    """Read those of some files that are plans, and sort them from the oldest."""
    plans = []
    for path in paths:
        record = read_json(path) or {}
        if "format_version" not in record or record.keys().isdisjoint({"runs", "list"}):
            continue
        runs = None
        if "list" in record:
            runs = RunList.from_json(record["list"])
        plan = Asked(
            path=path,
            runs=runs,
            entries=record.get("runs", {}),
            cwd=record.get("cwd"),
            report=record.get("report", {}),
            metrics=record.get("metrics", {}),
            designs=record.get("designs", {}),
            launched=record.get("launched", 0),
        )
        plans.append(plan)
    # Copying a folder can change its files' times, so those order only the plans that give none.
    return sorted(plans, key=lambda plan: plan.launched)
