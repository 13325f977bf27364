"""``due-sweep simulate``, from a sweep's folder to its report."""

import pandas as pd
import pytest

import sweep
from tests.helpers import NO_REPORT, due_sweep


@pytest.fixture
def launch(tmp_path):
    (tmp_path / "links.csv").write_text("from,to,free_flow_time,capacity\nA,D,2,600\n")
    (tmp_path / "demand.csv").write_text("origin,destination,start,end,vehicles\nA,D,0,10,200\n")
    inputs = "network=csv network.path=links.csv demand=csv demand.path=demand.csv"
    return lambda *keys: due_sweep(
        "-m", *inputs.split(), "out=out", "cluster.workers=1", NO_REPORT, *keys, cwd=tmp_path
    )


def test_it_selects_resumes_and_renews(launch, tmp_path):
    out = tmp_path / "out"
    launch("demand.level=1,2", "store.layout=packed")
    (out / "simulations").mkdir()
    (out / "simulations" / "mine.json").write_text("{}")

    printed = due_sweep("simulate", out, "--run", "level=2", "cluster.workers=1")
    assert "0 simulated before, 1 to do" in printed
    assert "simulated level=2" in printed
    table = pd.read_csv(out / "report" / "simulation.csv")
    assert table["case"].tolist() == ["no blocking", "spillback", "inflow capped"]
    assert table["level"].tolist() == [2, 2, 2]
    assert table["arrival_time_90"].tolist() == pytest.approx([2 + 360 / 10] * 3, rel=0.02)
    assert table["stuck_vehicles"].tolist() == [0, 0, 0]
    page = (out / "report" / "index.html").read_text()
    assert "UXsim confirms the equilibrium" in page
    assert "The roads have no length" in page

    damaged, *whole = sorted(set(out.glob("simulations/*")) - {out / "simulations" / "mine.json"})
    damaged.write_text("{")
    written = [path.stat().st_mtime_ns for path in whole]
    assert len(sweep.simulate(out)) == 6
    assert [path.stat().st_mtime_ns for path in whole] == written

    launch("demand.level=2", "store.layout=packed", "--force")
    due_sweep("report", out)
    assert pd.read_csv(out / "report" / "simulation.csv")["level"].tolist() == [1, 1, 1]
    assert (out / "simulations" / "mine.json").read_text() == "{}"


def test_it_names_what_it_cannot_do(launch, tmp_path):
    out = tmp_path / "out"
    launch("store.keep=figures")
    assert "store.keep=tensors" in due_sweep("simulate", out, expect=2)
    assert "choose runs with --run" in due_sweep("simulate", out, "ds=1", expect=2)
