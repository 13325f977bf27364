"""Why runs have no result: one record for a run that went alone, or for the failures of a task."""

import uuid
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from sweep.config.columns import Array, RunList, columns_of, ids_from, row_of
from sweep.storage.folder import (
    FIRST_FORMAT,
    FORMAT_VERSION,
    Folder,
    named_by_hash,
    oldest_first,
    read_json,
)
from sweep.storage.outcome import Outcome
from sweep.storage.ownership import discard_record, make_folder, write_record


def save_failures(folder: Folder, runs: RunList, outcomes: Sequence[Outcome], packed: bool) -> None:
    """Record how some `labelled` runs ended: in one file if they were `packed`, else one each."""
    details = []
    for outcome in outcomes:
        details.append({key: value for key, value in asdict(outcome).items() if value is not None})
    if packed:
        make_folder(folder.packs)
        record = {
            "format_version": FORMAT_VERSION,
            "list": replace(runs, extra=columns_of(details)).to_json(),
        }
        write_record(folder.packs / f"{uuid.uuid4().hex[:16]}.failed.json", record, folder.damaged)
        return
    for row, detail in enumerate(details):
        record = {
            "format_version": FIRST_FORMAT,
            "keys": row_of(runs.keys, row),
            "inputs": row_of(runs.inputs, row),
            **detail,
        }
        write_record(folder.failure(runs.id(row)), record, folder.damaged)


def read_failures(folder: Folder) -> RunList:
    """All recorded failures, oldest first, with the fields of `Outcome` as `extra` columns."""
    paths = named_by_hash(folder.runs, ".failed.json") + named_by_hash(folder.packs, ".failed.json")
    lists = []
    ages_in_lists = []
    single_records = {}
    ages_of_singles = []
    for age, path in enumerate(oldest_first(paths)):
        record = read_json(path) or {}
        if "list" in record:
            runs = RunList.from_json(record["list"])
            lists.append(runs)
            ages_in_lists += [age] * len(runs)
        elif "status" in record and "keys" in record:
            single_records[path] = record
            ages_of_singles.append(age)
    ages = np.array(ages_in_lists + ages_of_singles, np.int64)
    failures = RunList.concat([*lists, _as_list(single_records)])
    return failures.take(np.argsort(ages, kind="stable"))


def _as_list(records: Mapping[Path, Mapping[str, Any]]) -> RunList:
    """Put the records of single runs in one list. Each file's name starts with its run's id."""
    names = [field.name for field in fields(Outcome)]
    details = []
    for record in records.values():
        details.append({name: record[name] for name in names if name in record})
    return RunList(
        ids=ids_from("".join(path.name[:16] for path in records)),
        keys=columns_of([record["keys"] for record in records.values()]),
        inputs=columns_of([record.get("inputs", {}) for record in records.values()]),
        extra=columns_of(details),
    )


def forget_failures(folder: Folder, done: Array) -> None:
    """Remove the records of tasks whose runs are now all done, or have failed again."""
    settled = done
    for path in reversed(oldest_first(named_by_hash(folder.packs, ".failed.json"))):
        listed = (read_json(path) or {}).get("list")
        if not listed:
            continue
        ids = ids_from(listed["ids"])
        if np.isin(ids, settled).all():
            discard_record(path)
        settled = np.concatenate((settled, ids))
