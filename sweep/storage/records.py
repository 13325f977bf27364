"""What is known of each run in a folder, from small JSON files alone."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from sweep.config.keys import CHANGES, CHANGES_PATH, names_a_file
from sweep.config.settings import Settings
from sweep.config.spec import Run
from sweep.errors import DamagedError
from sweep.storage.folder import FORMAT_VERSION, RUN_ID, Folder, read_json
from sweep.storage.integrity import read_attributes
from sweep.storage.metrics import read_metrics
from sweep.storage.names import Name, distinct_names
from sweep.storage.outcome import Outcome, Status
from sweep.storage.ownership import write_record
from sweep.storage.scratch import running_ids

CONVERGED, DAMAGED = Status.CONVERGED.value, Status.DAMAGED.value


@dataclass(frozen=True)
class Record:
    """One run under one of its names, which `alias` counts from 0.

    `status` is converged, failed, timeout, damaged, running or pending. `facts` are a store's
    attributes, or what was recorded of a failure. `paths` says where its inputs were.
    """

    id: str
    keys: dict[str, Any]
    inputs: dict[str, str]
    status: str
    facts: dict[str, Any] = field(default_factory=dict)
    paths: dict[str, str] = field(default_factory=dict)
    alias: int = 0
    metrics: dict[str, float] = field(default_factory=dict)
    metric_errors: tuple[str, ...] = ()

    @property
    def tag(self) -> str:
        """Tells this record from all others."""
        return f"{self.id}~{self.alias}" if self.alias else self.id


def stored_attributes(folder: Folder, run_id: str) -> dict[str, Any] | None:
    """The attributes of a run's store; None if there is none, or it is damaged."""
    try:
        return read_attributes(folder.store(run_id))
    except DamagedError:
        return None


def plan_path(folder: Folder, runs: Iterable[Run]) -> Path:
    """Where a request is recorded. The same one is stored once."""
    asked = sorted(json.dumps([run.id, dict(run.keys)]) for run in runs)
    return folder.plans / f"{hashlib.sha256(' '.join(asked).encode()).hexdigest()[:16]}.json"


def save_plan(folder: Folder, path: Path, runs: Iterable[Run], settings: Settings) -> None:
    """Record what a launch asks for."""
    entries: dict[str, Any] = {}
    for run in runs:
        if run.id in entries:
            entries[run.id].setdefault("aliases", []).append(dict(run.keys))
        else:
            entries[run.id] = {"keys": dict(run.keys), "inputs": dict(run.inputs)}
    plan = {
        "format_version": FORMAT_VERSION,
        "report": asdict(settings.report),
        "metrics": metric_versions(folder)
        | {metric.label: metric.digest for metric in settings.metrics},
        "cwd": str(Path.cwd()),
        "runs": entries,
    }
    write_record(path, plan, folder.damaged)


def metric_versions(folder: Folder) -> dict[str, str]:
    """The hash of each metric, as it was last asked for."""
    return {
        name: digest
        for plan in read_plans(folder)
        for name, digest in plan.get("metrics", {}).items()
    }


def read_plans(folder: Folder) -> list[dict[str, Any]]:
    """All launches' plans, oldest first."""
    paths = [path for path in folder.plans.glob("*.json") if RUN_ID.fullmatch(path.stem)]
    plans = map(read_json, sorted(paths, key=lambda path: path.stat().st_mtime_ns))
    return [plan for plan in plans if plan and {"runs", "format_version"} <= set(plan)]


def read_names(folder: Folder, only: Path | None = None) -> list[Name]:
    """Every name under which a run was planned, or else stored or recorded as failed.

    `only` is the path of a plan, to leave out all that it did not ask for.
    """
    names = []
    for launch, plan in enumerate(
        [read_json(only) or {"runs": {}}] if only else read_plans(folder)
    ):
        for run_id, entry in plan["runs"].items():
            for keys in (entry["keys"], *entry.get("aliases", ())):
                name = Name(run_id, keys, entry["inputs"], launch)
                names.append(_located(folder, name, plan.get("cwd")))
    found = set() if only else _ids(folder, ".zarr") | _ids(folder, ".failed.json")
    unplanned = (_own_name(folder, run_id) for run_id in sorted(found - {n.id for n in names}))
    return [_located(folder, name, None) for name in unplanned if name] + names


def read_records(folder: Folder, only: Path | None = None) -> list[Record]:
    """List every run under each of its names. `only` is as for `read_names`.

    Raises
    ------
    FileNotFoundError
        If the folder holds no sweep.
    """
    names, running = distinct_names(read_names(folder, only)), running_ids(folder)
    if not names:
        raise FileNotFoundError(f"{folder.root} holds no sweep")
    stored, failed = _ids(folder, ".zarr"), _ids(folder, ".failed.json")

    def state(run_id: str) -> tuple[str, dict[str, Any]]:
        if run_id in stored:
            try:
                return CONVERGED, read_attributes(folder.store(run_id))
            except DamagedError as error:
                if folder.store(run_id).exists():  # and is not being replaced just now
                    return DAMAGED, {"cause": error.cause}
        if run_id in running:
            return "running", {}
        facts = read_json(folder.failure(run_id)) if run_id in failed else None
        return (facts["status"], facts) if facts and "status" in facts else ("pending", {})

    measured = read_metrics(folder, metric_versions(folder))
    records, seen = [], Counter[str]()
    for name in names:
        found = state(name.id)
        own = measured.values() if found[0] == CONVERGED else ()
        values = {key: x for each in own for key, x in each.values.get(name.id, {}).items()}
        errors = tuple(each.errors[name.id] for each in own if name.id in each.errors)
        records.append(
            Record(
                name.id, name.keys, name.inputs, *found, name.paths, seen[name.id], values, errors
            )
        )
        seen[name.id] += 1
    return records


def save_failure(folder: Folder, run: Run | Record, outcome: Outcome) -> None:
    """Record why a run has no store."""
    identity = {"format_version": FORMAT_VERSION, "keys": {**run.keys}, "inputs": {**run.inputs}}
    facts = {name: value for name, value in asdict(outcome).items() if value is not None}
    write_record(folder.failure(run.id), identity | facts, folder.damaged)


def _ids(folder: Folder, ending: str) -> set[str]:
    stems = (path.name.removesuffix(ending) for path in folder.runs.glob(f"*{ending}"))
    return set(filter(RUN_ID.fullmatch, stems))


def _stored_json(folder: Folder, run_id: str, name: str) -> Any:
    """An attribute that holds JSON, whether or not the rest of the store is whole."""
    try:
        return json.loads((read_json(folder.store(run_id) / "zarr.json") or {})["attributes"][name])
    except (KeyError, TypeError, ValueError):
        return None


def _own_name(folder: Folder, run_id: str) -> Name | None:
    failure = read_json(folder.failure(run_id)) or {}
    keys, inputs = (_stored_json(folder, run_id, k) or failure.get(k) for k in ("keys", "inputs"))
    return Name(run_id, keys, inputs or {}) if keys else None


def _located(folder: Folder, name: Name, cwd: str | None) -> Name:
    """Add where the inputs were. Release 0.1 recorded that only in a run's store."""
    wanted = [CHANGES_PATH if key == CHANGES else key for key in name.inputs]
    wanted = [key for key in wanted if key == CHANGES_PATH or names_a_file(key)]
    if cwd:
        paths = {key: str(cwd / Path(name.keys[key]).expanduser()) for key in wanted}
        return replace(name, paths=paths) if paths else name
    if not (config := wanted and _stored_json(folder, name.id, "config")):
        return name
    paths = {key: config[key.partition(".")[0]][key.partition(".")[2]] for key in wanted}
    table = {CHANGES_PATH: paths[CHANGES_PATH]} if CHANGES_PATH in paths else {}
    return replace(name, keys=table | name.keys, paths=paths)
