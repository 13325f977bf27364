"""The keys of the group ``cluster``."""

from dataclasses import dataclass

from sweep.config.schema.declaration import MISSING, Holds, control


@dataclass
class _Local:
    name: str = control(MISSING)
    workers: int | None = control(None, "By default one per core")
    memory: str | None = control(
        None, "What running runs may need together; by default what is free"
    )


@dataclass
class _Batch:
    name: str = control(MISSING)
    queue: str | None = control(None, "Queue or partition", holds=Holds.PATH)
    account: str | None = control(None, "Account to charge", holds=Holds.PATH)
    walltime: str = control(
        "01:00:00", "Per job, `[d-]hh:mm:ss`; quote it in YAML", holds=Holds.PATH
    )
    cores: int = control(1, "Per job; each solves one run at a time")
    memory: str = control("4GB", "Per job")
    min_jobs: int = control(1, "Jobs kept while the sweep lasts")
    max_jobs: int = control(10, "Jobs at most")
    interface: str | None = control(None, "Network interface for driver and workers, such as `ib0`")
    host: str | None = control(None, "Address at which the driver listens")
    encrypt: bool = control(True, "TLS, with keys made for this launch")
    prologue: list[str] = control([], "Shell lines run before the worker, as written")
    directives: list[str] = control([], "Further `#SBATCH` or `#PBS` options, as written")


@dataclass
class _Existing:
    name: str = control(MISSING)
    address: str = control(MISSING, "The scheduler, as `tcp://…` or `tls://…`")
    wait: float = control(60.0, "Seconds to wait for the scheduler and for a worker")
    tls_ca_file: str | None = control(None, "TLS authority; by default Dask's own config applies")
    tls_cert: str | None = control(None, "TLS client certificate")
    tls_key: str | None = control(None, "TLS client key")


OPTIONS = {"local": _Local, "slurm": _Batch, "pbs": _Batch, "existing": _Existing}
