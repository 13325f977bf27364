"""Cubes, tensors and trees, and the stored format."""

import json
import shutil

import dask.array
import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.analysis.axes import Axes
from sweep.config.columns import RunList, columns_of
from sweep.config.identity import run_id
from sweep.storage.verify import find_damage
from tests.helpers import NO_REPORT, ROOT, due_sweep, stores

FORMAT_1 = ROOT / "tests/data/format_1"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """Two launches into a folder that is then moved. One run fails, and some are left out."""
    first = tmp_path_factory.mktemp("results") / "first"
    common = "-m", f"out={first}", NO_REPORT
    exclude = "plan.exclude=['solver=fw and network.m>2']"
    due_sweep(*common, "network.m=10,2", "demand.level=L,S,M", "solver=fw,fast", exclude)
    due_sweep(*common, "network.m=2", "solver=fw", "solver.max_iterations=1", expect=1)
    return first.rename(first.with_name("moved"))


def test_cube(out):
    cube = sweep.open_cube(out)
    assert {name: cube[name].values.tolist() for name in cube.dims} == {
        "m": [2, 10],
        "level": ["S", "M", "L"],
        "solver": ["fast", "fw"],
        "max_iterations": [1, 1000],
    }
    assert cube["status"].sel(level="L").values.tolist() == [
        [["converged", "converged"], ["failed", "converged"]],
        [["converged", "converged"], ["missing", "missing"]],
    ]
    for name in set(cube.data_vars) - {"status", "run_id"}:
        assert (cube[name].notnull() == (cube["status"] == "converged")).all(), name
    times = cube["mean_travel_time"].sel(m=2, level="L", max_iterations=1000)
    assert times.values == pytest.approx(times.values[0])
    assert 28 < times.values[0] < 29.2


def test_cube_saves_as_it_is(out, tmp_path):
    cube = sweep.open_cube(out)
    cube.to_netcdf(tmp_path / "cube.nc")
    cube.to_zarr(tmp_path / "cube.zarr", consolidated=False)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "cube.nc"), cube)
    xr.testing.assert_identical(
        xr.open_zarr(tmp_path / "cube.zarr", consolidated=False).load(), cube
    )


def test_cube_reads_no_tensor(out, tmp_path):
    bare = shutil.copytree(out, tmp_path / "bare")
    for chunk in bare.glob("runs/*/*/c/0/0"):
        chunk.write_bytes(bytes(chunk.stat().st_size))
    xr.testing.assert_identical(sweep.open_cube(bare), sweep.open_cube(out))


def test_selection_down_to_one_run(out):
    cube = sweep.open_cube(out, m=10, level="S", solver="fast", ds=1)
    assert (cube.sizes, cube["status"].item(), cube["links"].item()) == ({}, "converged", 6560)


def test_tensors(out):
    tensors = sweep.open_tensors(out, m=2, ds=1, solver="fw")
    assert tensors["w"].dims == ("level", "max_iterations", "time", "link")
    difference = tensors["w"].sel(level="L") - tensors["w"].sel(level="M")
    assert isinstance(difference.data, dask.array.Array)
    large, medium = (
        sweep.open_run(out, m=2, level=x, solver="fw", max_iterations=1000) for x in "LM"
    )
    np.testing.assert_array_equal(difference.sel(max_iterations=1000), large["w"] - medium["w"])
    assert difference.sel(max_iterations=1).isnull().all()


def test_tree(out):
    tree = sweep.open_tree(out)
    assert len(tree.leaves) == 9
    assert tree["m=10/level=S/solver=fast"].sizes["link"] == 6560


@pytest.mark.parametrize(
    ("function", "selection", "message"),
    [
        ("open_tensors", {"solver": "fast"}, "differ .*; fix m, as in"),
        ("open_run", {"m": 10}, r"3 runs match; choose a value of level \(S, M, L\)"),
        ("open_run", {"m": 3}, "no run has m=3; there are: 2, 10"),
        ("open_run", {"size": 3}, "unknown key size"),
        ("open_run", {"m": 2, "solver": "fw", "max_iterations": 1}, "failed: solver fw missed"),
    ],
)
def test_errors_name_the_key(out, function, selection, message):
    with pytest.raises(ValueError, match=message):
        getattr(sweep, function)(out, **selection)


def test_store_layout_and_provenance(out):
    run = xr.open_zarr(stores(out)[0], consolidated=False)
    assert run["w"].dims == run["y"].dims == ("time", "link")
    assert run["pi"].dims == run["q"].dims == ("time", "node")
    assert all({"units", "long_name"} <= set(array.attrs) for array in run.variables.values())
    assert (run.attrs["format_version"], run.attrs["status"]) == (1, "converged")
    assert run.attrs["gap"] == run["step_gap"].max()
    assert json.loads(run.attrs["config"])["horizon"] == 60
    assert "numba" in json.loads(run.attrs["versions"])
    assert run.attrs["peak_memory"] > 1e7
    assert run.attrs["cpu_model"]


def axes_of(*rows):
    return Axes.of(RunList(np.arange(len(rows)), columns_of(rows)))


def test_dimension_names_and_order():
    axes = axes_of(
        {"network.path": "b10", "demand.path": "x", "demand.level": "L", "network.origin": "10"},
        {"network.path": "b9", "demand.path": "y", "demand.level": 0.5, "network.origin": "9"},
    )
    assert axes.values == {
        "origin": [9, 10],
        "network_path": ["b9", "b10"],
        "level": [0.5, 1.0],
        "demand_path": ["x", "y"],
    }


def test_format_1_opens_whole():
    """These files were written by the first release. Never regenerate them."""
    cube = sweep.open_cube(FORMAT_1)
    assert cube["status"].values.tolist() == [["converged"] * 2, ["failed"] * 2]
    assert cube["total_delay"].sel(changes="none").values == pytest.approx(375)  # stored as 412.5
    assert cube["arrival_time_90"].sel(changes="none").values == pytest.approx(15.5)
    for store in stores(FORMAT_1):
        assert find_damage(store) is None
        attributes = xr.open_zarr(store, consolidated=False).attrs
        assert run_id(*(json.loads(attributes[key]) for key in ("keys", "inputs"))) == store.stem
    run = sweep.open_run(FORMAT_1, changes="none", solver="fw")
    assert run["pi"].sel(time=10, node="仙台駅") == pytest.approx(7)
    assert run.attrs["mean_travel_time"] == pytest.approx(4.5)
    assert run["trace_step"].values.tolist()[0] == 1


def test_a_later_format_is_refused_and_left_alone(tmp_path):
    later = shutil.copytree(FORMAT_1, tmp_path / "later")
    for file in later.glob("runs/*.zarr/zarr.json"):
        file.write_text(file.read_text().replace('"format_version": 1', '"format_version": 99'))
    for command in ("status", "verify"):
        assert "upgrade due-sweep" in due_sweep(command, later, expect=2)
    assert len(stores(later)) == 2
