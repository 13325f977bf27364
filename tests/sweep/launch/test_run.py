"""`sweep.run`."""

import subprocess
import sys

import hydra
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from hydra.core.global_hydra import GlobalHydra

import due_core as dc
import sweep
from tests.helpers import NO_REPORT, due_sweep, stores

QUIET = {"report.enabled": False}


def road(capacity=10):
    return dc.Network.from_arrays(["o"], ["z"], [2], [capacity], origin="o")


def test_both_doors_lead_to_the_same_runs(tmp_path, capsys):
    grid = {"network.m": np.array([1, 2]), "demand.level": "range(0.1,0.35,0.1)"}
    cube = sweep.run(
        {"network": "grid", "ds": 2, "report": {"enabled": False}}, grid=grid, out=tmp_path
    )
    assert "6 runs: 0 already done" in capsys.readouterr().out
    xr.testing.assert_identical(cube, sweep.open_cube(tmp_path))
    line = "-m", "network.m=1,2", "demand.level=0.1,0.2,0.3", "ds=2", NO_REPORT
    assert "6 already done" in due_sweep(*line, f"out={tmp_path}")
    part = sweep.run(
        {"ds": 2, "demand.level": 0.3} | QUIET, grid={"network.m": (2, 1)}, out=tmp_path
    )
    xr.testing.assert_identical(part, cube.sel(level=0.3, drop=True))


def test_networks_and_demand_in_memory_are_known_by_content(tmp_path, capsys):
    def launch(networks):
        config = {"demand": dc.Demand.from_arrays(["z"], 0, 10, 150)} | QUIET
        return sweep.run(config, grid={"network": networks}, out=tmp_path)

    cube = launch({"narrow": road(), "wide": road(15)})
    assert cube["total_delay"].to_series().to_dict() == pytest.approx({"narrow": 375, "wide": 0})
    assert launch([road(15), road(5)]).sizes == {"network": 2}
    assert "1 already done, 1 to do" in capsys.readouterr().out
    assert len(stores(tmp_path)) == 3


def test_a_script_needs_no_guard_and_may_define_its_own_code(tmp_path, write):
    text = """
import due_core, sweep
print("started")
class Direct(due_core.Solver):
    def __init__(self, share=1.0):
        self.share = share
    def solve(self, step):
        return due_core.Answer(self.share * step.demand[1:])
def peak(solution):
    return FACTOR * solution.w.max()
FACTOR = 2
network = due_core.Network.from_arrays([1], [2], [2], [10], origin=1)
config = {"network": network, "metrics": [peak], "report.enabled": False}
cube = sweep.run(config, grid={"solver": ["fast", Direct], "solver.share": [1, 0.5]}, out="out")
print(cube.status.sel(solver="Direct").values, float(cube.peak.sel(solver="fast", share=1)) > 0)
"""

    def run(text):
        command = [sys.executable, write("script.py", text)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
        assert (done.returncode, done.stderr, done.stdout.count("started")) == (0, "", 1)
        return done.stdout

    output = run(text)
    assert "['failed' 'converged'] True" in output
    assert "solver Direct missed the certificate" in output
    assert "2 already done" in run(f"# moved down a line\n{text}")
    assert "1 already done" in run(text.replace("self.share *", "1 * self.share *"))


def test_a_users_client_is_used_and_kept(tmp_path):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 1}
    with Client(**local, worker_dashboard_address="127.0.0.1:0", threads_per_worker=1) as client:
        cube = sweep.run(QUIET, grid={"repeat": [0, 1]}, out=tmp_path, client=client)
        assert (cube["status"] == "converged").all()
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] == 2
        assert client.submit(abs, -1).result() == 1
    with pytest.raises(sweep.InputError, match="must be an open"):
        sweep.run(QUIET, out=tmp_path / "other", client=client)
    assert not (tmp_path / "other").exists()


def test_within_another_hydra_application(tmp_path, write):
    write("theirs/config.yaml", "answer: 42")
    with hydra.initialize_config_dir(str(tmp_path / "theirs"), version_base="1.3"):
        theirs = GlobalHydra.instance().hydra
        assert not sweep.run({"run.dry": True, "experiment": "five_node"}, out=tmp_path / "out")
        assert (GlobalHydra.instance().hydra, hydra.compose("config").answer) == (theirs, 42)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"config": {"netwrk.m": 2}}, "did you mean network.m"),
        ({"config": {"network.m": "big"}}, "network.m=big"),
        ({"config": {"network.m": [1, 2]}}, "network.m="),
        ({"config": {"solver": "quick"}}, "solver/quick"),
        ({"config": {"network": pd.DataFrame({"a": [1]})}}, "build a due_core.Network"),
        ({"config": {"network": road(), "network.origin": "x"}}, "not a node"),
        ({"config": {"ds": 7}}, "not a multiple"),
        ({"config": {"ds": 1}, "grid": {"ds": [1]}}, "ds is given twice"),
        ({"config": {"cluster": "slurm"}, "client": object()}, "only one of them"),
        ({"grid": {"ds": 1}}, "must be a list"),
        ({"grid": {"ds": []}}, "has no values"),
        ({"grid": {"run.timeout": [1, 2]}}, "one value for the whole sweep"),
        ({"grid": {"repeat": range(10**12)}}, "the limit is"),
        ({"out": "s3://bucket/x"}, "a URL"),
    ],
)
def test_bad_input(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(dc.InputError, match=message):
        sweep.run(**arguments)
    assert not list(tmp_path.iterdir())
