"""Many runs to a store."""

import json
import os
import shutil
import signal
import time

import numpy as np
import pytest
import xarray as xr

import due_core as dc
import sweep
from sweep.cli import main
from tests.helpers import NO_REPORT, due_sweep, packs, statuses, stores

COSTS = ["cpu_time", "wall_time", "peak_memory"]
GRID = {"network.m": [1, 2], "demand.level": [0.2, 0.5, 1, 2], "solver": ["fast", "fw"]}
BASE = {"ds": 5, "solver.trace_steps": [2], "report.enabled": False, "cluster.workers": 1}


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    """The same sweep in each layout."""
    outs = [tmp_path_factory.mktemp(layout) for layout in ("runs", "packed")]
    for out, layout in zip(outs, ("runs", "packed"), strict=True):
        sweep.run(BASE | {"store.layout": layout}, grid=GRID, out=out)
    return outs


def test_packed_runs_equal_unpacked_ones_bit_for_bit(both):
    assert (len(stores(both[0])), stores(both[1])) == (16, [])
    assert len(packs(both[1])) < 16
    xr.testing.assert_identical(*(sweep.open_cube(out).drop_vars(COSTS) for out in both))
    xr.testing.assert_identical(*(sweep.open_tensors(out, m=2) for out in both))
    plain, packed = (sweep.open_tree(out) for out in both)
    for leaf in plain.leaves:
        runs = [leaf.to_dataset(), packed[leaf.path].to_dataset()]
        timed = [name for name in runs[0] if name.endswith("cpu_time")]
        xr.testing.assert_equal(*(run.drop_vars(timed) for run in runs))
        for name in runs[0].attrs.keys() - {
            *COSTS,
            "config",
            "created",
            "checksums",
            "files",
            "seal",
        }:
            assert runs[0].attrs[name] == runs[1].attrs[name] or name == "format_version", name
    run = sweep.open_run(both[1], m=1, level=1, solver="fw")
    assert json.loads(run.attrs["config"])["demand"]["level"] == 1
    assert run.due.trips()["arrivals"][-1].sum() == pytest.approx(4800)


def test_a_folder_of_both_layouts_and_no_plans(both, tmp_path, capsys):
    out = shutil.copytree(both[1], tmp_path / "out")
    shutil.rmtree(out / "plans")
    shutil.rmtree(packs(out)[0])
    sweep.run(BASE, grid=GRID, out=out)
    assert f"{len(stores(out))} to do" in capsys.readouterr().out
    xr.testing.assert_identical(*(sweep.open_tensors(each, m=1) for each in (out, both[0])))
    shutil.rmtree(out / "plans")
    assert (
        main(["status", str(out)]) == main(["verify", str(out)]) == main(["report", str(out)]) == 0
    )
    assert "16 converged" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["w/c.0.0.0", "figures/c.0.0", "zarr.json"])
def test_a_damaged_pack_is_noticed_and_redone(both, tmp_path, name):
    out = shutil.copytree(both[1], tmp_path / "out")
    (packs(out)[0] / name).unlink()
    with pytest.raises(ValueError, match=f"{packs(out)[0].name}.* is damaged"):
        sweep.open_tree(out)
    with pytest.warns(UserWarning, match="is damaged"):
        assert sweep.open_table(out)["gap"].isna().any()
    cube = sweep.run(BASE | {"store.layout": "packed"}, grid=GRID, out=out)
    assert (cube["status"] == "converged").all()
    assert len(list(out.glob("damaged/*"))) == 1


def test_figures_only_and_then_tensors(tmp_path, capsys):
    def peak(solution):
        return solution.w.max()

    def launch(**keys):
        config = {"network": "five_node", "report.enabled": False} | keys
        return sweep.run(config, grid={"demand.vehicles": range(100, 1100, 10)}, out=tmp_path)

    first = launch(**{"store.keep": "figures"})
    assert not list(tmp_path.glob("packs/*/w"))
    with pytest.raises(ValueError, match=r"launch it again with store\.keep=tensors"):
        sweep.open_run(tmp_path, vehicles=500)
    assert main(["verify", str(tmp_path)]) == main(["report", str(tmp_path)]) == 0
    second = launch(**{"store.layout": "packed"})
    assert "100 runs kept only figures, and are solved again" in capsys.readouterr().out
    xr.testing.assert_identical(first.drop_vars(COSTS), second.drop_vars(COSTS))
    kept = packs(tmp_path)
    assert all((pack / "w").is_dir() for pack in kept), "the packs of figures are superseded"
    measured = launch(**{"store.keep": "figures", "metrics": [peak]})
    assert packs(tmp_path) == kept
    np.testing.assert_array_equal(
        measured["peak"], sweep.open_tensors(tmp_path)["w"].max(["time", "link"])
    )
    launch(**{"store.layout": "packed", "run.force": True})
    assert not set(packs(tmp_path)) & set(kept)


def test_one_runs_failure_timeout_or_crash_costs_no_other(tmp_path):
    class Moody(dc.Solver):
        def solve(self, step):
            vehicles = round(step.demand.sum() * step.ds)
            if vehicles == 30:
                raise RuntimeError("no")
            if vehicles == 60:
                time.sleep(600)
            if vehicles == 90:
                os.kill(os.getpid(), signal.SIGKILL)
            return dc.Answer(step.demand[1:])

    road = dc.Network.from_arrays([1], [2], [2], [10], origin=1)
    config = {"network": road, "solver": Moody, "ds": 30, "store.layout": "packed"}
    config |= {"run.timeout": 2, "run.retries": 0, "report.enabled": False, "cluster.workers": 1}
    sweep.run(config, grid={"demand.vehicles": range(1, 121)}, out=tmp_path)
    assert statuses(tmp_path) == ["converged"] * 117 + ["failed"] * 2 + ["timeout"]
    causes = sweep.open_table(tmp_path).set_index("demand_vehicles")["cause"]
    assert "RuntimeError: no" in causes[30]
    assert "run.timeout=2" in causes[60]
    assert "SIGKILL" in causes[90]


def test_a_launch_clears_away_the_remains_of_a_pack(tmp_path):
    command = "network=five_node", "store.layout=packed", NO_REPORT, f"out={tmp_path}"
    due_sweep(*command)
    (pack,) = packs(tmp_path)
    (pack / "zarr.json").unlink()
    shutil.rmtree(pack / "figures")
    assert "due-sweep verify moves it" in due_sweep("status", tmp_path, expect=1)
    assert "warning" not in due_sweep(*command)
    assert len(list(tmp_path.glob("damaged/*.zarr"))) == 1
