"""What is known of each run in a folder, from small JSON files alone."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from sweep.errors import SweepError
from sweep.results.folder import FORMAT_VERSION, RUN_ID, Folder, read_json
from sweep.results.ownership import write_record
from sweep.results.scratch import running_ids

CONVERGED = "converged"


@dataclass(frozen=True)
class Record:
    """One run.

    `status` is converged, failed, timeout, damaged, running or pending. `facts` are a store's
    attributes, or what was recorded of a failure.
    """

    id: str
    keys: dict[str, Any]
    inputs: dict[str, str]
    status: str
    facts: dict[str, Any] = field(default_factory=dict)


def stored_attributes(folder: Folder, run_id: str) -> dict[str, Any] | None:
    """The attributes of a run's store; None if there is none or they cannot be read."""
    attributes = (read_json(folder.store(run_id) / "zarr.json") or {}).get("attributes")
    if not isinstance(attributes, dict) or "format_version" not in attributes:
        return None
    if attributes["format_version"] != FORMAT_VERSION:
        raise SweepError(
            f"{folder.store(run_id)} has format_version {attributes['format_version']}, and this "
            f"release reads {FORMAT_VERSION}; upgrade due-sweep"
        )
    return attributes


def save_plan(folder: Folder, runs: Iterable[Any], report: Mapping[str, Any]) -> None:
    """Record what a launch asks for. The same request is stored once."""
    entries = {run.id: {"keys": run.keys, "inputs": run.inputs} for run in runs}
    name = hashlib.sha256(" ".join(sorted(entries)).encode()).hexdigest()[:16]
    plan = {"format_version": FORMAT_VERSION, "report": dict(report), "runs": entries}
    write_record(folder.plans / f"{name}.json", plan, folder.damaged)


def read_plans(folder: Folder) -> list[dict[str, Any]]:
    """All launches' plans, oldest first."""
    paths = sorted(folder.plans.glob("*.json"), key=lambda path: path.stat().st_mtime_ns)
    return [
        plan for plan in map(read_json, paths) if plan and {"runs", "format_version"} <= set(plan)
    ]


def read_records(folder: Folder) -> list[Record]:
    """List every run that was planned, stored or recorded as failed.

    Raises
    ------
    FileNotFoundError
        If the folder holds no sweep.
    """
    entries: dict[str, Any] = {}
    for plan in read_plans(folder):
        entries |= plan["runs"]
    running = running_ids(folder)
    names = sorted(
        path.name for path in folder.runs.glob("*") if RUN_ID.fullmatch(path.name.partition(".")[0])
    )
    stored = {name.removesuffix(".zarr") for name in names if name.endswith(".zarr")}
    failed = {name.removesuffix(".failed.json") for name in names if name.endswith(".failed.json")}
    records = []
    for run_id in [*entries, *sorted((stored | failed) - set(entries))]:
        entry, status, facts = entries.get(run_id), "pending", None
        if run_id in stored and (facts := stored_attributes(folder, run_id)):
            status = CONVERGED
            entry = entry or {key: json.loads(facts[key]) for key in ("keys", "inputs")}
        elif run_id in running:
            status = "running"
        elif run_id in stored:
            status, facts = "damaged", {"cause": "the store's zarr.json cannot be read"}
        elif run_id in failed and (facts := read_json(folder.failure(run_id))):
            status, entry = facts["status"], entry or facts
        if entry:
            records.append(Record(run_id, entry["keys"], entry["inputs"], status, facts or {}))
    if not records:
        raise FileNotFoundError(f"{folder.root} holds no sweep")
    return records


def save_failure(folder: Folder, run: Any, facts: Mapping[str, Any]) -> None:
    """Record why a run has no store. `facts` has at least its status and cause."""
    identity = {"format_version": FORMAT_VERSION, "keys": run.keys, "inputs": run.inputs}
    write_record(folder.failure(run.id), identity | dict(facts), folder.damaged)
