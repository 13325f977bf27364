"""The private parts of distributed and dask-jobqueue on which sweep.execution relies."""

import asyncio

import pytest
from distributed import Event, get_worker
from distributed.comm import inproc
from distributed.core import Status

from sweep.execution.batch import job_class, job_options
from sweep.execution.clusters import connect
from sweep.planning.expand import expand
from sweep.planning.plan import make_plan
from tests.helpers import wait_for


def cluster_settings(*overrides):
    return make_plan(expand(list(overrides), multirun=False)).settings.cluster


def test_a_local_cluster_looks_up_no_route(monkeypatch):
    def get_ip():
        raise AssertionError("Dask looked up this machine's address")

    monkeypatch.setattr(inproc, "get_ip", get_ip)
    monkeypatch.setattr(inproc.global_manager, "_ip", None)  # fails if the attribute is gone
    with connect(cluster_settings(), scratch=None, runs=1) as pool:
        assert pool.client.scheduler.address.startswith("inproc://127.0.0.1/")


def test_a_task_can_see_that_it_was_cancelled():
    def run_until_cancelled():
        worker = get_worker()
        task = worker.state.tasks[worker.get_current_task()]
        Event("started").set()
        wait_for(lambda: task.state == "cancelled")
        Event("noticed").set()

    with connect(cluster_settings(), scratch=None, runs=1) as pool:
        future = pool.client.submit(run_until_cancelled)
        assert Event("started", pool.client).wait(timeout=30)
        assert not Event("noticed", pool.client).is_set()
        future.cancel()
        assert Event("noticed", pool.client).wait(timeout=30)


def test_a_task_can_read_its_workers_status_and_memory_limit():
    def read():
        worker = get_worker()
        return worker.status, worker.memory_manager.memory_limit

    with connect(cluster_settings(), scratch=None, runs=1) as pool:
        status, memory_limit = pool.client.submit(read).result(timeout=30)
        (described,) = pool.client.scheduler_info()["workers"].values()
    assert status is Status.running
    assert (memory_limit or 0) == described["memory_limit"]
    assert {"closing_gracefully", "closing", "closed"} <= set(Status.__members__)


@pytest.mark.parametrize("system", ["slurm", "pbs"])
@pytest.mark.parametrize(
    ("answer", "job_id", "refusal"),
    [("echo 42", "42", None), ("echo no such queue >&2; exit 1", None, "no such queue")],
)
def test_a_job_records_the_batch_systems_answer(system, answer, job_id, refusal, tmp_path, write):
    options = job_options(cluster_settings(f"cluster={system}"), tmp_path)
    submitted = {}

    async def submit():
        job = job_class(system, submitted)("tcp://127.0.0.1:1", name="first", **options)
        job.submit_command = f"sh {write('submit.sh', answer)}"
        job.cancel_command = "true"
        await job.start()
        await job.close()

    asyncio.run(submit())
    assert submitted["first"].job_id == job_id
    assert submitted["first"].refusal == refusal
