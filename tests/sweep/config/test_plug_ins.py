"""Users' own solvers, readers and metrics."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import sweep
from sweep.cli import main
from tests.helpers import NO_REPORT, ROOT, due_sweep, stores

PACKAGE = ROOT / "tests/data/plug_in"
ROAD = "network=little_plug_in:read_edges", "network.path=road.json", "network.origin=1", "out=out"
METRICS = """
import pathlib
pathlib.Path("imported").touch()
def peak(solution):
    return solution.w.max()
def ends(solution):
    return {"first": solution.pi[0, 1], "never": float("inf")}
def broken(solution):
    solution.w[:] = 0
def vehicles(solution):
    return 1
"""


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch, write):
    monkeypatch.chdir(tmp_path)
    write("road.json", "[[1, 2, 3, 20]]")
    write("longer.json", "[[1, 2, 3, 20], [1, 3, 3, 20]]")
    write("measures.py", METRICS)


@pytest.fixture
def module(tmp_path):
    return tmp_path / os.path.relpath(shutil.copy(PACKAGE / "little_plug_in.py", tmp_path))


def test_an_installed_package_adds_a_solver_and_a_reader(tmp_path, write):
    site = tmp_path / "site-packages"
    offline = "--no-build-isolation", "--no-index", "--no-deps", "--quiet"
    install = [sys.executable, "-m", "pip", "install", *offline, "--target", site, PACKAGE]
    subprocess.run(install, check=True, capture_output=True)
    write("conf/solver/half.yaml", "name: direct\nshare: 0.5\n")
    line = "network=edges", "network.path=road.json,longer.json", "network.origin=1", "out=out"
    env = os.environ | {"PYTHONPATH": str(site)}
    output = due_sweep("-m", *line, "solver=fast,direct,half", "-cd", "conf", env=env, expect=1)
    assert "read as [from, to, min, veh/min]" in output
    assert "missed the certificate at step 1" in output
    delay = sweep.open_cube("out")["total_delay"]
    assert delay.sel(solver="direct").values == pytest.approx(delay.sel(solver="fast").values)
    assert delay.sel(solver="half").isnull().all()
    assert "direct (s)" in (tmp_path / "out/report/speed_up.csv").read_text()


def test_changing_a_solvers_source_or_what_it_imports_makes_new_runs(module, write):
    module.write_text("import helper\n" + module.read_text())
    line = *ROAD[1:], "network=csv", "network.path=l.csv", "solver=little_plug_in:Direct", NO_REPORT
    write("l.csv", "from,to,time,capacity\n1,2,3,600\n")
    for helper, expected in (("A = 1", "1 to do"), ("A = 1", "0 to do"), ("A = 22", "1 to do")):
        write("helper.py", helper)
        assert expected in due_sweep(*line)
    with pytest.warns(UserWarning, match="solver=little_plug_in:Direct was edited"):
        assert sweep.open_cube("out").sizes == {"solver": 2}


def test_a_solver_that_raises_is_named(module):
    output = due_sweep(*ROAD, "solver=little_plug_in:Direct", "solver.share=a", NO_REPORT, expect=1)
    assert "the solver little_plug_in:Direct failed: " in output


def test_metrics(module, tmp_path, write):
    def launch(metrics, expect=0):
        line = *ROAD, "network.scale=1,2", f"metrics=[{metrics}]", NO_REPORT
        return due_sweep("-m", *line, expect=expect)

    launch("measures:peak")
    solved = [(store / "zarr.json").read_bytes() for store in stores("out")]
    output = launch("measures:broken,measures:peak,measures:ends", expect=1)
    assert "2 runs need only metrics" in output
    assert "the metric measures:broken failed: it raised: ValueError" in output
    assert "0 to do" in launch("measures:ends")
    assert [(store / "zarr.json").read_bytes() for store in stores("out")] == solved

    (tmp_path / "imported").unlink()
    module.write_text("open('imported', 'w')\n")
    for command in ("status", "verify", "report"):
        due_sweep(command, "out")
    assert not (tmp_path / "imported").exists()
    cube = sweep.open_cube("out")
    assert cube["peak"].values.tolist() == [
        sweep.open_run("out", scale=k)["w"].max() for k in (1, 2)
    ]
    assert (cube["first"].values.tolist(), cube["never"].values[0]) == ([3, 3], np.inf)

    shutil.copy(PACKAGE / "little_plug_in.py", tmp_path)
    write("measures.py", METRICS.replace("solution.w.max()", "-1"))
    due_sweep(*ROAD, "metrics=[measures:peak]", NO_REPORT)
    np.testing.assert_equal(sweep.open_cube("out")["peak"].values, [-1, np.nan])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solver=absent:Solver", "cannot be imported: ModuleNotFoundError"),
        ("solver=json:nothing", "cannot be imported: AttributeError"),
        ("solver=time:time", "must be a subclass of due_core.Solver"),
        ("solver=little_plug_in:Direct solver.shar=1", "did you mean solver.share?"),
        ("solver.name=little_plug_in:Direct solver.lp=1", "no key solver.lp"),
        ("network=little_plug_in:read_edges network.origin=1", "network.path must be given"),
        (" ".join(ROAD) + " network.path=measures.py", "read_edges failed: JSONDecodeError"),
        ("metrics=[measures:vehicles]", "a name of its own"),
        ("metrics=[nothing]", "unknown metric 'nothing'"),
    ],
)
def test_refusals(line, message, module, capsys, monkeypatch):
    for name in ("little_plug_in", "measures"):
        monkeypatch.delitem(sys.modules, name, raising=False)
    assert main(line.split()) == 2
    assert message in capsys.readouterr().err
