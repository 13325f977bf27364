"""Designs, tables of samples, and Sobol indices."""

import shlex

import numpy as np
import pandas as pd
import pytest

import due_core as dc
import sweep
from sweep.cli import main
from sweep.planning.expand import expand
from sweep.planning.plan import make_plan
from sweep.storage.ownership import make_folder, write_record
from tests.helpers import stores

LEVEL = "demand.level=interval(0.5,1.5)"


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def planned(line):
    """Record a plan, solve nothing, and return the cube."""
    plan = make_plan(expand([*shlex.split(line), "out=out"], multirun=True))
    make_folder(plan.folder.plans)
    write_record(*plan.record, plan.folder.damaged)
    return sweep.open_cube("out")


def test_a_latin_hypercube_fills_every_stratum_and_crosses_with_listed_axes():
    line = f"{LEVEL} network.capacity_scale=tag(log,interval(0.1,10)) network.m=int(interval(1,4))"
    cube = planned(f"{line} plan.design=lhs plan.samples=20 solver=fast,fw")
    assert dict(cube.sizes) == {"sample": 20, "solver": 2}
    assert sorted((20 * (cube["level"].values - 0.5)).astype(int)) == list(range(20))
    assert sorted((10 * (np.log10(cube["capacity_scale"].values) + 1)).astype(int)) == list(
        range(20)
    )
    assert np.bincount(cube["m"]).tolist() == [0, 5, 5, 5, 5]


@pytest.mark.parametrize("design", ["sobol", "random", "saltelli"])
def test_a_longer_design_extends_a_shorter_and_another_seed_stands_beside_it(design):
    line = f"{LEVEL} demand.duration=interval(10,20) plan.design={design}"
    few, more = (planned(f"{line} plan.samples={count}") for count in (4, 8))
    assert more.isel(sample=slice(few.sizes["sample"])).identical(few)
    both = planned(f"{line} plan.samples=8 plan.seed=1")
    assert both["level"].dims == ("design", "sample")
    assert len(set(both["run_id"].values.flat)) == 2 * more.sizes["sample"]
    assert (
        len(set(planned("demand.level=S,L")["run_id"].values.flat) - {""}) == both["level"].size + 2
    )


@pytest.mark.parametrize(
    "text",
    [
        "demand.level,network.origin,solver\n0.5,7,fast\nL,13,fw\n0.5,7,fast\n",
        "My samples\n\nDemand.Level;network.origin;solver\r\n0,5;7;fast\r\nL;13;fw\r\n0,5;7;fast",
    ],
)
def test_a_table(text, write):
    cube = planned(f"plan.table={write('samples.csv', text)}")
    assert (cube["level"].values.tolist(), cube["origin"].values.tolist()) == (
        [0.5, 1, 0.5],
        [7, 13, 7],
    )
    assert cube["solver"].values.tolist() == ["fast", "fw", "fast"]
    assert len(set(cube["run_id"].values)) == 2


def test_an_oversized_cube_points_to_the_table():
    keys = "demand.vehicles", "demand.duration", "network.capacity_scale"
    line = " ".join(f"{key}=range(1,301)" for key in keys)
    with pytest.raises(ValueError, match=r"27,000,000 cells.*sweep\.open_table"):
        planned(f"{line} plan.pair=[{','.join(keys)}]")
    assert sweep.open_table("out")["duration"].tolist() == list(range(1, 301))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (LEVEL, "plan.samples must say how many"),
        ("plan.samples=5", "needs keys to sample"),
        (f"{LEVEL} plan.samples=5 plan.design=grid", "must be one of lhs"),
        (f"{LEVEL} plan.samples=20000000", "the limit is"),
        (f"{LEVEL} plan.table=t.csv", "given as a table"),
        ("network.m=interval(1,4) plan.samples=5", "int(interval"),
        ("demand.level=interval(2,1) plan.samples=5", "must run upwards"),
        ("demand.level=tag(log,interval(0,1)) plan.samples=5", "from above 0"),
        ("demand.level=tag(normal,interval(0,1)) plan.samples=5", "the only tag"),
        ("demand.duration=interval(10,70) plan.samples=500", "beyond horizon"),
        ("plan.table=t.csv demand.level=S", "given twice"),
        ("plan.table=typo.csv", "did you mean demand.level"),
        ("plan.table=blank.csv", "line 3: ds is missing"),
        ("store.layout=heap", "runs or packed"),
        ("store.keep=nothing", "tensors or figures"),
    ],
)
def test_refusals(line, message, write, capsys):
    write("t.csv", "demand.level\n1\n")
    write("typo.csv", "demand.levl\n1\n")
    write("blank.csv", "demand.level,ds\n1,1\n2,\n")
    assert main(line.split()) == 2
    assert message in capsys.readouterr().err


def test_samples_from_python(tmp_path):
    table = pd.DataFrame(
        {"demand.vehicles": [300, 900, 600], "network.capacity_scale": [1, 2, 0.5]}
    )
    cube = sweep.run({"network": "five_node"}, grid={"ds": [1, 2]}, samples=table, out="out")
    assert cube["vehicles"].sel(ds=2).values == pytest.approx(table["demand.vehicles"])
    assert not stores("out")
    assert (tmp_path / "out/report/sample_scatter.png").exists()
    with pytest.raises(ValueError, match=r"plan\.design=saltelli"):
        sweep.sensitivity("out", "total_delay")


def test_sobol_indices_of_the_ishigami_function(tmp_path):
    def ishigami(solution):
        inputs = (
            solution.network.capacity[0],
            solution.q.sum() * solution.ds,
            solution.network.free_flow_time[0],
        )
        a, b, c = np.pi * (2 * np.array(inputs) - 3)
        return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)

    def road(minutes=1.0):
        return dc.Network.from_arrays([1], [2], [minutes], [1], origin=1)

    keys = "network.capacity_scale", "demand.vehicles", "network.minutes"
    config = {"network": road, "ds": 30, "metrics": [ishigami], "store.keep": "figures"}
    config |= {"plan.design": "saltelli", "plan.samples": 2048} | dict.fromkeys(
        keys, "interval(1,2)"
    )
    sweep.run(config, out="out")
    found = sweep.sensitivity("out", "ishigami").sel(key=list(keys))
    for name, exact in (
        ("first_order", [0.3139, 0.4424, 0]),
        ("total_order", [0.5576, 0.4424, 0.2437]),
    ):
        np.testing.assert_allclose(found[name], exact, atol=0.02)
        assert ((found[f"{name}_low"] < exact) & (found[f"{name}_high"] > exact)).all()
    assert sweep.sensitivity("out", "links")["total_order"].isnull().all()
    assert (tmp_path / "out/report/sobol_indices.png").exists()


def test_too_many_runs_are_refused_before_any_sample_is_drawn(monkeypatch):
    monkeypatch.delattr("scipy.stats.qmc.LatinHypercube")
    with pytest.raises(dc.InputError, match="the sweep has 9,000,000,000 runs"):
        planned(f"{LEVEL} plan.samples=9000000 repeat=range(1000)")
