"""How a sweep is run, as frozen and typed objects. docs/config.md says what each key means."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from due_core.errors import InputError
from sweep.config.keys import flatten
from sweep.config.schema import CONTROLS, KEYS, check_value
from sweep.config.spec import size_in_bytes
from sweep.config.supplied import Supplied


@dataclass(frozen=True)
class LocalCluster:
    """The machine that launches."""

    workers: int | None
    memory: int | None


@dataclass(frozen=True)
class BatchCluster:
    """Jobs of the batch system `name`."""

    name: str
    queue: str | None
    account: str | None
    walltime: str
    cores: int
    memory: str
    min_jobs: int
    max_jobs: int
    interface: str | None
    host: str | None
    encrypt: bool
    prologue: tuple[str, ...]
    directives: tuple[str, ...]


@dataclass(frozen=True)
class ExistingCluster:
    """A scheduler that is already running."""

    address: str
    wait: float
    tls_ca_file: str | None
    tls_cert: str | None
    tls_key: str | None


Cluster: TypeAlias = LocalCluster | BatchCluster | ExistingCluster


@dataclass(frozen=True)
class Report:
    """Whether a report is written, what it shows in detail, and what it ranks by."""

    enabled: bool
    runs: tuple[str, ...]
    links: tuple[tuple[Any, Any], ...]
    rank_by: str | None


@dataclass(frozen=True)
class Settings:
    """What all runs of a launch share."""

    out: str
    cluster: Cluster
    report: Report
    metrics: tuple[Supplied, ...]
    dry: bool
    force: bool
    fail_fast: bool
    packed: bool
    keeps_tensors: bool

    @classmethod
    def of(
        cls, config: Mapping[str, Any], metrics: tuple[Supplied, ...], packs: bool
    ) -> "Settings":
        """Check a resolved config. `packs` is whether runs are packed if nothing is said."""
        for name, value in flatten({name: config[name] for name in CONTROLS}).items():
            if name in KEYS:
                check_value(name, KEYS[name], value)
        keeps_tensors = config["store"]["keep"] == "tensors"
        layout = config["store"]["layout"]
        if layout is None:
            layout = "packed" if packs or not keeps_tensors else "runs"
        return cls(
            out=config["out"],
            report=_report(config["report"]),
            cluster=_cluster(**config["cluster"]),
            metrics=metrics,
            dry=config["run"]["dry"],
            force=config["run"]["force"],
            fail_fast=config["run"]["fail_fast"],
            packed=layout == "packed",
            keeps_tensors=keeps_tensors,
        )


def _report(keys: Mapping[str, Any]) -> Report:
    if any(not isinstance(ends, list) or len(ends) != 2 for ends in keys["links"]):
        raise InputError("report.links must be pairs of nodes, as in [[13,12]]")
    return Report(
        enabled=keys["enabled"],
        runs=tuple(keys["runs"]),
        links=tuple(map(tuple, keys["links"])),
        rank_by=keys["rank_by"],
    )


def _cluster(name: str, **keys: Any) -> Cluster:
    memory = size_in_bytes(keys.get("memory"), "cluster.memory")
    if name == "local":
        if keys["workers"] is not None and keys["workers"] < 1:
            raise InputError(f"cluster.workers must be 1 or more, not {keys['workers']}")
        return LocalCluster(workers=keys["workers"], memory=memory)
    if name == "existing":
        return ExistingCluster(**keys)
    if name not in ("slurm", "pbs"):
        raise InputError(f"unknown kind of cluster {name!r}")
    keys["prologue"] = tuple(keys["prologue"])
    keys["directives"] = tuple(keys["directives"])
    return BatchCluster(name, **keys)
