"""Why runs have no result: one record for a run that went alone, or for the failures of a task."""

import uuid
from collections.abc import Sequence
from dataclasses import asdict, fields, replace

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
    """Record how some `labelled` runs ended."""
    facts = [{k: v for k, v in asdict(each).items() if v is not None} for each in outcomes]
    if packed:
        make_folder(folder.packs)
        record = {
            "format_version": FORMAT_VERSION,
            "list": replace(runs, extra=columns_of(facts)).to_json(),
        }
        write_record(folder.packs / f"{uuid.uuid4().hex[:16]}.failed.json", record, folder.damaged)
    for row, own in enumerate(() if packed else facts):
        named = {"keys": row_of(runs.keys, row), "inputs": row_of(runs.inputs, row)}
        record = {"format_version": FIRST_FORMAT, **named, **own}
        write_record(folder.failure(runs.id(row)), record, folder.damaged)


def read_failures(folder: Folder) -> RunList:
    """All recorded failures, oldest first, with the fields of `Outcome` as `extra` columns."""
    paths = [
        path
        for place in (folder.runs, folder.packs)
        for path in named_by_hash(place, ".failed.json")
    ]
    lists, single, order = [], [], []
    for age, path in enumerate(oldest_first(paths)):
        record = read_json(path) or {}
        if "list" in record:
            lists.append(runs := RunList.from_json(record["list"]))
            order += [age] * len(runs)
        elif {"status", "keys"} <= record.keys():
            single.append((age, path.name[:16], record))
    names = [item.name for item in fields(Outcome)]
    alone = RunList(
        ids_from("".join(run_id for _, run_id, _ in single)),
        columns_of([record["keys"] for *_, record in single]),
        columns_of([record.get("inputs", {}) for *_, record in single]),
        columns_of([{k: record[k] for k in names if k in record} for *_, record in single]),
    )
    ages = np.array(order + [age for age, *_ in single], np.int64)
    return RunList.concat([*lists, alone]).take(np.argsort(ages, kind="stable"))


def forget_failures(folder: Folder, done: Array) -> None:
    """Remove the records of tasks whose runs are now all done, or have failed again."""
    for path in reversed(oldest_first(named_by_hash(folder.packs, ".failed.json"))):
        if listed := (read_json(path) or {}).get("list"):
            ids = ids_from(listed["ids"])
            if np.isin(ids, done).all():
                discard_record(path)
            done = np.concatenate((done, ids))
